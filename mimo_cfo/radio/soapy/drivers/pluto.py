"""SoapyPlutoSDR 0.2."""

from mimo_cfo.hw_profiles.profile import Profile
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
    one_per_process = True

    @staticmethod
    def opening_arguments(profile: Profile, n_rx: int, n_tx: int) -> dict[str, str]:
        """Any Pluto that the search finds would win over a `hostname`, but not over a `uri`."""
        named = {"uri": f"ip:{profile.device['hostname']}"} if "hostname" in profile.device else {}
        return named | profile.device

    def tuned_hz(self, direction: int, channel: int) -> float:
        """The module hides every failure, and reads 0 from a radio that does not answer."""
        if not (hz := super().tuned_hz(direction, channel)):
            raise RuntimeError("its settings cannot be read")
        return hz

    def gain_db(self, direction: int, channel: int) -> float:
        """A 0 is also the lowest gain, so the carrier must show that the radio still answers."""
        gain_db = super().gain_db(direction, channel)
        self.tuned_hz(direction, channel)
        return gain_db

    def write_result(self, code: int, n_offered: int) -> int:
        if code == _FAILED_WRITE and n_offered != _FAILED_WRITE:
            return api.Code.STREAM_ERROR
        return super().write_result(code, n_offered)
