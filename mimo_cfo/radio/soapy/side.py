"""Apply a profile's settings to the channels of one direction, and read them back."""

import math
from collections.abc import Iterator

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.tuning import Tuning
from mimo_cfo.common.units import format_si
from mimo_cfo.hw_profiles.parser import suggestion
from mimo_cfo.radio.soapy import api
from mimo_cfo.radio.soapy.drivers.base import Driver

_GAIN_TOLERANCE_DB = 1.5
"""Gains come in steps, so a smaller difference from the request is no news."""
_BANDWIDTH_TOLERANCE = 0.1


def check_choice(
    what: str, value: str, choices: tuple[str, ...], if_none: str = "Remove it from the profile."
) -> None:
    """Refuse a name that the driver does not list, since some drivers would ignore it."""
    if value not in choices:
        advice = suggestion(value, choices) if choices else if_none
        raise InputError(f"This radio has no {what} {value!r}. {advice}")


class Side:
    """The RX or the TX channels in use. `settings.py` has the order of the steps."""

    def __init__(self, driver: Driver, direction: int, channels: list[int]) -> None:
        self.label = api.LABELS[direction]
        self.direction, self.channels = direction, channels
        self.settings = driver.profile.rx if direction == api.RX else driver.profile.tx
        self.tuning = driver.profile.tuning
        """What was last asked for."""
        self.shift_hz = 0.0
        """What `tune` adds to the carrier. No other attribute includes it."""
        self.frequency_hz = self.gain_db = 0.0
        """As read back. The frequency is the nominal one, moved by any error that shows."""
        self.gain_range_db = (0.0, 0.0)
        self.gain_is_lowest = False
        """Whether the lowest gain was the last to be set, and every channel read it back."""
        self._asked_gain_db = self.settings.gain_db
        self._driver, self._device = driver, driver.device

    def check_settings(self) -> None:
        """Refuse what the radio lacks, without changing anything."""
        self.check_frequency(self.tuning)
        for channel in self.channels:
            if self.settings.lo_offset_hz:
                self._driver.check_offset(self.direction, channel)
            if self.settings.antenna is not None:
                antennas = self._device.listAntennas(self.direction, channel)
                check_choice(f"{self.label} antenna", self.settings.antenna, antennas)

    def check_frequency(self, tuning: Tuning) -> None:
        ranges = self._device.getFrequencyRange(self.direction, self.channels[0])
        wanted_hz = tuning.tuned_hz + self.shift_hz
        if ranges and not any(r.minimum() <= wanted_hz <= r.maximum() for r in ranges):
            bands = " and ".join(
                f"{format_si(r.minimum(), 'Hz')} to {format_si(r.maximum(), 'Hz')}" for r in ranges
            )
            raise InputError(
                f"This radio's {self.label} tunes from {bands}, "
                f"not to {format_si(wanted_hz, 'Hz', 10)}."
            )

    def check_gain(self, gain_db: float | None) -> float:
        """Return it, or for None the middle of the range on RX and the lowest gain on TX."""
        low_db, high_db = self.read_gain_range_db()
        if gain_db is None:
            return (low_db + high_db) / 2 if self.direction == api.RX else low_db
        if not low_db <= gain_db <= high_db:
            raise InputError(
                f"This radio's {self.label} gain goes from {low_db:g} to {high_db:g} dB, "
                f"not to {gain_db:g} dB."
            )
        return gain_db

    def within_range(self, gain_db: float) -> float:
        """The nearest gain that the present band has."""
        low_db, high_db = self.gain_range_db
        return min(max(gain_db, low_db), high_db)

    def read_gain_range_db(self) -> tuple[float, float]:
        """At the present frequency."""
        gains = self._device.getGainRange(self.direction, self.channels[0])
        return gains.minimum(), gains.maximum()

    def set_sample_rate(self, sample_rate_hz: float) -> None:
        for channel in self.channels:
            self._device.setSampleRate(self.direction, channel, sample_rate_hz)

    def sample_rates_hz(self) -> list[float]:
        return [self._device.getSampleRate(self.direction, channel) for channel in self.channels]

    def set_bandwidth(self) -> None:
        """Choose the narrowest filter that passes the wanted band, or else the widest."""
        for channel, rate_hz in zip(self.channels, self.sample_rates_hz(), strict=True):
            needed_hz = rate_hz + 2 * abs(self.settings.lo_offset_hz)
            wanted_hz = self.settings.bandwidth_hz or self._driver.bandwidth_hz(needed_hz)
            if wanted_hz and (ranges := self._device.getBandwidthRange(self.direction, channel)):
                passing = [max(r.minimum(), wanted_hz) for r in ranges if r.maximum() >= wanted_hz]
                chosen_hz = min(passing, default=max(r.maximum() for r in ranges))
                self._device.setBandwidth(self.direction, channel, float(chosen_hz))

    def set_front_end(self) -> None:
        """Choose the antenna, switch AGC off and automatic DC removal on."""
        for channel in self.channels:
            if self.settings.antenna is not None:
                self._device.setAntenna(self.direction, channel, self.settings.antenna)
            if self.direction == api.RX:
                self._driver.set_automatic_controls(channel)

    def tune(self, tuning: Tuning) -> None:
        offset_hz = self.settings.lo_offset_hz
        self._driver.tune(self.direction, self.channels, tuning.tuned_hz + self.shift_hz, offset_hz)
        self.tuning = tuning
        self.frequency_hz = self._read_frequency_hz(self.channels[0])
        self.gain_range_db = self.read_gain_range_db()

    def confirm_carrier(self) -> None:
        """Refuse a carrier that reads back far off: some drivers hide that a tuning failed."""
        asked_hz = self.tuning.frequency_hz or 0.0
        for got_hz in map(self._read_frequency_hz, self.channels):
            if abs(got_hz - asked_hz) > api.STRAY_LIMIT * asked_hz:
                raise InputError(
                    f"Asked for {format_si(asked_hz, 'Hz', 10)}, this radio's {self.label} is at "
                    f"{format_si(got_hz, 'Hz', 10)}. It may cover less than its driver claims. "
                    "Choose another `frequency_hz`."
                )

    def set_gain(self, gain_db: float | None) -> float:
        """Return the gain in use. None means what it does to `check_gain`."""
        gain_db = self.check_gain(gain_db)
        self.gain_is_lowest = False
        for channel in self.channels:
            self._driver.set_gain(self.direction, channel, float(gain_db))
        self._asked_gain_db = gain_db
        gains_db = [self._driver.gain_db(self.direction, channel) for channel in self.channels]
        self.gain_db = gains_db[0]
        # A driver that cannot read the gain back gives 0, so that alone proves nothing.
        low_db = self.gain_range_db[0]
        self.gain_is_lowest = gain_db <= low_db and max(gains_db) <= low_db + _GAIN_TOLERANCE_DB
        return self.gain_db

    def restore_gain(self) -> None:
        """A retune to another band can change the gain, and its range."""
        if self._driver.gain_db(self.direction, self.channels[0]) != self.gain_db:
            self.set_gain(self.within_range(-math.inf if self.gain_is_lowest else self.gain_db))

    def mixer_hz(self) -> float:
        """The furthest that any channel's LO is from its carrier."""
        return max(abs(self._driver.mixer_hz(self.direction, channel)) for channel in self.channels)

    def lo_locked(self) -> bool:
        return all(self._driver.lo_locked(self.direction, channel) for channel in self.channels)

    def differences(self) -> Iterator[str]:
        """A sentence for each setting that some channel reads back differently."""
        for channel in self.channels:
            for what, got, asked in self._differences(channel):
                yield f"The {self.label} {what} is {got}, not the {asked} asked for."

    def _differences(self, channel: int) -> Iterator[tuple[str, str, str]]:
        device, settings, where = self._device, self.settings, (self.direction, channel)
        if settings.antenna not in (None, antenna := device.getAntenna(*where)):
            yield f"{channel} antenna", antenna, str(settings.antenna)
        got_hz, asked_hz = self._read_frequency_hz(channel), self.tuning.frequency_hz or 0.0
        if got_hz != asked_hz:
            what = "frequency" if got_hz == self.frequency_hz else f"{channel} frequency"
            yield what, format_si(got_hz, "Hz", 10), format_si(asked_hz, "Hz", 10)
        if wanted_hz := settings.bandwidth_hz:
            got_hz = device.getBandwidth(*where)
            if abs(got_hz / wanted_hz - 1) > _BANDWIDTH_TOLERANCE:
                yield "bandwidth", format_si(got_hz, "Hz"), format_si(wanted_hz, "Hz")
        got_db, asked_db = self._driver.gain_db(*where), self._asked_gain_db
        if asked_db is not None and abs(got_db - asked_db) > _GAIN_TOLERANCE_DB:
            what = "gain" if got_db == self.gain_db else f"{channel} gain"
            yield what, f"{got_db:g} dB", f"{asked_db:g} dB"

    def _read_frequency_hz(self, channel: int) -> float:
        """A driver that cannot read the frequency back gives 0."""
        wanted_hz = self.tuning.tuned_hz + self.shift_hz
        error_hz = (self._driver.tuned_hz(self.direction, channel) or wanted_hz) - wanted_hz
        shows = abs(error_hz) > self._driver.tuning_step_hz
        return (self.tuning.frequency_hz or 0.0) + error_hz * shows
