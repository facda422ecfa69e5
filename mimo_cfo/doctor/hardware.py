"""Check a radio against its profile. The TX side is only asked about, never set up."""

from collections.abc import Iterator

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.units import format_si
from mimo_cfo.doctor import read_back
from mimo_cfo.doctor.check import Check, Status
from mimo_cfo.hw_profiles.profile import Profile
from mimo_cfo.radio.soapy import api
from mimo_cfo.radio.soapy.drivers.base import Driver
from mimo_cfo.radio.soapy.opening import ask_radio, choose_channels
from mimo_cfo.radio.soapy.radio import Radio
from mimo_cfo.radio.soapy.side import Side


def check_transmitter(profile: Profile, n_tx: int | None) -> Check:
    """`n_tx` None takes what the radio has. Raises `InputError` if the radio does not open."""

    def check(driver: Driver) -> Check:
        facts = {"radio": read_back.identity(driver)}
        try:
            status, text = _judge_transmitter(driver, n_tx)
        except (InputError, RuntimeError) as error:
            status, text = "fail", f"{error} Correct the profile's [tx] or the flag."
        return Check("Transmitter", status, text, facts)

    return ask_radio(profile, check)


def _judge_transmitter(driver: Driver, n_tx: int | None) -> tuple[Status, str]:
    """A receiver needs `n_tx` too, to describe the other end, so too few channels are no fault."""
    offered = driver.device.getNumChannels(api.TX)
    if not offered:
        return "pass", "None: this radio only receives."
    channels = choose_channels(driver, 0, min(offered, n_tx or driver.profile.n_rx))[1]
    side = Side(driver, api.TX, channels)
    side.check_settings()
    if side.settings.gain_db is not None:
        side.check_gain(side.settings.gain_db)
    low_db, high_db = side.read_gain_range_db()
    duplex = "full" if driver.device.getFullDuplex(api.TX, channels[0]) else "half"
    text = f"{offered} TX, gain {low_db:g} to {high_db:g} dB, {duplex} duplex. Nothing was sent."
    if n_tx and n_tx > offered:
        return "warn", f"{text} It can receive these frames, but sends only with `n_tx={offered}`."
    return "pass", text


def check_receiver(radio: Radio) -> Check:
    """What an open radio read back."""
    corrected = f" {radio.tuning.correction_ppm:+g} ppm" if radio.tuning.correction_ppm else ""
    text = (
        f"{radio.profile.name}: {radio.n_rx} RX at {format_si(radio.sample_rate_hz, 'S/s', 9)}, "
        f"{format_si(radio.frequency_hz, 'Hz', 10)}{corrected}, gain {radio.rx_gain_db:g} dB."
    )
    facts = radio.ask(lambda _device: read_back.settings(radio))
    return Check("Receiver", "pass", text, {"radio": facts})


def judge_warnings(radio: Radio, n_told: int = 0) -> Iterator[Check]:
    """The radio's warnings after the first `n_told`. With no lock, no measurement is right."""
    for warning in radio.warnings[n_told:]:
        if warning in radio.unlocked:
            yield Check("Lock", "fail", warning)
        else:
            yield Check("Receiver", "warn", warning)
