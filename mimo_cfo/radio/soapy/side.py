"""Apply a profile's settings to the channels of one direction, and read them back."""

from typing import Any

from mimo_cfo.errors import InputError
from mimo_cfo.hw_profiles.parser import suggestion
from mimo_cfo.hw_profiles.profile import Direction
from mimo_cfo.radio.soapy import api
from mimo_cfo.radio.soapy.carrier import Carrier
from mimo_cfo.units import format_si

_GAIN_TOLERANCE_DB = 1.5
"""Gains come in steps, so a smaller difference from the request is no news."""
_FREQUENCY_TOLERANCE_HZ = 10.0


def check_choice(what: str, value: str, choices: tuple[str, ...]) -> None:
    """Refuse a name that the driver does not list, since some drivers would ignore it."""
    if value not in choices:
        advice = suggestion(value, choices) if choices else "Remove it from the profile."
        raise InputError(f"This radio has no {what} {value!r}. {advice}")


class Side:
    """The RX or the TX channels in use. Setters return the value read back."""

    def __init__(
        self, device: Any, direction: int, settings: Direction, channels: list[int]
    ) -> None:
        self.label = "RX" if direction == api.RX else "TX"
        self.direction, self.settings, self.channels = direction, settings, channels
        self.warnings: list[str] = []
        self.frequency_hz = self.gain_db = 0.0
        self.gain_range_db = (0.0, 0.0)
        self._device = device

    def configure(self, sample_rate_hz: float, carrier: Carrier) -> None:
        """The order matters: gain ranges follow the frequency, and AGC overrides the gain."""
        device, settings = self._device, self.settings
        for channel in self.channels:
            where = self.direction, channel
            device.setSampleRate(*where, sample_rate_hz)
            if settings.antenna is not None:
                check_choice(f"{self.label} antenna", settings.antenna, device.listAntennas(*where))
                device.setAntenna(*where, settings.antenna)
                if (antenna := device.getAntenna(*where)) != settings.antenna:
                    self._warn(f"{channel} antenna", antenna, settings.antenna)
        if self.tune(carrier) != carrier.frequency_hz:
            both_hz = self.frequency_hz, carrier.frequency_hz
            self._warn("frequency", *(format_si(f, "Hz", 10) for f in both_hz))
        for channel in self.channels:
            self._set_bandwidth(channel)
            if self.direction == api.RX and device.hasGainMode(api.RX, channel):
                device.setGainMode(api.RX, channel, False)
            if self.direction == api.RX and device.hasDCOffsetMode(api.RX, channel):
                device.setDCOffsetMode(api.RX, channel, True)
        gain_db = settings.gain_db
        if gain_db is None:
            low_db, high_db = self.gain_range_db
            gain_db = (low_db + high_db) / 2 if self.direction == api.RX else low_db
        if abs(self.set_gain(gain_db) - gain_db) > _GAIN_TOLERANCE_DB:
            self._warn("gain", f"{self.gain_db:g} dB", f"{gain_db:g} dB")

    def sample_rates_hz(self) -> list[float]:
        return [self._device.getSampleRate(self.direction, channel) for channel in self.channels]

    def check_frequency(self, frequency_hz: float) -> None:
        ranges = self._device.getFrequencyRange(self.direction, self.channels[0])
        if ranges and not any(r.minimum() <= frequency_hz <= r.maximum() for r in ranges):
            bands = " and ".join(
                f"{format_si(r.minimum(), 'Hz')} to {format_si(r.maximum(), 'Hz')}" for r in ranges
            )
            raise InputError(
                f"This radio's {self.label} tunes from {bands}, "
                f"not to {format_si(frequency_hz, 'Hz')}."
            )

    def tune(self, carrier: Carrier) -> float:
        """Return the nominal frequency, moved by any error that the read-back shows."""
        self.check_frequency(carrier.frequency_hz)
        offset_hz = self.settings.lo_offset_hz
        arguments = {"OFFSET": repr(offset_hz)} if offset_hz else {}
        for channel in self.channels:
            self._device.setFrequency(self.direction, channel, carrier.tuned_hz, arguments)
        first = self.direction, self.channels[0]
        error_hz = (self._device.getFrequency(*first) or carrier.tuned_hz) - carrier.tuned_hz
        self.frequency_hz = carrier.frequency_hz
        if abs(error_hz) > _FREQUENCY_TOLERANCE_HZ:
            self.frequency_hz += error_hz
        gains = self._device.getGainRange(*first)
        self.gain_range_db = gains.minimum(), gains.maximum()
        return self.frequency_hz

    def set_gain(self, gain_db: float) -> float:
        low_db, high_db = self.gain_range_db
        if not low_db <= gain_db <= high_db:
            raise InputError(
                f"This radio's {self.label} gain goes from {low_db:g} to {high_db:g} dB, "
                f"not to {gain_db:g} dB."
            )
        for channel in self.channels:
            self._device.setGain(self.direction, channel, float(gain_db))
        self.gain_db = self._device.getGain(self.direction, self.channels[0])
        return self.gain_db

    def _set_bandwidth(self, channel: int) -> None:
        """Choose the narrowest filter that passes the wanted band, or else the widest."""
        where = self.direction, channel
        asked_hz = self.settings.bandwidth_hz
        rate_hz = self._device.getSampleRate(*where)
        wanted_hz = asked_hz or rate_hz + 2 * abs(self.settings.lo_offset_hz)
        if ranges := self._device.getBandwidthRange(*where):
            passing = [max(r.minimum(), wanted_hz) for r in ranges if r.maximum() >= wanted_hz]
            widest_hz = max(r.maximum() for r in ranges)
            self._device.setBandwidth(*where, float(min(passing, default=widest_hz)))
        if asked_hz and abs((got_hz := self._device.getBandwidth(*where)) / asked_hz - 1) > 0.1:
            self._warn("bandwidth", format_si(got_hz, "Hz"), format_si(asked_hz, "Hz"))

    def _warn(self, what: str, got: str, asked: str) -> None:
        warning = f"The {self.label} {what} is {got}, not the {asked} asked for."
        if warning not in self.warnings:
            self.warnings.append(warning)
