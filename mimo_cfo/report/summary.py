"""The report's words and numbers, as plain text."""

from datetime import timezone

import numpy as np

from mimo_cfo.report.run import Run
from mimo_cfo.results.stability import drift_hz_per_s
from mimo_cfo.units import format_si

Rows = list[tuple[str, str]]
_NONE = "\N{EM DASH}"


def headlines(run: Run) -> Rows:
    frames, steady = run.frames, run.steady
    cfo_hz = _mean(frames["cfo_hz"][steady])
    carrier_hz = run.carriers_hz[0] if len(run.carriers_hz) else np.nan
    evm_db = frames.evm_db[:, frames.trusted]
    return [
        ("Mean CFO", _show(cfo_hz, "+,.2f", "Hz")),
        ("Of the carrier", _show(cfo_hz / carrier_hz * 1e6, "+.4f", "ppm")),
        ("Median SNR", _show(_median(frames["snr_db"][frames.trusted]), ".1f", "dB")),
        ("Median EVM", _show(_median(evm_db), ".1f", "dB")),
        ("Frames found", f"{len(frames):,}"),
        ("Frames missed", f"{run.losses.missed:,}" if run.losses else _NONE),
    ]


def notes(run: Run) -> list[str]:
    """What a reader must know before trusting the figures."""
    frames = run.frames
    found = list(run.replay.info.warnings) if run.replay else []
    if not len(frames):
        advice = " Check that the waveform below is the transmitter's." if run.replay else ""
        found.append(f"{run.name} holds no frame.{advice}")
    if left_out := int(np.sum(~frames.trusted)):
        found.append(f"{left_out:,} damaged or ambiguous frame(s) are left out of the statistics.")
    if len(run.carriers_hz) > 1:
        found.append(
            "The radio was retuned. The CFO statistics use only the frames at "
            f"{format_si(run.carriers_hz[0], 'Hz', 10)}."
        )
    if frames.was_unordered:
        found.append(
            "The frames were out of order or repeated, and have been sorted by time. If the log "
            "joins several runs, the figures mix them."
        )
    return found


def settings(run: Run) -> Rows:
    frames, replay = run.frames, run.replay
    rate_hz = replay.info.sample_rate_hz if replay else frames.sample_rate_hz
    carriers = [format_si(carrier, "Hz", 10) for carrier in run.carriers_hz[:4]]
    if replay and replay.info.frequency_hz and not carriers:
        carriers = [format_si(replay.info.frequency_hz, "Hz", 10)]
    rows = [
        ("Recording" if replay else "Log", run.name),
        ("Sample rate", format_si(rate_hz, "S/s", 10) if rate_hz else _NONE),
        ("Carrier", ", ".join(carriers) or "not known"),
        ("RX channels", str(replay.info.n_channels if replay else frames.n_rx or _NONE)),
        ("TX antennas heard", ", ".join(map(str, frames.tx_heard)) or "none"),
    ]
    if len(frames):
        first, last = frames["time_s"][[0, -1]]
        rows.append(("Frames from", f"{_show(first, ',.4f', 's')} to {_show(last, ',.4f', 's')}"))
    if not replay:
        return rows
    info, waveform = replay.info, replay.waveform
    rows.append(("Length", f"{(info.total_samples or 0) / info.sample_rate_hz:.6g} s"))
    if replay.hardware:
        rows.append(("Recorded with", replay.hardware))
    if info.started_at:
        rows.append(("Taken", f"{info.started_at.astimezone(timezone.utc):%Y-%m-%d %H:%M:%S} UTC"))
    if info.rx_gain_db is not None:
        rows.append(("RX gain", f"{info.rx_gain_db:g} dB"))
    payload = f"{waveform.payload_symbols} symbols, {waveform.modulation.upper()}, "
    return [
        *rows,
        ("Training", f"{waveform.training.upper()}, combs {', '.join(map(str, waveform.combs))}"),
        ("FFT size, prefix", f"{waveform.fft_size}, {waveform.prefix}"),
        ("Comb spacing, Chu root", f"{waveform.comb_spacing}, {waveform.chu_root}"),
        ("Payload", "none (bare frames)" if waveform.bare else payload + waveform.payload),
    ]


def offset_statistics(run: Run) -> Rows:
    frames = run.frames.columns[run.steady]
    if not len(frames):
        return []
    cfo_hz = frames["cfo_hz"]
    return [
        ("Mean, in spacings", _show(_mean(frames["cfo_subcarriers"]), "+.6f")),
        ("Lowest", _show(cfo_hz.min(), "+,.2f", "Hz")),
        ("Highest", _show(cfo_hz.max(), "+,.2f", "Hz")),
        ("Standard deviation", _hertz(np.std(cfo_hz, ddof=1) if len(cfo_hz) > 1 else np.nan)),
        ("Drift", _drift(frames["time_s"], cfo_hz)),
        ("Frame-to-frame scatter", _hertz(_scatter(cfo_hz))),
        ("\N{EM SPACE}from the training symbol alone", _hertz(_scatter(frames["cfo_ts0_hz"]))),
        ("\N{EM SPACE}of the paper's RPBE", _hertz(_scatter(frames["cfo_rpbe_hz"]))),
        ("Standard error reported, rms", _hertz(_rms(frames["cfo_std_hz"]))),
        ("Cramér-Rao bound, rms", _hertz(_rms(frames["cfo_bound_hz"]))),
        ("Median clock error", _show(_median(frames["clock_error_ppm"]), "+.3f", "ppm")),
    ]


def link_statistics(run: Run) -> Rows:
    frames, losses, replay = run.frames, run.losses, run.replay
    rows = [
        (f"Median EVM, stream {stream}", _show(_median(evm_db[frames.trusted]), ".1f", "dB"))
        for stream, evm_db in enumerate(frames.evm_db)
    ]
    if len(frames):
        rows.append(("Mean BER", _show(_mean(frames["ber"][frames.trusted]), ".3g")))
        rows.append(("Frames damaged", f"{frames['damaged'].sum():,}"))
        rows.append(("Frames ambiguous", f"{frames['cfo_ambiguous'].sum():,}"))
    if losses:
        share = losses.missed / (losses.missed + len(frames))
        rows.append(("Frames missed", f"{losses.missed:,} ({100 * share:.3g} %)"))
        rows.append(("Longest run missed", f"{losses.missed_before.max():,.0f}"))
        rows.append(("Frame period", f"{losses.period_samples:,.1f} samples"))
        rows.append(("Breaks in the period", f"{losses.breaks:,}"))
    elif len(frames):
        rows.append(("Frames missed", "not known: no regular period"))
    if replay:
        rows.append(("Gaps in the recording", f"{replay.gaps:,}"))
        rows.append(("Samples known lost", f"{replay.lost_samples:,}"))
        rows.append(("Invalid samples", f"{replay.invalid_samples:,}"))
    return rows


def _drift(time_s: np.ndarray, cfo_hz: np.ndarray) -> str:
    """The slope with its standard error, since a short run's slope is mostly noise."""
    drift = drift_hz_per_s(time_s, cfo_hz)
    if drift is None or len(time_s) < 3:
        return _NONE
    error = np.std(cfo_hz - drift * time_s, ddof=2) / np.std(time_s) / np.sqrt(len(time_s))
    return f"{drift:+.4g} \N{PLUS-MINUS SIGN} {float(f'{error:.2g}'):g} Hz/s"


def _show(value: float, style: str, unit: str = "") -> str:
    return f"{value:{style}} {unit}".strip() if np.isfinite(value) else _NONE


def _hertz(value: float) -> str:
    return format_si(value, "Hz", 4) if np.isfinite(value) else _NONE


def _finite(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values)].astype(float)


def _mean(values: np.ndarray) -> float:
    return float(known.mean()) if (known := _finite(values)).size else np.nan


def _median(values: np.ndarray) -> float:
    return float(np.median(known)) if (known := _finite(values)).size else np.nan


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(_mean(_finite(values) ** 2)))


def _scatter(values: np.ndarray) -> float:
    """The standard deviation of white noise, from successive differences, so drift drops out."""
    return _rms(np.diff(_finite(values))) / np.sqrt(2)
