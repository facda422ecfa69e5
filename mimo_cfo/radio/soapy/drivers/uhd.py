"""SoapyUHD 0.4.1 over UHD 4.1 to 4.8, for the B200 family, X310, N310 and X410."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.units import parse_setting
from mimo_cfo.hw_profiles.profile import Profile
from mimo_cfo.radio.soapy import api, remote
from mimo_cfo.radio.soapy.drivers.base import Driver

_REFERENCE_HZ = 10e6
_REFERENCE_ARGUMENTS = ("system_ref_rate", "ext_clock_freq")
_SHARED_PORT = "TX/RX"
_FRAME_SAMPLES, _DEFAULT_FRAMES = 2040, 16
_MOST_RX_FRAMES, _MOST_TX_FRAMES = 960, 768
"""Of a B210. Any two of these fit into the 16 MiB that Linux allows for all USB transfers."""
_LEAST_RX_S = 0.5
"""A deep RX buffer delays nothing, so take one where the rate makes it cheap."""
_10_GIGABIT_SOCKET_BYTES = 25_000_000
"""UHD's own choice there, which is never lowered. On 1 Gigabit it takes a tenth."""


class Uhd(Driver):
    names = ("uhd", "b200", "x300", "n3xx", "x4xx")
    installing = "On Debian or Ubuntu: sudo apt install soapysdr-module-uhd uhd-host."
    reference_advice = (
        "A USRP takes 10 MHz, unless its [device] has system_ref_rate (X310) or ext_clock_freq "
        "(N310)."
    )
    crash_advice = "Check its cable and power. With several USB radios, raise usbfs_memory_mb."
    underflow_skews = True  # Only a burst's first packets carry a time.

    @staticmethod
    def opening_arguments(profile: Profile, n_rx: int, n_tx: int) -> dict[str, str]:
        """The module sets the sources of the first board only, but UHD gives arguments to all."""
        if _is_ganged(profile):
            sources = {"clock_source": profile.clock_source, "time_source": profile.time_source}
            return profile.device | {key: name for key, name in sources.items() if name}
        if profile.device.get("type", profile.device.get("remote:type", "b200")) != "b200":
            return profile.device
        return _with_usb_frames(profile, n_rx, n_tx)

    @staticmethod
    def reopening_arguments(found: dict[str, str]) -> dict[str, str]:
        """UHD also crashes in closing an unplugged radio, which SoapySDR then never opens again.

        It knows the radio only by the search's answer, and with this argument there is none.
        """
        naming = {key: found[key] for key in ("type", "serial") if key in found}
        return naming | {"soapy_uhd_no_deeper": "1"}

    @staticmethod
    def prepare_search(soapy: Any) -> None:
        """The module passes UHD's messages on only once it has tried to open a radio."""
        with suppress(RuntimeError):
            soapy.Device("driver=uhd,type=none")

    @staticmethod
    def opening_advice(problem: str) -> str:
        problem = problem.lower()
        if "no_mem" in problem:
            return (
                "Linux's memory for USB transfers is used up. All radios share 16 MiB by default. "
                "To raise that: `echo 128 | sudo tee "
                "/sys/module/usbcore/parameters/usbfs_memory_mb`."
            )
        if "insufficient permissions" in problem:
            return (
                "You may not use its USB device. Install UHD's udev rule (the package uhd-host, "
                "or uhd-usrp.rules), and plug the radio in again."
            )
        if any(word in problem for word in ("image", "compat")):
            return (
                "UHD needs the firmware and FPGA images of its own version: run `sudo "
                "uhd_images_downloader`, and for a USRP on Ethernet then `uhd_image_loader`."
            )
        return Driver.opening_advice(problem)

    def check_use(self, rx: list[int], tx: list[int]) -> None:
        """While a channel transmits, its switch takes RX away from the shared port."""
        profile, antenna = self.profile, self.profile.rx.antenna or ""
        if antenna.startswith(_SHARED_PORT) and set(rx) & set(tx):
            raise InputError(
                f"A USRP cannot receive on {antenna} while it transmits there. Set rx.antenna "
                'to "RX2", or on an X410 to "RX1".'
            )
        if _is_ganged(profile) and {profile.clock_source, profile.time_source} & {None, "internal"}:
            raise InputError(
                "Ganged USRPs must share one 10 MHz reference and one PPS. Set clock_source and "
                'time_source to "external" in the profile.'
            )

    def start_together(self) -> Iterator[str]:
        if not _is_ganged(self.profile):
            return
        self.device.setHardwareTime(0, "UNKNOWN_PPS")
        yield (
            "Only the first USRP's reference is watched. If another loses its 10 MHz or PPS, its "
            "channels drift apart from the first's with no other warning."
        )

    def _channel_to_ask(self, channel: int) -> int:
        """The module looks every channel up on the first board, and fails for the others."""
        return 0 if _is_ganged(self.profile) else channel

    def reference_hz(self) -> float:
        """The module has no call for it. UHD fixes it when the radio opens."""
        arguments = self.profile.device
        given = (arguments[key] for key in _REFERENCE_ARGUMENTS if key in arguments)
        return parse_setting("reference_clock_hz", next(given, _REFERENCE_HZ))

    def bandwidth_hz(self, needed_hz: float) -> float | None:
        """A new bandwidth makes an N310 start its boards again, and an X410's is fixed."""
        return None if self.device.getDriverKey() in ("n3xx", "x4xx") else needed_hz

    def tune(self, direction: int, channels: list[int], hz: float, offset_hz: float) -> None:
        """UHD accepts an offset that pushes the band's edge out of the converter's rate."""
        if offset_hz and (clock_hz := self.device.getMasterClockRate()):
            self._check_shift(direction, channels[0], offset_hz, clock_hz)
        super().tune(direction, channels, hz, offset_hz)

    def mutes_itself(self) -> bool:
        """UHD idles the B200 family's chip for a tuning."""
        return bool(self.device.getDriverKey() == "b200")

    def buffer_arguments(
        self, direction: int, n_channels: int, n_samples: int
    ) -> dict[str, str] | None:
        """The socket of each RX channel, on Ethernet. A B210's are set when it opens."""
        if direction == api.TX and self.device.getDriverKey() == "b200":
            return {}
        if "recv_buff_size" not in self._listed_arguments(direction):
            return None
        return {"recv_buff_size": str(max(n_samples * api.CS16_BYTES, _10_GIGABIT_SOCKET_BYTES))}


def _is_ganged(profile: Profile) -> bool:
    return any(f"{key}1" in profile.device for key in ("addr", "serial", "resource", "name"))


def _with_usb_frames(profile: Profile, n_rx: int, n_tx: int) -> dict[str, str]:
    """A B210's buffers. The default of 16 frames holds under a millisecond at 20 MS/s.

    UHD takes USB memory for its RX frames as it opens, whether or not anything is received.
    """
    n_channels = max(n_rx, n_tx, 1)
    rate_hz, tx_frame_samples = profile.sample_rate_hz, _FRAME_SAMPLES
    if profile.is_remote:  # Each packet from the network takes a frame, however short it is.
        tx_frame_samples = min(tx_frame_samples, remote.tx_packet_samples(profile, n_channels))
    rx_frames = max(profile.rx.buffer_s, _LEAST_RX_S) * rate_hz / _FRAME_SAMPLES
    tx_frames = profile.tx.buffer_s * rate_hz / tx_frame_samples
    arguments = dict(profile.device)
    for key, used, n_frames, most in (
        ("num_recv_frames", n_rx, rx_frames, _MOST_RX_FRAMES),
        ("num_send_frames", n_tx, tx_frames, _MOST_TX_FRAMES),
    ):
        n_frames = min(max(math.ceil(n_channels * n_frames), _DEFAULT_FRAMES), most)
        arguments[key] = arguments.get(key, str(n_frames)) if used else str(_DEFAULT_FRAMES)
    return arguments
