"""Going on air, which is always the user's deliberate act."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from PyQt5.QtWidgets import QWidget

from mimo_cfo.common.units import format_si
from mimo_cfo.dashboard.state.session import Session
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.dashboard.widgets.dialogs import FormDialog
from mimo_cfo.dashboard.widgets.fields import FieldError, Form, wrapped
from mimo_cfo.instrument.connection import ATTENUATOR_WARNING


class WarningDialog(FormDialog):
    """The warning about attenuators. Enter cancels: only its own button goes on air."""

    def __init__(
        self, parent: QWidget, action: str, what: str, form: Form, then: Callable[..., None]
    ) -> None:
        warning = wrapped(theme.TONES["caution"], ATTENUATOR_WARNING, 14)
        heading = [warning, wrapped(theme.TEXT, what, 13)]
        super().__init__(parent, action, action, heading, form)
        self._then = then
        self.confirm.setAutoDefault(False)
        self.cancel.setDefault(True)

    def accept(self) -> None:
        with suppress(FieldError):  # which the form shows
            self._then(**self.form.values())
            super().accept()


def ask_to_transmit(parent: QWidget, session: Session) -> None:
    from mimo_cfo.transmitter.injection import Injector

    run, info, form = session.run, session.info, Form()
    form.setting("tx_gain_db", "the radio's lowest")
    inject = form.setting("inject_cfo_hz", "none; or like 12k")
    inject.check = lambda cfo_hz: Injector(info.sample_rate_hz, cfo_hz or 0.0)
    what = (
        f"{session.name} will send {run.waveform.n_tx} TX at "
        f"{format_si(info.frequency_hz or 0, 'Hz', 10)} until you stop it. With antennas, you "
        "need permission to use that band."
    )
    if not run.connection.can_send:
        what += " The radio is opened again first, which leaves a short gap."

    def send(**given: Any) -> None:
        if session.run is run:
            session.transmit({name: value for name, value in given.items() if value is not None})

    WarningDialog(parent, "Transmit", what, form, send).open()
