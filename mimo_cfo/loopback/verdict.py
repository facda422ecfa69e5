"""Hold a measurement against the limits, and name what is wrong with the bench."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from statistics import median, pstdev

from mimo_cfo.instrument.losses import Losses
from mimo_cfo.loopback.figures import CableFigures, Offset
from mimo_cfo.loopback.limits import Limits
from mimo_cfo.loopback.points import Fault, LimitCheck, Port, worst
from mimo_cfo.receiver.diagnosis.diagnoser import diagnose_frames
from mimo_cfo.receiver.diagnosis.evidence import CLIPPED_SHARE
from mimo_cfo.transmitter.waveform import Waveform

_SIGNAL_CHECKS = {"evm_db", "ber", "cfo_error_hz", "image_db"}
"""Those that distortion or noise can fail, so that the error budget knows why."""


def check_limits(found: CableFigures, limits: Limits) -> list[LimitCheck]:
    """The checks that apply: one port has no skew, and one TX no cross-talk."""
    if not found.offsets:
        return []
    cabled = [port for port in found.ports if port.tx is not None]
    values = {
        "cfo_error_hz": _worst_of_all(_size(offset.worst_error_hz) for offset in found.offsets),
        "frames_lost": sum(offset.lost for offset in found.offsets),
        "evm_db": _worst_of_all(found.evm_db),
        "ber": found.ber,
        "clipped_share": max(found.clipped_share),
        "dc_dbfs": _worst_of_all(port.dc_dbfs for port in found.ports),
        "image_db": _worst_of_all(port.image_db for port in cabled),
    }
    if len(found.evm_db) > 1:
        values["crosstalk_db"] = _worst_of_all(port.crosstalk_db for port in cabled)
    if len(cabled) > 1:
        gains_db = [max(db for db in port.gains_db if db is not None) for port in cabled]
        values["imbalance_db"] = round(max(gains_db) - min(gains_db), 2)
        values["skew_samples"] = _worst_of_all(_size(port.worst_skew_samples) for port in cabled)
    bounds = asdict(limits) | {"clipped_share": CLIPPED_SHARE}
    return [
        LimitCheck(name, value, bounds[name], value is not None and value <= bounds[name])
        for name, value in values.items()
    ]


def _size(value: float | None) -> float | None:
    return None if value is None else abs(value)


def _worst_of_all(values: Iterable[float | None]) -> float | None:
    listed = list(values)
    known = [value for value in listed if value is not None]
    return max(known) if known and len(known) == len(listed) else None


def find_faults(
    found: CableFigures,
    waveform: Waveform,
    checks: list[LimitCheck],
    limits: Limits,
    gain_db: float,
    ceiling_db: float,
) -> list[Fault]:
    """Why the test fails, where more can be said than which limit was missed."""
    failed = {check.name for check in checks if not check.passed}
    clipping = [str(rx) for rx, share in enumerate(found.clipped_share) if share > CLIPPED_SHARE]
    faults = []
    if clipping:
        message = (
            f"Overdriven: RX {' and '.join(clipping)} clipped at a TX gain of {gain_db:g} dB. "
            "Add attenuation, or lower `rx_gain_db`."
        )
        faults.append(Fault("overdriven", message))
    elif reason := found.no_lock:
        faults.append(Fault(reason.cause, str(reason)))
        if reason.cause == "no_signal":
            message = (
                f"Missing cables: nothing arrived up to a TX gain of {gain_db:g} dB. Check that "
                "they are on the ports that the profile names as antennas, then raise `rx_gain_db` "
                "or `tx_gain_db`."
            )
            faults.append(Fault("missing_cable", message))
    faults += _wiring_faults(found.ports)
    if "skew_samples" in failed:
        faults += _skew_faults(found.ports, limits)
    if faults:
        return faults
    if "frames_lost" in failed and found.losses:
        faults.append(_loss_fault(found.losses))
    if "cfo_error_hz" in failed:
        faults += _tuning_faults(found.offsets, limits)
    if failed & {*_SIGNAL_CHECKS, "frames_lost"} and not faults:
        # A link that missed a limit of the signal's is asked what limits it, however good it is.
        poor_evm_db = -math.inf if failed & _SIGNAL_CHECKS else limits.evm_db
        for finding in diagnose_frames(waveform, found.examples, poor_evm_db=poor_evm_db).findings:
            weak = finding.cause == "low_snr"
            message = _weak(found, gain_db, ceiling_db) if weak else str(finding)
            faults.append(Fault(finding.cause, message))
    if "frames_lost" in failed and not faults:
        faults.append(_loss_fault(found.losses))
    return faults


def _tuning_faults(offsets: list[Offset], limits: Limits) -> Iterator[Fault]:
    """Noise and phase noise scatter the CFO. Only an error that all offsets share is tuning."""
    errors_hz = [o.measured_hz - o.injected_hz for o in offsets if o.measured_hz is not None]
    if errors_hz and abs(shared_hz := median(errors_hz)) > max(
        limits.cfo_error_hz / 2, pstdev(errors_hz)
    ):
        yield Fault(
            "cfo",
            f"The injected offsets come back {shared_hz:+,.0f} Hz off. Check that TX and RX share "
            "one reference and one frequency, and that no other transmitter is heard.",
        )


def _weak(found: CableFigures, gain_db: float, ceiling_db: float) -> str:
    """The diagnosis cannot know how the search for a gain ended."""
    snr_db = worst((port.snr_db for port in found.ports), min)
    snr = "too low" if snr_db is None else f"only {snr_db:.0f} dB"
    advice = (
        "Raise `rx_gain_db`, or with the attenuators in place, the ceiling `tx_gain_db`."
        if gain_db > ceiling_db - 1
        else "More TX gain would clip or does not help: try another `rx_gain_db`."
    )
    return f"The SNR is {snr} at a TX gain of {gain_db:g} dB. {advice}"


def _wiring_faults(ports: list[Port]) -> Iterator[Fault]:
    crossed = [port for port in ports if port.tx not in (None, port.expected_tx)]
    if crossed:
        routes = ", ".join(f"TX {port.tx} reaches RX {port.rx}" for port in crossed)
        wanted = ", ".join(f"TX {port.expected_tx} to RX {port.rx}" for port in crossed)
        yield Fault("swapped_cable", f"Swapped cables: {routes}. Connect {wanted}.")
    for port in ports:
        if port.tx is None:
            yield Fault(
                "missing_cable",
                f"Missing cable: RX {port.rx} hears no TX port well. Check the cable and "
                f"attenuator from TX {port.expected_tx}.",
            )


def _skew_faults(ports: list[Port], limits: Limits) -> Iterator[Fault]:
    for port in ports:
        skew, usual = port.worst_skew_samples or 0.0, port.skew_samples or 0.0
        if abs(skew) > limits.skew_samples:
            size = round(abs(skew), 2) or abs(skew)
            when = "in some frames" if abs(usual) <= limits.skew_samples else "throughout"
            yield Fault(
                "skew",
                f"RX {port.rx} is {size:g} samples {'late' if skew > 0 else 'early'} {when}. "
                "Unless the cables differ that much, the driver let the channels slip: update it, "
                "or lower `sample_rate_hz`.",
            )


def _loss_fault(losses: Losses) -> Fault:
    told = losses.phrases()
    cause = (
        f"Samples are being lost ({', '.join(told)})."
        if told
        else "Frames are lost, though the driver reports no lost samples. If the SNR is good, it "
        "loses them silently."
    )
    return Fault(
        "losing", f"{cause} Lower `sample_rate_hz`; `mimo-cfo doctor` tests this computer."
    )
