"""A driver that follows the SoapySDR API. Each known driver overrides what it does otherwise."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

from mimo_cfo.common.errors import InputError, RadioLostError
from mimo_cfo.common.units import format_si
from mimo_cfo.hw_profiles.profile import Habits, Profile
from mimo_cfo.radio.soapy import api


class Driver:
    """An open device. `direction` is `api.RX` or `api.TX`, and channels are the driver's own."""

    names: ClassVar[tuple[str, ...]] = ()
    """Its name in `driver=`, and the keys that its devices report."""
    installing: ClassVar[str] = (
        "`scripts/setup --drivers` installs those that Debian or Ubuntu has "
        "(soapysdr-module-all); any other must be built from its source."
    )
    reference_advice: ClassVar[str] = "Remove it from the profile."
    """The way out when the driver cannot take the clock source or reference asked for."""
    crash_advice: ClassVar[str] = "Check its cable and power."
    fixed_habits: ClassVar[Mapping[str, bool]] = {}
    """Habits that hold whatever the profile says."""
    chatter: ClassVar[tuple[str, ...]] = ()
    """Parts of messages that it logs as warnings or errors, though nothing is wrong."""
    has_serial: ClassVar[bool] = True
    remembers_search: ClassVar[bool] = False
    """Whether the module gives its first search's answers for as long as it is loaded."""
    one_per_process: ClassVar[bool] = False
    """Whether a second device would drive the radio of the first."""
    stops_together: ClassVar[bool] = False
    """Whether deactivating one stream stops the other too."""
    tuning_step_hz: ClassVar[float] = 10.0
    """A frequency that reads back closer than this to the request is no news."""
    whole_buffer_samples: ClassVar[int] = 0
    """If not 0, the driver streams only in buffers of this size, and each read takes one."""
    tx_buffer_samples: ClassVar[int] = 0
    """If not 0, TX holds samples back until it has so many, which is more than its MTU says."""
    aligned_writes: ClassVar[bool] = False
    """Whether a write must stop at the end of the driver's buffer."""
    tx_delay_samples: ClassVar[int] = 0
    """The longest that a sample waits to leave when nothing of ours is queued ahead of it."""
    tx_status: ClassVar[bool] = True
    """Whether the TX stream's status tells of underflows, and truly of a burst's end."""
    underflow_skews: ClassVar[bool] = False
    """Whether TX channels resume each at its own time after an underflow."""

    def __init__(self, device: Any, profile: Profile) -> None:
        self.device, self.profile = device, profile
        self.fault: RadioLostError | None = None
        """Set once the radio cannot be trusted any more, as after a crash in a driver."""

    @staticmethod
    def opening_arguments(profile: Profile, n_rx: int, n_tx: int) -> dict[str, str]:
        """The device arguments for a radio that is to stream so many channels."""
        return profile.device

    @staticmethod
    def reopening_arguments(found: dict[str, str]) -> dict[str, str]:
        """What to add to open this radio from the search, after the driver has crashed."""
        return {}

    @staticmethod
    def prepare_search(soapy: Any) -> None:
        """Make the driver's messages about the radios that it passes over reach our log."""

    @staticmethod
    def opening_advice(problem: str) -> str:
        """What to try, given all that the driver said when the radio did not open."""
        return "Check that it is plugged in, and that no other program has it open."

    @property
    def habits(self) -> Habits:
        return self.profile.habits.model_copy(update=self.fixed_habits)

    def reports_loss(self, n_rx: int) -> bool:
        return self.habits.reports_loss

    def check_use(self, rx: list[int], tx: list[int]) -> None:
        """Refuse to stream these channels with the profile's settings, if that cannot work."""

    def fragments_advice(self) -> str:
        """What to do about an RX stream that flags a loss after every few samples."""
        return "Update the radio's firmware and its driver."

    # The reference

    def set_reference(self, reference_hz: float) -> None:
        self.device.setReferenceClockRate(reference_hz)

    def reference_hz(self) -> float:
        """The frequency that the radio expects of an external reference; 0 if it does not say."""
        return float(self.device.getReferenceClockRate())

    def start_together(self) -> Iterator[str]:
        """Give ganged radios one time, once their sources are set. Yields warnings."""
        yield from ()

    def lo_locked(self, direction: int, channel: int) -> bool:
        """True also where there is no sensor."""
        if "lo_locked" not in self.device.listSensors(direction, channel):
            return True
        return bool(self.device.readSensor(direction, channel, "lo_locked") == "true")

    # Tuning

    def bandwidth_hz(self, needed_hz: float) -> float | None:
        """The analogue bandwidth to set when the profile names none. None leaves it as it is."""
        return needed_hz

    def check_offset(self, direction: int, channel: int) -> None:
        """Without a digital mixer, SoapySDR gives the offset to whichever control comes next."""
        elements = self.device.listFrequencies(direction, channel)
        if elements and "BB" not in elements:
            raise InputError(
                f"This radio cannot use {api.LABELS[direction].lower()}.lo_offset_hz: it has no "
                "digital mixer to shift the signal back. Remove it from the profile."
            )

    def tune(self, direction: int, channels: list[int], hz: float, offset_hz: float) -> None:
        """Put the carrier at `hz` and the LO `offset_hz` above it."""
        arguments = {"OFFSET": repr(offset_hz)} if offset_hz else {}
        for channel in channels:
            self.device.setFrequency(direction, channel, hz, arguments)

    def mutes_itself(self) -> bool:
        """Whether it sends nothing while it tunes, and then lands on the carrier asked for."""
        return False

    def tuned_hz(self, direction: int, channel: int) -> float:
        return float(self.device.getFrequency(direction, channel))

    def mixer_hz(self, direction: int, channel: int) -> float:
        """How far the digital mixer shifts the signal, and so how far the LO is off the carrier."""
        if "BB" not in self.device.listFrequencies(direction, channel):
            return 0.0
        return float(self.device.getFrequency(direction, channel, "BB"))

    def _check_shift(self, direction: int, channel: int, shift_hz: float, clock_hz: float) -> None:
        """The shifted band must fit into the rate `clock_hz` at which the digital mixer runs."""
        limit_hz = (clock_hz - self.device.getSampleRate(direction, channel)) / 2
        if abs(shift_hz) > max(limit_hz, 0):
            raise InputError(
                f"The {api.LABELS[direction]} LO would be {format_si(abs(shift_hz), 'Hz')} from "
                f"the carrier, and at this sample rate the radio can shift back by "
                f"{format_si(max(round(limit_hz), 0), 'Hz')} at most. Lower lo_offset_hz or the "
                "sample rate."
            )

    # Gain

    def set_automatic_controls(self, channel: int) -> None:
        """Switch an RX channel's AGC off, and its automatic DC removal on."""
        device, asked = self.device, self._channel_to_ask(channel)
        if device.hasGainMode(api.RX, asked):
            device.setGainMode(api.RX, channel, False)
        if device.hasDCOffsetMode(api.RX, asked):
            device.setDCOffsetMode(api.RX, channel, True)

    def _channel_to_ask(self, channel: int) -> int:
        """The channel that answers for this one about the controls that it has."""
        return channel

    def set_gain(self, direction: int, channel: int, gain_db: float) -> None:
        self.device.setGain(direction, channel, gain_db)

    def gain_db(self, direction: int, channel: int) -> float:
        return round(float(self.device.getGain(direction, channel)), 2)

    # Streams

    def buffer_arguments(
        self, direction: int, n_channels: int, n_samples: int
    ) -> dict[str, str] | None:
        """Stream arguments for buffers that hold `n_samples` of each channel. None: no way."""
        return None

    def ignored_arguments(self, direction: int, arguments: dict[str, str]) -> list[str]:
        """Those of the profile's stream arguments that the driver is known to pass over."""
        return []

    def _listed_arguments(self, direction: int) -> list[str]:
        return [info.key for info in self.device.getStreamArgsInfo(direction, 0)]

    def _unlisted(self, direction: int, arguments: dict[str, str], *also: str) -> list[str]:
        """For a driver that lists the stream arguments it reads, apart from those in `also`."""
        known = {*self._listed_arguments(direction), *also}
        return [key for key in arguments if key not in known and not key.startswith("remote:")]

    def lends_buffers(self, stream: Any) -> bool:
        """Whether to take RX buffers of 8-bit samples directly, because its reads are unsafe."""
        return False

    def write_result(self, code: int, n_offered: int) -> int:
        """What a write truly did: a count of samples, or an error."""
        return code if code <= n_offered else api.Code.STREAM_ERROR
