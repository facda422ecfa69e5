"""A plot's marker, which rides on a trace, with peak search and a delta to a second marker."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from PyQt5.QtCore import QPointF, Qt, QTimer
from PyQt5.QtWidgets import QWidget

from mimo_cfo.dashboard.calculations.analysis import peaks
from mimo_cfo.dashboard.plotting.axes import Axis
from mimo_cfo.dashboard.plotting.marks import Dots
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.dashboard.widgets.tile import small_button

_FOLLOW_MS = 100
_PEAK_REACH = 0.015
"""A peak is the highest point within this share of the width shown, on either side."""
_SIZE_PIXELS = 13


@dataclass(frozen=True)
class Marker:
    trace: Any
    """A `Curve` or `Dots`."""
    x: float

    def point(self) -> tuple[float, float] | None:
        """The trace's nearest point as it is now; None while the trace is empty."""
        x, y = _points(self.trace)
        if not len(x):
            return None
        nearest = np.argmin(np.abs(x - self.x))
        return float(x[nearest]), float(y[nearest])


class Markers(QWidget):
    """The line under a plot that reads the markers out. It shows only while one is set."""

    def __init__(
        self, box: Any, axes: tuple[Axis, Axis], traces: Callable[[], dict[Any, str]]
    ) -> None:
        """`traces` gives the marks that show, each with its colour."""
        super().__init__()
        self.active: Marker | None = None
        self.reference: Marker | None = None
        self._box, self._axes, self._traces = box, axes, traces
        self.text = theme.Label(pixels=12, elastic=True)
        self.peak = small_button("Peak", "The highest point in view", self.to_peak)
        self.next = small_button("Next", "The next lower peak of this trace", self.to_next_peak)
        self.delta = small_button("Delta", "Measure from here", self._toggle_reference)
        self.delta.setCheckable(True)
        self.off = small_button("\N{MULTIPLICATION SIGN}", "Remove the markers", self.remove)
        buttons = self.peak, self.next, self.delta, self.off
        self.setLayout(theme.row((self.text, 1), *buttons, spacing=2, margins=(4, 0)))
        self.text.setWordWrap(True)
        self.text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setFixedHeight(32)
        self._symbols = [
            Dots(pen=theme.WINDOW, brush=colour, size=_SIZE_PIXELS, symbol="d")
            for colour in (theme.TONES["good"], theme.MUTED)
        ]
        for symbol in self._symbols:
            symbol.setZValue(1000)
            symbol.hide()
            box.addItem(symbol, ignoreBounds=True)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._draw)
        self.hide()

    def place(self, at: QPointF) -> None:
        """Put the marker on the point that looks nearest to `at`, in the axes' units."""
        x_pixel, y_pixel = self._box.viewPixelSize()
        self._choose(lambda x, y: -np.hypot((x - at.x()) / x_pixel, (y - at.y()) / y_pixel))

    def to_peak(self) -> None:
        self._choose(lambda _x, y: y)

    def to_next_peak(self) -> None:
        if self.active and (now := self.active.point()):
            x, y = self._in_view(self.active.trace)
            found = peaks(x, y, _PEAK_REACH * self._box.viewRect().width())
            if len(lower := found[y[found] < now[1]]):
                self._set(Marker(self.active.trace, x[lower[0]]))

    def remove(self) -> None:
        self.reference = None
        self._set(None)

    def _toggle_reference(self) -> None:
        self.reference = None if self.reference else self.active
        self._draw()

    def _in_view(self, trace: Any) -> tuple[np.ndarray, np.ndarray]:
        (x, y), (left, right) = _points(trace), self._box.viewRange()[0]
        inside = (x >= left) & (x <= right)
        return x[inside], y[inside]

    def _choose(self, merit: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> None:
        """Move to the point of greatest merit among all traces."""
        best = -np.inf, self.active
        for trace in self._traces():
            x, y = self._in_view(trace)
            if len(x) and (merits := merit(x, y)).max() > best[0]:
                best = merits.max(), Marker(trace, x[np.argmax(merits)])
        self._set(best[1])

    def _set(self, marker: Marker | None) -> None:
        self.active = marker
        self.setVisible(marker is not None)
        if marker:
            self._timer.start(_FOLLOW_MS)
        else:
            self._timer.stop()
        self._draw()

    def _draw(self) -> None:
        traces = self._traces()
        here, there = (
            marker.point() if marker and marker.trace in traces else None
            for marker in (self.active, self.reference)
        )
        for symbol, point in zip(self._symbols, (here, there), strict=True):
            symbol.put(*np.array([point or (np.nan, np.nan)]).T)
        self.delta.setChecked(self.reference is not None)
        if here is None or self.active is None:
            self.text.put("The marker's trace is not shown.", theme.MUTED)
            return
        steps = [pixel / 10 for pixel in self._box.viewPixelSize()]
        parts = list(map(Axis.quantity, self._axes, here, steps))
        if there:
            apart = map(Axis.difference, self._axes, np.subtract(here, there), steps)
            parts += [f"\N{GREEK CAPITAL LETTER DELTA} {text}" for text in apart]
        unbroken = (part.replace(" ", "\N{NO-BREAK SPACE}") for part in parts)
        self.text.put("    ".join(unbroken), traces[self.active.trace])


def _points(trace: Any) -> tuple[np.ndarray, np.ndarray]:
    x, y = (np.asarray([] if part is None else part, float) for part in trace.getData())
    known = np.isfinite(x) & np.isfinite(y)
    return x[known], y[known]
