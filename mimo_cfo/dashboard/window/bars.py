"""The window's lines of text: the source, the lock, messages, and the counts at the bottom."""

from itertools import chain, repeat

from PyQt5.QtCore import Qt, QTimer
from PyQt5.QtWidgets import QProgressBar, QPushButton, QWidget

from mimo_cfo.common.units import format_si
from mimo_cfo.dashboard.state.session import Session
from mimo_cfo.dashboard.state.status import Status, Tone
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.dashboard.widgets.theme import Label, row
from mimo_cfo.instrument.run import Run

_BADGES = {
    "simulated": ("SIMULATED", theme.TONES["caution"]),
    "recording": ("REPLAY", theme.ACCENT),
    "radio": ("RADIO", theme.MUTED),
}
_MESSAGES_SHOWN = 3
_GOOD_NEWS_MS = 6000
_LOCK_PIXELS = 36
_HIGH_LOAD = 0.9


class SourceLabel(QWidget):
    """What is being received, with a badge so that no simulation or replay passes for live."""

    def __init__(self) -> None:
        super().__init__()
        self.text = Label(colour=theme.MUTED, elastic=True)
        self.text.setAlignment(theme.RIGHT)
        self.badge = Label(bold=True)
        self.badge.setContentsMargins(12, 0, 12, 0)
        self.on_air = Label("\N{BLACK CIRCLE} ON AIR", 15, theme.HEADLINE, bold=True)
        self.on_air.setContentsMargins(18, 0, 18, 0)
        theme.fill(self.on_air, theme.ON_AIR)
        self.setLayout(row((self.text, 1), self.badge, self.on_air, spacing=12, margins=(0, 2)))
        self.on_air.hide()

    def draw(self, session: Session) -> None:
        info, name, profile = session.info, session.name, session.run.request.profile
        self.on_air.setVisible(session.on_air)
        correction_ppm = profile.correction_ppm if profile else 0.0
        parts = [
            self.text.fontMetrics().elidedText(name, Qt.TextElideMode.ElideMiddle, 360),
            *([format_si(info.frequency_hz, "Hz", 10)] if info.frequency_hz else []),
            *([f"corrected {theme.number(correction_ppm, '+.4f', 'ppm')}"] * bool(correction_ppm)),
            format_si(info.sample_rate_hz, "S/s", 9),
        ]
        self.text.put("   ·   ".join(parts))
        word, colour = _BADGES[info.kind]
        if word != self.badge.text():
            theme.fill(self.badge, theme.blend(colour, 0.2))
            self.badge.put(word, colour)


class LockBar(QWidget):
    """The lock or the reason for none, and a button where one click mends that."""

    def __init__(self) -> None:
        super().__init__()
        self.word = Label(pixels=19, bold=True)
        self.word.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.word.setFixedWidth(160)
        self.text = Label(pixels=14, elastic=True)
        self.text.setWordWrap(True)
        self.text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.remedy = QPushButton()
        self.remedy.setFont(theme.font(14, bold=True))
        self.remedy.setMinimumSize(150, 32)
        self.remedy.hide()
        self.progress = QProgressBar()
        self.progress.setFixedWidth(300)
        self.setLayout(row(self.word, self.remedy, self.progress, (self.text, 1), spacing=12))
        self.progress.hide()
        self.setFixedHeight(_LOCK_PIXELS)
        self._drawn: tuple = ()

    def draw(self, status: Status, description: str) -> None:
        """`description` stands in when there is nothing to report."""
        if (status, description) != self._drawn:
            self._drawn = status, description
            self.remedy.setText(status.remedy)
            self.remedy.setVisible(bool(status.remedy))
            self.progress.setVisible(status.progress is not None)
            self.progress.setValue(round(100 * (status.progress or 0)))
            colour = theme.TONES[status.tone]
            theme.fill(self.word, theme.blend(colour, 0.2))
            self.word.put(status.word, colour)
            text_colour = theme.TEXT if status.tone in ("idle", "bad") else colour
            self.text.put(status.text or description, text_colour if status.text else theme.MUTED)
            self._fit_text()

    def resizeEvent(self, _event: object) -> None:
        self._fit_text()

    def _fit_text(self) -> None:
        """Small type for what two lines cannot hold, and a taller bar if that is not enough."""
        for pixels in (14, 12):
            self.text.setFont(theme.font(pixels))
            if (height := self.text.heightForWidth(self.text.width())) <= _LOCK_PIXELS:
                break
        self.setFixedHeight(min(max(height, _LOCK_PIXELS), 2 * _LOCK_PIXELS))


class Messages(QWidget):
    """A line each, in its own colour. Good news goes by itself, and the rest when dismissed."""

    def __init__(self) -> None:
        super().__init__()
        self.lines = [Label(elastic=True) for _ in range(_MESSAGES_SHOWN)]
        for line in self.lines:
            line.setWordWrap(True)
            line.setContentsMargins(12, 5, 12, 5)
            line.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.dismiss = QPushButton("Dismiss")
        self.dismiss.clicked.connect(self.clear)
        self.setLayout(row((theme.column(*self.lines, spacing=2), 1), self.dismiss))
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
        for line, text in zip(self.lines, chain(messages, repeat("")), strict=False):
            line.put(text)
            line.setVisible(bool(text))
            theme.fill(line, theme.blend(theme.TONES[messages.get(text, "idle")], 0.16))
        self.setVisible(bool(messages))


class Counts(QWidget):
    """What was found and what was lost, since the source was opened."""

    def __init__(self) -> None:
        super().__init__()
        self.text = Label(pixels=13, colour=theme.MUTED, rich=True, elastic=True)
        self.files = Label(colour=theme.ACCENT)
        self.setLayout(row((self.text, 1), self.files, margins=(12, 0)))
        self.setFixedHeight(22)

    def draw(self, run: Run, redraws_skipped: int, files: list[str]) -> None:
        """`files` are phrases on what is being written."""
        middle = Qt.TextElideMode.ElideMiddle
        self.files.put("      ".join(self.fontMetrics().elidedText(f, middle, 380) for f in files))
        totals, losses = run.totals, run.losses
        when_any = {
            "Damaged": totals.damaged,
            "Interfered": totals.interfered,
            "Ambiguous": totals.ambiguous,
            "Payloads skipped": totals.without_payload,
            "Redraws skipped": redraws_skipped,
        }
        cells = [
            ("Frames", f"{totals.frames:,}", False),
            ("Missed", f"{totals.missed:,}", totals.missed > 0),
            *((name, f"{count:,}", True) for name, count in when_any.items() if count),
            ("Losses", ", ".join(losses.phrases()) or "none", bool(losses)),
        ]
        if run.info.kind != "recording":
            load, live = run.processor.load, run.info.kind == "radio"
            cells.append(("DSP load", f"{100 * load:.0f} %", live and load > _HIGH_LOAD))
        self.text.put(
            ("&nbsp;" * 6).join(
                f"{name} {theme.coloured(value, theme.TONES['caution'] if bad else theme.TEXT)}"
                for name, value, bad in cells
            )
        )
