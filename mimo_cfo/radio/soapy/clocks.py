"""Choose a radio's clock and time sources, and tell whether its oscillators are locked."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.units import format_si
from mimo_cfo.radio.soapy.drivers.base import Driver
from mimo_cfo.radio.soapy.side import Side, check_choice

REFERENCE_WAIT_S, LO_WAIT_S = 2.0, 1.0
"""Twice and once the second that UHD's own examples allow for a lock."""
_EXTERNAL_NAMES = ("external", "ref_in")
_OUTSIDE_WORDS = ("ext", "ref_in", "gps", "mimo")


def set_clocks(driver: Driver) -> Iterator[str]:
    """Apply the profile's choice, and yield a warning for each thing that cannot be confirmed."""
    device, profile = driver.device, driver.profile
    sources, source = device.listClockSources(), profile.clock_source
    if profile.reference_clock_hz is not None:
        driver.set_reference(profile.reference_clock_hz)
        source = source or next((name for name in _EXTERNAL_NAMES if name in sources), None)
    if source is not None:
        advice = Driver.reference_advice if source == "internal" else driver.reference_advice
        check_choice("clock source", source, sources, advice)
        device.setClockSource(source)
        if (in_use := device.getClockSource()) != source:
            yield f"The clock source is {in_use}, not {source}."
    yield from _check_reference_frequency(driver)
    if profile.time_source is not None:
        check_choice("time source", profile.time_source, device.listTimeSources())
        device.setTimeSource(profile.time_source)
        if (in_use := device.getTimeSource()) != profile.time_source:
            yield f"The time source is {in_use}, not {profile.time_source}."
    yield from _await_reference(device)
    yield from driver.start_together()


def _check_reference_frequency(driver: Driver) -> Iterator[str]:
    asked_hz = driver.profile.reference_clock_hz
    if asked_hz is None:
        return
    if driver.profile.clock_source == "internal":
        yield 'reference_clock_hz has no effect while clock_source is "internal".'
    elif not (got_hz := driver.reference_hz()) and driver.device.listClockSources():
        yield "This driver does not read reference_clock_hz back, and may have ignored it."
    elif not math.isclose(got_hz, asked_hz):
        raise InputError(
            f"This driver does not take the reference_clock_hz of {format_si(asked_hz, 'Hz')}. "
            + driver.reference_advice
        )


def _await_reference(device: Any) -> Iterator[str]:
    """An LO that is tuned before its reference has settled may not lock."""
    if senses_reference(device):
        _comes_true(lambda: _reference_locked(device), REFERENCE_WAIT_S)
    elif source := _outside_source(device):
        yield (
            f"This driver cannot tell whether the radio has locked to its {source} reference. If "
            "it has not, the CFO is against the radio's own crystal."
        )
    has_gps = _outside_source(device) == "gpsdo" and "gps_locked" in device.listSensors()
    if has_gps and device.readSensor("gps_locked") != "true":
        yield "The GPSDO has no GPS lock, so the CFO is against its free-running oscillator."


def _outside_source(device: Any) -> str:
    """The clock source, or nothing for the radio's own, on which a B210's sensor reads unlocked."""
    source: str = device.getClockSource()
    return source if any(word in source.lower() for word in _OUTSIDE_WORDS) else ""


def senses_reference(device: Any) -> bool:
    """Whether the radio follows a reference, and can tell if it is locked."""
    return bool(_outside_source(device)) and "ref_locked" in device.listSensors()


def lock_faults(device: Any, sides: Iterable[Side], patience_s: float) -> Iterator[str]:
    """A sentence for the reference and each LO that is unlocked. Each LO is given time to lock."""
    if senses_reference(device) and not _reference_locked(device):
        yield (
            f"The radio is not locked to its {_outside_source(device)} reference, so the CFO is "
            "not measured against it. Check the reference's cable, level and frequency."
        )
    for side in sides:
        if not _comes_true(side.lo_locked, patience_s):
            yield (
                f"The {side.label} LO is not locked at {format_si(side.frequency_hz, 'Hz', 10)}, "
                "so the CFO is wrong. Check the reference, or try another frequency."
            )


def _reference_locked(device: Any) -> bool:
    return bool(device.readSensor("ref_locked") == "true")


def _comes_true(condition: Callable[[], bool], patience_s: float) -> bool:
    deadline_s = time.monotonic() + patience_s
    while not condition():
        if time.monotonic() >= deadline_s:
            return False
        time.sleep(0.02)
    return True
