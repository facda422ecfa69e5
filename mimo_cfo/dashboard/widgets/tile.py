"""A titled card with a menu of tools, which can be enlarged to fill its tab."""

from collections.abc import Callable, Iterable
from typing import Any

from PyQt5.QtCore import QPoint, Qt, pyqtSignal
from PyQt5.QtGui import QContextMenuEvent, QResizeEvent
from PyQt5.QtWidgets import QAction, QLayout, QMenu, QSplitter, QToolButton, QWidget

from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.dashboard.widgets.theme import Card, Label, coloured, column, row

_ENTRIES_PER_LINE = 4


class Legend(Label):
    """Names in their traces' colours. A click on one hides its trace, or shows it again."""

    toggled = pyqtSignal()

    def __init__(self) -> None:
        super().__init__(pixels=12, colour=theme.MUTED, rich=True, elastic=True)
        self.hidden: set[str] = set()
        """The colours of the traces that are hidden."""
        self._entries: list[tuple[str, str]] = []
        self.setTextInteractionFlags(Qt.TextInteractionFlag.LinksAccessibleByMouse)
        self.linkActivated.connect(self.toggle)

    def name(self, entries: Iterable[tuple[str, str]]) -> None:
        """`entries` are names, as markup, with their colours."""
        self._entries = list(entries)
        if len(self._entries) > _ENTRIES_PER_LINE and not self.wordWrap():
            policy = self.sizePolicy()  # Wrapping would otherwise let the text move the plots.
            self.setWordWrap(True)
            self.setSizePolicy(policy)
            self.setFixedHeight(2 * self.fontMetrics().lineSpacing() + 2)
        self.put(" &nbsp; ".join(self._link(name, colour) for name, colour in self._entries))

    def toggle(self, colour: str) -> None:
        self.hidden ^= {colour}
        self.name(self._entries)
        self.toggled.emit()

    def _link(self, name: str, colour: str) -> str:
        hidden = colour in self.hidden
        dot = coloured("\N{WHITE CIRCLE}" if hidden else "\N{BLACK CIRCLE}", colour)
        text = coloured(name.replace(" ", "&nbsp;"), theme.STALE if hidden else theme.MUTED)
        return f'<a href="{colour}" style="text-decoration:none">{dot}&nbsp;{text}</a>'


def small_button(text: str, tip: str, run: Callable[[], Any] | None = None) -> QToolButton:
    """A flat button for a card's heading."""
    button = QToolButton()
    button.setText(text)
    button.setToolTip(tip)
    button.setStyleSheet(theme.SMALL_BUTTON_STYLE)
    button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    if run:
        button.clicked.connect(lambda: run())
    return button


class Tile(Card):
    """A right click opens the same menu as the button at the end of the heading."""

    def __init__(self, title: str, body: QWidget | QLayout, *extras: QWidget) -> None:
        """`extras` go at the end of the title's line."""
        self.title, self.legend = Label(title, bold=True), Legend()
        self.unzoom = small_button("Zoomed: fit", "Or double-click the plot", self.reset_zoom)
        self.restore = small_button("Restore", "Show the other plots again", self.toggle_enlarged)
        self.tools = small_button("\N{MIDLINE HORIZONTAL ELLIPSIS}", "Tools, also on a right click")
        buttons = row(self.unzoom, self.restore, self.tools, spacing=4)
        heading = row(self.title, (self.legend, 1), *extras, buttons, spacing=14, margins=(4, 0))
        self.rows = column(heading, (body, 1), spacing=4, margins=(8, 7))
        super().__init__(self.rows)
        for button in (self.unzoom, self.restore):
            button.setCheckable(True)  # only to be drawn lit
            button.setChecked(True)
            button.clicked.connect(lambda _, lit=button: lit.setChecked(True))
            button.hide()
        self.menu = QMenu(self)
        self.enlarge = self.offer("Enlarge", self.toggle_enlarged)
        self.tools.clicked.connect(
            lambda: self.open_menu(self.tools.mapToGlobal(self.tools.rect().bottomLeft()))
        )

    def offer(self, text: str, run: Callable[[], Any]) -> QAction:
        """Add an item to the menu."""
        action = QAction(text, self.menu)
        action.triggered.connect(lambda: run())
        self.menu.addAction(action)
        return action

    def reset_zoom(self) -> None:
        """A tile that can be zoomed shows `unzoom` while it is, and extends this."""
        self.unzoom.hide()

    def open_menu(self, at: QPoint) -> None:
        self.menu.popup(at)

    def toggle_enlarged(self) -> None:
        stage = self.parentWidget()
        while stage is not None and not isinstance(stage, Stage):
            stage = stage.parentWidget()
        if stage is not None:
            enlarged = stage.enlarged is not self
            stage.enlarge(self if enlarged else None)
            self.restore.setVisible(enlarged)
            self.enlarge.setText("Restore" if enlarged else "Enlarge")

    def hasHeightForWidth(self) -> bool:
        """Or a legend that wraps would take the height from the tiles above and below."""
        return False

    def contextMenuEvent(self, event: QContextMenuEvent | None) -> None:
        if event:
            self.open_menu(event.globalPos())


class Stage(QWidget):
    """Holds tiles, and lets one of them cover the rest."""

    def __init__(self) -> None:
        super().__init__()
        self.enlarged: Tile | None = None
        self._place = QWidget(self)
        """Keeps the enlarged tile's place in the layout."""
        self._place.hide()

    def enlarge(self, tile: Tile | None) -> None:
        """None puts the enlarged tile back."""
        if old := self.enlarged:
            _exchange(self._place, old)
            old.show()
        self.enlarged = tile
        if tile:
            _exchange(tile, self._place)
            tile.setParent(self)
            tile.setGeometry(self.rect())
            tile.show()
            tile.raise_()
        self._place.setVisible(tile is not None)
        if isinstance(splitter := self.parentWidget(), QSplitter):
            for neighbour in map(splitter.widget, range(splitter.count())):
                if neighbour is not None and neighbour is not self:
                    neighbour.setVisible(tile is None)

    def resizeEvent(self, _event: QResizeEvent | None) -> None:
        if self.enlarged:
            self.enlarged.setGeometry(self.rect())


def _exchange(old: QWidget, new: QWidget) -> None:
    if (parent := old.parentWidget()) and (layout := parent.layout()):
        layout.replaceWidget(old, new)
