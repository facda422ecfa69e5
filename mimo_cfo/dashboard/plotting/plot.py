"""A titled plot with units on its axes, a steady scale, zoom, a cursor and markers."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from PyQt5.QtCore import QEvent, QObject, QPoint, QPointF, Qt
from PyQt5.QtWidgets import QWidget

from mimo_cfo.dashboard.plotting.axes import Axis
from mimo_cfo.dashboard.plotting.markers import Markers
from mimo_cfo.dashboard.plotting.marks import Dots, ThinLine
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.dashboard.widgets.theme import Label
from mimo_cfo.dashboard.widgets.tile import Tile

import pyqtgraph as pg  # isort: skip (after PyQt5, so that it picks that binding)


class Plot(Tile):
    """The wheel zooms and a drag pans; a double click hands the scale back to `fit`.

    A mark belongs to the legend's entry of its own colour, or of the colour `entry` if given.
    """

    def __init__(self, title: str, x: str | Axis, y: str | Axis, *extras: QWidget) -> None:
        self.x_axis = Axis("bottom", x) if isinstance(x, str) else x
        self.y_axis = Axis("left", y) if isinstance(y, str) else y
        self.view = pg.PlotWidget(
            background=theme.CARD,
            axisItems={"bottom": self.x_axis, "left": self.y_axis},
            enableMenu=False,
        )
        self.box = self.view.getViewBox()
        self.zoomed = False
        super().__init__(title, self.view, *extras)
        self._entries: dict[Any, str] = {}
        self.markers = Markers(self.box, (self.x_axis, self.y_axis), self._traces)
        self.rows.addWidget(self.markers)
        self._menu_point = QPointF()
        self.menu.addSeparator()
        self.mark = self.offer("Marker", lambda: self.markers.place(self._menu_point))
        self.peak_search = self.offer("Peak search", self.markers.to_peak)
        self._cursor = Label(pixels=12)
        self._cursor.setParent(self.view)
        self._cursor.setMargin(3)
        self._cursor.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self._cursor.hide()
        theme.fill(self._cursor, theme.RAISED)
        self._fitted: list[tuple[float, float] | None] = [None, None]
        self.view.setMinimumSize(90, 70)
        self.view.setContextMenuPolicy(Qt.ContextMenuPolicy.NoContextMenu)  # so the tile gets it
        self.view.hideButtons()
        self.view.showGrid(x=True, y=True, alpha=1.0)
        self.view.getPlotItem().layout.setContentsMargins(0, 8, 14, 3)
        for axis in (self.x_axis, self.y_axis):
            axis.setZValue(-1000)  # The grid goes under the traces.
        self.box.disableAutoRange()
        self.box.sigRangeChangedManually.connect(self._take_over)
        self.view.scene().sigMouseMoved.connect(self._point_at)
        self.view.scene().sigMouseClicked.connect(self._move_marker)
        self.view.viewport().installEventFilter(self)
        self.legend.toggled.connect(lambda: self.hide_traces(self.legend.hidden))

    def name(self, entries: Iterable[tuple[str, str]]) -> None:
        self.legend.name(entries)

    def curve(
        self, colour: str, *, dashed: bool = False, smooth: bool = True, entry: str = ""
    ) -> ThinLine:
        pen = pg.mkPen(colour, dash=[6, 5] if dashed else None)
        curve = ThinLine(pen=pen, antialias=smooth, connect="finite")
        if not smooth and not dashed:
            curve.setSegmentedLineMode("on")
        return self.add(curve, entry or colour)

    def dots(self, colour: str, size: int = 4, symbol: str = "o", *, entry: str = "") -> Dots:
        return self.add(Dots(pen=None, brush=colour, size=size, symbol=symbol), entry or colour)

    def add(self, item: Any, entry: str = "") -> Any:
        self.box.addItem(item, ignoreBounds=True)
        if entry:
            self._entries[item] = entry
        return item

    def hide_traces(self, colours: set[str]) -> None:
        """By opacity, since dots and bands use their visibility for when they are empty."""
        for item, entry in self._entries.items():
            item.setOpacity(0 if entry in colours else 1)

    def set_range(self, axis: int, low: float, high: float) -> None:
        """Show exactly this on axis 0 (x) or 1 (y), unless the user has zoomed."""
        low, high = float(low), float(high)
        if not self.zoomed and self._fitted[axis] != (low, high):
            self._fitted[axis] = low, high
            self.box.setRange(**{("xRange", "yRange")[axis]: (low, high)}, padding=0)

    def fit(self, axis: int, values: Any, least_span: float) -> None:
        """Keep the finite `values` in view, changing the scale only when it has become poor."""
        values = np.asarray(values, float)
        values = values[np.isfinite(values)]
        if not values.size:
            return
        low, high = float(values.min()), float(values.max())
        span = max(high - low, least_span)
        now = self._fitted[axis]
        low, high = low - 0.02 * span, high + 0.02 * span
        if now is None or low < now[0] or high > now[1] or now[1] - now[0] > 2 * span:
            middle = (low + high) / 2
            self.set_range(axis, middle - 0.65 * span, middle + 0.65 * span)

    def reset_zoom(self) -> None:
        super().reset_zoom()
        self.zoomed = False
        fitted, self._fitted = self._fitted, [None, None]
        for axis, limits in enumerate(fitted):
            if limits:
                self.set_range(axis, *limits)

    def open_menu(self, at: QPoint) -> None:
        point = self.box.mapSceneToView(self.view.mapToScene(self.view.mapFromGlobal(at)))
        shown = self.box.viewRect()
        self._menu_point = point if shown.contains(point) else shown.center()
        for action in (self.mark, self.peak_search):
            action.setEnabled(bool(self._traces()))
        super().open_menu(at)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if event and event.type() == QEvent.Type.MouseButtonDblClick:
            self.reset_zoom()
        elif event and event.type() == QEvent.Type.Leave:
            self._cursor.hide()
        return False

    def _traces(self) -> dict[Any, str]:
        """The marks that a marker can ride on, with their colours."""
        return {
            item: entry
            for item, entry in self._entries.items()
            if isinstance(item, ThinLine | Dots) and item.opacity() and item.markable
        }

    def _take_over(self) -> None:
        self.zoomed = True
        self.unzoom.show()

    def _move_marker(self, click: Any) -> None:
        if self.markers.active and click.button() == Qt.MouseButton.LeftButton:
            self.markers.place(self.box.mapSceneToView(click.scenePos()))

    def _point_at(self, position: QPointF) -> None:
        area = self.box.sceneBoundingRect()
        self._cursor.setVisible(area.contains(position))
        point, (x_step, y_step) = self.box.mapSceneToView(position), self.box.viewPixelSize()
        if x_step and y_step:
            x, y = self.x_axis.quantity(point.x(), x_step), self.y_axis.quantity(point.y(), y_step)
            self._cursor.put(f"{x}   {y}")
            self._cursor.adjustSize()
            self._cursor.move(int(area.right()) - self._cursor.width(), int(area.top()))


def channel_names(prefix: str, numbers: Iterable[int]) -> list[tuple[str, str]]:
    return [(f"{prefix} {n}", theme.CHANNELS[n]) for n in numbers]
