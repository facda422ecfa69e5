"""The bench's page: a log, a report, tuning the CFO out, the doctor, the cable test."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from PyQt5.QtGui import QFontDatabase
from PyQt5.QtWidgets import QGridLayout, QPlainTextEdit, QProgressBar, QWidget

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.units import format_si, parse_db
from mimo_cfo.dashboard.settings import jobs
from mimo_cfo.dashboard.settings.transmit import WarningDialog
from mimo_cfo.dashboard.state.monitor import Snapshot
from mimo_cfo.dashboard.state.run_files import RunFiles
from mimo_cfo.dashboard.state.session import Session
from mimo_cfo.dashboard.state.task import Task
from mimo_cfo.dashboard.widgets import dialogs, theme
from mimo_cfo.dashboard.widgets.fields import Form, button, wrapped
from mimo_cfo.dashboard.widgets.wording import describe, for_the_window
from mimo_cfo.hw_profiles.profile import Profile
from mimo_cfo.instrument.request import Request
from mimo_cfo.results.logs import LOG_SUFFIXES
from mimo_cfo.transmitter.waveform import Waveform

if TYPE_CHECKING:  # The window should not pay at its start for loading the cable test.
    from mimo_cfo.dashboard.settings.sweep_window import SweepWindow
    from mimo_cfo.loopback.outcome import Outcome
    from mimo_cfo.loopback.plan import CablePlan

_CLOSES = "Receiving pauses meanwhile."


class BenchPage(QWidget):
    def __init__(
        self,
        session: Session,
        files: RunFiles,
        settings: Callable[[], tuple[Profile, Waveform]],
        corrected: Callable[[], None],
    ) -> None:
        """`settings` gives the other pages' values, or raises `InputError`.

        `corrected` is called when the source's frequency correction has changed.
        """
        super().__init__()
        theme.fill(self, theme.WINDOW)
        self._session, self._files = session, files
        self._settings, self._corrected = settings, corrected
        self._task: Task | None = None
        self._wanted_ppm: float | None = None
        self.log = button("Start a log…", self._start_or_stop_log)
        self.report = button("Make a report…", self._ask_report)
        self.tune = button("Tune the CFO out", self._tune_out)
        self.doctor = button("Run the doctor", self._run_doctor)
        self.cable = button("Run the cable test…", self._ask_cable_test)
        self.sweep = button("Sweep the radio…", self._ask_sweep)
        self.sweep_window: SweepWindow | None = None
        self.notes = {
            self.log: wrapped(),
            self.report: wrapped(),
            self.tune: wrapped(),
            self.doctor: wrapped(text=f"Checks software, radio and speed. {_CLOSES}"),
            self.cable: wrapped(text="Sends from each TX port to an RX port. It pauses too."),
            self.sweep: wrapped(
                text="The cable test over gains and frequencies, drawn as it goes."
            ),
        }
        grid = QGridLayout()
        grid.setColumnStretch(1, 1)
        for line, (action, note) in enumerate(self.notes.items()):
            grid.addWidget(action, line, 0)
            grid.addWidget(note, line, 1)
        self.progress, self.stop = QProgressBar(), button("Stop", self._stop)
        self.verdict = wrapped(pixels=14)
        self.output = QPlainTextEdit()
        self.output.setReadOnly(True)
        fixed = QFontDatabase.systemFont(QFontDatabase.FixedFont)
        fixed.setPixelSize(11)
        self.output.setFont(fixed)
        running = theme.row((self.progress, 1), self.stop)
        self.setLayout(theme.column(grid, running, self.verdict, (self.output, 1), margins=(10, 8)))

    def draw(self, latest: Snapshot) -> None:
        log, source, task = self._files.log, self._report_source(), self._task
        self.log.setText("Stop the log" if log else "Start a log…")
        self.log.setEnabled(latest.phase in ("running", "paused"))
        self.notes[self.log].put(f"Writing {log.name}" if log else "One line for each frame.")
        self.notes[self.report].put(
            "Of a log that you choose."
            if source is None
            else f"Of {source.name if isinstance(source, Path) else self._session.name}."
        )
        self._wanted_ppm, note = _correction(self._session, latest)
        self.tune.setEnabled(self._wanted_ppm is not None)
        self.notes[self.tune].put(note)
        for action in (self.report, self.doctor, self.cable, self.sweep):
            action.setEnabled(task is None)
        for widget in (self.progress, self.stop):
            widget.setVisible(task is not None)
        if task:
            self.progress.setMaximum(0 if task.share is None else 100)
            self.progress.setValue(round(100 * (task.share or 0)))
            self._show_lines(task)

    def _show_lines(self, task: Task) -> None:
        text = for_the_window("\n".join(task.lines))
        if text != self.output.toPlainText():
            self.output.setPlainText(text)
            if bar := self.output.verticalScrollBar():
                bar.setValue(bar.maximum())

    def _start_or_stop_log(self) -> None:
        if self._files.log:
            self._files.stop_log()
        else:
            dialogs.ask_new_file(self, "Log", "run", LOG_SUFFIXES, self._files.start_log)

    def _report_source(self) -> Path | Request | None:
        if not self._session.seekable:
            return self._files.last_log
        request = self._session.run.request
        return self._session.request_for(request.source, request.settings)

    def _ask_report(self) -> None:
        def ask_name(source: Path | Request) -> None:
            def make(path: Path) -> None:
                self._session.start_task(
                    self._new("The report", partial(jobs.report, source, path))
                )

            dialogs.ask_new_file(self, "Save the report", "report", [".html", ".htm"], make)

        if source := self._report_source():
            ask_name(source)
        else:
            kinds = f"Logs ({' '.join(f'*{suffix}' for suffix in LOG_SUFFIXES)})"
            dialogs.ask_files(self, "Report on a log", kinds, lambda paths: ask_name(paths[0]))

    def _tune_out(self) -> None:
        self._session.set(self._corrected, correction_ppm=self._wanted_ppm)

    def _checked_settings(self) -> tuple[Profile, Waveform] | None:
        try:
            return self._settings()
        except InputError as error:
            self.verdict.put(describe(error), theme.TONES["bad"])
            return None

    def _run_doctor(self) -> None:
        if settings := self._checked_settings():
            self._session.start_test(self._new("The doctor", partial(jobs.doctor, *settings)))

    def _ask_cable_test(self) -> None:
        if (settings := self._checked_settings()) is None:
            return
        profile, waveform = settings

        def run(ceiling_db: float | None) -> None:
            from mimo_cfo.loopback.plan import CablePlan

            job = partial(
                jobs.cable_test, profile, waveform, CablePlan(ceiling_db=ceiling_db), None
            )
            self._session.start_test(self._new("The cable test", job))

        if profile.link is not None:
            run(None)
            return
        form = Form()
        form.box("ceiling_db", "Highest TX gain", parse_db, "20 dB below the radio's highest")
        what = (
            f"{profile.name} will send at {format_si(profile.frequency_hz, 'Hz', 10)}, and raise "
            "its TX gain from the lowest until the signal is strong enough."
        )
        WarningDialog(self, "Transmit and test", what, form, run).open()

    def _ask_sweep(self) -> None:
        from mimo_cfo.dashboard.settings.sweep_window import SweepWindow, ask_sweep

        if (settings := self._checked_settings()) is None:
            return

        def run(plan: "CablePlan") -> None:
            if self.sweep_window:
                self.sweep_window.deleteLater()
            view = self.sweep_window = SweepWindow(self, plan, self._ask_to_save_sweep)
            task = self._new("The sweep", partial(jobs.cable_test, *settings, plan, view))
            view.watch(task)
            self._session.start_test(task)
            view.show()

        ask_sweep(self, settings[0], run)

    def _ask_to_save_sweep(self, outcome: "Outcome") -> None:
        view = self.sweep_window
        assert view

        def save(path: Path) -> None:
            view.watch(task := self._new("Saving", partial(jobs.save_sweep, outcome, path)))
            self._session.start_task(task)

        if self._task is None:
            dialogs.ask_new_file(view, "Save the sweep", "sweep", [".json"], save)

    def _new(self, title: str, job: Callable[[Task], jobs.Verdict]) -> Task:
        self._task = Task(title, job, self._conclude)
        self.verdict.put(f"{title} is running.", theme.MUTED)
        return self._task

    def _stop(self) -> None:
        if self._task:
            self._task.stopping.set()

    def _conclude(self, task: Task) -> None:
        self._task = None
        self._show_lines(task)
        if task.stopping.is_set():
            self.verdict.put(f"{task.title} was stopped, so it has no verdict.", theme.MUTED)
        elif task.error:
            self.verdict.put(describe(task.error), theme.TONES["bad"])
        else:
            self.verdict.put(for_the_window(task.value.text), theme.TONES[task.value.tone])
        if not self.isVisible():
            self._session.news.append(f"{task.title} has ended: see Settings, under Bench.")


def _correction(session: Session, latest: Snapshot) -> tuple[float | None, str]:
    """The correction that would bring the CFO to zero, or None; and a sentence on it."""
    profile, average = session.run.request.profile, latest.average
    if profile is None:
        return None, "A recording cannot be retuned."
    if session.on_air:
        return None, "A radio cannot be calibrated against its own transmitter."
    last = average and average.last
    if latest.status.stale or not (average and last) or (average.cfo_ppm is None):
        return None, "Calibrates this radio against the sender. It needs a lock."
    if average.ambiguous or any(f.cause == "separate_carriers" for f in latest.diagnosis.findings):
        return None, "There is no one certain CFO to tune out."
    if last.correction_ppm != profile.correction_ppm:
        return None, "Retuning."
    wanted_ppm = round(last.correction_ppm + average.cfo_ppm, 6)
    return wanted_ppm, (
        f"Changes the correction from {theme.number(last.correction_ppm, '+.4f')} to "
        f"{theme.number(wanted_ppm, '+.4f', 'ppm')}. Save a profile to keep it."
    )
