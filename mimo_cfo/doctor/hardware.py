"""Check a radio against its profile. The TX side is only asked about, never set up."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from mimo_cfo.doctor.finding import Finding
from mimo_cfo.errors import InputError
from mimo_cfo.hw_profiles.profile import Profile
from mimo_cfo.radio.soapy import api
from mimo_cfo.radio.soapy.opening import choose_channels, open_device
from mimo_cfo.radio.soapy.radio import Radio
from mimo_cfo.radio.soapy.side import Side, check_choice
from mimo_cfo.units import format_si


def check_transmitter(profile: Profile, n_tx: int | None) -> Finding:
    """`n_tx` None takes what the radio has. Raises `InputError` if the radio does not open."""
    device = open_device(profile)
    try:
        return Finding("Transmitter", "pass", _describe_transmitter(device, profile, n_tx))
    except (InputError, RuntimeError) as error:
        return Finding("Transmitter", "fail", f"{error} Correct the profile's [tx] or the flag.")
    finally:
        with suppress(RuntimeError):
            device.close()


def _describe_transmitter(device: Any, profile: Profile, n_tx: int | None) -> str:
    offered, settings = device.getNumChannels(api.TX), profile.tx
    if not offered and n_tx is None:
        return "None: this radio only receives."
    channels = choose_channels(device, profile, 0, n_tx or min(offered, profile.n_rx))[1]
    Side(device, api.TX, settings, channels).check_frequency(profile.frequency_hz)
    if settings.antenna is not None:
        for channel in channels:
            check_choice("TX antenna", settings.antenna, device.listAntennas(api.TX, channel))
    gains = device.getGainRange(api.TX, channels[0])
    span = f"{gains.minimum():g} to {gains.maximum():g} dB"
    if settings.gain_db is not None and not gains.minimum() <= settings.gain_db <= gains.maximum():
        raise InputError(f"This radio's TX gain goes from {span}, not to {settings.gain_db:g} dB.")
    duplex = "full" if device.getFullDuplex(api.TX, channels[0]) else "half"
    return f"{offered} TX, gain {span}, {duplex} duplex. Nothing was sent."


def check_receiver(radio: Radio) -> Iterator[Finding]:
    """What an open radio read back, and each way in which that differs from the profile."""
    yield Finding(
        "Receiver",
        "pass",
        f"{radio.profile.name}: {radio.n_rx} RX at {format_si(radio.sample_rate_hz, 'S/s', 9)}, "
        f"{format_si(radio.frequency_hz, 'Hz', 10)}, gain {radio.rx_gain_db:g} dB.",
    )
    for warning in radio.warnings:
        yield Finding("Receiver", "warn", warning)
