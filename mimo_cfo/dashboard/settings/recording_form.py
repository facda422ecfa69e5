"""Open a recording, asking only for what its files do not say."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from PyQt5 import sip
from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QWidget

from mimo_cfo.common.limits import MAX_CHANNELS
from mimo_cfo.common.settings import SETTINGS
from mimo_cfo.dashboard.state.session import Session
from mimo_cfo.dashboard.state.task import Task
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.dashboard.widgets.dialogs import FormDialog, ask_files
from mimo_cfo.dashboard.widgets.fields import FieldError, Form, button, wrapped
from mimo_cfo.dashboard.widgets.wording import describe, for_the_window
from mimo_cfo.instrument.opening import connect
from mimo_cfo.radio.recordings.choice import RecordingChoice, SettingError
from mimo_cfo.radio.recordings.opening import FILE_PATTERNS, unstated
from mimo_cfo.radio.recordings.sample_formats import COMMON_FORMATS

_AS_STATED = "as the file says"


class RecordingForm(Form):
    """The fields of a `RecordingChoice`."""

    def __init__(self) -> None:
        super().__init__()
        self.setting("variable", _AS_STATED, ())
        self.setting("sample_rate_hz", _AS_STATED)
        self.setting("frequency_hz", "optional; only for ppm")
        self.setting("sample_format", _AS_STATED, COMMON_FORMATS)
        self.setting("n_rx", f"{_AS_STATED}; 1 if raw")
        self.setting("planar")
        self.setting("full_scale", "optional; like 2048")
        self._choice = RecordingChoice(())

    def put(self, choice: RecordingChoice) -> None:
        self._choice = choice
        for name, field in self.fields.items():
            value = getattr(choice, name)
            field.put(value and SETTINGS[name].text(value))

    def recording(self) -> RecordingChoice:
        return replace(self._choice, **self.values())

    def point_out(self, error: SettingError) -> None:
        """Show the field that the error is about, with the problem under it."""
        shown = [name for name, field in self.fields.items() if field.isVisibleTo(self)]
        self.show_only([*shown, error.setting])
        field = self.fields[error.setting]
        if error.options:
            field.offer(error.options)
        field.complain(for_the_window(error.problem))
        field.editor.setFocus()


class RecordingDialog(FormDialog):
    """Stays open until the files can be read as described."""

    def __init__(
        self,
        parent: QWidget,
        session: Session,
        choice: RecordingChoice,
        questions: dict[str, tuple[str, ...]],
    ) -> None:
        self._session = session
        self.form: RecordingForm = RecordingForm()
        self.form.put(choice)
        self.form.show_only(questions)
        for name, options in questions.items():
            hint = {"sample_rate_hz": "like 20M", "n_rx": "1"}.get(name, "choose one")
            self.form.fields[name].offer(options, hint)
        names = wrapped(theme.TEXT, "\n".join(p.name for p in choice.paths[:MAX_CHANNELS]), 13)
        super().__init__(parent, "Describe the recording", "Open", [names], self.form)
        self.more = button("More", self._show_all)
        self.buttons.insertWidget(0, self.more)

    def _show_all(self) -> None:
        self.form.show_only(self.form.fields)
        self.more.hide()

    def accept(self) -> None:
        """Stay open while the files are tried, off this thread since some take seconds."""
        if self.confirm.isEnabled():
            with suppress(FieldError):
                self._try(self.form.recording())

    def _try(self, choice: RecordingChoice) -> None:
        session = self._session

        def conclude(task: Task) -> None:
            if sip.isdeleted(self) or not self.isVisible():  # cancelled
                return
            self.confirm.setEnabled(True)
            self.problem.put("")
            if isinstance(task.error, SettingError):
                self.form.point_out(task.error)
            elif task.error:
                self.problem.put(describe(task.error))
            else:
                session.open(choice)
                self.close()

        def attempt(_task: Task) -> None:
            connect(session.request_for(choice)).source.close()

        self.confirm.setEnabled(False)
        session.start_task(Task("Trying", attempt, conclude))


def ask_recording(parent: QWidget, session: Session) -> None:
    def chosen(paths: list[Path]) -> None:
        choice = RecordingChoice(tuple(paths))

        def ask(task: Task) -> None:
            parent.unsetCursor()
            if task.error:
                session.news.append(task.error)
            elif task.value:
                RecordingDialog(parent, session, choice, task.value).open()
            else:
                session.open(choice)

        parent.setCursor(Qt.CursorShape.BusyCursor)  # A MATLAB file can take seconds.
        session.start_task(Task("Reading", lambda _: unstated(choice), ask))

    kinds = f"All files (*);;Recordings ({' '.join(FILE_PATTERNS)})"
    ask_files(parent, "Open a recording, or one file per channel", kinds, chosen, many=True)
