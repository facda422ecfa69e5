"""A radio's controls, with those of its transmitter while it is on air."""

from collections.abc import Callable
from functools import partial

from PyQt5.QtCore import QTimer

from mimo_cfo.common.units import format_si, parse_hz
from mimo_cfo.dashboard.controls.base import MARGINS, Controls, Knob
from mimo_cfo.dashboard.state.session import Phase, Session
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.dashboard.widgets.fields import NumberBox
from mimo_cfo.dashboard.widgets.theme import Label, row

_SETTLE_MS = 60


class RadioControls(Controls):
    """Shows what the radio reads back, which need not be what was asked."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._run, self._sending = session.run, session.run.sending
        self.frequency = NumberBox(parse_hz, lambda hertz: format_si(hertz, "Hz", 12))
        self.frequency.setFixedWidth(130)
        self.frequency.setToolTip("Like 2.45G, 915 MHz or 2450e6, then Enter")
        self.frequency.refused.connect(session.news.append)
        self.frequency.entered.connect(
            lambda hertz: session.change_radio(self._read_back, frequency_hz=hertz)
        )
        self._settling: dict[Knob, QTimer] = {}
        self.gain = self._gain_knob("RX gain", self._set_rx_gain)
        self.tx_gain = self._gain_knob("TX gain", self._set_tx_gain)
        self.tx_gain.slider.jumps = False  # A stray click must not raise the power by tens of dB.
        self.inject = self.knob("Injected CFO", "Hz", self._inject)
        frequency = row(Label("Frequency", colour=theme.MUTED), self.frequency)
        knobs = (self.gain, 4), (self.tx_gain, 4), (self.inject, 6)
        self.setLayout(row(frequency, *knobs, spacing=24, margins=MARGINS))
        self._on_air: bool | None = None

    def draw(self, phase: Phase) -> None:
        super().draw(phase)
        if (on_air := self._run.pipeline.source.on_air) != self._on_air:
            self._on_air = on_air
            self.tx_gain.setVisible(on_air)
            self.inject.setVisible(on_air)
            self._read_back()

    def _gain_knob(self, name: str, apply: Callable[[float], None]) -> Knob:
        """It waits for the slider to settle, or a drag would queue hundreds of slow calls."""
        timer = QTimer(self)
        timer.setSingleShot(True)
        knob = self.knob(name, "dB", lambda _: timer.start(_SETTLE_MS))
        timer.timeout.connect(lambda: apply(knob.box.value()))
        self._settling[knob] = timer
        return knob

    def _set_rx_gain(self, gain_db: float) -> None:
        self.session.change_radio(self._read_back, gain_db=gain_db)

    def _set_tx_gain(self, gain_db: float) -> None:
        if self._on_air and (radio := self._run.opened.radio):
            self.session.worker.submit(partial(radio.set_tx_gain, gain_db))
            self.session.worker.submit(lambda: None, lambda _: self._read_back())

    def _inject(self, cfo_hz: float) -> None:
        if self._sending:
            self._sending.injector.cfo_hz = cfo_hz

    def _read_back(self) -> None:
        radio = self._run.opened.radio
        if radio is None or self.session.run is not self._run:
            return
        self.frequency.put(radio.frequency_hz)
        if not self._settling[self.gain].isActive():
            self.gain.put(radio.rx_gain_db, radio.rx_gain_range_db)
        if self._sending:
            if not self._settling[self.tx_gain].isActive():
                self.tx_gain.put(radio.tx_gain_db, radio.tx_gain_range_db)
            most_hz = radio.sample_rate_hz / 2 - 1
            self.inject.put(self._sending.injector.cfo_hz, self.cfo_reach_hz, (-most_hz, most_hz))
