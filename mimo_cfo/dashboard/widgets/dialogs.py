"""Questions for the user. None blocks: the answer comes to a callback, and drawing goes on."""

from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QDialog, QFileDialog, QFormLayout, QLayout, QPushButton, QWidget

from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.dashboard.widgets.fields import Form, wrapped

_FORM_PIXELS = 440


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
    parent: QWidget, title: str, stem: str, suffixes: Sequence[str], then: Callable[[Path], None]
) -> None:
    """Offer a name with the time in it. The answer always ends in one of `suffixes`."""

    def answer(name: str) -> None:
        then(Path(name if name.lower().endswith(tuple(suffixes)) else name + suffixes[0]))

    dialog = _file_dialog(parent, title, " ".join(f"*{suffix}" for suffix in suffixes))
    dialog.setAcceptMode(QFileDialog.AcceptSave)
    dialog.setOption(QFileDialog.DontConfirmOverwrite)  # since nothing is ever overwritten
    dialog.selectFile(f"{stem}-{datetime.now():%Y%m%d-%H%M%S}{suffixes[0]}")
    dialog.fileSelected.connect(answer)
    dialog.open()


def _file_dialog(parent: QWidget, title: str, kinds: str) -> QFileDialog:
    dialog = QFileDialog(parent, title, "", kinds)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    return dialog


class FormDialog(QDialog):
    """A form under a heading. A subclass does its work in `accept`."""

    def __init__(
        self,
        parent: QWidget,
        title: str,
        action: str,
        heading: Sequence[QWidget],
        form: Form,
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle(title)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.form = form
        form.setMinimumWidth(_FORM_PIXELS)
        self.problem = wrapped(theme.TONES["bad"])
        self.cancel, self.confirm = QPushButton("Cancel"), QPushButton(action)
        self.cancel.clicked.connect(self.reject)
        self.confirm.clicked.connect(self.accept)
        self.buttons = theme.row(None, self.cancel, self.confirm)
        parts = theme.column(*heading, form, self.problem, self.buttons, margins=(16, 14))
        parts.setSizeConstraint(QLayout.SizeConstraint.SetFixedSize)
        self.setLayout(parts)
        self.confirm.setDefault(True)


def show_keys(parent: QWidget, keys: dict[str, str]) -> None:
    dialog = QDialog(parent)
    dialog.setWindowTitle("Keys")
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    form = QFormLayout(dialog)
    form.setHorizontalSpacing(24)
    for key, meaning in keys.items():
        form.addRow(theme.Label(key, bold=True), theme.Label(meaning))
    dialog.show()
