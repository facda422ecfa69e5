"""SoapyXTRX of libxtrx, December 2020, and the uSDR's module of usdr-lib, which grew from it."""

from typing import ClassVar

from mimo_cfo.common.errors import InputError
from mimo_cfo.radio.soapy import api
from mimo_cfo.radio.soapy.drivers.base import Driver

_LNA_DB, _PGA_DB = 30, 19
"""The most that each RX stage gives. The library ignores a gain for the third stage."""


class Xtrx(Driver):
    names = ("xtrx", "xtrxsoapy")
    installing = "On Debian or Ubuntu: sudo apt install soapysdr-module-xtrx xtrx-dkms."
    fixed_habits: ClassVar = {"timed_start": False}  # Its hardware time is always 0.
    chatter = ("SoapyXTRX::setGain(",)
    tuning_step_hz = 30.0
    tx_status = False
    tx_buffer_samples = 8192

    def check_use(self, rx: list[int], tx: list[int]) -> None:
        """Setting up a stream undoes the choice, and the old name still reads back."""
        if (rx and self.profile.rx.antenna) or (tx and self.profile.tx.antenna):
            raise InputError(
                "An XTRX chooses its ports by the frequency. Remove the antenna from the profile."
            )

    def set_gain(self, direction: int, channel: int, gain_db: float) -> None:
        """The module gives an overall RX gain to the LNA alone, and does not read that back."""
        if direction == api.TX:
            super().set_gain(direction, channel, gain_db)
            return
        lna_db = min(max(gain_db, 0), _LNA_DB)
        self.device.setGain(direction, channel, "LNA", float(lna_db))
        rest_db = gain_db - self.device.getGain(direction, channel, "LNA")
        self.device.setGain(direction, channel, "PGA", float(min(round(rest_db), _PGA_DB)))


class Usdr(Driver):
    names = ("usdr", "usdrsoapy")
    installing = "Install soapysdr-module-usdr from github.com/wavelet-lab/usdr-lib."
    fixed_habits: ClassVar = {"timed_start": False, "timestamps": False, "reports_loss": False}
    chatter = ("injecting jitter buffer",)
    has_serial = False  # Every board gives the same one.
    whole_buffer_samples = 65_536  # It sizes a ring for the first read, and a longer one overruns.
    _asked_gain_db = 0.0

    def check_use(self, rx: list[int], tx: list[int]) -> None:
        if tx:
            raise InputError(
                "A uSDR can only receive here. Its driver neither reports a TX gain that failed "
                "nor stops a stream, so there is no way to be sure that it is silent."
            )

    def set_gain(self, direction: int, channel: int, gain_db: float) -> None:
        """The module takes whole decibels, and no negative number."""
        self._asked_gain_db = float(max(round(gain_db), 0))
        super().set_gain(direction, channel, self._asked_gain_db)

    def gain_db(self, direction: int, channel: int) -> float:
        """An overall gain does not read back."""
        return self._asked_gain_db
