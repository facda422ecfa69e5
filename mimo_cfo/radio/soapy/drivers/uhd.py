"""SoapyUHD 0.4.1 over UHD 4.1 to 4.8, for the B210, X310 and N310."""

import math

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.units import parse_setting
from mimo_cfo.hw_profiles.profile import Profile
from mimo_cfo.radio.soapy import api
from mimo_cfo.radio.soapy.drivers.base import Driver

_REFERENCE_HZ = 10e6
_REFERENCE_ARGUMENTS = ("system_ref_rate", "ext_clock_freq")
_SHARED_PORT = "TX/RX"
_FRAME_SAMPLES, _DEFAULT_FRAMES = 2040, 16
_RX_FRAMES, _MOST_TX_FRAMES = 1024, 768
"""Of a B210. Together they nearly fill the 16 MiB that Linux allows for USB transfers."""
_10_GIGABIT_SOCKET_BYTES = 25_000_000
"""UHD's own choice there, which is never lowered. On 1 Gigabit it takes a tenth."""


class Uhd(Driver):
    names = ("uhd", "b200", "x300", "n3xx")
    installing = "On Debian or Ubuntu: sudo apt install soapysdr-module-uhd uhd-host."
    reference_advice = (
        "A USRP takes 10 MHz, unless its [device] has system_ref_rate (X310) or ext_clock_freq "
        "(N310)."
    )
    underflow_skews = True  # Only a burst's first packets carry a time.

    @staticmethod
    def opening_arguments(profile: Profile) -> dict[str, str]:
        """A B210's buffers. The default of 16 frames holds under a millisecond at 20 MS/s."""
        if profile.device.get("type", profile.device.get("remote:type", "b200")) != "b200":
            return {}
        n_frames = math.ceil(2 * profile.tx.buffer_s * profile.sample_rate_hz / _FRAME_SAMPLES)
        n_frames = min(max(n_frames, _DEFAULT_FRAMES), _MOST_TX_FRAMES)
        return {"num_recv_frames": str(_RX_FRAMES), "num_send_frames": str(n_frames)}

    @staticmethod
    def opening_advice(problem: str) -> str:
        if any(word in problem.lower() for word in ("image", "compat")):
            return (
                "UHD needs the firmware and FPGA images of its own version: run `sudo "
                "uhd_images_downloader`, and for an X310 or N310 then `uhd_image_loader`."
            )
        return Driver.opening_advice(problem)

    def check_use(self, rx: list[int], tx: list[int]) -> None:
        """While a channel transmits, its switch takes RX away from the shared port."""
        if self.profile.rx.antenna == _SHARED_PORT and set(rx) & set(tx):
            raise InputError(
                f"A USRP cannot receive on {_SHARED_PORT} while it transmits there. Set rx.antenna "
                'to "RX2".'
            )

    def reference_hz(self) -> float:
        """The module has no call for it. UHD fixes it when the radio opens."""
        arguments = self.profile.device
        given = (arguments[key] for key in _REFERENCE_ARGUMENTS if key in arguments)
        return parse_setting("reference_clock_hz", next(given, _REFERENCE_HZ))

    def bandwidth_hz(self, needed_hz: float) -> float | None:
        """A new bandwidth makes an N310 start its boards again, which is slow."""
        return None if self.device.getDriverKey() == "n3xx" else needed_hz

    def tune(self, direction: int, channels: list[int], hz: float, offset_hz: float) -> None:
        """UHD accepts an offset that pushes the band's edge out of the converter's rate."""
        if offset_hz and (clock_hz := self.device.getMasterClockRate()):
            self._check_shift(direction, channels[0], offset_hz, clock_hz)
        super().tune(direction, channels, hz, offset_hz)

    def buffer_arguments(
        self, direction: int, n_channels: int, n_samples: int
    ) -> dict[str, str] | None:
        """The socket of each RX channel, on Ethernet. A B210's are set when it opens."""
        if direction == api.TX and self.device.getDriverKey() == "b200":
            return {}
        if "recv_buff_size" not in self._listed_arguments(direction):
            return None
        return {"recv_buff_size": str(max(n_samples * api.CS16_BYTES, _10_GIGABIT_SOCKET_BYTES))}
