"""Questions for the user. None blocks: the answer comes to a callback, and drawing goes on."""

from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import (
    QComboBox,
    QDialog,
    QDialogButtonBox,
    QFileDialog,
    QFormLayout,
    QLineEdit,
    QSpinBox,
    QWidget,
)

from mimo_cfo.dashboard import theme
from mimo_cfo.errors import InputError
from mimo_cfo.limits import MAX_CHANNELS
from mimo_cfo.receiver.pipeline.inputs import RecordingChoice
from mimo_cfo.units import parse_hz


def ask_files(
    parent: QWidget,
    title: str,
    kinds: str,
    then: Callable[[list[Path]], None],
    *,
    many: bool = False,
) -> None:
    dialog = _file_dialog(parent, title, kinds)
    dialog.setFileMode(QFileDialog.ExistingFiles if many else QFileDialog.ExistingFile)
    dialog.filesSelected.connect(lambda names: then([Path(name) for name in names]))
    dialog.open()


def ask_new_file(
    parent: QWidget, title: str, stem: str, suffix: str, then: Callable[[Path], None]
) -> None:
    """Offer a name with the time in it. The answer always ends in `suffix`."""

    def answer(name: str) -> None:
        then(Path(name if name.lower().endswith(suffix) else name + suffix))

    dialog = _file_dialog(parent, title, f"*{suffix}")
    dialog.setAcceptMode(QFileDialog.AcceptSave)
    dialog.setOption(QFileDialog.DontConfirmOverwrite)  # since nothing is ever overwritten
    dialog.selectFile(f"{stem}-{datetime.now():%Y%m%d-%H%M%S}{suffix}")
    dialog.fileSelected.connect(answer)
    dialog.open()


def _file_dialog(parent: QWidget, title: str, kinds: str) -> QFileDialog:
    dialog = QFileDialog(parent, title, "", kinds)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    return dialog


class RecordingDialog(QDialog):
    """Asks what a raw, NumPy or MATLAB file does not say about itself."""

    def __init__(
        self, parent: QWidget, paths: list[Path], then: Callable[[RecordingChoice], None]
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("Describe the recording")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self._paths, self._then = tuple(paths), then
        self.rate, self.frequency = QLineEdit(), QLineEdit()
        self.rate.setPlaceholderText("like 20M")
        self.frequency.setPlaceholderText("like 2.45G; only for ppm")
        self.sample_format = QComboBox()
        self.sample_format.addItems(["As the name says", "cf32", "cs16", "cs8", "cu8"])
        self.channels = QSpinBox()
        self.channels.setRange(0, MAX_CHANNELS)
        self.channels.setSpecialValueText("As stored; 1 if raw")
        self.problem = theme.Label(colour=theme.TONES["bad"])
        self.problem.setWordWrap(True)
        buttons = QDialogButtonBox(QDialogButtonBox.Open | QDialogButtonBox.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        form = QFormLayout(self)
        form.addRow(theme.Label("\n".join(path.name for path in paths[:MAX_CHANNELS]), bold=True))
        form.addRow("Sample rate", self.rate)
        form.addRow("Carrier frequency", self.frequency)
        form.addRow("Sample format", self.sample_format)
        form.addRow("RX channels", self.channels)
        form.addRow(self.problem)
        form.addRow(buttons)
        self.setMinimumWidth(400)

    def accept(self) -> None:
        texts = self.rate.text().strip(), self.frequency.text().strip()
        try:
            rate_hz, frequency_hz = (parse_hz(text) if text else None for text in texts)
        except InputError as error:
            self.problem.put(str(error))
            return
        named = self.sample_format.currentText() if self.sample_format.currentIndex() else None
        self._then(
            RecordingChoice(
                self._paths, rate_hz, frequency_hz, self.channels.value() or None, named
            )
        )
        super().accept()


def show_keys(parent: QWidget, keys: dict[str, str]) -> None:
    dialog = QDialog(parent)
    dialog.setWindowTitle("Keys")
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    form = QFormLayout(dialog)
    form.setHorizontalSpacing(24)
    for key, meaning in keys.items():
        form.addRow(theme.Label(key, bold=True), theme.Label(meaning))
    dialog.show()
