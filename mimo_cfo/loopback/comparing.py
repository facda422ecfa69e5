"""Hold points against an earlier result: the leak with the cables off, or a baseline."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.units import format_si
from mimo_cfo.loopback.points import Fault, LimitCheck, OperatingPoint, best_points, carrier, worst
from mimo_cfo.loopback.stored import CableResult
from mimo_cfo.radio.source import SourceInfo

_SAME_TUNING = 3e-5
"""A radio may read its frequency or rate back this share away from what it was asked for."""
_LEAK_MARGIN_DB = 20.0
"""A leak this far under the cable's signal can move the gain by 0.9 dB and the phase by 6 deg."""
_LEAST_SNR_DB = 10.0
"""A baseline's point with less is mostly noise, and is not compared."""
_NEGLIGIBLE_DB = -50.0
"""A flaw below this limits no link, so its changes do not count."""
_FLAWS = {
    "tx_image_db": "image_change_db",
    "rx_image_db": "image_change_db",
    "either_image_db": "image_change_db",
    "tx_leakage_dbc": "leakage_change_db",
}
_CLEAR_OF_NOISE_DB = 15.0
"""Images and leakage are measured to a few tenths of a dB down to this far under the noise."""


def check_comparable(
    earlier: CableResult, info: SourceInfo, n_tx: int, frequencies_hz: Sequence[float], leak: bool
) -> None:
    """Refuse a result that cannot serve as the `leak`, or else as the baseline, of this test."""
    name, serial = earlier.name, earlier.conditions.serial
    if earlier.cables_off != leak:
        state = "off" if earlier.cables_off else "on"
        role = "give the leak" if leak else "be a baseline"
        raise InputError(f"{name} was measured with the cables {state}, so it cannot {role}.")
    if leak and serial != info.conditions.serial:
        raise InputError(f"{name} has the leak of another radio. Measure this one's own.")
    if not leak and not math.isclose(
        earlier.sample_rate_hz, info.sample_rate_hz, rel_tol=_SAME_TUNING
    ):
        rate = format_si(earlier.sample_rate_hz, "S/s", 9)
        raise InputError(f"{name} was measured at {rate}. Use the same `sample_rate_hz`.")
    for point in earlier.points:
        if (len(point.evm_db), len(point.floor_db)) != (n_tx, info.n_channels):
            raise InputError(
                f"{name} has {len(point.evm_db)} TX and {len(point.floor_db)} RX. Use the same "
                "`n_tx` and `n_rx`."
            )
    for frequency_hz in frequencies_hz:
        if not any(leak or point.usable for point in _near(earlier, frequency_hz)):
            raise InputError(f"{name} has no usable point at {carrier(frequency_hz)}.")


def _near(earlier: CableResult, frequency_hz: float) -> list[OperatingPoint]:
    """Its points at that frequency."""
    measured_hz = (point.frequency_hz for point in earlier.points)
    nearest_hz = min(measured_hz, key=lambda hz: abs(hz - frequency_hz), default=math.inf)
    same = math.isclose(nearest_hz, frequency_hz, rel_tol=_SAME_TUNING)
    return [point for point in earlier.points if same and point.frequency_hz == nearest_hz]


def with_leak(point: OperatingPoint, leak: CableResult, crosstalk_db: float) -> OperatingPoint:
    """The point, marked as inconclusive if the leak is near its signal or the cross-talk limit.

    The leak is taken from the nearest gains at which it was heard, and scaled dB for dB. If it was
    never heard, the noise at the highest gains is all that bounds it.
    """

    def distance(off: OperatingPoint) -> tuple[bool, bool, float]:
        apart_db = abs(off.tx_gain_db - point.tx_gain_db) + abs(off.rx_gain_db - point.rx_gain_db)
        return off.clipping, not off.heard, apart_db if off.heard else -off.gains_db

    off = min(_near(leak, point.frequency_hz), key=distance)
    ports = zip(off.strongest_db, point.loop_gain_db, strict=False)
    leak_db = [None if own_db is None else round(off_db - own_db, 2) for off_db, own_db in ports]
    highest_db = worst(leak_db)
    if highest_db is None or highest_db <= min(-_LEAK_MARGIN_DB, crosstalk_db):
        return replace(point, leak_db=leak_db)
    message = (
        f"The leak inside the radio is {highest_db:+.0f} dB against the cable's signal, so it "
        "could explain these figures. Check the cables. Then use less attenuation if the input "
        "allows, or two radios."
        if off.heard
        else f"With the cables off, noise hid any leak up to {highest_db:+.0f} dB against the "
        "cable's signal. Measure the leak at a higher TX gain."
    )
    findings = [Fault("inconclusive", message), *point.findings]
    return replace(point, leak_db=leak_db, inconclusive=True, findings=findings)


def check_changes(
    points: Sequence[OperatingPoint], baseline: CableResult, limit_db: float
) -> list[LimitCheck]:
    """How much worse one frequency's points are than the baseline's, at the worst of them.

    Points with the same gains are compared. If there are none, the two best points are.
    """
    earlier = _near(baseline, points[0].frequency_hz)
    sound = {
        (old.tx_gain_db, old.rx_gain_db): old
        for old in earlier
        if old.usable and (worst(old.snr_db, min) or 0) >= _LEAST_SNR_DB
    }
    pairs = [(new, old) for new in points if (old := sound.get((new.tx_gain_db, new.rx_gain_db)))]
    changes: dict[str, list[float]] = {}
    for new, old in pairs or zip(best_points(points), best_points(earlier), strict=False):
        for name, change_db in _changes(new, old):
            changes.setdefault(name, []).append(change_db)
    values = {name: round(max(each), 2) for name, each in changes.items()}
    return [
        LimitCheck(name, value if value < math.inf else None, limit_db, value <= limit_db)
        for name, value in values.items()
    ]


def _changes(new: OperatingPoint, old: OperatingPoint) -> Iterator[tuple[str, float]]:
    """Each figure's change for the worse at each port. It is infinite for a port that is gone."""

    def ports(name: str) -> Iterator[tuple[float | None, float | None]]:
        return zip(getattr(new, name), getattr(old, name), strict=False)

    for now, then in ports("evm_db"):
        if then is not None:
            yield "evm_change_db", math.inf if now is None else now - then
    for now, then in ports("loop_gain_db"):
        if then is not None:
            yield "gain_change_db", math.inf if now is None else abs(now - then)
    if (snr_db := worst([*new.snr_db, *old.snr_db], min)) is None or not new.usable:
        return

    def rise_db(now: float | None, then: float | None, floor_db: float) -> float:
        floor_db = max(floor_db, _NEGLIGIBLE_DB)
        return (worst([now, floor_db]) or 0.0) - (worst([then, floor_db]) or 0.0)

    if new.los_apart == old.los_apart:  # An image of both ends does not compare with each end's.
        for name, check in _FLAWS.items():
            for now, then in ports(name) if new.los_apart or "either" in name else ():
                yield check, rise_db(now, then, -snr_db - _CLEAR_OF_NOISE_DB)
    for now, then in ports("isolation_db") if len(new.evm_db) > 1 else ():
        yield "crosstalk_change_db", rise_db(now and -now, then and -then, -snr_db)
