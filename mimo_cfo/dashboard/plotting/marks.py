"""What goes on a plot: lines, dots and bands, each made cheap to paint."""

from collections.abc import Callable
from typing import Any

import numpy as np
from PyQt5.QtCore import QRectF
from PyQt5.QtGui import QImage, QPainter, QTransform
from PyQt5.sip import voidptr

import pyqtgraph as pg  # isort: skip (after PyQt5, so that it picks that binding)


class _FillsView:
    """Spares an item the search for its own bounds, a third of its cost: `Plot` sets the scale."""

    getViewBox: Callable[[], Any]
    markable = True
    """Whether its points are values that a marker may read."""

    def boundingRect(self) -> QRectF:
        box = self.getViewBox()
        return box.viewRect() if isinstance(box, pg.ViewBox) else QRectF()


class ThinLine(_FillsView, pg.PlotCurveItem):
    """A line one pixel wide: Qt draws any wider one many times more slowly."""

    def paint(self, painter: QPainter, *more: Any) -> None:
        """On a high-DPI screen a smooth line is too faint, and is drawn again beside itself."""
        super().paint(painter, *more)
        ratio = self.getViewWidget().devicePixelRatioF()
        if ratio >= 1.5 and self.opts["antialias"]:
            placed = painter.transform()
            for shift in ((1 / ratio, 0), (0, 1 / ratio)):
                painter.setTransform(placed * QTransform.fromTranslate(*shift))
                super().paint(painter, *more)


class Dots(_FillsView, pg.ScatterPlotItem):
    def put(self, x: np.ndarray, y: np.ndarray) -> None:
        """Show the finite points, at no cost while there are none."""
        known = np.isfinite(y)
        if known.any() or len(self.data):
            self.setData(x[known], y[known])
        self.setVisible(len(self.data) > 0)


class Backdrop(_FillsView, pg.GraphicsObject):
    """A mark that paints itself anywhere in the view."""


class Band(Backdrop):
    """The span between two values in each column.

    It is an image, made outside the GIL: as tall lines it would hold that for milliseconds.
    """

    def __init__(self, colour: str) -> None:
        super().__init__()
        self._colour = np.uint32(pg.mkColor(colour).rgba())
        self.pixels = np.zeros((0, 0), np.uint32)
        """`(y, x)` ARGB over `area`, from the bottom up."""
        self.area = QRectF()

    def put(self, x: np.ndarray, edges: np.ndarray, step: float, margin_pixels: float) -> None:
        """`edges` is `(2, column)`, low and high. `x` are the centres of columns `step` wide."""
        box, known = self.getViewBox(), np.isfinite(edges[0])
        (left, right), (bottom, top) = box.viewRange()
        known &= (x > left - step) & (x < right + step)
        height = max(1, round(box.height()))
        lines = (edges[:, known] - bottom) * (height / (top - bottom))
        lines = np.rint(np.clip(lines + margin_pixels * np.array([[-1], [1]]), 0, height))
        self.setVisible(bool(np.any(lines[1] > lines[0])))
        if self.isVisible():
            x, first, end = x[known], int(lines[0].min()), int(lines[1].max())
            columns = np.rint((x - x[0]) / step).astype(int)
            spans = np.zeros((2, columns[-1] + 1), np.int16)
            spans[:, columns] = lines
            y, line = np.arange(first, end, dtype=np.int16)[:, None], (top - bottom) / height
            self.pixels = ((y >= spans[0]) & (y < spans[1])) * self._colour
            size = spans.shape[1] * step, len(y) * line
            self.area = QRectF(x[0] - step / 2, bottom + first * line, *size)
            self.update()

    def paint(self, painter: QPainter, *_more: Any) -> None:
        if self.pixels.size:
            height, width = self.pixels.shape
            address, kind = voidptr(self.pixels.ctypes.data), QImage.Format_ARGB32_Premultiplied
            painter.drawImage(self.area, QImage(address, width, height, kind))
