"""Going on air, which is always the user's deliberate act, and going off it."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from PyQt5.QtWidgets import QWidget

from mimo_cfo.common.units import format_si, parse_db, parse_hz
from mimo_cfo.dashboard.state.run import Sending
from mimo_cfo.dashboard.state.session import Session
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.dashboard.widgets.dialogs import FormDialog
from mimo_cfo.dashboard.widgets.fields import FieldError, Form, wrapped


class WarningDialog(FormDialog):
    """The warning about attenuators. Enter cancels: only its own button goes on air."""

    def __init__(
        self, parent: QWidget, action: str, what: str, form: Form, then: Callable[..., None]
    ) -> None:
        from mimo_cfo.transmitter.duplex import ATTENUATOR_WARNING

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
    form.box("tx_gain_db", "TX gain", parse_db, "the radio's lowest")
    inject = form.box("inject_cfo_hz", "Injected CFO", parse_hz, "none; or like 12k")
    inject.check = lambda cfo_hz: Injector(info.sample_rate_hz, cfo_hz or 0.0)
    what = (
        f"{session.name} will send {session.pipeline.waveform.n_tx} TX at "
        f"{format_si(info.frequency_hz or 0, 'Hz', 10)} until you stop it. With antennas, you "
        "need permission to use that band."
    )
    if not run.sending:
        what += " The radio is opened again first, which closes any log or recording."

    def send(**given: Any) -> None:
        if session.run is run:
            go_on_air(session, Sending(given["tx_gain_db"], given["inject_cfo_hz"] or 0.0))

    WarningDialog(parent, "Transmit", what, form, send).open()


def go_on_air(session: Session, wanted: Sending) -> None:
    """A radio that was opened to receive only has to be opened again."""
    run = session.run
    sending, radio = run.sending, run.opened.radio
    if sending is None or radio is None or not session.active:
        session.restart(wanted)
        return

    def prepare() -> None:
        lowest_db = radio.tx_gain_range_db[0]
        radio.set_tx_gain(lowest_db if wanted.tx_gain_db is None else wanted.tx_gain_db)
        sending.injector.cfo_hz = wanted.inject_cfo_hz

    def start(_: None) -> None:
        if session.run is run and session.active:
            sending.start_sending()

    session.worker.submit(prepare, start)


def go_off_air(session: Session) -> None:
    """Receiving goes on. The TX gain falls to its lowest, since the LO leaks even in silence."""
    radio, was_sending = session.run.opened.radio, session.pipeline.source.on_air
    session.run.silence()
    if session.test and session.test.on_air:
        session.test.stopping.set()
    if radio and was_sending:
        session.worker.submit(lambda: radio.set_tx_gain(radio.tx_gain_range_db[0]))
