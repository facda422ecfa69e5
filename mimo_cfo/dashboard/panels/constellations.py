"""Each stream's constellation, before and after the CFO is corrected."""

import numpy as np
from PyQt5.QtCore import QLineF, QPointF, QRect, QRectF, Qt
from PyQt5.QtGui import QColor, QImage, QPainter, QPaintEvent, QPen, QPixmap, QResizeEvent
from PyQt5.QtWidgets import QGridLayout, QWidget

from mimo_cfo.dashboard import theme
from mimo_cfo.dashboard.analysis import density
from mimo_cfo.dashboard.monitor import Snapshot
from mimo_cfo.dashboard.panels.base import FramePanel
from mimo_cfo.dashboard.theme import Card, Label, column, number, row
from mimo_cfo.results.record import FrameDetail

EXTENT = 1.6
"""Half the width shown, where the ideal points have unit mean power."""
_MAX_CELLS = 256
_FEWEST_CELLS = 12
"""A cluster that covers fewer is drawn wider, or a very clean one would be a single pixel."""
_PERSISTENCE = 0.7
_FORGET_AFTER_S = 0.5
_AXIS_PIXELS = 18


class Constellation(QWidget):
    """Points as a fading density image, which costs far less to paint than 10,000 marks."""

    def __init__(self, colour: str, title: str) -> None:
        super().__init__()
        self.counts = np.zeros((1, 1), np.float32)
        """`(Q, I)` over +-`EXTENT`."""
        self.ideal = np.empty(0, complex)
        self.note = ""
        self._colour, self._title = colour, title
        self._points = self.ideal
        self._image = QImage()
        self._scale: QPixmap | None = None
        self._colours = _colour_table(colour)
        self.setMinimumSize(70, 70)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)

    def put(self, points: np.ndarray, *, persist: bool) -> None:
        self._points = points
        size = int(np.clip(self._square().width(), 16, _MAX_CELLS))
        counts = density(points, EXTENT, size).astype(np.float32)
        if persist and counts.shape == self.counts.shape:
            counts += _PERSISTENCE * self.counts
        self.counts = counts
        if (
            np.count_nonzero(counts) < _FEWEST_CELLS * len(self.ideal)
            and size > 8 * len(self.ideal) ** 0.5
        ):
            counts = _widened(counts)
        # Brightness goes as the root of the density, so that one stray point still shows.
        levels = np.sqrt(counts[::-1] * np.float32(255**2 / max(counts.max(), 40)))
        self._pixels = levels.astype(np.uint8)
        self._image = QImage(self._pixels.data, size, size, size, QImage.Format_Indexed8)
        self._image.setColorTable(self._colours)
        self.update(self._square())

    def describe(self, ideal: np.ndarray, note: str) -> None:
        if note != self.note or len(ideal) != len(self.ideal):
            self.ideal, self.note, self._scale = ideal, note, None
            self.update()

    def resizeEvent(self, _event: QResizeEvent | None) -> None:
        self._scale = None
        self.put(self._points, persist=False)

    def paintEvent(self, _event: QPaintEvent | None) -> None:
        if self._scale is None or self._scale.devicePixelRatioF() != self.devicePixelRatioF():
            self._scale = self._draw_scale()
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(theme.CARD))
            painter.drawImage(self._square(), self._image)
            painter.drawPixmap(0, 0, self._scale)

    def _square(self) -> QRect:
        side = min(self.width() - _AXIS_PIXELS, self.height() - 2 * _AXIS_PIXELS)
        left, top = (self.width() - side + _AXIS_PIXELS) // 2, (self.height() - side) // 2
        return QRect(left, top, side, side)

    def _draw_scale(self) -> QPixmap:
        """The title, the axes and the ideal points, on a clear ground."""
        pixmap = QPixmap(self.size() * self.devicePixelRatioF())
        pixmap.setDevicePixelRatio(self.devicePixelRatioF())
        pixmap.fill(Qt.GlobalColor.transparent)
        square, centred = QRectF(self._square()), Qt.AlignmentFlag.AlignCenter
        centre, unit = square.center(), square.width() / (2 * EXTENT)
        with QPainter(pixmap) as painter:
            painter.setPen(QColor(255, 255, 255, 26))
            painter.drawRect(square.adjusted(0, 0, -1, -1))
            painter.drawLine(QLineF(square.left(), centre.y(), square.right() - 1, centre.y()))
            painter.drawLine(QLineF(centre.x(), square.top(), centre.x(), square.bottom() - 1))
            painter.setFont(theme.font(11))
            painter.setPen(QColor(theme.MUTED))
            for value in (-1, 0, 1):
                below = QRectF(centre.x() + value * unit - 15, square.bottom(), 30, _AXIS_PIXELS)
                beside = QRectF(square.left() - 18, centre.y() - value * unit - 8, 17, 16)
                painter.drawText(below, centred, number(value, "d") if value else "I")
                painter.drawText(beside, centred, number(value, "d") if value else "Q")
            painter.drawText(square, centred, self.note)
            painter.setFont(theme.font(12))
            painter.setPen(QColor(self._colour))
            above = QRectF(square.left(), square.top() - _AXIS_PIXELS, self.width(), _AXIS_PIXELS)
            painter.drawText(above, Qt.AlignmentFlag.AlignVCenter, self._title)
            painter.setRenderHint(QPainter.Antialiasing)
            painter.setPen(QPen(QColor(255, 255, 255, 190), 1))
            # Cross hairs with an open centre, which would otherwise hide a clean cluster.
            arm = min(10.0, 0.36 * unit / np.sqrt(max(len(self.ideal), 1)))
            for point in self.ideal:
                at = centre + QPointF(point.real * unit, -point.imag * unit)
                if arm < 3:
                    painter.drawPoint(at)
                    continue
                for way in (QPointF(arm, 0), QPointF(0, arm), QPointF(-arm, 0), QPointF(0, -arm)):
                    painter.drawLine(at + way / 2, at + way)
        return pixmap


class Constellations(FramePanel):
    interval_s = 0.0
    needs_payload = True

    def __init__(self, snapshot: Snapshot) -> None:
        super().__init__(snapshot)
        n_tx = snapshot.waveform.n_tx
        name = "Stream " if n_tx <= 4 else ""
        self.before, self.after = (
            [Constellation(theme.CHANNELS[tx], f"{name}{tx} {when}") for tx in range(n_tx)]
            for when in ("before", "after")
        )
        grid = QGridLayout()
        grid.setSpacing(4)
        for tx in range(n_tx):
            grid.addWidget(self.before[tx], 2 * (tx // 4), tx % 4)
            grid.addWidget(self.after[tx], 2 * (tx // 4) + 1, tx % 4)
        legend = Label("before and after CFO correction", 12, theme.MUTED, elastic=True)
        heading = row(Label("Constellations", bold=True), (legend, 1), spacing=14, margins=(4, 4))
        self.setLayout(row(Card(column(heading, (grid, 1), spacing=2, margins=(8, 7)))))
        self._ideal = np.empty(0, complex)
        self._time_s = -np.inf

    def draw_frame(self, detail: FrameDetail, snapshot: Snapshot) -> None:
        if not len(self._ideal):
            self._ideal = np.unique(detail.sent[np.isfinite(detail.sent)])
        follows = 0 < detail.result.time_s - self._time_s < _FORGET_AFTER_S
        self._time_s = detail.result.time_s
        for views, points in ((self.before, detail.uncorrected), (self.after, detail.corrected)):
            for tx, view in enumerate(views):
                heard = tx in detail.result.tx_heard
                view.describe(self._ideal, "" if heard else f"TX {tx} not heard")
                view.put(points[:, tx], persist=follows and heard)


def _widened(counts: np.ndarray) -> np.ndarray:
    """Each cell becomes the largest of the 3 x 3 around it."""
    for axis in (0, 1):
        counts = np.maximum.reduce([np.roll(counts, shift, axis) for shift in (-1, 0, 1)])
    return counts


def _colour_table(colour: str) -> list[int]:
    """From the dark ground through the stream's colour to near white."""
    stops = np.array([QColor(c).getRgb()[:3] for c in (theme.WINDOW, colour, "#ffffff")], float)
    shades = np.interp(np.arange(256), (0, 20, 150, 255), (0, 0.4, 1, 1.55))
    red, green, blue = (np.interp(shades, (0, 1, 2), part).astype(np.int64) for part in stops.T)
    return (0xFF000000 | red << 16 | green << 8 | blue).tolist()
