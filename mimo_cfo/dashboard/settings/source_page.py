"""The page that chooses a radio, a simulated link or the open recording, and sets it up."""

from PyQt5.QtCore import pyqtSignal
from PyQt5.QtWidgets import QComboBox, QWidget

from mimo_cfo.common.errors import InputError
from mimo_cfo.dashboard.settings.radio_form import RadioForm
from mimo_cfo.dashboard.settings.recording_form import RecordingForm
from mimo_cfo.dashboard.state.session import Session
from mimo_cfo.dashboard.state.task import Task
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.dashboard.widgets.fields import button, wrapped
from mimo_cfo.dashboard.widgets.wording import describe
from mimo_cfo.hw_profiles.loader import builtin_names, load_profile, resolve_profile
from mimo_cfo.hw_profiles.profile import Profile
from mimo_cfo.radio.recordings.choice import RecordingChoice
from mimo_cfo.radio.soapy.discovery import find_radios
from mimo_cfo.radio.soapy.offers import Offers, ask_offers, read_offers

_OTHER = "Another radio, by its device arguments"


class SourcePage(QWidget):
    """No radio is searched for or opened until the user asks, except the one that is running."""

    edited = pyqtSignal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._found: list[tuple[str, Profile]] = []
        self._offers: dict[str, Offers] = {}
        """By device arguments."""
        self._choices: list[Profile | RecordingChoice] = []
        self._task: Task | None = None
        self.sources = QComboBox()
        self.sources.setSizeAdjustPolicy(QComboBox.AdjustToMinimumContentsLengthWithIcon)
        self.sources.activated.connect(self._choose)
        self.search = button("Find radios", self._find)
        self.search.setToolTip("Ask every driver. Some of them search the network.")
        self.ask = button("Ask the radio", self._ask)
        self.ask.setToolTip("Open it for a moment, to learn its antennas, clocks and ranges")
        self.news = wrapped()
        self.radio, self.recording = RadioForm(), RecordingForm()
        for form in (self.radio, self.recording):
            form.edited.connect(self._edit)
        top = theme.row((self.sources, 1), self.search)
        news = theme.row((self.news, 1), self.ask)
        self.setLayout(theme.column(top, news, self.radio, self.recording, None, margins=(10, 8)))

    def load(self) -> None:
        """Show the source that is in use."""
        self._list()
        self._choose(0)

    def choice(self) -> Profile | RecordingChoice:
        """Raises `InputError`."""
        return self.recording.recording() if self.radio.isHidden() else self.radio.profile()

    def _list(self) -> None:
        in_use = f"In use: {self._session.name}", self._session.run.request.source
        built_in = [load_profile(name) for name in builtin_names()]
        entries = [in_use, *self._found, *((f"{p.name}: {p.description}", p) for p in built_in)]
        entries.append((_OTHER, resolve_profile(None, "driver=NAME")))
        self._choices = [choice for _, choice in entries]
        self.sources.clear()
        self.sources.addItems([text for text, _ in entries])

    def _choose(self, index: int) -> None:
        choice = self._choices[index]
        self.sources.setCurrentIndex(index)
        self.radio.setVisible(isinstance(choice, Profile))
        self.recording.setVisible(not isinstance(choice, Profile))
        if isinstance(choice, Profile):
            self.radio.put(choice)
            if self.sources.currentText() == _OTHER:
                self.radio.fields["device"].put(None)
                self.radio.fields["device"].editor.setFocus()
        else:
            self.recording.put(choice)
        self._edit()
        found = 0 < index <= len(self._found)
        if found or (index == 0 and self._session.run.connection.radio and self._session.active):
            self._ask()

    def _named_radio(self) -> Profile | None:
        try:
            named = None if self.radio.isHidden() else self.radio.radio()
        except InputError:
            return None
        return named if named and named.link is None else None

    def _edit(self) -> None:
        named = self._named_radio()
        offers = self._offers.get(named.device_string) if named else None
        self.radio.set_offers(offers)
        self.ask.setVisible(named is not None)
        if not self._task:
            unasked = "What this radio offers is not known yet." if named else ""
            self.news.put(_summary(offers) if offers else unasked, theme.MUTED)
        self.edited.emit()

    def _start(self, task: Task) -> None:
        self._task = task
        self.news.put(f"{task.title}…", theme.MUTED)
        for each in (self.search, self.ask):
            each.setEnabled(False)
        self._session.start_task(task)

    def _finish(self, task: Task) -> bool:
        """Whether the task succeeded."""
        self._task = None
        for each in (self.search, self.ask):
            each.setEnabled(True)
        if task.error:
            self.news.put(describe(task.error), theme.TONES["bad"])
        return task.error is None

    def _find(self) -> None:
        def show(task: Task) -> None:
            if not self._finish(task):
                return
            if not task.value:
                self.news.put(
                    "No radio was found. Check its cable, its power and its SoapySDR module. Some "
                    "drivers do not list a radio that is in use.",
                    theme.TONES["caution"],
                )
                return
            self._found = [(f"Found: {radio.label}", radio.profile) for radio in task.value]
            self._list()
            self._choose(1)
            if len(self._found) > 1:
                self.sources.showPopup()

        self._start(Task("Searching", lambda _: find_radios(), show))

    def _ask(self) -> None:
        named, session = self._named_radio(), self._session
        if named is None or self._task:
            return
        if session.test:
            self.news.put(f"{session.test.title} has the radio.", theme.TONES["caution"])
            return
        radio = session.run.connection.radio if session.active else None

        def ask(_task: Task) -> Offers:
            if radio and _may_be_same(named, radio.profile):  # which cannot be opened twice
                return radio.ask(read_offers)
            return ask_offers(named)

        def show(task: Task) -> None:
            if self._finish(task):
                self._offers[named.device_string] = task.value
                self._edit()

        self._start(Task("Asking the radio", ask, show))


def _may_be_same(one: Profile, other: Profile) -> bool:
    """Whether the arguments of one only add to the other's, as a serial number does."""
    return one.device.items() <= other.device.items() or other.device.items() <= one.device.items()


def _summary(offers: Offers) -> str:
    return (
        f"This radio has {offers.rx.n_channels} RX and {offers.tx.n_channels} TX. The lists and "
        "limits below are its own."
    )
