"""The spectrum of every RX and the waterfall of one. Neither needs a lock."""

import numpy as np
from PyQt5.QtCore import QRectF
from PyQt5.QtWidgets import QComboBox

from mimo_cfo.common.units import format_si
from mimo_cfo.dashboard.calculations import spectra
from mimo_cfo.dashboard.calculations.analysis import highest_in_groups
from mimo_cfo.dashboard.panels.base import OFFSET_LABEL, Panel
from mimo_cfo.dashboard.plotting.plot import Plot, channel_names, pg
from mimo_cfo.dashboard.state.monitor import Snapshot
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.dashboard.widgets.theme import coloured, number
from mimo_cfo.radio.source import Block

_BIN_COUNTS = (256, 1024, 4096, 16_384, 65_536)
_USUAL_BINS = 1024
_PEAK_HOLD = 0
_SWEEPS = {"No averaging": 1, "Average 2": 2, "Average 10": 10, "Average 100": 100}
_MOST_POINTS = 1400
_BLOCK_ROWS = 256
_LONGEST_HOLD_S = 0.5
"""A waterfall row stands in for missing ones this long, and then leaves a blank."""
_LEAST_SPAN_DB = 35
_AXIS_PIXELS = 62


class SpectrumPanel(Panel):
    interval_s = 0.07

    def __init__(self, snapshot: Snapshot) -> None:
        super().__init__(snapshot)
        n_rx, rate_hz = snapshot.info.n_channels, snapshot.info.sample_rate_hz
        self._rate_mhz = rate_hz / 1e6
        self.resolution, self.averaging = QComboBox(), QComboBox()
        for n_bins in _BIN_COUNTS:
            width = format_si(spectra.HANN_NOISE_BINS * rate_hz / n_bins, "Hz", 3)
            self.resolution.addItem(f"RBW {width}", n_bins)
        self.resolution.setCurrentIndex(_BIN_COUNTS.index(_USUAL_BINS))
        for name, sweeps in (_SWEEPS | {"Peak hold": _PEAK_HOLD}).items():
            self.averaging.addItem(name, sweeps)
        self.averaging.setCurrentText("Average 2")
        self.plot = Plot("Spectrum", OFFSET_LABEL, "Power (dBFS)", self.resolution, self.averaging)
        self.plot.name(channel_names("RX", range(n_rx)))
        self.curves = [self.plot.curve(theme.CHANNELS[rx]) for rx in range(n_rx)]
        self.waterfall = Waterfall(snapshot)
        for plot in (self.plot, self.waterfall):
            plot.set_range(0, -self._rate_mhz / 2, self._rate_mhz / 2)
            plot.y_axis.setWidth(_AXIS_PIXELS)
        self.setLayout(theme.column((self.plot, 1), (self.waterfall, 1)))
        self._power: np.ndarray | None = None
        self._sweeps = 0
        self._block: Block | None = None
        self._setup: tuple = ()
        self._view: list[float] = []

    def draw(self, snapshot: Snapshot) -> None:
        block, info = snapshot.block, snapshot.info
        self.veil.put("" if snapshot.flowing and block else "No samples arrive")
        if block is None:
            return
        choices = self.resolution.currentData(), self.averaging.currentData()
        setup = choices, block.tuning.frequency_hz, info.conditions.rx_gain_db
        fresh = block is not self._block or setup != self._setup
        if setup != self._setup or (fresh and snapshot.phase == "paused"):
            self._setup, self._sweeps = setup, 0
        if fresh:
            self._block = block
            self._sweep(block, *choices)
        if self._power is not None and (fresh or self._view != self.plot.box.viewRange()[0]):
            self._draw_traces(spectra.dbfs(self._power))
        self.waterfall.draw(snapshot, block, self.plot.box.viewRange()[1])

    def showEvent(self, _event: object) -> None:
        """What was averaged before the tab was left says nothing of the present."""
        self._setup = ()

    def _sweep(self, block: Block, n_bins: int, most_sweeps: int) -> None:
        """The mean of the sweeps so far, which becomes a running one after `most_sweeps`."""
        power = spectra.spectrum_power(block.samples, n_bins)
        if power is None:
            if not self._sweeps:
                self.veil.put("Too few samples for this resolution")
            return
        self._sweeps += 1
        if self._sweeps == 1 or self._power is None:
            self._power = power
        elif most_sweeps == _PEAK_HOLD:
            self._power = np.maximum(power, self._power)
        else:
            self._power += (power - self._power) / min(self._sweeps, most_sweeps)

    def _draw_traces(self, power_db: np.ndarray) -> None:
        """Where bins outnumber pixels, the highest of each group shows, so no spur is lost."""
        offset_mhz = np.fft.fftshift(np.fft.fftfreq(power_db.shape[1])) * self._rate_mhz
        self._view = list(self.plot.box.viewRange()[0])
        first, end = np.searchsorted(offset_mhz, self._view)
        shown = slice(max(first - 1, 0), end + 1)
        for curve, trace_db in zip(self.curves, power_db[:, shown], strict=True):
            kept = highest_in_groups(trace_db, _MOST_POINTS)
            curve.setData(offset_mhz[shown][kept], trace_db[kept])
        floor_db = np.quantile(power_db[:, :: max(1, power_db.shape[1] // _USUAL_BINS)], 0.01)
        self.plot.fit(1, [floor_db, max(power_db.max(), floor_db + _LEAST_SPAN_DB)], _LEAST_SPAN_DB)


class Waterfall(Plot):
    """The last seconds, or the latest block of samples, which suits a recording that stands."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.span, self.shown_rx = QComboBox(), QComboBox()
        self.span.addItems([f"Last {spectra.WATERFALL_S:.0f} s", "Latest block"])
        self.span.setCurrentIndex(int(snapshot.info.kind == "recording"))
        self.shown_rx.addItems([f"RX {rx}" for rx in range(snapshot.info.n_channels)])
        super().__init__("Waterfall", OFFSET_LABEL, "Age (s)", self.span, self.shown_rx)
        self.box.invertY()
        self._colours = pg.colormap.get("viridis").getLookupTable(nPts=256, alpha=False)
        self._colours[0] = pg.mkColor(theme.CARD).getRgb()[:3]
        self._ramp = "".join(
            coloured("\N{FULL BLOCK}", pg.mkColor(*shade).name()) for shade in self._colours[1::23]
        )
        self.image = self.add(pg.ImageItem(axisOrder="row-major", lut=self._colours))
        self.span.currentIndexChanged.connect(self.reset_zoom)
        self._drawn: tuple = ()

    def draw(self, snapshot: Snapshot, block: Block, scale_db: list[float]) -> None:
        """The colours span `scale_db`, which is the spectrum's own scale."""
        rx, of_block = self.shown_rx.currentIndex(), bool(self.span.currentIndex())
        news = block.end_sample if of_block else [row[0] for row in snapshot.waterfall[-1:]]
        if (state := (rx, of_block, news, *scale_db)) == self._drawn:
            return
        self._drawn, rate_hz = state, snapshot.info.sample_rate_hz
        if of_block:
            power = spectra.spectrogram(block.samples[rx:][:1], spectra.WATERFALL_BINS, _BLOCK_ROWS)
            rows_db, oldest = spectra.dbfs(power[0, ::-1]), 1e3 * block.samples.shape[1] / rate_hz
        else:
            rows_db = _by_age(snapshot.waterfall, rx)
            oldest = len(rows_db) * spectra.ROW_S
        if not len(rows_db):
            return
        low_db, high_db = scale_db
        shades = np.clip((rows_db - low_db) * (255 / (high_db - low_db)), 1, 255).astype(np.uint8)
        shades[np.isinf(rows_db[:, 0])] = 0
        rate_mhz = rate_hz / 1e6
        area = QRectF(-rate_mhz * (0.5 + 0.5 / spectra.WATERFALL_BINS), 0, rate_mhz, oldest)
        self.image.setImage(shades, autoLevels=False, levels=None, rect=area)
        if (label := "Age (ms)" if of_block else "Age (s)") != self.y_axis.labelText:
            self.y_axis.setLabel(label)
        self.set_range(1, 0, oldest)
        self.legend.put(f"{number(low_db, '.0f')} {self._ramp} {number(high_db, '.0f', 'dBFS')}")


def _by_age(rows: tuple[spectra.WaterfallRow, ...], rx: int) -> np.ndarray:
    """`(age, bin)` in even steps, newest first; minus infinity where no samples came."""
    if not rows:
        return np.empty((0, spectra.WATERFALL_BINS))
    taken_s = np.array([row[0] for row in rows])
    held_s = min(taken_s[-1] - taken_s[0], spectra.WATERFALL_S - spectra.ROW_S)
    wanted_s = taken_s[-1] - spectra.ROW_S * np.arange(int(held_s / spectra.ROW_S) + 1)
    nearest = np.searchsorted(taken_s, wanted_s - spectra.ROW_S / 2)
    rows_db = np.array([rows[index][1][rx] for index in nearest])
    rows_db[taken_s[nearest] - wanted_s > _LONGEST_HOLD_S] = -np.inf
    return rows_db
