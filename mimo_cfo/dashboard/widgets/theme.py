"""Colours, type and the few widgets that every part of the window is made of."""

from PyQt5.QtCore import Qt
from PyQt5.QtGui import QColor, QFont, QPalette
from PyQt5.QtWidgets import QApplication, QBoxLayout, QLabel, QLayout, QSizePolicy, QWidget

WINDOW = "#0e1116"
CARD = "#171b22"
RAISED = "#252b35"
GRID = "#272d37"
LINE = "#3a4250"
TEXT = "#e8ecf1"
MUTED = "#9aa4b2"
STALE = "#5d6673"
HINT = "#7f8998"
ACCENT = "#7aa7d9"
TONES = {"good": "#4cc38a", "caution": "#f2c14e", "bad": "#ff7a6b", "idle": MUTED}
CHANNELS = ("#56b4e9", "#e69f00", "#12b88a", "#cc79a7", "#f0e442", "#e8702a", "#3d8bd4", "#bbbbbb")
"""Stream, TX or RX n has colour n: Okabe and Ito's colour-blind-safe set, for a dark ground."""
ON_AIR = "#d7261e"
HEADLINE = "#ffffff"
RPBE = "#9a8cf0"
OWN = "#4cc38a"
TS0 = "#5fc9c9"
REFERENCE = "#e0a030"
"""What a measurement is held against: the truth, or a bound."""

# Each goes on its own widget: one sheet on the window would slow every label and undo its palette.
TOOLBAR_STYLE = f"""
QToolBar {{ border: 0; spacing: 2px; }}
QToolButton {{ padding: 5px 10px; border: 0; border-radius: 4px; }}
QToolButton::menu-indicator {{ image: none; }}
QToolButton:hover {{ background: {RAISED}; }}
QToolButton:checked {{ background: {ACCENT}; color: {WINDOW}; }}
QToolBar::separator {{ background: {GRID}; width: 1px; margin: 5px 6px; }}
"""
SMALL_BUTTON_STYLE = f"""
QToolButton {{ padding: 2px 6px; border: 0; border-radius: 3px; color: {MUTED}; font-size: 12px; }}
QToolButton:hover {{ background: {RAISED}; color: {TEXT}; }}
QToolButton:checked {{ background: {ACCENT}; color: {WINDOW}; }}
"""
TABS_STYLE = f"""
QTabBar::tab {{ padding: 5px 16px; color: {MUTED}; border-bottom: 2px solid transparent; }}
QTabBar::tab:hover {{ color: {TEXT}; }}
QTabBar::tab:selected {{ color: {TEXT}; border-bottom-color: {ACCENT}; }}
"""
SLIDER_STYLE = f"""
::groove {{ height: 4px; border-radius: 2px; background: {LINE}; }}
::handle {{ width: 14px; margin: -5px 0; border-radius: 7px; background: {ACCENT}; }}
::handle:focus {{ background: {TEXT}; }}
::handle:disabled {{ background: {STALE}; }}
"""
TICK_STYLE = f"""
::indicator {{ width: 12px; height: 12px; border: 1px solid {HINT}; background: {RAISED}; }}
::indicator:checked {{ border-color: {TEXT}; background: {ACCENT}; }}
"""
MINUS = "\N{MINUS SIGN}"
RIGHT = Qt.Alignment(Qt.AlignmentFlag.AlignRight) | Qt.AlignmentFlag.AlignVCenter


def apply_theme() -> None:
    """Dress the application, dialogs included, in the dashboard's dark look."""
    palette = QPalette(QColor(RAISED), QColor(WINDOW))
    for role, colour in {
        QPalette.WindowText: TEXT,
        QPalette.Text: TEXT,
        QPalette.ButtonText: TEXT,
        QPalette.Base: RAISED,
        QPalette.AlternateBase: CARD,
        QPalette.Highlight: ACCENT,
        QPalette.HighlightedText: WINDOW,
        QPalette.PlaceholderText: HINT,
    }.items():
        palette.setColor(role, QColor(colour))
    for role in (QPalette.WindowText, QPalette.Text, QPalette.ButtonText):
        palette.setColor(QPalette.Disabled, role, QColor(STALE))
    QApplication.setStyle("Fusion")
    QApplication.setPalette(palette)
    QApplication.setFont(font(13))


def font(pixels: int, *, bold: bool = False) -> QFont:
    chosen = QApplication.font()
    chosen.setPixelSize(pixels)
    chosen.setBold(bold)
    return chosen


def fill(widget: QWidget, colour: str) -> None:
    palette = widget.palette()
    palette.setColor(QPalette.Window, QColor(colour))
    widget.setPalette(palette)
    widget.setAutoFillBackground(True)


def blend(colour: str, share: float) -> str:
    """That much of a colour over a card: as faint as a translucent one, and quicker to draw."""
    parts = zip(bytes.fromhex(colour[1:]), bytes.fromhex(CARD[1:]), strict=True)
    return "#" + bytes(round(share * top + (1 - share) * ground) for top, ground in parts).hex()


def coloured(text: str, colour: str) -> str:
    """Markup for a `rich` label. Never give it text from outside the program."""
    return f'<span style="color:{colour}">{text}</span>'


def number(value: float | None, pattern: str, unit: str = "") -> str:
    """A value with a true minus sign and its unit, or a dash for none."""
    if value is None or value != value:
        return "\N{EN DASH}"
    text = format(value, pattern)
    if not text.strip("-0.,"):  # A value that rounds to zero has no minus.
        text = format(abs(value), pattern)
    return f"{text.replace('-', MINUS)} {unit}".rstrip()


class Label(QLabel):
    """Plain text unless `rich`. An `elastic` label takes the room it is given, whatever it says."""

    def __init__(
        self,
        text: str = "",
        pixels: int = 13,
        colour: str = TEXT,
        *,
        bold: bool = False,
        rich: bool = False,
        elastic: bool = False,
    ) -> None:
        super().__init__()
        self.colour = ""
        self.setTextFormat(Qt.TextFormat.RichText if rich else Qt.TextFormat.PlainText)
        self.setFont(font(pixels, bold=bold))
        if elastic:
            self.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Preferred)
        self.put(text, colour)

    def put(self, text: str, colour: str | None = None) -> None:
        self.setText(text)
        if colour and colour != self.colour:
            self.colour, palette = colour, self.palette()
            palette.setColor(QPalette.WindowText, QColor(colour))
            self.setPalette(palette)


Item = QWidget | QLayout | None
"""None is empty room that stretches."""


def row(
    *items: Item | tuple[Item, int], spacing: int = 8, margins: tuple[int, int] = (0, 0)
) -> QBoxLayout:
    """Items from left to right, each alone or with its stretch; `margins` are (sides, ends)."""
    layout = QBoxLayout(QBoxLayout.Direction.LeftToRight)
    layout.setSpacing(spacing)
    layout.setContentsMargins(*margins, *margins)
    for entry in items:
        item, stretch = entry if isinstance(entry, tuple) else (entry, 0)
        if item is None:
            layout.addStretch(stretch or 1)
        elif isinstance(item, QLayout):
            layout.addLayout(item, stretch)
        else:
            layout.addWidget(item, stretch)
    return layout


def column(
    *items: Item | tuple[Item, int], spacing: int = 8, margins: tuple[int, int] = (0, 0)
) -> QBoxLayout:
    """As `row`, from top to bottom."""
    layout = row(*items, spacing=spacing, margins=margins)
    layout.setDirection(QBoxLayout.Direction.TopToBottom)
    return layout


class Card(QWidget):
    """A raised area of the window."""

    def __init__(self, layout: QLayout | None = None) -> None:
        super().__init__()
        fill(self, CARD)
        if layout is not None:
            self.setLayout(layout)
