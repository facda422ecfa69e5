"""A level and clipping meter for each RX."""

import time

from PyQt5.QtCore import QRectF, Qt
from PyQt5.QtGui import QColor, QPainter, QPaintEvent
from PyQt5.QtWidgets import QWidget

from mimo_cfo.dashboard.state.monitor import Snapshot
from mimo_cfo.dashboard.widgets import theme

_FLOOR_DBFS = -90.0
_CLIP_HOLD_S = 1.0
_NAME_PIXELS, _VALUE_PIXELS = 38, 44


class Meters(QWidget):
    """A bar for the mean power and a tick for the peak. Clipping shows for at least a second."""

    def __init__(self) -> None:
        super().__init__()
        self.levels: list[tuple[float, float, bool]] = []
        self.stale = True
        self._clipped_at: dict[int, float] = {}
        self.setMinimumSize(170, 60)
        self.setToolTip(f"Mean power (bar) and peak (tick), from {_FLOOR_DBFS:.0f} to 0 dBFS")

    def draw(self, snapshot: Snapshot) -> None:
        now, levels = time.monotonic(), []
        silent = ((-float("inf"), -float("inf"), False),) * snapshot.info.n_channels
        for rx, (level_dbfs, peak_dbfs, clipping) in enumerate(snapshot.levels or silent):
            if clipping:
                self._clipped_at[rx] = now
            held = rx in self._clipped_at and now < self._clipped_at[rx] + _CLIP_HOLD_S
            levels.append((level_dbfs, peak_dbfs, held))
        if (levels, not snapshot.flowing) != (self.levels, self.stale):
            self.levels, self.stale = levels, not snapshot.flowing
            self.update()

    def paintEvent(self, _event: QPaintEvent | None) -> None:
        columns = 1 if len(self.levels) <= 4 else 2
        lines = max(1, -(-len(self.levels) // columns))
        width, height = (self.width() + 8) / columns - 8, min(26.0, self.height() / lines)
        with QPainter(self) as painter:
            painter.setFont(theme.font(13 if len(self.levels) <= 2 else 12))
            for rx in range(len(self.levels)):
                area = QRectF(rx // lines * (width + 8), rx % lines * height, width, height)
                self._paint_meter(painter, rx, area)

    def _paint_meter(self, painter: QPainter, rx: int, area: QRectF) -> None:
        level_dbfs, peak_dbfs, clipping = self.levels[rx]

        def colour(fresh: str) -> QColor:
            return QColor(theme.STALE if self.stale else fresh)

        def share(dbfs: float) -> float:
            return min(max(1 - dbfs / _FLOOR_DBFS, 0.0), 1.0)

        middle = Qt.AlignmentFlag.AlignVCenter
        track = area.adjusted(_NAME_PIXELS, area.height() / 2 - 4, -_VALUE_PIXELS - 4, 0)
        track.setHeight(8)
        painter.fillRect(track, QColor(theme.RAISED))
        bar = QRectF(track.x(), track.y(), track.width() * share(level_dbfs), track.height())
        painter.fillRect(bar, colour(theme.TONES["bad"] if clipping else theme.CHANNELS[rx]))
        if peak_dbfs > _FLOOR_DBFS:
            tick = QRectF(track.x() + (track.width() - 2) * share(peak_dbfs), track.y() - 2, 2, 12)
            painter.fillRect(tick, colour(theme.TEXT))
        painter.setPen(colour(theme.MUTED))
        painter.drawText(area, middle, f"RX {rx}")
        value = theme.number(
            level_dbfs if level_dbfs > -200 else None, ".1f" if level_dbfs > -99.9 else ".0f"
        )
        painter.setPen(colour(theme.TONES["bad"] if clipping else theme.TEXT))
        painter.drawText(area, theme.RIGHT, "CLIP" if clipping else value)
