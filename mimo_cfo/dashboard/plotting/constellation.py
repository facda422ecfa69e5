"""One constellation diagram, which the wheel zooms and a drag pans."""

import numpy as np
from PyQt5.QtCore import QLineF, QPointF, QRect, QRectF, Qt, pyqtSignal
from PyQt5.QtGui import (
    QColor,
    QImage,
    QMouseEvent,
    QPainter,
    QPaintEvent,
    QPen,
    QPixmap,
    QResizeEvent,
    QWheelEvent,
)
from PyQt5.QtWidgets import QWidget

from mimo_cfo.dashboard.calculations.analysis import density
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.dashboard.widgets.theme import number

EXTENT = 1.6
"""Half the width shown, where the ideal points have unit mean power."""
_MAX_CELLS = 320
_FEWEST_CELLS = 12
"""A cluster that covers fewer is drawn wider, or a very clean one would be a single pixel."""
_PERSISTENCE = 0.7
_AXIS_PIXELS = 18
_ZOOM_PER_NOTCH = 1.25
_NOTCH = 120  # Qt's angle for one click of a wheel
_LEAST_EXTENT, _MOST_EXTENT = 0.005, 8.0


class Constellation(QWidget):
    """Points as a fading density image, which costs far less to paint than 10,000 marks."""

    view_wanted = pyqtSignal(complex, float)
    """The centre and extent that the user has dragged or zoomed to."""

    def __init__(self, colour: str, title: str) -> None:
        super().__init__()
        self.counts = np.zeros((1, 1), np.float32)
        """`(Q, I)` over `extent` on each side of `centre`."""
        self.centre, self.extent = 0j, EXTENT
        self._grabbed = 0j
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
        counts = density(points - self.centre, self.extent, size).astype(np.float32)
        if persist and counts.shape == self.counts.shape:
            counts += _PERSISTENCE * self.counts
        self.counts = counts
        if (
            self.extent >= EXTENT
            and np.count_nonzero(counts) < _FEWEST_CELLS * len(self.ideal)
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

    def look_at(self, centre: complex, extent: float) -> None:
        self.centre, self.extent = centre, extent
        self.resizeEvent(None)
        self.update()

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        """Zoom about the pointer."""
        if event:
            extent = self.extent / _ZOOM_PER_NOTCH ** (event.angleDelta().y() / _NOTCH)
            extent, point = min(max(extent, _LEAST_EXTENT), _MOST_EXTENT), self._under(event)
            self.view_wanted.emit(point + (self.centre - point) * extent / self.extent, extent)

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event:
            self._grabbed = self._under(event)

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if event and event.buttons() & Qt.MouseButton.LeftButton:
            self.view_wanted.emit(self.centre + self._grabbed - self._under(event), self.extent)

    def mouseDoubleClickEvent(self, event: QMouseEvent | None) -> None:
        self.view_wanted.emit(0j, EXTENT)
        self.mousePressEvent(event)

    def _under(self, event: QMouseEvent | QWheelEvent) -> complex:
        square = QRectF(self._square())
        offset = QPointF(event.pos()) - square.center()
        return self.centre + complex(offset.x(), -offset.y()) * 2 * self.extent / square.width()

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
        unit = square.width() / (2 * self.extent)
        centre = square.center() - QPointF(self.centre.real, -self.centre.imag) * unit
        with QPainter(pixmap) as painter:
            painter.setFont(theme.font(11))
            painter.setPen(QColor(theme.MUTED))
            self._draw_ticks(painter, square, unit)
            painter.drawText(square, centred, self.note)
            painter.setFont(theme.font(12))
            painter.setPen(QColor(self._colour))
            above = QRectF(square.left(), square.top() - _AXIS_PIXELS, self.width(), _AXIS_PIXELS)
            painter.drawText(above, Qt.AlignmentFlag.AlignVCenter, self._title)
            painter.setPen(QColor(255, 255, 255, 26))
            painter.drawRect(square.adjusted(0, 0, -1, -1))
            painter.setClipRect(square)
            painter.drawLine(QLineF(square.left(), centre.y(), square.right() - 1, centre.y()))
            painter.drawLine(QLineF(centre.x(), square.top(), centre.x(), square.bottom() - 1))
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

    def _draw_ticks(self, painter: QPainter, square: QRectF, unit: float) -> None:
        """The axes' names at the middle, and a value on each side: 1 away until zoomed."""
        middle, centred = square.center(), Qt.AlignmentFlag.AlignCenter
        decimals = 0 if (self.centre, self.extent) == (0, EXTENT) else 2 + (self.extent < 0.1)
        for side in (-1, 0, 1):
            step = side * self.extent / EXTENT
            i, q = (
                number(part + step, f".{decimals}f")
                for part in (self.centre.real, self.centre.imag)
            )
            below = QRectF(middle.x() + step * unit - 25, square.bottom(), 50, _AXIS_PIXELS)
            painter.drawText(below, centred, i if side else "I")
            beside = QRectF(square.left() - 18, middle.y() - step * unit - 8, 17, 16)
            if side and decimals:  # Too long for the margin, so it goes inside.
                painter.drawText(beside.adjusted(21, 0, 70, 0), Qt.AlignmentFlag.AlignVCenter, q)
            else:
                painter.drawText(beside, centred, q if side else "Q")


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
