"""The report's words and numbers, as plain text."""

import math
from dataclasses import replace
from datetime import timezone

import numpy as np

from mimo_cfo.common.units import format_si
from mimo_cfo.receiver.diagnosis.finding import Finding
from mimo_cfo.receiver.pipeline.tally import Running
from mimo_cfo.report.run import Run
from mimo_cfo.results.drift import Estimate
from mimo_cfo.results.stability import words

Rows = list[tuple[str, str]]
_NONE = "\N{EM DASH}"
_INDENT = "\N{EM SPACE}"
_SOURCES = {"radio": "a radio", "simulated": "simulated", "recording": "not stated in the file"}
_MASK_OFFSETS_HZ = (1.0, 10.0, 100.0, 1e3, 1e4)
# Antennas' mean CFOs differ when they are further apart than their accuracy, and than chance.
_LEAST_APART_HZ, _APART_SIGMAS = 10.0, 6.0


def headlines(run: Run) -> Rows:
    tally, stability = run.frames.tally, run.stability
    if not tally.frames:
        return [("Frames found", "0")]
    mean = stability.mean_cfo_hz if stability else None
    carrier_hz = stability.frequency_hz if stability else None
    share = mean.scaled(1e6 / carrier_hz) if mean and carrier_hz else None
    evm = [stream.mean for stream in tally.evm if stream.count]
    return [
        ("Mean CFO", _estimate(mean, "Hz")),
        ("Of the carrier", _estimate(share, "ppm")),
        ("Typical SNR", _show(tally.snr_db.value, ".1f", "dB")),
        ("Typical EVM", _decibels(float(np.mean(evm)) if evm else None)),
        ("Frames found", f"{tally.frames:,}"),
    ]


def findings(run: Run) -> list[Finding]:
    """What is wrong with the link, or why it gave no frame. That takes a recording's samples."""
    if not run.replay:
        return []
    found = list(run.replay.summary.findings)
    if lost := run.replay.summary.lock_lost:
        found.append(replace(lost, headline=f"The frames stop before the end. {lost.headline}"))
    return found


def notes(run: Run) -> list[str]:
    """What a reader must know before trusting the figures."""
    tally, stability, found = run.frames.tally, run.stability, []
    if run.described and run.described.source == "simulated":
        found.append("This run was simulated: no radio took part.")
    found += run.notes
    if not tally.frames:
        advice = "" if run.replay else " To learn why, make a report of a recording (rx --record)."
        found.append(f"{run.name} holds no frame.{advice}")
    if _separate_carriers(run):
        found.append(
            "The antennas' CFOs differ, and the mean CFO lies between them. See each one's."
        )
    if tally.interfered:
        share = _share(tally.interfered, tally.frames)
        rest = "the others" if tally.interfered + tally.damaged < tally.frames else "these"
        found.append(f"Interference hit {share} of the frames. Typical figures come from {rest}.")
    for count, kind in ((tally.damaged, "damaged"), (tally.ambiguous, "ambiguous")):
        if count:
            found.append(f"{count:,} {kind} frame(s) are left out of the CFO's figures.")
    if stability and (tally.retuned or stability.left_out):
        carrier = f" at {format_si(hz, 'Hz', 10)}" if (hz := stability.frequency_hz) else ""
        found.append(
            "The radio was retuned, or the time went back. The CFO's figures use only the frames"
            f"{carrier} from {stability.start_s:,.4f} s to {stability.end_s:,.4f} s."
        )
    if stability and not stability.from_phase and stability.frames > 2:
        found.append(
            f"The mean, drift and Allan deviation are {stability.method}. {words.NO_PHASE}"
        )
    return found


def tables(run: Run) -> dict[str, Rows]:
    return {
        "Settings": _source(run) + _waveform(run),
        "Frequency offset": _offset(run) + _separate_carriers(run),
        "Quality and losses": _quality(run) + _losses(run),
        "Stability": _stability(run),
        "Phase between channels": _antennas(run),
        "IQ errors": _iq_errors(run),
    }


def _source(run: Run) -> Rows:
    frames, replay, described = run.frames, run.replay, run.described
    first, last, carriers_hz = frames.first, frames.tally.last, frames.carriers_hz
    rows = [
        ("Recording" if replay else "Log", run.name),
        ("Source", _SOURCES[described.source if described else "recording"]),
    ]
    if replay and replay.hardware:
        rows.append(("Recorded with", replay.hardware))
    if described and described.started_at:
        taken = described.started_at.astimezone(timezone.utc)
        rows.append(("Taken", f"{taken:%Y-%m-%d %H:%M:%S} UTC"))
    if replay:
        rate_hz, n_rx = replay.info.sample_rate_hz, replay.info.n_channels
        carriers_hz = carriers_hz or list(filter(None, [replay.info.frequency_hz]))
        rows.append(("Length", f"{replay.summary.duration_s:.6g} s"))
    elif last:
        rate_hz, n_rx = last.sample_rate_hz, len(last.snr_rx_db)
    else:
        return rows
    rows += [
        ("Sample rate", format_si(rate_hz, "S/s", 10) if 0 < rate_hz < math.inf else _NONE),
        ("Carrier", ", ".join(format_si(hz, "Hz", 10) for hz in carriers_hz) or "not known"),
        ("RX channels", str(n_rx)),
        ("TX antennas heard", ", ".join(map(str, sorted(frames.tx_heard))) or "none"),
    ]
    if replay and replay.info.conditions.rx_gain_db is not None:
        rows.append(("RX gain", f"{replay.info.conditions.rx_gain_db:g} dB"))
    if first and last:
        span = (_show(frame.time_s, ",.4f", "s") for frame in (first, last))
        rows.append(("Frames from", " to ".join(span)))
    return rows


def _waveform(run: Run) -> Rows:
    if not run.described:
        return [("Waveform", "not stated in the file")]
    waveform = run.described.waveform
    payload = f"{waveform.payload_symbols} symbols, {waveform.modulation.upper()}, "
    return [
        ("Training", f"{waveform.training.upper()}, combs {', '.join(map(str, waveform.combs))}"),
        ("FFT size, prefix", f"{waveform.fft_size}, {waveform.prefix}"),
        ("Comb spacing, Chu root", f"{waveform.comb_spacing}, {waveform.chu_root}"),
        ("Payload", "none (bare frames)" if waveform.bare else payload + waveform.payload),
    ]


def _offset(run: Run) -> Rows:
    stretch, stability, last = run.frames.stretch, run.stability, run.frames.tally.last
    if not stretch or not stability or not last:
        return []
    spread, (_, correction_ppm), rows = stretch.typical, stretch.tuning, []
    if correction_ppm:
        rows.append(("Left after a correction of", _show(correction_ppm, "+.6g", "ppm")))
    if last.cfo_hz and not last.damaged:
        spacings = stability.mean_cfo_hz.value * last.cfo_subcarriers / last.cfo_hz
        rows.append(("Mean, in spacings", _show(spacings, "+.6f")))
    return [
        *rows,
        ("Lowest", _show(spread.lowest_hz, "+,.2f", "Hz")),
        ("Highest", _show(spread.highest_hz, "+,.2f", "Hz")),
        ("Standard deviation", _hertz(spread.std_hz)),
        ("Drift", _estimate(stability.drift_hz_per_s, "Hz/s")),
        ("Frame-to-frame scatter", _hertz(spread.scatter("cfo_hz"))),
        (f"{_INDENT}from the training symbol alone", _hertz(spread.scatter("cfo_ts0_hz"))),
        (f"{_INDENT}of the paper's RPBE", _hertz(spread.scatter("cfo_rpbe_hz"))),
        ("Standard error reported, rms", _hertz(spread.rms("cfo_std_hz"))),
        ("Cramér-Rao bound, rms", _hertz(spread.rms("cfo_bound_hz"))),
        ("Clock error", _show(run.frames.tally.clock_error_ppm.value, "+.3f", "ppm")),
    ]


def _separate_carriers(run: Run) -> Rows:
    """A log gives no finding, so there the antennas' own figures decide whether they differ."""
    tally = run.frames.tally
    found = any(finding.cause == "separate_carriers" for finding in findings(run))
    if not (found or _differ(tally.cfo_tx_hz) or _differ(tally.cfo_rx_hz)):
        return []
    latest = ", since the last retune" if tally.retuned else ""
    return [
        (f"CFO of {side} {number}{latest}", _show(antenna.value, "+,.1f", "Hz"))
        for side, antennas in (("TX", tally.cfo_tx_hz), ("RX", tally.cfo_rx_hz))
        for number, antenna in enumerate(antennas)
    ]


def _differ(antennas: list[Running]) -> bool:
    means = [(one.mean, (one.std or 0) / math.sqrt(one.count)) for one in antennas if one.count > 2]
    if not means:
        return False
    (low_hz, low_std), (high_hz, high_std) = min(means), max(means)
    return high_hz - low_hz > max(_LEAST_APART_HZ, _APART_SIGMAS * math.hypot(low_std, high_std))


def _quality(run: Run) -> Rows:
    tally = run.frames.tally
    if not tally.ber.count:
        return []
    return [
        *((f"Typical EVM, TX {tx}", _decibels(evm.value)) for tx, evm in enumerate(tally.evm)),
        ("Typical BER", _show(tally.ber.value, ".3g")),
        ("BER of all frames", _show(tally.overall_ber.value, ".3g")),
    ]


def _losses(run: Run) -> Rows:
    tally, missed, rows = run.frames.tally, run.frames.tally.losses, []
    if tally.frames:
        hit = f"{tally.interfered:,} ({_share(tally.interfered, tally.frames)})"
        rows += [
            ("Frames hit by interference", hit),
            ("Frames damaged", f"{tally.damaged:,}"),
            ("Frames ambiguous", f"{tally.ambiguous:,}"),
        ]
    if tally.frames and run.frames.has_period:
        share = _share(missed.missed, missed.missed + tally.frames)
        rows += [
            ("Frames missed", f"{missed.missed:,} ({share})"),
            ("Longest run missed", f"{missed.longest_run:,}"),
            ("Frame period", f"{missed.period_samples:,.1f} samples"),
            ("Breaks in the period", f"{missed.breaks:,}"),
        ]
    elif tally.frames:
        rows.append(("Frames missed", "not known: no regular period"))
    if not run.replay:
        return [*rows, ("Findings, error budget", "need a recording")]
    summary = run.replay.summary
    return [
        *rows,
        ("Gaps in the recording", f"{summary.losses.gaps:,}"),
        ("Samples known lost", f"{summary.losses.lost_samples:,}"),
        ("Invalid samples", f"{summary.losses.invalid_samples:,}"),
        ("Findings", ", ".join(finding.cause for finding in summary.findings) or "none"),
    ]


def _stability(run: Run) -> Rows:
    if not (figures := run.stability) or not figures.allan.hz.size:
        return []
    rows = [("Method", figures.method)]
    if figures.from_phase:
        rows.append(("Phase followed for", words.runs_text(figures)))
    for tau_s, hz in list(zip(figures.allan.tau_s, figures.allan.hz, strict=True))[::-4][::-1]:
        share = f", {hz / figures.frequency_hz:.2e}" if figures.frequency_hz else ""
        rows.append((f"Allan deviation, {words.seconds_text(tau_s)}", f"{hz:.3g} Hz{share}"))
    if noise := figures.noise:
        for offset_hz in _MASK_OFFSETS_HZ:
            level, floor = noise.at(offset_hz)
            if math.isfinite(level):
                text = f"{level:.0f} dBc/Hz (floor {floor:.0f})"
                rows.append((f"Phase noise, {format_si(offset_hz, 'Hz')}", text))
        rows.append(("Phase, rms", words.rms_phase_text(noise, *noise.band_hz)))
        rows.append((f"{_INDENT}over", words.band_text(*noise.band_hz)))
    return rows


def _antennas(run: Run) -> Rows:
    rows = []
    for antenna in run.stability.antennas if run.stability else ():
        rows.append((f"{antenna.name} against {antenna.reference}", words.antenna_text(antenna)))
        if drift := words.antenna_drift_text(antenna):
            rows.append((f"{_INDENT}drift", drift))
    return rows


def _iq_errors(run: Run) -> Rows:
    if not run.replay or not (budget := run.replay.summary.budget):
        return []
    rows = []
    for side, errors in (("TX", budget.tx_iq), ("RX", budget.rx_iq)):
        for number, error in enumerate(errors):
            if error:
                text = f"{error.gain_db:+.2f} dB, {error.quadrature_deg:+.2f}\N{DEGREE SIGN}"
                rows.append((f"{side} {number} gain, quadrature", text))
                rows.append((f"{_INDENT}image", _show(error.image_db, ".1f", "dB")))
    leaks = ((tx, dbc) for tx, dbc in enumerate(budget.tx_leakage_dbc) if dbc is not None)
    return rows + [(f"TX {tx} LO leakage", _show(dbc, ".1f", "dBc")) for tx, dbc in leaks]


def _show(value: float | None, style: str, unit: str = "") -> str:
    known = value is not None and math.isfinite(value)
    return f"{value:{style}} {unit}".strip() if known else _NONE


def _estimate(estimate: Estimate | None, unit: str) -> str:
    return estimate.text(unit) if estimate else _NONE


def _hertz(value: float) -> str:
    return format_si(value, "Hz", 4) if math.isfinite(value) else _NONE


def _decibels(power: float | None) -> str:
    return _show(10 * math.log10(power), ".1f", "dB") if power else _NONE


def _share(count: int, total: int) -> str:
    return f"{100 * count / total:.3g} %"
