"""The spectrum of every RX and the waterfall of one. Neither needs a lock."""

import time

import numpy as np
from PyQt5.QtCore import QRectF
from PyQt5.QtWidgets import QCheckBox, QComboBox

from mimo_cfo.dashboard import theme
from mimo_cfo.dashboard.analysis import (
    HANN_NOISE_BINS,
    SPECTRUM_BINS,
    spectrum_power,
)
from mimo_cfo.dashboard.monitor import Snapshot
from mimo_cfo.dashboard.panels.base import OFFSET_LABEL, Panel
from mimo_cfo.dashboard.plot import Plot, channel_names, pg
from mimo_cfo.dashboard.theme import coloured, number
from mimo_cfo.radio.source import Block
from mimo_cfo.results.responses import decibels
from mimo_cfo.units import format_si

_ROW_S = 0.1
_ROWS = 200
_LONGEST_HOLD_ROWS = 5
_SMOOTHING = 0.5
_LOWEST_DBFS = -160.0
_LEAST_SPAN_DB = 35
_AXIS_PIXELS = 62


class Spectrum(Panel):
    interval_s = 0.07

    def __init__(self, snapshot: Snapshot) -> None:
        super().__init__(snapshot)
        n_rx, rate_mhz = snapshot.info.n_channels, snapshot.info.sample_rate_hz / 1e6
        self._offset_mhz = np.fft.fftshift(np.fft.fftfreq(SPECTRUM_BINS)) * rate_mhz
        resolution = format_si(HANN_NOISE_BINS * rate_mhz * 1e6 / SPECTRUM_BINS, "Hz", 3)
        self.hold = QCheckBox("Peak hold")
        bandwidth = theme.Label(f"RBW {resolution}", 12, theme.MUTED)
        self.plot = Plot("Spectrum", OFFSET_LABEL, "Power (dBFS)", bandwidth, self.hold)
        self.plot.name(channel_names("RX", range(n_rx)))
        self.curves = [self.plot.curve(theme.CHANNELS[rx]) for rx in range(n_rx)]

        self.shown_rx = QComboBox()
        self.shown_rx.addItems([f"RX {rx}" for rx in range(n_rx)])
        self.waterfall = Plot("Waterfall", OFFSET_LABEL, "Age (s)", self.shown_rx)
        self.waterfall.box.invertY()
        self.waterfall.set_range(1, 0, _ROWS * _ROW_S)
        self._colours = pg.colormap.get("viridis").getLookupTable(nPts=256, alpha=False)
        self._colours[0] = pg.mkColor(theme.CARD).getRgb()[:3]
        self.image = self.waterfall.add(pg.ImageItem(axisOrder="row-major", lut=self._colours))
        self._area = QRectF(-rate_mhz * (0.5 + 0.5 / SPECTRUM_BINS), 0, rate_mhz, _ROWS * _ROW_S)
        for plot in (self.plot, self.waterfall):
            plot.set_range(0, -rate_mhz / 2, rate_mhz / 2)
            plot.y_axis.setWidth(_AXIS_PIXELS)
        self.setLayout(theme.column((self.plot, 1), (self.waterfall, 1)))

        self._rows_db = np.full((_ROWS, n_rx, SPECTRUM_BINS // 2), -np.inf, np.float32)
        """Newest first; minus infinity where the panel was not looking."""
        self._row = 0
        self._power: np.ndarray | None = None
        self._block: Block | None = None
        self.hold.toggled.connect(self._restart)
        self.shown_rx.currentIndexChanged.connect(self._draw_waterfall)

    def draw(self, snapshot: Snapshot) -> None:
        block = snapshot.block
        self.veil.put("" if snapshot.flowing and block else "No samples arrive")
        if block is None or block is self._block:
            return
        self._block = block
        if (power := spectrum_power(block.samples)) is None:
            return
        row = int(time.monotonic() / _ROW_S)
        elapsed, self._row = min(row - self._row, _ROWS), row
        self._add_row(np.maximum(decibels(power), _LOWEST_DBFS), elapsed)
        if self._power is not None and self.hold.isChecked():
            power = np.maximum(power, self._power)
        elif self._power is not None and elapsed <= _LONGEST_HOLD_ROWS:
            power = power + _SMOOTHING * (self._power - power)
        self._power = power
        power_db = np.maximum(decibels(power), _LOWEST_DBFS)
        for curve, trace_db in zip(self.curves, power_db, strict=True):
            curve.setData(self._offset_mhz, trace_db)
        floor_db = np.quantile(power_db, 0.01)
        self.plot.fit(1, [floor_db, max(power_db.max(), floor_db + _LEAST_SPAN_DB)], _LEAST_SPAN_DB)
        if elapsed:
            self._draw_waterfall()

    def _restart(self) -> None:
        self._power = None

    def _add_row(self, power_db: np.ndarray, elapsed: int) -> None:
        rows, newest_db = self._rows_db, np.maximum(power_db[:, ::2], power_db[:, 1::2])
        if elapsed:
            rows[elapsed:] = rows[: _ROWS - elapsed]
            rows[:elapsed] = newest_db if elapsed <= _LONGEST_HOLD_ROWS else -np.inf
        rows[0] = np.maximum(rows[0], newest_db)

    def _draw_waterfall(self) -> None:
        """The colours span the spectrum's own scale."""
        low_db, high_db = self.plot.box.viewRange()[1]
        rows_db = self._rows_db[:, self.shown_rx.currentIndex()]
        shades = np.clip((rows_db - low_db) * (255 / (high_db - low_db)), 1, 255).astype(np.uint8)
        shades[np.isinf(rows_db[:, 0])] = 0
        self.image.setImage(shades, autoLevels=False, levels=None, rect=self._area)
        ramp = "".join(
            coloured("\N{FULL BLOCK}", pg.mkColor(*c).name()) for c in self._colours[1::23]
        )
        self.waterfall.legend.put(
            f"{number(low_db, '.0f')} {ramp} {number(high_db, '.0f', 'dBFS')}"
        )
