"""SoapyLMS7 of LimeSuite 20.10 to 23.11, and its successor in LimeSuiteNG of October 2024."""

from typing import ClassVar

from mimo_cfo.common.errors import InputError
from mimo_cfo.radio.soapy import api
from mimo_cfo.radio.soapy.drivers.base import Driver

_LOWEST_LO_HZ = 30e6
_DEFAULT_FIFO_SAMPLES = 1 << 22


class Lime(Driver):
    names = ("lime", "FX3", "FT601", "PCIEXillybus")
    installing = "On Debian or Ubuntu: sudo apt install soapysdr-module-lms7."
    reference_advice = (
        "An external reference needs LimeSuite 23.11 or later: use Debian 13 or Ubuntu 24.04, or "
        "build github.com/myriadrf/LimeSuite. Otherwise remove it from the profile."
    )
    tuning_step_hz = 30.0  # The synthesiser's step above 2.75 GHz: 30.72 MHz / 2^20.

    def check_use(self, rx: list[int], tx: list[int]) -> None:
        """Without the frequency the module stays on its own clock, and reads back "external"."""
        profile = self.profile
        wanted = profile.clock_source == "external" and "external" in self.device.listClockSources()
        if wanted and profile.reference_clock_hz is None:
            raise InputError(
                "A LimeSDR must be told its external reference's frequency. Add "
                "reference_clock_hz to the profile."
            )

    def lo_locked(self, direction: int, channel: int) -> bool:
        """At equal frequencies the TX synthesiser serves both, and the RX one is switched off."""
        rx_hz, tx_hz = (self.device.getFrequency(d, channel, "RF") for d in (api.RX, api.TX))
        if direction == api.RX and rx_hz == tx_hz and super().lo_locked(api.TX, channel):
            return True
        return super().lo_locked(direction, channel)

    def tune(self, direction: int, channels: list[int], hz: float, offset_hz: float) -> None:
        """Set the shared LO and each channel's mixer apart.

        The module's own tuning ignores an offset. It also takes the first channel's new frequency
        for a wish to differ from the second, and leaves a mixer shifted by half the step.
        """
        device = self.device
        lo_hz = max(hz + offset_hz, _LOWEST_LO_HZ)
        if lo_hz != hz:
            (shifts,) = device.getFrequencyRange(direction, channels[0], "BB")
            self._check_shift(direction, channels[0], lo_hz - hz, 2 * shifts.maximum())
        for channel in range(device.getNumChannels(direction)):
            device.setFrequency(direction, channel, "RF", lo_hz)
        # With the channels agreed, this only chooses the band's port and whether to share the LO.
        device.setFrequency(direction, channels[0], lo_hz)
        for channel in channels:
            shift_hz = 0.0 if lo_hz == hz else hz - device.getFrequency(direction, channel, "RF")
            device.setFrequency(direction, channel, "BB", shift_hz)
            needed_hz = device.getSampleRate(direction, channel) + 2 * (lo_hz - hz)
            if lo_hz > hz + offset_hz and device.getBandwidth(direction, channel) < needed_hz:
                device.setBandwidth(direction, channel, needed_hz)

    def tuned_hz(self, direction: int, channel: int) -> float:
        """The module's own sum leaves out a shift that it did not choose."""
        return sum(self.device.getFrequency(direction, channel, name) for name in ("RF", "BB"))

    def buffer_arguments(self, direction: int, n_channels: int, n_samples: int) -> dict[str, str]:
        """On TX the default would hold seconds at a low rate, and none of it can be hurried."""
        least = _DEFAULT_FIFO_SAMPLES if direction == api.RX else 0
        return {"bufferLength": str(max(n_samples, least))}

    def ignored_arguments(self, direction: int, arguments: dict[str, str]) -> list[str]:
        return self._unlisted(direction, arguments, "latency")


class LimeNg(Driver):
    """It tunes right by itself, and fails on the calls with which `Lime` does it."""

    names = ("limesuiteng",)
    installing = "Build github.com/myriadrf/LimeSuiteNG, or use driver=lime."
    fixed_habits: ClassVar = {"timed_start": False, "gap_inside_read": True}
    tuning_step_hz = Lime.tuning_step_hz
    tx_status = False  # After one underflow, every status tells of it again.
    stops_together = True

    def check_offset(self, direction: int, channel: int) -> None:
        raise InputError(
            "LimeSuiteNG's module ignores lo_offset_hz. Remove it from the profile, or use "
            "driver=lime."
        )
