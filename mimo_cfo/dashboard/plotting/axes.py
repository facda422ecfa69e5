"""Axes with round ticks that are written out in full."""

import math
import re
from collections.abc import Sequence

from PyQt5.QtCore import QRectF

from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.dashboard.widgets.theme import number

import pyqtgraph as pg  # isort: skip (after PyQt5, so that it picks that binding)

_TICK_PIXELS = {"left": 32, "bottom": 62}
_CLOCK_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21_600, 43_200)


class Axis(pg.AxisItem):
    """One level of round ticks, written out in full. A `decades` axis plots log10 of its values."""

    def __init__(self, side: str, label: str, *, decades: bool = False) -> None:
        super().__init__(side, pen=theme.LINE, textPen=theme.MUTED, tickPen=theme.GRID)
        self.decades = decades
        self.tick_pixels = _TICK_PIXELS[side]
        self.steps: Sequence[float] = ()
        """Tick spacings to prefer to 1, 2 and 5."""
        self.enableAutoSIPrefix(False)
        self.setStyle(tickFont=theme.font(12), maxTickLevel=0, tickTextOffset=5, tickAlpha=255)
        self.label.setFont(theme.font(12))
        self.setLabel(label)

    def boundingRect(self) -> QRectF:
        """With room for the labels at both ends, which would otherwise be left out."""
        x, y = (20, 0) if self.orientation == "bottom" else (0, 10)
        return super().boundingRect().adjusted(-x, -y, x, y)

    def tickValues(self, low: float, high: float, size: float) -> list[tuple[float, list[float]]]:
        low, high = sorted((low, high))
        least = (high - low) * self.tick_pixels / max(size, 1)
        if not 0 < least < math.inf:
            return []
        decade = 10.0 ** math.floor(math.log10(least))
        step = next(m * decade for m in (1, 2, 5, 10, 20) if m * decade >= least)
        if self.steps and least > self.steps[0] / 2:
            step = next((s for s in self.steps if s >= least), step)
        if self.decades:
            step = max(1, round(least + 0.2))
        return [(step, [n * step for n in range(math.ceil(low / step), int(high // step) + 1)])]

    def tickStrings(self, values: list[float], _scale: float, step: float) -> list[str]:
        return [self.write(value, step) for value in values]

    def write(self, value: float, step: float) -> str:
        if self.decades:
            plain = 10 ** min(max(value, -99), 99)
            return f"{plain:,.0f}" if 100 <= plain < 1e7 else f"{plain:.3g}"
        return number(value, f",.{max(0, -math.floor(math.log10(step) + 1e-9))}f")

    @property
    def unit(self) -> str:
        """What the label ends in, in brackets. An index or a clock's time has none."""
        unit = "".join(re.findall(r"\(([^()]*)\)$", self.labelText))
        return "" if unit == "index" or ":" in unit else unit

    def quantity(self, value: float, step: float) -> str:
        """A value with its unit, written finely enough to show `step`."""
        return f"{self.write(value, step)} {self.unit}".rstrip()

    def difference(self, value: float, step: float) -> str:
        """The same for the distance between two values, which in decades is a ratio."""
        if self.decades:
            return f"\N{MULTIPLICATION SIGN}{10**value:.3g}"
        unit = "dB" if self.unit.startswith("dB") else self.unit
        unit = "s" if ":" in self.labelText else unit
        return f"{'+' * bool(value > 0)}{Axis.write(self, value, step)} {unit}".rstrip()


class NameAxis(Axis):
    """The left axis of a bar chart: one name at each whole number."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        super().__init__("left", "")

    def tickValues(
        self, _low: float, _high: float, _size: float
    ) -> list[tuple[float, list[float]]]:
        return [(1, list(range(len(self._names))))]

    def write(self, value: float, _step: float) -> str:
        return self._names[min(max(round(value), 0), len(self._names) - 1)]


class TimeAxis(Axis):
    """Seconds, or hours, minutes and seconds once a run is a few minutes old."""

    def __init__(self) -> None:
        self._clock = False
        super().__init__("bottom", "Time (s)")
        self.tick_pixels = 95

    def setRange(self, low: float, high: float) -> None:
        if (high > 180) != self._clock:
            self._clock = not self._clock
            self.steps = _CLOCK_STEPS_S if self._clock else ()
            self.setLabel("Time (h:min:s)" if self._clock else "Time (s)")
        super().setRange(low, high)

    def write(self, value: float, step: float) -> str:
        if not self._clock or value < 0:
            return super().write(value, step)
        whole, point, fraction = super().write(value, step).replace(",", "").partition(".")
        minutes, seconds = divmod(int(whole), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}{point}{fraction}"
