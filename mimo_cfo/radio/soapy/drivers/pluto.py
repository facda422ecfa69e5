"""SoapyPlutoSDR 0.2."""

from mimo_cfo.radio.soapy import api
from mimo_cfo.radio.soapy.drivers.base import Driver

_FAILED_WRITE = 3
"""The module returns SoapySDR's log level for errors, which reads as three samples sent."""


class Pluto(Driver):
    names = ("plutosdr", "PlutoSDR")
    installing = (
        "Debian 12 and 13 and Ubuntu 22.04 and 24.04 have no package for it. Install cmake, "
        "libsoapysdr-dev, libiio-dev and libad9361-dev, and build "
        "github.com/pothosware/SoapyPlutoSDR."
    )
    aligned_writes = True  # Then none is short, and a count of three can only be that failure.
    tx_status = False
    remembers_search = True

    def write_result(self, code: int, n_offered: int) -> int:
        if code == _FAILED_WRITE and n_offered != _FAILED_WRITE:
            return api.Code.STREAM_ERROR
        return super().write_result(code, n_offered)
