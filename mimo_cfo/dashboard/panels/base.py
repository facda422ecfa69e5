"""What every panel has in common."""

from PyQt5.QtCore import Qt
from PyQt5.QtGui import QColor, QPainter, QPaintEvent, QResizeEvent
from PyQt5.QtWidgets import QWidget

from mimo_cfo.dashboard.state.monitor import Snapshot
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.dashboard.widgets.tile import Stage, Tile
from mimo_cfo.dashboard.widgets.wording import age_text
from mimo_cfo.results.record import FrameDetail

OFFSET_LABEL = "Offset from the carrier (MHz)"


def stale_text(snapshot: Snapshot) -> str:
    """Why a frame's values should not be believed; empty when they should."""
    if snapshot.age_s is None:
        return "No frame yet"
    return f"Stale: last frame {age_text(snapshot.age_s)} ago" if snapshot.status.stale else ""


class Veil(QWidget):
    """Dims what lies under it, and says why."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.text = ""
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.hide()

    def put(self, text: str) -> None:
        """Empty text lifts the veil."""
        if text != self.text:
            self.text = text
            self.setVisible(bool(text))
            self.raise_()
            self.update()

    def paintEvent(self, _event: QPaintEvent | None) -> None:
        shade, centred = QColor(theme.WINDOW), Qt.AlignmentFlag.AlignCenter
        shade.setAlpha(150)
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), shade)
            painter.setFont(theme.font(15))
            box = painter.boundingRect(self.rect(), centred, self.text).adjusted(-14, -8, 14, 8)
            painter.fillRect(box, QColor(theme.RAISED))
            painter.drawText(box, centred, self.text)


class Panel(Stage):
    """Made for one waveform and RX count, from its first snapshot. Drawn only while it shows."""

    interval_s = 0.0
    """The least time between redraws."""

    def __init__(self, snapshot: Snapshot) -> None:
        super().__init__()
        self.veil = Veil(self)

    def draw(self, snapshot: Snapshot) -> None:
        raise NotImplementedError

    def enlarge(self, tile: Tile | None) -> None:
        super().enlarge(tile)
        self.veil.raise_()

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        super().resizeEvent(event)
        self.veil.resize(self.size())


class FramePanel(Panel):
    """Shows the latest frame, and is veiled while that is missing or old."""

    interval_s = 0.1
    needs_payload = False
    _drawn: FrameDetail | None = None

    def draw(self, snapshot: Snapshot) -> None:
        detail, text = snapshot.detail, stale_text(snapshot)
        if self.needs_payload and snapshot.waveform.own_samples:
            detail, text = None, "The payload is your own, so it is not scored"
        elif self.needs_payload and snapshot.waveform.n_symbols <= 2:
            detail, text = None, "These frames carry no payload"
        elif self.needs_payload and detail and not detail.sent.size:
            detail, text = None, text or "Payloads are skipped, to keep up"
        self.veil.put(text)
        if detail and detail is not self._drawn:
            self._drawn = detail
            self.draw_frame(detail, snapshot)

    def draw_frame(self, detail: FrameDetail, snapshot: Snapshot) -> None:
        raise NotImplementedError
