"""A radio's controls, with those of its transmitter while it is on air."""

from functools import partial

from PyQt5.QtCore import QTimer

from mimo_cfo.common.settings import SETTINGS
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
        self._run = session.run
        self.frequency = NumberBox(parse_hz, lambda hertz: format_si(hertz, "Hz", 12))
        self.frequency.setFixedWidth(130)
        self.frequency.setToolTip("Like 2.45G, 915 MHz or 2450e6, then Enter")
        self.frequency.refused.connect(session.news.append)
        self.frequency.entered.connect(partial(self._set, "frequency_hz"))
        self._settling: dict[Knob, QTimer] = {}
        self.gain = self._gain_knob("rx_gain_db")
        self.tx_gain = self._gain_knob("tx_gain_db")
        self.tx_gain.slider.jumps = False  # A stray click must not raise the power by tens of dB.
        self.inject = self.knob("Injected CFO", "Hz", partial(self._set, "inject_cfo_hz"))
        frequency = row(Label("Frequency", colour=theme.MUTED), self.frequency)
        knobs = (self.gain, 4), (self.tx_gain, 4), (self.inject, 6)
        self.setLayout(row(frequency, *knobs, spacing=24, margins=MARGINS))
        self._on_air: bool | None = None

    def draw(self, phase: Phase) -> None:
        super().draw(phase)
        if (on_air := self._run.connection.on_air) != self._on_air:
            self._on_air = on_air
            self.tx_gain.setVisible(on_air)
            self.inject.setVisible(on_air)
            self._read_back()

    def _gain_knob(self, name: str) -> Knob:
        """It waits for the slider to settle, or a drag would queue hundreds of slow calls."""
        timer = QTimer(self)
        timer.setSingleShot(True)
        knob = self.knob(SETTINGS[name].label, "dB", lambda _: timer.start(_SETTLE_MS))
        timer.timeout.connect(lambda: self._set(name, knob.box.value()))
        self._settling[knob] = timer
        return knob

    def _set(self, name: str, value: float) -> None:
        self.session.set(self._read_back, **{name: value})

    def _read_back(self) -> None:
        connection = self._run.connection
        radio, conditions = connection.radio, connection.info.conditions
        if radio is None or self.session.run is not self._run:
            return
        self.frequency.put(radio.frequency_hz)
        if not self._settling[self.gain].isActive():
            self.gain.put(radio.rx_gain_db, radio.rx_gain_range_db)
        if conditions.tx_gain_db is not None:
            if not self._settling[self.tx_gain].isActive():
                self.tx_gain.put(conditions.tx_gain_db, connection.tx_gain_range_db)
            most_hz = radio.sample_rate_hz / 2 - 1
            self.inject.put(conditions.inject_cfo_hz or 0.0, self.cfo_reach_hz, (-most_hz, most_hz))
