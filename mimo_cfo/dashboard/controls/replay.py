"""A recording's controls: play, seek, loop, and step from frame to frame."""

from functools import partial

from PyQt5.QtWidgets import QComboBox, QPushButton

from mimo_cfo.dashboard.controls.base import MARGINS, Controls, Slider
from mimo_cfo.dashboard.state.frame_finder import Step, find_frame
from mimo_cfo.dashboard.state.session import REPLAY_SPEEDS, Phase, Session
from mimo_cfo.dashboard.state.task import Task
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.dashboard.widgets.fields import tick_box
from mimo_cfo.dashboard.widgets.theme import Label, row

_SEEK_STEPS = 10_000
_STEPS: dict[Step, tuple[str, str, str]] = {
    "previous": (
        "\N{BLACK LEFT-POINTING SMALL TRIANGLE} Frame",
        ",",
        "No frame comes before this.",
    ),
    "next": ("Frame \N{BLACK RIGHT-POINTING SMALL TRIANGLE}", ".", "No frame comes after this."),
    "damaged": ("Next damaged", "D", "No frame is damaged or hit by interference."),
}
"""Each step's button, its key, and what to say when it finds nothing."""


class ReplayControls(Controls):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.play = QPushButton()
        self.play.setFixedWidth(80)
        self.play.setToolTip("Key P")
        self.play.clicked.connect(self._play_or_pause)
        self.steps = {step: QPushButton(text) for step, (text, _, _) in _STEPS.items()}
        for step, button in self.steps.items():
            button.setShortcut(key := _STEPS[step][1])
            button.setToolTip(f"Key {key}")
            button.clicked.connect(lambda _, step=step: self._step(step))
        self._search: Task | None = None
        self.seek = Slider(_SEEK_STEPS)
        self.seek.valueChanged.connect(self._seek)
        self.time = Label()
        self.time.setAlignment(theme.RIGHT)
        self.time.setFixedWidth(170)
        self.loop = tick_box("Loop")
        self.loop.setChecked(session.looping)
        self.loop.toggled.connect(self._loop)
        self.speed = QComboBox()
        self.speed.addItem("Flat out", None)
        for speed in REPLAY_SPEEDS:
            self.speed.addItem("Real time" if speed == 1 else f"1/{1 / speed:.0f} speed", speed)
        self.speed.setCurrentIndex((None, *REPLAY_SPEEDS).index(session.replay_speed))
        self.speed.currentIndexChanged.connect(
            lambda: session.set_replay(self.speed.currentData(), paused=session.paused)
        )
        buttons = row(self.play, *self.steps.values(), spacing=4)
        parts = buttons, (self.seek, 1), self.time, self.loop, self.speed
        self.setLayout(row(*parts, spacing=12, margins=MARGINS))

    def draw(self, phase: Phase) -> None:
        session, total = self.session, self.session.info.total_samples or 0
        position, rate_hz = session.position, session.info.sample_rate_hz
        self.setEnabled(phase not in ("testing", "compiling"))
        label = "Pause" if session.active and not session.paused else "Play"
        if label != self.play.text():
            self.play.setText(label)
            self.play.setShortcut("P")  # New text takes the shortcut away.
        if self._search and self._search.share:
            self.time.put(f"Searching, {100 * self._search.share:.0f} %")
        else:
            self.time.put(f"{position / rate_hz:,.4f} / {total / rate_hz:,.4f} s")
        if not self.seek.isSliderDown():
            self.seek.blockSignals(True)
            self.seek.setValue(_SEEK_STEPS * position // max(total, 1))
            self.seek.blockSignals(False)

    def _play_or_pause(self) -> None:
        session = self.session
        self._end_search()
        if session.active:
            session.set_replay(session.replay_speed, paused=not session.paused)
        else:
            session.restart()

    def _loop(self, looping: bool) -> None:
        self.session.set_looping(looping)
        if looping and self.session.phase == "ended":
            self.session.restart()

    def _seek(self, step: int) -> None:
        self._end_search()
        self.session.seek((self.session.info.total_samples or 0) * step // _SEEK_STEPS)

    def _step(self, step: Step) -> None:
        session, run = self.session, self.session.run
        if self._search:  # A held key would otherwise start each search afresh.
            return
        session.set_replay(session.replay_speed, paused=True)
        position = session.position
        if not session.inspected:  # Step from the frame before the one that is being read.
            position -= session.run.waveform.frame_samples

        def show(task: Task) -> None:
            if task is self._search and session.run is run:
                self._search = None
                if task.value:
                    session.inspect(task.value)
                else:
                    session.news.append(task.error or _STEPS[step][2])

        self._search = Task("Search", lambda task: find(task.advance), show)
        find = partial(find_frame, run.request, position, step)
        session.start_task(self._search)

    def _end_search(self) -> None:
        if self._search:
            self._search.stopping.set()
        self._search = None
