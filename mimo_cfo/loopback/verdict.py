"""Hold a measurement against the limits, and name what is wrong with the bench."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass

from mimo_cfo.loopback.bench import Losses
from mimo_cfo.loopback.limits import Limits
from mimo_cfo.loopback.paths import Port
from mimo_cfo.loopback.procedure import Measurement
from mimo_cfo.receiver.diagnosis.no_lock import CLIPPED_SHARE


@dataclass(frozen=True)
class Check:
    name: str
    value: float | None
    """The worst port, stream or frame. None could not be measured, and fails."""
    limit: float
    passed: bool


@dataclass(frozen=True)
class Fault:
    cause: str
    """A fixed word, for scripts."""
    message: str


def check_limits(found: Measurement, limits: Limits) -> list[Check]:
    """The checks that apply: one port has no skew, and one TX no cross-talk."""
    if not found.offsets:
        return []
    cabled = [port for port in found.ports if port.tx is not None]
    values = {
        "cfo_error_hz": _worst(_size(offset.worst_error_hz) for offset in found.offsets),
        "frames_lost": sum(offset.lost for offset in found.offsets),
        "evm_db": _worst(found.evm_db),
        "ber": found.ber,
        "clipped_share": max(found.clipped_share),
        "dc_dbfs": _worst(port.dc_dbfs for port in found.ports),
        "image_db": _worst(port.image_db for port in cabled),
    }
    if len(found.evm_db) > 1:
        values["crosstalk_db"] = _worst(port.crosstalk_db for port in cabled)
    if len(cabled) > 1:
        gains_db = [max(db for db in port.gains_db if db is not None) for port in cabled]
        values["imbalance_db"] = round(max(gains_db) - min(gains_db), 2)
        values["skew_samples"] = _worst(_size(port.worst_skew_samples) for port in cabled)
    bounds = asdict(limits) | {"clipped_share": CLIPPED_SHARE}
    return [
        Check(name, value, bounds[name], value is not None and value <= bounds[name])
        for name, value in values.items()
    ]


def _size(value: float | None) -> float | None:
    return None if value is None else abs(value)


def _worst(values: Iterable[float | None]) -> float | None:
    listed = list(values)
    known = [value for value in listed if value is not None]
    return max(known) if known and len(known) == len(listed) else None


def find_faults(
    found: Measurement, checks: list[Check], limits: Limits, ceiling_db: float
) -> list[Fault]:
    """Why the test fails, where more can be said than which limit was missed."""
    failed = {check.name for check in checks if not check.passed}
    gain_db = found.gain_steps[-1].tx_gain_db
    clipping = [str(rx) for rx, share in enumerate(found.clipped_share) if share > CLIPPED_SHARE]
    faults = []
    if clipping:
        message = (
            f"Overdriven: RX {' and '.join(clipping)} clipped at a TX gain of {gain_db:g} dB. "
            "Add attenuation, or lower --rx-gain."
        )
        faults.append(Fault("overdriven", message))
    elif reason := found.no_lock:
        faults.append(Fault(reason.cause, str(reason)))
        if reason.cause == "no_signal":
            message = (
                f"Missing cables: nothing arrived up to a TX gain of {gain_db:g} dB. Check that "
                "they are on the ports that the profile names as antennas, then raise --rx-gain "
                "or --tx-gain."
            )
            faults.append(Fault("missing_cable", message))
    faults += _wiring_faults(found.ports)
    if "skew_samples" in failed:
        faults += _skew_faults(found.ports, limits)
    if "frames_lost" in failed and not faults:
        faults.append(_loss_fault(found.losses))
    if "cfo_error_hz" in failed and not faults:
        message = (
            "The injected offsets are not recovered. Check that TX and RX share one reference and "
            "one frequency, and that no other transmitter is heard."
        )
        faults.append(Fault("cfo", message))
    snr_db = found.gain_steps[-1].snr_db
    if "evm_db" in failed and snr_db is not None and snr_db < limits.wanted_snr_db and not faults:
        advice = (
            "Raise --rx-gain, or with the attenuators in place, the ceiling --tx-gain."
            if gain_db > ceiling_db - 1
            else "More TX gain would clip or does not help: try another --rx-gain."
        )
        message = f"The SNR is only {snr_db:.0f} dB at a TX gain of {gain_db:g} dB. {advice}"
        faults.append(Fault("low_snr", message))
    return faults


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
        worst, usual = port.worst_skew_samples or 0.0, port.skew_samples or 0.0
        if abs(worst) > limits.skew_samples:
            size = round(abs(worst), 2) or abs(worst)
            when = "in some frames" if abs(usual) <= limits.skew_samples else "throughout"
            yield Fault(
                "skew",
                f"RX {port.rx} is {size:g} samples {'late' if worst > 0 else 'early'} {when}. "
                "Unless the cables differ that much, the driver let the channels slip: update it, "
                "or lower --sample-rate.",
            )


def _loss_fault(losses: Losses) -> Fault:
    told = [f"{name.replace('_', ' ')}: {n:,}" for name, n in asdict(losses).items() if n]
    cause = (
        f"Samples are being lost ({', '.join(told)})."
        if told
        else "Frames are lost, though the driver reports no lost samples. If the SNR is good, it "
        "loses them silently."
    )
    return Fault("losing", f"{cause} Lower --sample-rate; `mimo-cfo doctor` tests this computer.")
