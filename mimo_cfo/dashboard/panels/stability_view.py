"""What the Stability tab's two views are made of."""

import numpy as np
from PyQt5.QtWidgets import QWidget

from mimo_cfo.dashboard.state.monitor import Snapshot
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.dashboard.widgets.theme import Label, column, number, row
from mimo_cfo.results.drift import Estimate


class View:
    """A strip of figures, and the plots below it."""

    def __init__(self) -> None:
        self.strip, self.plots = QWidget(), QWidget()

    def draw(self, snapshot: Snapshot) -> None:
        raise NotImplementedError


class Figure(QWidget):
    """A caption over a value, with any choice that goes with them to its left."""

    def __init__(self, caption: str, choice: QWidget | None = None) -> None:
        super().__init__()
        self.caption = Label(caption, 12, theme.MUTED, elastic=True)
        self.value = Label(pixels=16, elastic=True)
        texts = column(self.caption, self.value, spacing=1)
        self.setLayout(row(choice, (texts, 1)) if choice else texts)

    def put(self, estimate: Estimate | None, unit: str) -> None:
        self.value.put(signed(estimate.text(unit)) if estimate else number(None, ""))


def signed(text: str) -> str:
    """With true minus signs, as all of the dashboard's numbers have."""
    return text.replace("-", theme.MINUS)


def log10(values: object) -> np.ndarray:
    """NaN for what has none."""
    values = np.asarray(values, float)
    return np.log10(np.where(values > 0, values, np.nan))
