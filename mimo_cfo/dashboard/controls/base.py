"""What the strips of controls are made of."""

from collections.abc import Callable

from PyQt5.QtCore import Qt
from PyQt5.QtGui import QMouseEvent
from PyQt5.QtWidgets import QSlider, QStyle, QWidget

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.units import parse_db, parse_hz
from mimo_cfo.dashboard.state.session import Phase, Session
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.dashboard.widgets.fields import NumberBox
from mimo_cfo.dashboard.widgets.theme import Card, Label, row

MARGINS = (12, 5)
_STEPS = 1000
_SLIDER_SPACINGS = 10
_UNITS = {"Hz": (parse_hz, 0, 100), "dB": (parse_db, 1, 72)}
"""Each unit's parser, the decimals that its slider sets, and its box's width in pixels."""


class Slider(QSlider):
    """Jumps to where it is clicked, or with `jumps` off moves a twentieth of the way."""

    jumps = True

    def __init__(self, steps: int) -> None:
        super().__init__(Qt.Orientation.Horizontal)
        self.setStyleSheet(theme.SLIDER_STYLE)
        self.setRange(0, steps)
        self.setSingleStep(steps // 200)
        self.setPageStep(steps // 20)

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if self.jumps and event and event.button() == Qt.MouseButton.LeftButton:
            handle = 14
            self.setValue(
                QStyle.sliderValueFromPosition(
                    0, self.maximum(), event.x() - handle // 2, self.width() - handle
                )
            )
        super().mousePressEvent(event)


class Knob(QWidget):
    """A slider with a box for typing the value. `on_change` hears of the user's changes alone."""

    def __init__(self, name: str, unit: str, on_change: Callable[[float], None]) -> None:
        super().__init__()
        self._name, self._unit, self._on_change = name, unit, on_change
        self._parse_number, self._decimals, width = _UNITS[unit]
        self.slider, self.box = Slider(_STEPS), NumberBox(self._parse, self._write)
        self.box.setFixedWidth(width)
        self.box.setAccessibleName(name)
        self.setLayout(row(Label(name, colour=theme.MUTED), (self.slider, 1), self.box))
        self._limits = self._typed = 0.0, 1.0
        self.slider.valueChanged.connect(self._slid)
        self.box.entered.connect(self._changed)

    def put(
        self, value: float, limits: tuple[float, float], typed: tuple[float, float] | None = None
    ) -> None:
        """`limits` are the slider's; the box takes values as far as `typed`."""
        self._limits, self._typed = limits, typed or limits
        self._show(value)

    def _parse(self, text: str) -> float:
        value, (low, high) = self._parse_number(text), self._typed
        if not low <= value <= high:
            raise InputError(
                f"{self._name} goes from {self._write(low)} to {self._write(high)}, "
                f"not to {self._write(value)}."
            )
        return value

    def _write(self, value: float) -> str:
        return f"{round(value, 3) + 0.0:.12g} {self._unit}"

    def _show(self, value: float) -> None:
        self.box.put(value)
        low, high = self._limits
        if not self.slider.isSliderDown():
            self.slider.blockSignals(True)
            self.slider.setValue(round(_STEPS * min(max((value - low) / (high - low or 1), 0), 1)))
            self.slider.blockSignals(False)

    def _slid(self, position: int) -> None:
        low, high = self._limits
        value = round(low + (high - low) * position / _STEPS, self._decimals)
        self._changed(min(max(value, low), high))

    def _changed(self, value: float) -> None:
        self._show(value)
        self._on_change(value)


class Controls(Card):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session = session

    @property
    def cfo_reach_hz(self) -> tuple[float, float]:
        """The ends of a CFO slider: a round number near ten subcarrier spacings."""
        spacing_hz = self.session.info.sample_rate_hz / self.session.run.waveform.fft_size
        reach_hz = float(f"{_SLIDER_SPACINGS * spacing_hz:.1g}")
        return -reach_hz, reach_hz

    def knob(self, name: str, unit: str, on_change: Callable[[float], None]) -> Knob:
        """A knob whose refusals reach the user."""
        knob = Knob(name, unit, on_change)
        knob.box.refused.connect(self.session.news.append)
        return knob

    def draw(self, phase: Phase) -> None:
        self.setEnabled(phase in ("preparing", "compiling", "running"))
