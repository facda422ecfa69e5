"""Where the errors are: EVM by subcarrier and by symbol."""

from collections import deque

import numpy as np

from mimo_cfo.dashboard.calculations.analysis import error_power
from mimo_cfo.dashboard.panels.base import FramePanel
from mimo_cfo.dashboard.plotting.plot import Plot, channel_names
from mimo_cfo.dashboard.state.monitor import Snapshot
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.results.record import FrameDetail
from mimo_cfo.results.responses import decibels

_FRAMES_AVERAGED = 8
_FORGET_AFTER_S = 1.0


class EvmPanel(FramePanel):
    needs_payload = True

    def __init__(self, snapshot: Snapshot) -> None:
        super().__init__(snapshot)
        colours = theme.CHANNELS[: snapshot.waveform.n_tx]
        self.subcarrier_plot = Plot("EVM by subcarrier", "Subcarrier (index)", "EVM (dB)")
        self.symbol_plot = Plot("EVM by symbol", "Payload symbol (index)", "EVM (dB)")
        self.symbol_plot.x_axis.steps = (1, 2, 5, 10)
        self.by_subcarrier = [self.subcarrier_plot.curve(colour) for colour in colours]
        self.by_symbol = [self.symbol_plot.curve(colour) for colour in colours]
        self._dots = [self.symbol_plot.dots(colour, 6) for colour in colours]
        self.setLayout(theme.row((self.subcarrier_plot, 2), (self.symbol_plot, 1)))
        legend = self.subcarrier_plot.legend
        legend.toggled.connect(lambda: self.symbol_plot.hide_traces(legend.hidden))
        self._powers: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_FRAMES_AVERAGED)
        self._last: tuple[float, list[int]] = (-np.inf, [])

    def draw_frame(self, detail: FrameDetail, snapshot: Snapshot) -> None:
        time_s, heard = detail.result.time_s, detail.result.tx_heard
        follows = snapshot.phase != "paused" and 0 < time_s - self._last[0] < _FORGET_AFTER_S
        if not follows or heard != self._last[1]:
            self._powers.clear()
        self._last = time_s, heard
        self._powers.append(error_power(detail))
        subcarrier_db, symbol_db = (
            decibels(np.mean(powers, axis=0)) for powers in zip(*self._powers, strict=True)
        )
        symbols = np.arange(symbol_db.shape[1])
        for tx, curve in enumerate(self.by_subcarrier):
            used = np.isfinite(subcarrier_db[tx])
            curve.setData(detail.subcarriers[used], subcarrier_db[tx, used])
            self.by_symbol[tx].setData(symbols, symbol_db[tx])
            self._dots[tx].put(symbols, symbol_db[tx])
        self.subcarrier_plot.name(channel_names("Stream", heard))
        self.subcarrier_plot.set_range(0, detail.subcarriers[0], detail.subcarriers[-1])
        self.subcarrier_plot.fit(1, subcarrier_db, 10)
        self.symbol_plot.set_range(0, -0.5, len(symbols) - 0.5)
        self.symbol_plot.fit(1, symbol_db, 6)
