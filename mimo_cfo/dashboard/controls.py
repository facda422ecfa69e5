"""The strip of controls that belongs to the source: a radio, the simulated link or a recording."""

import math
from collections.abc import Callable

from PyQt5.QtCore import Qt, QTimer
from PyQt5.QtGui import QMouseEvent
from PyQt5.QtWidgets import (
    QComboBox,
    QDoubleSpinBox,
    QLineEdit,
    QPushButton,
    QSlider,
    QStyle,
    QWidget,
)

from mimo_cfo.dashboard import theme
from mimo_cfo.dashboard.session import REPLAY_SPEEDS, Phase, Session
from mimo_cfo.dashboard.theme import Card, Label, row
from mimo_cfo.errors import InputError
from mimo_cfo.units import format_si, parse_hz

_MARGINS = (12, 5)
_STEPS = 1000
_SEEK_STEPS = 10_000
_SETTLE_MS = 60
_SIMULATED_SPACINGS = 10
_CHANNELS = {
    "Cable": {"channel": "cable"},
    "Multipath, still": {"channel": "paper", "fading": "held"},
    "Multipath, slow fading": {"channel": "paper", "fading": "slow"},
    "Multipath, new each frame": {"channel": "paper", "fading": "frame"},
}


class Slider(QSlider):
    """Jumps to where it is clicked."""

    def __init__(self, steps: int) -> None:
        super().__init__(Qt.Orientation.Horizontal)
        self.setStyleSheet(theme.SLIDER_STYLE)
        self.setRange(0, steps)
        self.setSingleStep(steps // 200)
        self.setPageStep(steps // 20)

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event and event.button() == Qt.MouseButton.LeftButton:
            handle = 14
            self.setValue(
                QStyle.sliderValueFromPosition(
                    0, self.maximum(), event.x() - handle // 2, self.width() - handle
                )
            )
        super().mousePressEvent(event)


class Knob(QWidget):
    """A slider with a box for typing the value. `on_change` hears of the user's changes alone."""

    def __init__(
        self, name: str, unit: str, decimals: int, on_change: Callable[[float], None]
    ) -> None:
        super().__init__()
        self.slider, self.box = Slider(_STEPS), QDoubleSpinBox()
        self.box.setSuffix(f" {unit}")
        self.box.setDecimals(decimals)
        self.box.setKeyboardTracking(False)
        self.box.setButtonSymbols(QDoubleSpinBox.NoButtons)
        self.box.setAlignment(Qt.AlignmentFlag.AlignRight)
        self.box.setAccessibleName(name)
        self.setLayout(row(Label(name, colour=theme.MUTED), (self.slider, 1), self.box))
        self._on_change = on_change
        self._limits = 0.0, 1.0
        self.slider.valueChanged.connect(self._slid)
        self.box.valueChanged.connect(self._changed)
        self.box.editingFinished.connect(self.box.clearFocus)

    def put(
        self, value: float, limits: tuple[float, float], typed: tuple[float, float] | None = None
    ) -> None:
        """`limits` are the slider's; the box takes values as far as `typed`."""
        self._limits = limits
        self.box.blockSignals(True)
        self.box.setRange(*(typed or limits))
        self.box.setValue(value)
        self.box.blockSignals(False)
        self._place_slider(value)

    def _place_slider(self, value: float) -> None:
        low, high = self._limits
        if not self.slider.isSliderDown():
            self.slider.blockSignals(True)
            self.slider.setValue(round(_STEPS * min(max((value - low) / (high - low or 1), 0), 1)))
            self.slider.blockSignals(False)

    def _slid(self, position: int) -> None:
        low, high = self._limits
        self.box.setValue(low + (high - low) * position / _STEPS)

    def _changed(self, value: float) -> None:
        self._place_slider(value)
        self._on_change(value)


class Controls(Card):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session = session

    def draw(self, phase: Phase) -> None:
        self.setEnabled(phase in ("preparing", "compiling", "running"))


class LinkControls(Controls):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        assert session.link is not None
        settings, rate_hz = session.link.settings, session.info.sample_rate_hz
        reach_hz = float(
            f"{_SIMULATED_SPACINGS * rate_hz / session.pipeline.waveform.fft_size:.1g}"
        )
        self.cfo = Knob("CFO", "Hz", 0, lambda value: session.change_link(cfo_hz=value))
        typed_hz = max(math.floor(rate_hz / 4), abs(settings.cfo_hz))
        self.cfo.put(settings.cfo_hz, (-reach_hz, reach_hz), (-typed_hz, typed_hz))
        self.snr = Knob("SNR", "dB", 1, lambda value: session.change_link(snr_db=value))
        self.snr.put(200 if settings.snr_db is None else settings.snr_db, (-20, 60), (-100, 200))
        self.gain = Knob("Gain", "dB", 1, lambda value: session.change_link(gain_db=value))
        self.gain.put(settings.gain_db, (-60, 40), (-200, 100))
        self.channel = QComboBox()
        self.channel.addItems(_CHANNELS)
        for name, fields in _CHANNELS.items():
            if fields.items() <= settings.model_dump().items():
                self.channel.setCurrentText(name)
        self.channel.currentTextChanged.connect(lambda name: session.change_link(**_CHANNELS[name]))
        channel = row(Label("Channel", colour=theme.MUTED), self.channel)
        self.setLayout(
            row((self.cfo, 3), (self.snr, 2), (self.gain, 2), channel, spacing=24, margins=_MARGINS)
        )


class RadioControls(Controls):
    """Shows what the radio reads back, which need not be what was asked."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.frequency = QLineEdit()
        self.frequency.setFixedWidth(150)
        self.frequency.setToolTip("Like 2.45G, 915 MHz or 2450e6, then Enter")
        self.frequency.returnPressed.connect(self._retune)
        self._settled = QTimer(self)  # A drag would otherwise queue hundreds of slow calls.
        self._settled.setSingleShot(True)
        self._settled.timeout.connect(self._set_gain)
        self.gain = Knob("RX gain", "dB", 1, lambda _: self._settled.start(_SETTLE_MS))
        frequency = row(Label("Frequency", colour=theme.MUTED), self.frequency)
        self.setLayout(row(frequency, (self.gain, 1), None, spacing=24, margins=_MARGINS))
        self._read_back()

    def _retune(self) -> None:
        try:
            self.session.change_radio(self._read_back, frequency_hz=parse_hz(self.frequency.text()))
        except InputError as error:
            self.session.news.append(error)
        else:
            self.frequency.clearFocus()

    def _set_gain(self) -> None:
        self.session.change_radio(self._read_back, gain_db=self.gain.box.value())

    def _read_back(self) -> None:
        if radio := self.session.run.opened.radio:
            self.frequency.setText(format_si(radio.frequency_hz, "Hz", 12))
            if not self._settled.isActive():
                self.gain.put(radio.rx_gain_db, radio.rx_gain_range_db)


class ReplayControls(Controls):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.play = QPushButton()
        self.play.setFixedWidth(80)
        self.play.setToolTip("Key P")
        self.play.clicked.connect(self._play_or_pause)
        self.seek = Slider(_SEEK_STEPS)
        self.seek.valueChanged.connect(self._seek)
        self.time = Label()
        self.time.setAlignment(theme.RIGHT)
        self.time.setFixedWidth(170)
        self.speed = QComboBox()
        self.speed.addItem("Flat out", None)
        for speed in REPLAY_SPEEDS:
            self.speed.addItem("Real time" if speed == 1 else f"1/{1 / speed:.0f} speed", speed)
        self.speed.setCurrentIndex((None, *REPLAY_SPEEDS).index(session.replay_speed))
        self.speed.currentIndexChanged.connect(
            lambda: session.set_replay(self.speed.currentData(), paused=session.paused)
        )
        self.setLayout(
            row(self.play, (self.seek, 1), self.time, self.speed, spacing=12, margins=_MARGINS)
        )

    def draw(self, phase: Phase) -> None:
        session, total = self.session, self.session.info.total_samples or 0
        position, rate_hz = session.position, session.info.sample_rate_hz
        if (
            label := "Pause" if session.active and not session.paused else "Play"
        ) != self.play.text():
            self.play.setText(label)
            self.play.setShortcut("P")  # New text takes the shortcut away.
        self.time.put(f"{position / rate_hz:,.3f} / {total / rate_hz:,.3f} s")
        if not self.seek.isSliderDown():
            self.seek.blockSignals(True)
            self.seek.setValue(_SEEK_STEPS * position // max(total, 1))
            self.seek.blockSignals(False)

    def _play_or_pause(self) -> None:
        session = self.session
        if session.active:
            session.set_replay(session.replay_speed, paused=not session.paused)
        else:
            session.restart()

    def _seek(self, step: int) -> None:
        self.session.seek((self.session.info.total_samples or 0) * step // _SEEK_STEPS)


def controls_for(session: Session) -> Controls:
    kinds = {"radio": RadioControls, "simulated": LinkControls, "recording": ReplayControls}
    return kinds[session.info.kind](session)
