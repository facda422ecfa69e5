"""SoapyRTLSDR 0.3.2 and 0.3.3."""

import math
from functools import cached_property

from mimo_cfo.radio.soapy.drivers.base import Driver

_BUFFER_SAMPLES, _DEFAULT_BUFFERS = 131_072, 15
_R82XX_GAINS_DB = (
    0.0, 0.9, 1.4, 2.7, 3.7, 7.7, 8.7, 12.5, 14.4, 15.7, 16.6, 19.7, 20.7, 22.9, 25.4,
    28.0, 29.7, 32.8, 33.8, 36.4, 37.2, 38.6, 40.2, 42.1, 43.4, 43.9, 44.5, 48.0, 49.6,
)  # fmt: skip


def _r82xx_gain_db(asked_db: float) -> float:
    """The module drops the fraction, and the tuner takes its first step that is no lower."""
    return next((db for db in _R82XX_GAINS_DB if db >= int(asked_db)), _R82XX_GAINS_DB[-1])


class RtlSdr(Driver):
    names = ("rtlsdr", "RTLSDR")
    installing = "On Debian or Ubuntu: sudo apt install soapysdr-module-rtlsdr."

    @cached_property
    def _has_r82xx(self) -> bool:
        return self.device.getHardwareKey() in ("R820T", "R828D")

    def set_gain(self, direction: int, channel: int, gain_db: float) -> None:
        if self._has_r82xx:
            requests_db = range(math.ceil(_R82XX_GAINS_DB[-1]))
            gain_db = min(requests_db, key=lambda db: abs(_r82xx_gain_db(db) - gain_db))
        super().set_gain(direction, channel, float(gain_db))

    def gain_db(self, direction: int, channel: int) -> float:
        """The module reads back the request."""
        asked_db = super().gain_db(direction, channel)
        return _r82xx_gain_db(asked_db) if self._has_r82xx else asked_db

    def buffer_arguments(self, direction: int, n_channels: int, n_samples: int) -> dict[str, str]:
        return {"buffers": str(max(math.ceil(n_samples / _BUFFER_SAMPLES) + 1, _DEFAULT_BUFFERS))}

    def ignored_arguments(self, direction: int, arguments: dict[str, str]) -> list[str]:
        return self._unlisted(direction, arguments)
