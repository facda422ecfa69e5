"""SoapyBladeRF 0.4.1 and 0.4.2, which differ in their use of metadata (timestamps)."""

import math
import re
from functools import cached_property

from mimo_cfo.common.errors import InputError
from mimo_cfo.hw_profiles.profile import Habits
from mimo_cfo.radio.soapy import api
from mimo_cfo.radio.soapy.drivers.base import Driver

_FIRST_BAD_FPGA, _MENDED_FPGA = (0, 12, 0), (0, 15, 2)
"""Between these, the timestamps of two RX channels slip by one tick in every message."""
_N_TRANSFERS = 8
_SHORTEST_BUFFER, _LONGEST_BUFFER = 4096, 65_536
"""In samples over all channels. Eight of the longest each way stay within Linux's USB memory."""
_BUFFERS_IN_QUEUE = 32
"""At least so many, so that the wait for one stays well below a call's timeout."""


class BladeRf(Driver):
    names = ("bladerf", "bladeRF")
    installing = "On Debian or Ubuntu: sudo apt install soapysdr-module-bladerf."
    reference_advice = (
        "An external reference needs a bladeRF 2.0 and SoapyBladeRF 0.4.2 or later: use Debian "
        "13, or build github.com/pothosware/SoapyBladeRF. Otherwise remove it from the profile."
    )
    tx_status = False  # The library flags no underflow, and the module only guesses a burst's end.

    @staticmethod
    def opening_advice(problem: str) -> str:
        if re.search(r"-(12|13|19) - ", problem):  # libbladeRF's codes for these three faults
            return (
                "Its FPGA image is not loaded, or that or its firmware is too old. Get them "
                "from nuand.com, and store them with `bladeRF-cli -L IMAGE` and `-f FIRMWARE`."
            )
        return Driver.opening_advice(problem)

    @cached_property
    def _always_metadata(self) -> bool:
        """0.4.1 lists three stream arguments. The fourth, `meta`, came with the choice."""
        return len(self._listed_arguments(api.RX)) == 3

    def _metadata(self, n_rx: int) -> bool:
        choice = self.profile.rx.stream_args.get("meta", "auto")
        return self._always_metadata or choice == "meta" or (choice == "auto" and n_rx == 1)

    @property
    def habits(self) -> Habits:
        """RX and TX must agree on metadata, so only a module that chooses needs equal counts."""
        if self._always_metadata:
            return self.profile.habits.model_copy(update={"equal_channels": False})
        return self.profile.habits

    def reports_loss(self, n_rx: int) -> bool:
        return self._metadata(n_rx)

    def check_use(self, rx: list[int], tx: list[int]) -> None:
        if len(rx) != 2 or not self._metadata(2):
            return
        fpga = dict(self.device.getHardwareInfo()).get("fpga_version", "")
        version = tuple(map(int, re.findall(r"\d+", fpga)[:3]))
        if _FIRST_BAD_FPGA <= version < _MENDED_FPGA:
            raise InputError(
                f"This bladeRF's FPGA {fpga} breaks a two-channel stream that has timestamps. "
                + self.fragments_advice()
            )

    def fragments_advice(self) -> str:
        way_round = (
            "install SoapyBladeRF 0.4.2 or later, which needs no timestamps"
            if self._always_metadata
            else "remove `meta` from the profile's stream_args"
        )
        return (
            f"Load FPGA 0.15.2 or later from nuand.com (`bladeRF-cli -L IMAGE`), or {way_round}, "
            "or use `n_rx=1`."
        )

    def set_reference(self, reference_hz: float) -> None:
        self.device.setMasterClockRate(reference_hz)  # This module's name for the reference.

    def reference_hz(self) -> float:
        return float(self.device.getMasterClockRate())

    def buffer_arguments(self, direction: int, n_channels: int, n_samples: int) -> dict[str, str]:
        """Buffers that are out as USB transfers come on top: they hold nothing in reserve."""
        total = n_samples * n_channels
        length = total // _BUFFERS_IN_QUEUE // _SHORTEST_BUFFER * _SHORTEST_BUFFER
        length = min(max(length, _SHORTEST_BUFFER), _LONGEST_BUFFER)
        n_buffers = math.ceil(total / length) + _N_TRANSFERS
        return {"buflen": str(length), "buffers": str(n_buffers), "transfers": str(_N_TRANSFERS)}

    def ignored_arguments(self, direction: int, arguments: dict[str, str]) -> list[str]:
        honoured = not self._always_metadata or arguments.get("meta") == "meta"
        return self._unlisted(direction, arguments, *["meta"] * honoured)
