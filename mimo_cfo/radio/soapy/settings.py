"""The order in which a radio's settings are applied, so that no driver undoes one of them."""

import math
from collections.abc import Callable, Collection

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.units import format_si
from mimo_cfo.hw_profiles.profile import Profile
from mimo_cfo.radio.soapy import api
from mimo_cfo.radio.soapy.clocks import set_clocks
from mimo_cfo.radio.soapy.drivers.base import Driver
from mimo_cfo.radio.soapy.side import Side

_SAME_RATE = 1e-7
"""Relative difference below which two sample rates count as one."""


def apply_settings(driver: Driver, sides: Collection[Side], warn: Callable[[str], None]) -> None:
    """Each step is done on both sides before the next, because it can undo the later ones.

    A new bandwidth on either side resets an N310's LOs and gains on both. The gain's range follows
    the frequency, and AGC overrides the gain.
    """
    for side in sides:
        side.check_settings()
    for warning in set_clocks(driver):
        warn(warning)
    for side in sides:
        side.set_sample_rate(driver.profile.sample_rate_hz)
    for side in sides:
        side.set_bandwidth()
    for side in sides:
        side.set_front_end()
    for side in sides:
        side.tune(side.tuning)
    # TX comes first, lest a refused RX gain leave it as high as another program had it. It goes up
    # only when all else has worked, and the radio can be silenced.
    for side in sorted(sides, key=lambda side: side.direction != api.TX):
        side.set_gain(side.settings.gain_db if side.direction == api.RX else None)


def follow_master_clock(sides: Collection[Side]) -> None:
    """A B210 lowers its clock when a stream of two channels is set up.

    That resets its filters, and can leave no room for an LO offset.
    """
    for side in sides:
        side.set_bandwidth()
    for side in sides:
        side.tune(side.tuning)


def read_sample_rate(
    sides: Collection[Side], profile: Profile, warn: Callable[[str], None]
) -> float:
    """The one rate at which every channel runs. If nobody named a rate, the radio may choose."""
    asked_hz = profile.sample_rate_hz
    rates_hz = [rate for side in sides for rate in side.sample_rates_hz()]
    asked = format_si(asked_hz, "S/s", 9)
    if min(rates_hz) <= 0 or max(rates_hz) > min(rates_hz) * (1 + _SAME_RATE):
        listed = " and ".join(format_si(rate, "S/s", 9) for rate in sorted(set(rates_hz)))
        raise InputError(
            f"Asked for {asked}, the radio's channels run at {listed}. Choose another "
            "`sample_rate_hz`."
        )
    if not math.isclose(rates_hz[0], asked_hz, rel_tol=api.STRAY_LIMIT):
        problem = (
            f"This radio cannot run at {asked}. It offers {format_si(rates_hz[0], 'S/s', 9)} "
            f"instead: give both ends of the link `sample_rate_hz={rates_hz[0]:.0f}`."
        )
        if "sample_rate_hz" in profile.model_fields_set:
            raise InputError(problem)
        warn(problem)
    elif not math.isclose(rates_hz[0], asked_hz, rel_tol=_SAME_RATE):
        warn(f"The radio runs at {format_si(rates_hz[0], 'S/s', 9)}, not the {asked} asked for.")
    return rates_hz[0]
