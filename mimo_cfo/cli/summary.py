"""The few lines that close a run of the receiver."""

from collections.abc import Iterator, Sequence

from mimo_cfo.common.units import format_si
from mimo_cfo.instrument.summary import Summary
from mimo_cfo.receiver.diagnosis.budget import PART_NAMES
from mimo_cfo.receiver.dsp.estimate.training_taps import acquisition_range
from mimo_cfo.results.outages import share_text

Rows = Iterator[tuple[str, str]]
_LABEL_WIDTH = 12
_LARGE_PART_DB = 10
"""Parts of the budget this far below the largest move the EVM by under half a dB."""
_DRIFT_SIGMAS = 4
"""A drift is shown only when it stands this far out of its own uncertainty."""


def summary_text(summary: Summary) -> str:
    rows = [*_run(summary), *_carrier(summary), *_quality(summary), *_troubles(summary)]
    return "\n".join(f"{label:<{_LABEL_WIDTH}}{text}" for label, text in rows)


def limits_text(broken: list[str]) -> str:
    return ", ".join("a steady lock" if name == "lock" else f"`{name}`" for name in broken)


def _run(summary: Summary) -> Rows:
    name, source = summary.source_name, summary.run.source
    rate = format_si(summary.sample_rate_hz, "S/s", 9)
    name += "" if source in name.lower() else f" ({source})"
    yield "Source", f"{name}, {summary.n_rx} RX at {rate}, {summary.duration_s:.4g} s"
    if summary.calibration:
        yield "Calibration", summary.calibration
    hit_share = summary.interfered / max(summary.frames, 1)
    counts = {
        "missed": summary.missed,
        "damaged": summary.damaged,
        f"hit by interference ({100 * hit_share:.3g} %)": summary.interfered,
        "with an ambiguous CFO": summary.ambiguous,
        "without payload to keep up": summary.without_payload,
    }
    yield "Frames", ", ".join([f"{summary.frames:,} found", *_counts(counts)])


def _carrier(summary: Summary) -> Rows:
    waveform = summary.run.waveform
    spacing_hz = summary.sample_rate_hz / waveform.fft_size
    if summary.cfo_hz is not None:
        ppm = "" if summary.cfo_ppm is None else f", {summary.cfo_ppm:+.4f} ppm"
        text = f"{summary.cfo_hz:+,.2f} Hz ({summary.cfo_hz / spacing_hz:+.5f} spacings{ppm})"
        if summary.cfo_scatter_hz is not None:
            text += f", scatter {summary.cfo_scatter_hz:,.2f} Hz"
        yield "CFO", text + (", since the last retune" if summary.retuned else "")
    if (steady := summary.stability) and steady.from_phase:
        yield "From phase", steady.mean_cfo_hz.text("Hz")
        drift = steady.drift_hz_per_s
        if drift and abs(drift.value) > _DRIFT_SIGMAS * drift.std:
            yield "Drift", drift.text("Hz/s")
    if any(finding.cause == "separate_carriers" for finding in summary.findings):
        yield "CFO by TX", _per_antenna("TX", summary.cfo_tx_hz, "{:+,.1f} Hz")
        yield "CFO by RX", _per_antenna("RX", summary.cfo_rx_hz, "{:+,.1f} Hz")
    if summary.correction_ppm:
        yield "Correction", f"{summary.correction_ppm:+.4f} ppm; the CFO is what is left after it"
    if waveform.bare:
        low, high = (edge * spacing_hz for edge in acquisition_range(waveform))
        yield "Range", f"{low:+,.0f} to {high:+,.0f} Hz; a bare frame's CFO wraps beyond that"
    if summary.clock_error_ppm is not None:
        yield "Clock error", f"{summary.clock_error_ppm:+.3f} ppm"


def _quality(summary: Summary) -> Rows:
    if summary.snr_db is not None:
        yield "SNR", f"{summary.snr_db:.1f} dB"
    if summary.evm_db is not None:
        yield "EVM", _per_antenna("TX", summary.evm_db, "{:.1f} dB")
        typical, overall = f"{summary.ber:.2g}", f"{summary.overall_ber:.2g}"
        both = f"{typical} in the frames that the figures above come from, {overall} in all"
        yield "BER", typical if typical == overall else both
    if summary.delay_spread_s is not None:
        spread, capacity = 1e9 * summary.delay_spread_s, summary.capacity_bit_per_s_hz
        yield "Channel", f"delay spread {spread:,.0f} ns rms, capacity {capacity:.1f} bit/s/Hz"
    if summary.budget and summary.budget.streams:
        worst = max(summary.budget.streams, key=lambda stream: stream.evm_db)
        parts = sorted(
            ((db, k) for k, db in worst.parts_db.items() if db is not None), reverse=True
        )
        large = [
            f"{PART_NAMES[k]} {db:.1f} dB" for db, k in parts if db > parts[0][0] - _LARGE_PART_DB
        ]
        if large:
            yield "Budget", f"TX {worst.tx}: {', '.join(large)}"


def _troubles(summary: Summary) -> Rows:
    yield "Losses", ", ".join(summary.losses.phrases()) or "none reported"
    if summary.frames and summary.outages and summary.availability is not None:
        yield (
            "Outages",
            f"{summary.outages:,}; locked for {share_text(summary.availability)} of the time",
        )
    if (broken := summary.broken_limits) is not None:
        yield "Limits", f"broken: {limits_text(broken)}" if broken else "kept"
    for finding in summary.findings:
        yield "Finding" if summary.frames else "No lock", finding.message
    if summary.lock_lost:
        yield "Lock lost", summary.lock_lost.message


def _counts(counts: dict[str, int]) -> list[str]:
    return [f"{count:,} {what}" for what, count in counts.items() if count]


def _per_antenna(side: str, values: Sequence[float | None], style: str) -> str:
    return ", ".join(
        f"{side} {index} {'not heard' if value is None else style.format(value)}"
        for index, value in enumerate(values)
    )
