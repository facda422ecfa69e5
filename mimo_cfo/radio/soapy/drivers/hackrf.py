"""SoapyHackRF 0.3.3 and 0.3.4."""

import math
from typing import Any

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.units import format_si
from mimo_cfo.radio.soapy import api
from mimo_cfo.radio.soapy.drivers.base import Driver

_BUFFER_SAMPLES = 131_072
_N_TRANSFERS = 4
_DEFAULT_RX_BUFFERS = 15
_HIGHEST_RATE_HZ = 20e6
_AMP_DB, _LNA_DB, _VGA_DB = 14, 40, 62
"""The most that each RX stage gives."""
_LNA_STEP_DB, _VGA_STEP_DB = 8, 2
_LNA_SHARE = 0.6
"""Most of the gain comes early, where it lowers the noise figure, as in the module's own split."""
_AMP_ON_DB = 54
"""An overall RX gain at which the module switches the amplifier on."""


class HackRf(Driver):
    names = ("hackrf", "HackRF")
    installing = "On Debian or Ubuntu: sudo apt install soapysdr-module-hackrf."
    reference_advice = "A HackRF takes 10 MHz on CLKIN by itself, so remove it from the profile."
    whole_buffer_samples = _BUFFER_SAMPLES
    aligned_writes = True  # 0.3.3 forgets the first part of one that times out at a buffer's end.
    # The library keeps its transfers going with zeros, and takes only a full buffer in their place.
    tx_delay_samples = (_N_TRANSFERS + 1) * _BUFFER_SAMPLES

    def check_use(self, rx: list[int], tx: list[int]) -> None:
        """The module takes any rate, and reads back what it was given."""
        if self.profile.sample_rate_hz > _HIGHEST_RATE_HZ:
            raise InputError(
                f"A HackRF runs at up to {format_si(_HIGHEST_RATE_HZ, 'S/s')}, not at "
                f"{format_si(self.profile.sample_rate_hz, 'S/s')}."
            )

    def set_gain(self, direction: int, channel: int, gain_db: float) -> None:
        """The module's split of an RX gain misses the stages' steps, and its read-back hides that.

        The RF amplifier is easily destroyed, so it is on only where the others are not enough.
        """
        if "LNA" not in self.device.listGains(direction, channel):  # On TX its split is exact.
            self.device.setGain(direction, channel, gain_db)
            return
        steps_db = _VGA_STEP_DB * round(gain_db / _VGA_STEP_DB)
        amp = steps_db > _LNA_DB + _VGA_DB
        rest_db = steps_db - amp * _AMP_DB
        lna_db = _LNA_STEP_DB * round(_LNA_SHARE * rest_db / _LNA_STEP_DB)
        lna_db = min(lna_db, _LNA_DB, rest_db // _LNA_STEP_DB * _LNA_STEP_DB)
        # Set by name, the amplifier's switch reaches the radio only while it streams.
        self.device.setGain(direction, channel, float(amp * _AMP_ON_DB))
        self.device.setGain(direction, channel, "LNA", float(lna_db))
        self.device.setGain(direction, channel, "VGA", float(rest_db - lna_db))

    def buffer_arguments(self, direction: int, n_channels: int, n_samples: int) -> dict[str, str]:
        n_buffers = math.ceil(n_samples / _BUFFER_SAMPLES) + 1  # One is being filled or emptied.
        least = _DEFAULT_RX_BUFFERS if direction == api.RX else 0
        return {"buffers": str(max(n_buffers, least))}

    def ignored_arguments(self, direction: int, arguments: dict[str, str]) -> list[str]:
        return self._unlisted(direction, arguments)

    def lends_buffers(self, stream: Any) -> bool:
        """Behind SoapyRemote the buffers on offer are the network's."""
        return not self.profile.is_remote and self.device.getNumDirectAccessBuffers(stream) > 0
