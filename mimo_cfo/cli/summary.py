"""The few lines that close a run of the receiver."""

import math

from mimo_cfo.receiver.dsp.estimate.training_taps import acquisition_range
from mimo_cfo.receiver.pipeline.pipeline import Pipeline
from mimo_cfo.receiver.pipeline.tally import Tally
from mimo_cfo.units import format_si


def summary(pipeline: Pipeline) -> str:
    info, tally, waveform = pipeline.source.info, pipeline.tally, pipeline.waveform
    name = info.name if info.kind == "simulated" else f"{info.name} ({info.kind})"
    rows = {
        "Source": f"{name}, {info.n_channels} RX at {format_si(info.sample_rate_hz, 'S/s', 9)}, "
        f"{pipeline.samples / info.sample_rate_hz:.4g} s",
        "Frames": _counts(
            f"{tally.frames:,} found",
            {
                "missed": tally.missed,
                "damaged": tally.damaged,
                "with an ambiguous CFO": tally.ambiguous,
                "without payload to keep up": tally.without_payload,
            },
        ),
        **_measurements(tally, info.sample_rate_hz / waveform.fft_size, info.frequency_hz),
    }
    if waveform.bare:
        low, high = (
            edge * info.sample_rate_hz / waveform.fft_size for edge in acquisition_range(waveform)
        )
        rows["Range"] = f"{low:+,.0f} to {high:+,.0f} Hz; a bare frame's CFO wraps beyond that"
    losses = {
        f"gap{'s' * (pipeline.capture.gaps != 1)} in the stream": pipeline.capture.gaps,
        "samples lost": pipeline.capture.lost_samples,
        "samples dropped to keep up": pipeline.dropped_samples,
        "invalid samples (NaN or infinite)": pipeline.invalid_samples,
        "samples left out of a recording": pipeline.unrecorded_samples,
    }
    rows["Losses"] = _counts("", losses) or "none reported"
    if (reason := pipeline.health.reason) and reason.cause != "searching":
        rows["Lock lost" if tally.frames else "No lock"] = str(reason)
    elif pipeline.health.caution:
        rows["Caution"] = pipeline.health.caution
    return "\n".join(f"{label:<12}{text}" for label, text in rows.items())


def _counts(first: str, counts: dict[str, int]) -> str:
    return ", ".join(filter(None, [first, *(f"{n:,} {what}" for what, n in counts.items() if n)]))


def _measurements(tally: Tally, spacing_hz: float, frequency_hz: float | None) -> dict[str, str]:
    rows = {}
    if (cfo := tally.cfo_hz).count:
        ppm = f", {1e6 * cfo.mean / frequency_hz:+.4f} ppm" if frequency_hz else ""
        scatter = "" if cfo.std is None else f", standard deviation {cfo.std:,.2f} Hz"
        rows["CFO"] = f"{cfo.mean:+,.2f} Hz ({cfo.mean / spacing_hz:+.5f} spacings{ppm}){scatter}"
    if tally.clock_error_ppm.count:
        rows["Clock error"] = f"{tally.clock_error_ppm.mean:+.3f} ppm"
    if tally.snr_db.count:
        rows["SNR"] = f"{tally.snr_db.mean:.1f} dB"
    if tally.ber.count:
        rows["EVM"] = ", ".join(
            f"TX {tx} " + (f"{10 * math.log10(evm.mean):.1f} dB" if evm.count else "not heard")
            for tx, evm in enumerate(tally.evm)
        )
        rows["BER"] = f"{tally.ber.mean:.2g}"
    return rows
