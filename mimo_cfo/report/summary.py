"""The report's words and numbers, as plain text."""

import math
from dataclasses import replace
from datetime import timezone

from mimo_cfo.common.settings import named
from mimo_cfo.common.units import format_si
from mimo_cfo.radio.conditions import Conditions
from mimo_cfo.receiver.diagnosis.finding import Finding
from mimo_cfo.report.subject import Subject
from mimo_cfo.results.drift import Estimate
from mimo_cfo.results.noise_per_frame import noise_and_bound_hz
from mimo_cfo.results.stability import words
from mimo_cfo.results.totals import Running

Rows = list[tuple[str, str]]
_NONE = "\N{EM DASH}"
_INDENT = "\N{EM SPACE}"
_SOURCES = {"radio": "a radio", "simulated": "simulated", "recording": "not stated in the file"}
_MASK_OFFSETS_HZ = (1.0, 10.0, 100.0, 1e3, 1e4)
# Antennas' mean CFOs differ when they are further apart than their accuracy, and than chance.
_LEAST_APART_HZ, _APART_SIGMAS = 10.0, 6.0


def headlines(run: Subject) -> Rows:
    totals, stability = run.frames.totals, run.latest_stability
    if not totals.frames:
        return [("Frames found", "0")]
    rows = [
        ("Mean CFO", _show(totals.cfo_hz.value, "+,.2f", "Hz")),
        ("Of the carrier", _show(totals.cfo_ppm, "+.4f", "ppm")),
    ]
    if stability and stability.from_phase:
        rows.append(("From the phase", _estimate(stability.mean_cfo_hz, "Hz")))
    return [
        *rows,
        ("Typical SNR", _show(totals.snr_db.value, ".1f", "dB")),
        ("Typical EVM", _show(totals.mean_evm_db, ".1f", "dB")),
        ("Frames found", f"{totals.frames:,}"),
    ]


def findings(run: Subject) -> list[Finding]:
    """What is wrong with the link, or why it gave no frame. That takes a recording's samples."""
    if not run.replay:
        return []
    found = list(run.replay.summary.findings)
    if lost := run.replay.summary.lock_lost:
        found.append(replace(lost, headline=f"The frames stop before the end. {lost.headline}"))
    return found


def notes(run: Subject) -> list[str]:
    """What a reader must know before trusting the figures."""
    totals, stability, found = run.frames.totals, run.stability, []
    if run.described and run.described.source == "simulated":
        found.append("This run was simulated: no radio took part.")
    found += run.notes
    if not totals.frames:
        advice = (
            ""
            if run.replay
            else " To learn why, make a report of a recording (`mimo-cfo rx --record`)."
        )
        found.append(f"{run.name} holds no frame.{advice}")
    if run.frames.thinned_s:
        found.append(
            "This log is thinned. The noise per frame, the phase noise and the modified Allan "
            "deviation need every frame, and are left out."
        )
    if _separate_carriers(run):
        found.append(
            "The antennas' CFOs differ, and the mean CFO lies between them. See each one's."
        )
    if totals.interfered:
        share = _share(totals.interfered, totals.frames)
        rest = "the others" if totals.interfered + totals.damaged < totals.frames else "these"
        found.append(f"Interference hit {share} of the frames. Typical figures come from {rest}.")
    for count, kind in ((totals.damaged, "damaged"), (totals.ambiguous, "ambiguous")):
        if count:
            found.append(f"{count:,} {kind} frame(s) are left out of the CFO's figures.")
    if totals.retuned:
        found.append("The radio was retuned. The CFO's figures are those since the last retune.")
    if stability and stability.left_out:
        carrier = f" at {format_si(hz, 'Hz', 10)}" if (hz := stability.frequency_hz) else ""
        found.append(
            "The figures of stability and phase use the longest stretch at one tuning: the frames"
            f"{carrier} from {stability.start_s:,.4f} s to {stability.end_s:,.4f} s."
        )
    if stability and not stability.from_phase and stability.frames > 2:
        found.append(
            f"The mean, drift and Allan deviation are {stability.method}. {words.NO_PHASE}"
        )
    return found


def tables(run: Subject) -> dict[str, Rows]:
    return {
        "Settings": _source(run) + _waveform(run),
        "Frequency offset": _offset(run) + _separate_carriers(run),
        "Quality and losses": _quality(run) + _losses(run),
        "Stability": _stability(run),
        "Phase between channels": _antennas(run),
        "IQ errors": _iq_errors(run),
    }


def _source(run: Subject) -> Rows:
    frames, replay, described = run.frames, run.replay, run.described
    first, last, carriers_hz = frames.first, frames.totals.last, frames.carriers_hz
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
    rows += _conditions(described.conditions) if described else []
    if first and last:
        times_s = frames.totals.outages.first_s, frames.totals.outages.last_s
        span = (_show(time_s, ",.4f", "s") for time_s in times_s)
        rows.append(("Frames from", " to ".join(span)))
    return rows


def _conditions(conditions: Conditions) -> Rows:
    levels = ", ".join(_show(level, ".1f", "dBFS") for level in conditions.input_dbfs or ())
    texts = {
        "Driver": conditions.driver,
        "Serial number": conditions.serial,
        "Clock source": conditions.clock_source,
        **{
            setting.label: setting.text(value)
            for setting in named("rx_gain_db", "tx_gain_db", "inject_cfo_hz")
            if (value := getattr(conditions, setting.name)) is not None
        },
        "Input level": levels,
        "Measured with": conditions.version and f"mimo-cfo {conditions.version}",
    }
    return [(label, text) for label, text in texts.items() if text]


def _waveform(run: Subject) -> Rows:
    if not run.described:
        return [("Waveform", "not stated in the file")]
    waveform = run.described.waveform
    payload = f"{waveform.payload_symbols} symbols, {waveform.modulation.upper()}, "
    if waveform.own_samples:
        payload = f"{waveform.own_samples:,} samples of the user's "
    return [
        ("Training", f"{waveform.training.upper()}, combs {', '.join(map(str, waveform.combs))}"),
        ("FFT size, prefix", f"{waveform.fft_size}, {waveform.prefix}"),
        ("Comb spacing, Chu root", f"{waveform.comb_spacing}, {waveform.chu_root}"),
        ("Payload", "none (bare frames)" if waveform.bare else payload + waveform.payload),
    ]


def _offset(run: Subject) -> Rows:
    totals, stability, rows = run.frames.totals, run.latest_stability, []
    cfo_hz, last = totals.cfo_hz, totals.last
    if not cfo_hz.count or not last:
        return []
    if last.correction_ppm:
        rows.append(("Left after a correction of", _show(last.correction_ppm, "+.6g", "ppm")))
    if last.cfo_hz and not last.damaged:
        spacings = cfo_hz.mean * last.cfo_subcarriers / last.cfo_hz
        rows.append(("Mean, in spacings", _show(spacings, "+.6f")))
    return [
        *rows,
        ("Lowest", _show(cfo_hz.lowest, "+,.2f", "Hz")),
        ("Highest", _show(cfo_hz.highest, "+,.2f", "Hz")),
        ("Scatter (standard deviation)", _show(cfo_hz.std, ",.2f", "Hz")),
        ("Drift", _estimate(stability.drift_hz_per_s if stability else None, "Hz/s")),
        *([] if run.frames.thinned_s else _noise(run)),
        ("Clock error", _show(totals.clock_error_ppm.value, "+.3f", "ppm")),
    ]


def _noise(run: Subject) -> Rows:
    pairs = run.frames.pairs
    bounds_hz, reported_hz = pairs("cfo_bound_hz"), pairs("cfo_std_hz")
    (noise_hz, bound_hz), (ts0_hz, _), (rpbe_hz, _), (_, reported_rms_hz) = (
        *(noise_and_bound_hz(pairs(k), bounds_hz) for k in ("cfo_hz", "cfo_ts0_hz", "cfo_rpbe_hz")),
        noise_and_bound_hz(pairs("cfo_hz"), reported_hz),
    )
    return [
        ("Noise per frame", _hertz(noise_hz)),
        (f"{_INDENT}from the training symbol alone", _hertz(ts0_hz)),
        (f"{_INDENT}of the paper's RPBE", _hertz(rpbe_hz)),
        ("Standard error reported, rms", _hertz(reported_rms_hz)),
        ("Cramér-Rao bound, rms", _hertz(bound_hz)),
    ]


def _separate_carriers(run: Subject) -> Rows:
    """A log gives no finding, so there the antennas' own figures decide whether they differ."""
    totals = run.frames.totals
    found = any(finding.cause == "separate_carriers" for finding in findings(run))
    if not (found or _differ(totals.cfo_tx_hz) or _differ(totals.cfo_rx_hz)):
        return []
    latest = ", since the last retune" if totals.retuned else ""
    return [
        (f"CFO of {side} {number}{latest}", _show(antenna.value, "+,.1f", "Hz"))
        for side, antennas in (("TX", totals.cfo_tx_hz), ("RX", totals.cfo_rx_hz))
        for number, antenna in enumerate(antennas)
    ]


def _differ(antennas: list[Running]) -> bool:
    means = [(one.mean, (one.std or 0) / math.sqrt(one.count)) for one in antennas if one.count > 2]
    if not means:
        return False
    (low_hz, low_std), (high_hz, high_std) = min(means), max(means)
    return high_hz - low_hz > max(_LEAST_APART_HZ, _APART_SIGMAS * math.hypot(low_std, high_std))


def _quality(run: Subject) -> Rows:
    totals = run.frames.totals
    if not totals.ber.count:
        return []
    return [
        *((f"Typical EVM, TX {tx}", _show(db, ".1f", "dB")) for tx, db in enumerate(totals.evm_db)),
        ("Typical BER", _show(totals.ber.value, ".3g")),
        ("BER of all frames", _show(totals.overall_ber.value, ".3g")),
    ]


def _losses(run: Subject) -> Rows:
    totals, missed, rows = run.frames.totals, run.frames.totals.spacing, []
    if totals.frames:
        hit = f"{totals.interfered:,} ({_share(totals.interfered, totals.frames)})"
        rows += [
            ("Frames hit by interference", hit),
            ("Frames damaged", f"{totals.damaged:,}"),
            ("Frames ambiguous", f"{totals.ambiguous:,}"),
        ]
    if totals.frames and run.frames.has_period:
        share = _share(missed.missed, missed.missed + totals.frames)
        rows.append(("Frames missed", f"{missed.missed:,} ({share})"))
        if not run.frames.thinned_s:
            rows += [
                ("Longest run missed", f"{missed.longest_run:,}"),
                ("Frame period", f"{missed.period_samples:,.1f} samples"),
                ("Breaks in the period", f"{missed.breaks:,}"),
            ]
    elif totals.frames:
        rows.append(("Frames missed", "not known: no regular period"))
    if not run.replay:
        return [*rows, ("Findings, error budget", "need a recording")]
    summary = run.replay.summary
    return [
        *rows,
        ("Losses in the recording", ", ".join(summary.losses.phrases()) or "none reported"),
        ("Findings", ", ".join(finding.cause for finding in summary.findings) or "none"),
    ]


def _stability(run: Subject) -> Rows:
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


def _antennas(run: Subject) -> Rows:
    rows = []
    for antenna in run.stability.antennas if run.stability else ():
        rows.append((f"{antenna.name} against {antenna.reference}", words.antenna_text(antenna)))
        if drift := words.antenna_drift_text(antenna):
            rows.append((f"{_INDENT}drift", drift))
    return rows


def _iq_errors(run: Subject) -> Rows:
    if not run.replay or not (budget := run.replay.summary.budget):
        return []
    rows = []
    for side, errors in (("TX", budget.tx_iq), ("RX", budget.rx_iq)):
        for number, error in enumerate(errors):
            if error:
                degrees = _show(error.quadrature_deg, "+.2f") + "\N{DEGREE SIGN}"
                is_known = error.gain_db is not None
                text = f"{error.gain_db:+.2f} dB, {degrees}" if is_known else _NONE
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


def _share(count: int, total: int) -> str:
    return f"{100 * count / total:.3g} %"
