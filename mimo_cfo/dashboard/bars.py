"""The window's lines of text: the source, the lock, messages, and the counts at the bottom."""

from PyQt5.QtCore import Qt, QTimer
from PyQt5.QtWidgets import QPushButton, QWidget

from mimo_cfo.dashboard import theme
from mimo_cfo.dashboard.status import Status, Tone
from mimo_cfo.dashboard.theme import Label, row
from mimo_cfo.radio.source import SourceInfo
from mimo_cfo.receiver.pipeline.pipeline import Pipeline
from mimo_cfo.units import format_si

_BADGES = {
    "simulated": ("SIMULATED", theme.TONES["caution"]),
    "recording": ("REPLAY", theme.ACCENT),
    "radio": ("RADIO", theme.MUTED),
}
_MESSAGES_SHOWN = 4
_GOOD_NEWS_MS = 6000


class SourceLabel(QWidget):
    """What is being received, with a badge so that no simulation or replay passes for live."""

    def __init__(self) -> None:
        super().__init__()
        self.text = Label(colour=theme.MUTED, elastic=True)
        self.text.setAlignment(theme.RIGHT)
        self.badge = Label(bold=True)
        self.badge.setContentsMargins(12, 0, 12, 0)
        self.setLayout(row((self.text, 1), self.badge, spacing=12, margins=(0, 2)))
        self._info: SourceInfo | None = None

    def draw(self, info: SourceInfo, name: str) -> None:
        if info is self._info:
            return
        self._info = info
        parts = [
            self.text.fontMetrics().elidedText(name, Qt.TextElideMode.ElideMiddle, 360),
            *([format_si(info.frequency_hz, "Hz", 10)] if info.frequency_hz else []),
            format_si(info.sample_rate_hz, "S/s", 9),
        ]
        self.text.put("   ·   ".join(parts))
        word, colour = _BADGES[info.kind]
        if word != self.badge.text():
            theme.fill(self.badge, theme.blend(colour, 0.2))
            self.badge.put(word, colour)


class LockBar(QWidget):
    """The lock or the reason for none, and the way back from a lost radio."""

    def __init__(self) -> None:
        super().__init__()
        self.word = Label(pixels=19, bold=True)
        self.word.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.word.setFixedWidth(160)
        self.text = Label(pixels=14, elastic=True)
        self.text.setWordWrap(True)
        self.text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.reconnect = QPushButton("Reconnect")
        self.reconnect.setFont(theme.font(14, bold=True))
        self.reconnect.setMinimumSize(130, 32)
        self.reconnect.hide()
        self.setLayout(row(self.word, self.reconnect, (self.text, 1), spacing=12))
        self.setFixedHeight(36)
        self._drawn: tuple = ()

    def draw(self, status: Status, description: str, *, offer_reconnect: bool) -> None:
        """`description` stands in when there is nothing to report."""
        self.reconnect.setVisible(offer_reconnect)
        if (status, description) != self._drawn:
            self._drawn = status, description
            colour = theme.TONES[status.tone]
            theme.fill(self.word, theme.blend(colour, 0.2))
            self.word.put(status.word, colour)
            text_colour = theme.TEXT if status.tone in ("idle", "bad") else colour
            self.text.put(status.text or description, text_colour if status.text else theme.MUTED)


class Messages(QWidget):
    """Warnings and errors stay until they are dismissed; good news goes by itself."""

    def __init__(self) -> None:
        super().__init__()
        self.text = Label(elastic=True)
        self.text.setWordWrap(True)
        self.text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.dismiss = QPushButton("Dismiss")
        self.dismiss.clicked.connect(self.clear)
        self.setLayout(row((self.text, 1), self.dismiss, margins=(12, 5)))
        self._shown: dict[str, Tone] = {}
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._drop_good_news)
        self.hide()

    def say(self, text: str, tone: Tone) -> None:
        if text not in self._shown:
            self._show(dict([*self._shown.items(), (text, tone)][-_MESSAGES_SHOWN:]))
        if tone == "good":
            self._timer.start(_GOOD_NEWS_MS)

    def clear(self) -> None:
        self._show({})

    def _drop_good_news(self) -> None:
        self._show({text: tone for text, tone in self._shown.items() if tone != "good"})

    def _show(self, messages: dict[str, Tone]) -> None:
        self._shown = messages
        worst = next(
            (tone for tone in ("bad", "caution", "good") if tone in messages.values()), "idle"
        )
        theme.fill(self, theme.blend(theme.TONES[worst], 0.16))
        self.text.put("\n".join(messages))
        self.setVisible(bool(messages))


class Counts(QWidget):
    """What was found and what was lost, since the source was opened."""

    def __init__(self) -> None:
        super().__init__()
        self.text = Label(pixels=13, colour=theme.MUTED, rich=True, elastic=True)
        self.setLayout(row((self.text, 1), margins=(12, 0)))
        self.setFixedHeight(22)

    def draw(self, pipeline: Pipeline, redraws_skipped: int) -> None:
        tally, capture = pipeline.tally, pipeline.capture
        always = {
            "Missed": tally.missed,
            "Samples lost": capture.lost_samples + pipeline.dropped_samples,
        }
        when_any = {
            "Gaps": capture.gaps,
            "Damaged": tally.damaged,
            "Invalid samples": pipeline.invalid_samples,
            "Unrecorded samples": pipeline.unrecorded_samples,
            "Payloads skipped": tally.without_payload,
            "Redraws skipped": redraws_skipped,
        }
        troubles = always | {name: count for name, count in when_any.items() if count}
        cells = [
            ("Frames", f"{tally.frames:,}", False),
            *((name, f"{count:,}", count > 0) for name, count in troubles.items()),
            (
                "DSP load",
                f"{100 * pipeline.load:.0f} %",
                pipeline.source.live and pipeline.load > 0.9,
            ),
        ]
        self.text.put(
            ("&nbsp;" * 6).join(
                f"{name} {theme.coloured(value, theme.TONES['caution'] if bad else theme.TEXT)}"
                for name, value, bad in cells
            )
        )
