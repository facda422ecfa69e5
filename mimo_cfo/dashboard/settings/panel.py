"""The settings panel, which stays open beside the plots while they run."""

from pathlib import Path

from PyQt5.QtCore import QPoint
from PyQt5.QtGui import QShowEvent
from PyQt5.QtWidgets import QApplication, QComboBox, QDialog, QTabWidget, QWidget

from mimo_cfo.common.errors import InputError, MimoCfoError
from mimo_cfo.common.outputs import write_file
from mimo_cfo.dashboard.settings.bench_page import BenchPage
from mimo_cfo.dashboard.settings.command_line import other_end
from mimo_cfo.dashboard.settings.source_page import SourcePage
from mimo_cfo.dashboard.settings.waveform_form import WaveformForm
from mimo_cfo.dashboard.state import saving
from mimo_cfo.dashboard.state.monitor import Snapshot
from mimo_cfo.dashboard.state.run_files import RunFiles
from mimo_cfo.dashboard.state.session import Session
from mimo_cfo.dashboard.widgets import dialogs, theme
from mimo_cfo.dashboard.widgets.fields import button, scrolled, wrapped
from mimo_cfo.dashboard.widgets.wording import describe
from mimo_cfo.hw_profiles.profile import Profile
from mimo_cfo.hw_profiles.writer import profile_toml
from mimo_cfo.radio.recordings.choice import RecordingChoice
from mimo_cfo.transmitter.waveform import Waveform

_SIZE = 580, 620
_CORNER = QPoint(-596, 44)
"""From the window's top right, which leaves the CFO and the sign for being on air in sight."""


class SettingsPanel(QDialog):
    """Nothing typed takes effect before Apply. The panel follows each change of source."""

    def __init__(self, window: QWidget, session: Session, files: RunFiles) -> None:
        super().__init__(window)
        self.setWindowTitle("Settings")
        self._session = session
        self._run = session.run
        self.source, self.waveform = SourcePage(session), WaveformForm()
        self.bench = BenchPage(session, files, self._radio_settings, self._show_correction)
        waveform_page = QWidget()
        note = wrapped(text="Both ends of a link need the same waveform.")
        waveform_page.setLayout(theme.column(note, self.waveform, None, margins=(10, 8)))
        self.tabs = QTabWidget()
        self.tabs.addTab(scrolled(self.source), "Source")
        self.tabs.addTab(scrolled(waveform_page), "Waveform")
        self.tabs.addTab(self.bench, "Bench")
        self.other_role = QComboBox()
        self.other_role.addItem("Command for the other end, to send", "tx")
        self.other_role.addItem("Command for the other end, to receive", "rx")
        self.command = wrapped(theme.TEXT)
        self.copy = button("Copy", self._copy)
        self.note = wrapped()
        self.save = button("Save as a profile…", self._ask_name)
        self.apply = button("Apply", self._apply)
        self.done_button = button("Close", self.close)
        self.setLayout(
            theme.column(
                (self.tabs, 1),
                theme.row(self.other_role, None, self.copy),
                self.command,
                theme.row(self.save, (self.note, 1), self.apply, self.done_button),
                margins=(10, 10),
            )
        )
        self.source.edited.connect(self._check)
        self.waveform.edited.connect(self._check)
        self.other_role.currentIndexChanged.connect(self._check)
        self.resize(*_SIZE)
        self.move(window.mapToGlobal(window.rect().topRight()) + _CORNER)

    def showEvent(self, event: QShowEvent | None) -> None:
        if event and not event.spontaneous():  # and not merely back from being minimised
            self._load()

    def draw(self, latest: Snapshot) -> None:
        if self._session.run is not self._run:
            self._load()
        if self.bench.isVisible():
            self.bench.draw(latest)

    def _load(self) -> None:
        self._run = self._session.run
        self.waveform.put(self._session.run.waveform)
        self.source.load()

    def _settings(self) -> tuple[Profile | RecordingChoice, Waveform]:
        """Raises `InputError`, after both pages have marked their faults."""
        try:
            choice = self.source.choice()
        finally:
            waveform = self.waveform.waveform()
        if isinstance(choice, Profile):
            waveform.check_receivable(choice.n_rx)
            choice = choice.model_copy(update={"waveform": waveform.to_dict()})
        return choice, waveform

    def _radio_settings(self) -> tuple[Profile, Waveform]:
        choice, waveform = self._settings()
        if not isinstance(choice, Profile):
            raise InputError("This needs a radio or a simulated link: choose one under Source.")
        return choice, waveform

    def _check(self) -> None:
        profile, command, info = None, "", self._session.info
        try:
            choice, waveform = self._settings()
        except InputError as error:
            self.note.put(describe(error), theme.TONES["bad"])
        else:
            self.note.put("")
            profile = choice if isinstance(choice, Profile) else None
            rate_hz = choice.sample_rate_hz or info.sample_rate_hz
            if profile and self._is_running(profile):  # The other end needs the rate really used.
                rate_hz = info.sample_rate_hz
            frequency_hz = choice.frequency_hz or info.frequency_hz
            command = other_end(
                self.other_role.currentData(), profile, rate_hz, frequency_hz, waveform
            )
        self.command.put(command)
        self.save.setEnabled(profile is not None)
        for action in (self.apply, self.copy):
            action.setEnabled(bool(command))

    def _is_running(self, profile: Profile) -> bool:
        """Whether the source in use is this radio, asked for this rate."""
        used = self._session.run.request.profile
        asked = profile.device, profile.sample_rate_hz
        return used is not None and (used.device, used.sample_rate_hz) == asked

    def _show_correction(self) -> None:
        used, form = self._session.run.request.profile, self.source.radio
        if used and used.device == form.base.device:
            form.put_value("correction_ppm", used.correction_ppm)
            self._check()

    def _apply(self) -> None:
        choice, waveform = self._settings()
        self._session.open(choice, waveform.to_dict())

    def _copy(self) -> None:
        if clipboard := QApplication.clipboard():
            clipboard.setText(self.command.text())
            self.note.put("Copied.", theme.TONES["good"])

    def _ask_name(self) -> None:
        profile, _ = self._radio_settings()
        text = profile_toml(profile).encode()

        def save(path: Path) -> None:
            try:
                news = saving.save_new(path, lambda new: write_file(new, text))
            except MimoCfoError as error:
                self.note.put(describe(error), theme.TONES["bad"])
            else:
                self.note.put(news, theme.TONES["good"])

        dialogs.ask_new_file(self, "Save as a profile", "profile", [".toml"], save)
