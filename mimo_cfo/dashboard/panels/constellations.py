"""Each stream's constellation, before and after the CFO is corrected."""

from functools import partial

import numpy as np
from PyQt5.QtWidgets import QGridLayout

from mimo_cfo.dashboard.panels.base import FramePanel
from mimo_cfo.dashboard.plotting.constellation import EXTENT, Constellation
from mimo_cfo.dashboard.state.monitor import Snapshot
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.dashboard.widgets.tile import Tile
from mimo_cfo.results.record import FrameDetail

_FORGET_AFTER_S = 0.5
_MOST_PAIRS = 4
"""With more streams, only the corrected ones show at first, or each would be too small to read."""


class Constellations(FramePanel):
    interval_s = 0.0
    needs_payload = True

    def __init__(self, snapshot: Snapshot) -> None:
        super().__init__(snapshot)
        streams = range(snapshot.waveform.n_tx)
        self.before, self.after = (
            [Constellation(theme.CHANNELS[tx], f"Stream {tx} {when}") for tx in streams]
            for when in ("before", "after")
        )
        self._grid = QGridLayout()
        self._grid.setSpacing(4)
        self.tile = tile = Tile("Constellations", self._grid)
        self.setLayout(theme.row(tile))
        tile.unzoom.clicked.connect(lambda: self._look_at(0j, EXTENT))
        for view in self.before + self.after:
            view.view_wanted.connect(self._look_at)
        layouts = {"Before and after": (self.before, self.after), "After only": ([], self.after)}
        layouts |= {f"Stream {tx} alone": ([], [self.after[tx]]) for tx in streams}
        tile.menu.addSeparator()
        for name, views in layouts.items():
            tile.offer(name, partial(self._arrange, *views))
        self._ideal = np.empty(0, complex)
        self._time_s = -np.inf
        self._arrange(self.before if len(streams) <= _MOST_PAIRS else [], self.after)

    def draw_frame(self, detail: FrameDetail, snapshot: Snapshot) -> None:
        if not len(self._ideal):
            self._ideal = np.unique(detail.sent[np.isfinite(detail.sent)])
        time_s = detail.result.time_s
        follows = snapshot.phase != "paused" and 0 < time_s - self._time_s < _FORGET_AFTER_S
        self._time_s = time_s
        for views, points in ((self.before, detail.uncorrected), (self.after, detail.corrected)):
            for tx, view in enumerate(views):
                if view in self._shown:
                    heard = tx in detail.result.tx_heard
                    view.describe(self._ideal, "" if heard else f"TX {tx} not heard")
                    view.put(points[:, tx], persist=follows and heard)

    def _arrange(self, before: list[Constellation], after: list[Constellation]) -> None:
        """Each `before` goes above its `after`."""
        self._shown, self._drawn = before + after, None
        for view in self.before + self.after:
            self._grid.removeWidget(view)
            view.setParent(self.tile)
        columns = _MOST_PAIRS if before or len(after) > _MOST_PAIRS else 2
        for below, views in enumerate((before, after)):
            for n, view in enumerate(views):
                self._grid.addWidget(view, 2 * (n // columns) + below, n % columns)
        for view in self.before + self.after:
            view.setVisible(view in self._shown)
        self.tile.legend.put(f"{'before and ' * bool(before)}after CFO correction")

    def _look_at(self, centre: complex, extent: float) -> None:
        """All diagrams show the same part of the plane."""
        self.tile.unzoom.setVisible((centre, extent) != (0, EXTENT))
        for view in self.before + self.after:
            view.look_at(centre, extent)
