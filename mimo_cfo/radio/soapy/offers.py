"""What a radio's driver says that it can do, read without changing any setting."""

from dataclasses import dataclass
from typing import Any

from mimo_cfo.hw_profiles.profile import Profile
from mimo_cfo.radio.soapy import api
from mimo_cfo.radio.soapy.opening import ask_radio

Ranges = tuple[tuple[float, float], ...]
"""Pairs of lowest and highest. Empty where the driver does not say."""


@dataclass(frozen=True)
class SideOffers:
    """Of one direction, as its first channel tells."""

    n_channels: int = 0
    antennas: tuple[str, ...] = ()
    rates_hz: Ranges = ()
    bands_hz: Ranges = ()
    gains_db: Ranges = ()
    """As the radio is tuned now: on some, the range follows the frequency."""


@dataclass(frozen=True)
class Offers:
    rx: SideOffers
    tx: SideOffers
    clock_sources: tuple[str, ...]


def read_offers(device: Any) -> Offers:
    """From an open SoapySDR device."""
    return Offers(_side(device, api.RX), _side(device, api.TX), tuple(device.listClockSources()))


def ask_offers(profile: Profile) -> Offers:
    """Open the radio, read what it offers and close it."""
    return ask_radio(profile, lambda driver: read_offers(driver.device))


def _side(device: Any, direction: int) -> SideOffers:
    if not (n_channels := device.getNumChannels(direction)):
        return SideOffers()
    return SideOffers(
        n_channels,
        tuple(device.listAntennas(direction, 0)),
        _ranges(device.getSampleRateRange(direction, 0)),
        _ranges(device.getFrequencyRange(direction, 0)),
        _ranges([device.getGainRange(direction, 0)]),
    )


def _ranges(ranges: Any) -> Ranges:
    return tuple((each.minimum(), each.maximum()) for each in ranges)
