"""Boxes that read numbers as the flags do, and a form that checks each field where it is typed."""

from collections.abc import Callable, Iterable
from typing import Any, NoReturn

from PyQt5.QtCore import Qt, pyqtSignal
from PyQt5.QtGui import QFocusEvent
from PyQt5.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFrame,
    QGridLayout,
    QLineEdit,
    QPushButton,
    QScrollArea,
    QWidget,
)

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.settings import SETTINGS
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.dashboard.widgets.wording import describe, for_the_window


class NumberBox(QLineEdit):
    """Shows a live setting. What is typed takes effect on Enter, and is dropped on leaving."""

    entered = pyqtSignal(float)
    refused = pyqtSignal(object)
    """With the `InputError`."""

    def __init__(self, parse: Callable[[str], float], write: Callable[[float], str]) -> None:
        super().__init__()
        self._parse, self._write, self._value = parse, write, 0.0
        self.setAlignment(Qt.AlignmentFlag.AlignRight)
        self.returnPressed.connect(self._enter)

    def value(self) -> float:
        return self._value

    def put(self, value: float) -> None:
        """Text that is being typed stays."""
        self._value = value
        if not self.isModified():
            self.setText(self._write(value))

    def focusOutEvent(self, event: QFocusEvent | None) -> None:
        super().focusOutEvent(event)
        self.setText(self._write(self._value))

    def _enter(self) -> None:
        try:
            value = self._parse(self.text())
        except InputError as error:
            self.refused.emit(error)
        else:
            self.setText(self._write(self._value))
            self.clearFocus()
            self.entered.emit(value)


class Field(QWidget):
    """A box, a list or a tick, with a line below it for what is wrong. Empty means None."""

    edited = pyqtSignal()

    def __init__(
        self, editor: QLineEdit | QComboBox | QCheckBox, parse: Callable[[str], Any]
    ) -> None:
        super().__init__()
        self.editor, self._parse = editor, parse
        self.check: Callable[[Any], object] = lambda _value: None
        """Raises `InputError` for a value that reads well and still cannot be used."""
        self.problem = wrapped(theme.TONES["bad"])
        self.setLayout(theme.column(editor, self.problem, spacing=2))
        self.problem.hide()
        if isinstance(editor, QComboBox):
            editor.currentTextChanged.connect(self.edited)
        else:
            (editor.toggled if isinstance(editor, QCheckBox) else editor.textChanged).connect(
                self.edited
            )

    def value(self) -> Any:
        """Raises `InputError`, and shows it."""
        try:
            value = self._read()
            self.check(value)
        except InputError as error:
            self.complain(describe(error))
            raise
        self.complain("")
        return value

    def complain(self, text: str) -> None:
        self.problem.put(text)
        self.problem.setVisible(bool(text))

    def put(self, value: object) -> None:
        """Show a value without counting it as an edit."""
        editor, text = self.editor, "" if value is None else str(value)
        self.blockSignals(True)
        if isinstance(editor, QCheckBox):
            editor.setChecked(bool(value))
        elif isinstance(editor, QComboBox):
            editor.setCurrentText(text)
        else:
            editor.setText(text)
            editor.setCursorPosition(0)
        self.blockSignals(False)

    def offer(self, options: Iterable[str] = (), hint: str = "") -> None:
        """What can be chosen from the list, and what the box says while it is empty."""
        editor = self.editor
        if isinstance(editor, QComboBox):
            text, options = editor.currentText(), list(options)
            if options != [editor.itemText(index) for index in range(editor.count())]:
                self.blockSignals(True)
                editor.clear()
                editor.addItems(options)
                editor.setCurrentText(text)
                self.blockSignals(False)
        box = editor.lineEdit() if isinstance(editor, QComboBox) else editor
        if isinstance(box, QLineEdit):
            box.setPlaceholderText(hint)

    def _read(self) -> Any:
        editor = self.editor
        if isinstance(editor, QCheckBox):
            return editor.isChecked()
        text = (editor.currentText() if isinstance(editor, QComboBox) else editor.text()).strip()
        return self._parse(text) if text else None


class Form(QWidget):
    """Fields by name, each after its label."""

    edited = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self.fields: dict[str, Field] = {}
        self._labels: dict[str, QWidget] = {}
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setVerticalSpacing(5)
        self._grid.setColumnStretch(1, 1)

    def box(
        self, name: str, label: str, parse: Callable[[str], Any] = str, hint: str = ""
    ) -> Field:
        field = self._add(name, label, Field(QLineEdit(), parse))
        field.offer(hint=hint)
        return field

    def choice(
        self,
        name: str,
        label: str,
        options: Iterable[str] = (),
        *,
        parse: Callable[[str], Any] | None = None,
        hint: str = "",
    ) -> Field:
        """With `parse`, anything else may be typed too."""
        editor = QComboBox()
        editor.setEditable(parse is not None)
        editor.setInsertPolicy(QComboBox.NoInsert)
        if parse:
            editor.setCompleter(None)
        field = self._add(name, label, Field(editor, parse or str))
        field.offer(options, hint)
        return field

    def setting(self, name: str, hint: str = "", options: Iterable[str] | None = None) -> Field:
        """The field of a declared setting. With `options`, a list beside a box to type in."""
        declared = SETTINGS[name]
        if declared.metavar is None:
            field = self.tick(name, declared.label)
        elif declared.choices:
            field = self.choice(name, declared.label, declared.choices)
        elif options is None:
            field = self.box(name, declared.label, declared.parse, hint)
        else:
            field = self.choice(name, declared.label, options, parse=declared.parse, hint=hint)
        field.setToolTip(for_the_window(declared.help))
        return field

    def tick(self, name: str, label: str) -> Field:
        return self._add(name, label, Field(tick_box(), str))

    def show_only(self, names: Iterable[str]) -> None:
        shown = set(names)
        for name, field in self.fields.items():
            field.setVisible(name in shown)
            self._labels[name].setVisible(name in shown)

    def values(self) -> dict[str, Any]:
        """Those of the fields that show. Every fault is marked before `FieldError` is raised."""
        values, faulty = {}, []
        for name, field in self.fields.items():
            try:
                if field.isVisibleTo(self):
                    values[name] = field.value()
            except InputError:
                faulty.append(field.editor.accessibleName())
        if faulty:
            raise FieldError(f"Mend {', '.join(faulty)}.")
        return values

    def refuse(self, name: str, problem: str) -> NoReturn:
        """Mark a field whose fault showed only beside the others."""
        self.fields[name].complain(problem)
        raise FieldError(f"Mend {self.fields[name].editor.accessibleName()}.")

    def _add(self, name: str, label: str, field: Field) -> Field:
        self.fields[name] = field
        field.editor.setAccessibleName(label)
        field.edited.connect(self.edited)
        caption = self._labels[name] = theme.Label(label, colour=theme.MUTED)
        caption.setFixedHeight(field.editor.sizeHint().height())
        self._grid.addWidget(caption, len(self.fields), 0, Qt.AlignmentFlag.AlignTop)
        self._grid.addWidget(field, len(self.fields), 1)
        return field


class FieldError(InputError):
    """Fields are wrong, and each already says how."""


def button(text: str, run: Callable[[], Any]) -> QPushButton:
    """One that Enter in a neighbouring field does not press."""
    made = QPushButton(text)
    made.setAutoDefault(False)
    made.clicked.connect(lambda: run())
    return made


def tick_box(text: str = "") -> QCheckBox:
    """Qt's own is all but invisible on a dark ground."""
    made = QCheckBox(text)
    made.setStyleSheet(theme.TICK_STYLE)
    return made


def scrolled(content: QWidget) -> QScrollArea:
    """For what may be taller than its room."""
    area = QScrollArea()
    area.setFrameShape(QFrame.NoFrame)
    area.setWidgetResizable(True)
    area.setWidget(content)
    return area


def wrapped(colour: str = theme.MUTED, text: str = "", pixels: int = 12) -> theme.Label:
    """A label for whole sentences, which can be copied."""
    label = theme.Label(text, pixels, colour)
    label.setWordWrap(True)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return label


def scrolled_text(label: theme.Label) -> QScrollArea:
    label.setWordWrap(True)
    label.setAlignment(Qt.AlignmentFlag.AlignTop)
    label.setMargin(4)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    area = scrolled(label)
    theme.fill(area, theme.CARD)
    return area
