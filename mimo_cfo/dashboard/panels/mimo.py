"""How the paths stand to one another: condition number, capacity and phase between RX ports."""

from collections import deque

import numpy as np
from PyQt5.QtWidgets import QComboBox

from mimo_cfo.dashboard.calculations.analysis import against_first_rx, condition_number_db
from mimo_cfo.dashboard.panels.base import OFFSET_LABEL, FramePanel
from mimo_cfo.dashboard.plotting.axes import TimeAxis
from mimo_cfo.dashboard.plotting.plot import Plot
from mimo_cfo.dashboard.state.monitor import Snapshot
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.dashboard.widgets.theme import Label, column, number, row
from mimo_cfo.results.channel_figures import FrameChannel
from mimo_cfo.results.record import FrameDetail

_MAX_POINTS = 256
_PHASES_KEPT = 1200
_LEAST_SNR_DB = -10
"""An RX with less, such as one with no cable, has no phase to show."""
_LONGEST_STEP_S = 1.0
_PHASE_LABEL = "Phase less RX 0's (°)"


class MimoPanel(FramePanel):
    def __init__(self, snapshot: Snapshot) -> None:
        super().__init__(snapshot)
        self._others = range(1, snapshot.info.n_channels)
        self.capacity = Label(pixels=12)
        self.capacity.setToolTip("Of this frame at its SNR, with equal power from each TX.")
        self.condition_plot = Plot("Condition number", OFFSET_LABEL, "Condition number (dB)")
        self.condition_plot.rows.addWidget(self.capacity)
        self.condition = self.condition_plot.curve(theme.HEADLINE)
        self.condition_plot.set_range(1, 0, 30)
        self.shown_tx = QComboBox()
        self.shown_tx.addItems(["All TX", *(f"TX {tx}" for tx in range(snapshot.waveform.n_tx))])
        self.shown_tx.setToolTip(
            "The signal whose phase is compared. All TX suits a cable to each RX."
        )
        self.phase_plot = Plot("Relative phase", OFFSET_LABEL, _PHASE_LABEL, self.shown_tx)
        self.trend_plot = Plot("Mean relative phase", TimeAxis(), _PHASE_LABEL)
        self.phases, self.trends = (
            {rx: plot.curve(theme.CHANNELS[rx]) for rx in self._others}
            for plot in (self.phase_plot, self.trend_plot)
        )
        self.phase_plot.y_axis.steps = (45, 90, 180)
        self.phase_plot.set_range(1, -190, 190)
        self._trend: deque[tuple[float, ...]] = deque(maxlen=_PHASES_KEPT)
        phases = column((self.phase_plot, 1), (self.trend_plot, 1))
        self.setLayout(row((self.condition_plot, 2), (phases, 3)))
        legend = self.phase_plot.legend
        legend.toggled.connect(lambda: self.trend_plot.hide_traces(legend.hidden))
        self.shown_tx.currentIndexChanged.connect(self._restart)

    def draw_frame(self, detail: FrameDetail, snapshot: Snapshot) -> None:
        step = -(-len(detail.subcarriers) // _MAX_POINTS)
        channel, heard = detail.channel[..., ::step], detail.result.tx_heard
        offset_mhz = detail.subcarriers[::step] * snapshot.spacing_hz / 1e6
        for plot in (self.condition_plot, self.phase_plot):
            plot.set_range(0, offset_mhz[0], offset_mhz[-1])
        if min(len(channel), len(heard)) < 2:
            self.condition.setData([], [])
            self.condition_plot.legend.put("needs two TX heard and two RX")
        else:
            condition_db = condition_number_db(channel[:, heard])
            self.condition.setData(offset_mhz, condition_db)
            self.condition_plot.fit(1, [0, condition_db.max()], 10)
            self.condition_plot.legend.put(f"median {np.median(condition_db):.1f} dB")
        frame = FrameChannel(detail.result, detail.channel, snapshot.waveform)
        self.capacity.put(f"Capacity {frame.capacity_bit_per_s_hz:.1f} bit/s/Hz")
        chosen = self.shown_tx.currentIndex() - 1
        senders = [tx for tx in heard if chosen in (-1, tx)]
        if self._others and senders:
            relative = against_first_rx(channel[:, senders])
            snr_db = np.array(detail.result.snr_rx_db, float)
            relative[~(np.minimum(snr_db, snr_db[0]) > _LEAST_SNR_DB)] = np.nan
            self._draw_phases(relative, offset_mhz, snapshot.now_s)
        else:
            for curve in self.phases.values():
                curve.setData([], [])
            self.phase_plot.legend.put("this TX is not heard" if self._others else "needs two RX")

    def _draw_phases(self, relative: np.ndarray, offset_mhz: np.ndarray, now_s: float) -> None:
        phase_deg, mean_deg = (np.angle(z, deg=True) for z in (relative, relative.sum(axis=1)))
        while self._trend and self._trend[-1][0] >= now_s:  # after a seek
            self._trend.pop()
        self._trend.append((now_s, *mean_deg))
        time_s, *trend_deg = np.array(self._trend).T
        unbroken = np.diff(time_s, append=np.inf) < _LONGEST_STEP_S
        for rx in self._others:
            self.phases[rx].setData(offset_mhz, phase_deg[rx], connect=_unwrapped(phase_deg[rx]))
            self.trends[rx].setData(
                time_s, trend_deg[rx], connect=_unwrapped(trend_deg[rx]) & unbroken
            )
        self.phase_plot.name(
            (f"RX {rx} {number(mean_deg[rx], '+.1f', '°')}", theme.CHANNELS[rx])
            for rx in self._others
        )
        self.trend_plot.fit(0, time_s, 1e-3)
        self.trend_plot.fit(1, trend_deg[1:], 5)

    def _restart(self) -> None:
        self._trend.clear()
        self._drawn = None


def _unwrapped(phase_deg: np.ndarray) -> np.ndarray:
    """Which points join the next one: all but those where the phase wraps."""
    return np.abs(np.diff(phase_deg, append=np.inf)) < 180
