"""The frequency and impulse response of every path from a TX to an RX."""

import numpy as np
from PyQt5.QtWidgets import QComboBox, QGridLayout

from mimo_cfo.dashboard.panels.base import OFFSET_LABEL, FramePanel
from mimo_cfo.dashboard.plotting.plot import Plot, channel_names
from mimo_cfo.dashboard.state.monitor import Snapshot
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.dashboard.widgets.tile import Legend
from mimo_cfo.results.channel_figures import FrameChannel, delay_spread_s
from mimo_cfo.results.record import FrameDetail
from mimo_cfo.results.responses import decibels, impulse_response

_OVERSAMPLING = 4
_DEPTH_DB = 60
_MAX_COLUMNS = 4
_MAX_POINTS = 512


class ChannelPanel(FramePanel):
    def __init__(self, snapshot: Snapshot) -> None:
        super().__init__(snapshot)
        n_rx, n_tx = snapshot.info.n_channels, snapshot.waveform.n_tx
        columns = range(min(n_rx, _MAX_COLUMNS))
        self.interval_s = 0.1 * max(1, len(columns) * n_tx / 8)
        self.frequency_plots = [Plot("", OFFSET_LABEL, "Gain (dB)") for _ in columns]
        self.impulse_plots = [Plot("", "Delay (µs)", "Gain (dB)") for _ in columns]
        grid = QGridLayout()
        grid.setSpacing(8)
        for line, plots in enumerate((self.frequency_plots, self.impulse_plots)):
            for place, plot in enumerate(plots):
                grid.addWidget(plot, line, place)
                grid.setColumnStretch(place, 1)
        self.frequency_curves, self.impulse_curves = (
            [[plot.curve(theme.CHANNELS[tx]) for tx in range(n_tx)] for plot in plots]
            for plots in (self.frequency_plots, self.impulse_plots)
        )
        """Each is indexed by column, then by TX."""
        self.legend = Legend()
        self.legend.toggled.connect(self._hide_traces)
        self.shown_rx = QComboBox(self)
        for first in sorted({0, n_rx - len(columns)}):
            self.shown_rx.addItem(f"RX {first} to {first + len(columns) - 1}", first)
        self.shown_rx.setVisible(n_rx > len(columns))
        self.shown_rx.currentIndexChanged.connect(self._name_columns)
        self.spread = theme.Label(pixels=12)
        self.spread.setToolTip("The rms width of this frame's delay profile, over all paths.")
        foot = theme.row((self.legend, 1), self.spread, self.shown_rx, margins=(12, 0))
        self.setLayout(theme.column((grid, 1), foot, spacing=4))
        self._name_columns()

    def _hide_traces(self) -> None:
        for plot in (*self.frequency_plots, *self.impulse_plots):
            plot.hide_traces(self.legend.hidden)

    def _name_columns(self) -> None:
        for kind, plots in (("frequency", self.frequency_plots), ("impulse", self.impulse_plots)):
            for rx, plot in enumerate(plots, self.shown_rx.currentData()):
                plot.title.put(f"RX {rx} {kind}{' response' * (len(plots) < 4)}")
        self._drawn = None

    def draw_frame(self, detail: FrameDetail, snapshot: Snapshot) -> None:
        waveform, heard = snapshot.waveform, detail.result.tx_heard
        channel = detail.channel[self.shown_rx.currentData() :][: len(self.frequency_plots)]
        step = -(-len(detail.subcarriers) // _MAX_POINTS)
        offset_mhz = detail.subcarriers[::step] * snapshot.spacing_hz / 1e6
        delays = np.arange(-waveform.prefix * _OVERSAMPLING // 4, waveform.prefix * _OVERSAMPLING)
        delay_us = delays / _OVERSAMPLING / snapshot.info.sample_rate_hz * 1e6
        impulse = impulse_response(channel, detail.subcarriers, waveform.fft_size, _OVERSAMPLING)
        gain_db = decibels(np.abs(channel[..., ::step]) ** 2)
        impulse_db = decibels(np.abs(impulse[..., delays]) ** 2)
        unheard = [tx for tx in range(waveform.n_tx) if tx not in heard]
        gain_db[:, unheard] = impulse_db[:, unheard] = np.nan
        for rx, tx in np.ndindex(gain_db.shape[:2]):
            self.frequency_curves[rx][tx].setData(offset_mhz, gain_db[rx, tx])
            self.impulse_curves[rx][tx].setData(delay_us, impulse_db[rx, tx])
        self.legend.name(channel_names("From TX", heard))
        spread_s = delay_spread_s([FrameChannel(detail.result, detail.channel, waveform)])
        self.spread.put("" if spread_s is None else f"Delay spread {1e9 * spread_s:,.0f} ns rms")
        if not heard:
            return
        top_db, peak_db = gain_db[:, heard].max(), impulse_db[:, heard].max()
        low_db = max(np.quantile(gain_db[:, heard], 0.002), top_db - _DEPTH_DB)
        for plot in self.frequency_plots:
            plot.set_range(0, offset_mhz[0], offset_mhz[-1])
            plot.fit(1, [low_db, top_db], 10)
        for plot in self.impulse_plots:
            plot.set_range(0, delay_us[0], delay_us[-1])
            ceiling_db = 10 * np.ceil(peak_db / 10 + 0.2)
            plot.set_range(1, ceiling_db - _DEPTH_DB - 10, ceiling_db)
