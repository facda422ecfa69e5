"""Power against time: one frame with its parts marked, or the latest samples without a lock."""

import numpy as np
from PyQt5.QtCore import QRectF, Qt
from PyQt5.QtGui import QColor, QPainter

from mimo_cfo.dashboard.calculations.analysis import mean_power
from mimo_cfo.dashboard.calculations.spectra import dbfs
from mimo_cfo.dashboard.panels.base import Panel
from mimo_cfo.dashboard.plotting.marks import Backdrop
from mimo_cfo.dashboard.plotting.plot import Plot, channel_names
from mimo_cfo.dashboard.state.monitor import Snapshot
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.transmitter.waveform import Waveform

_MOST_POINTS = 600
_DEPTH_DB = 90
_HEADROOM_DB = 4
"""Room above the traces for the parts' names."""
_PART_COLOURS = {"Training": theme.RPBE, "Reference": theme.TS0, "Payload": theme.ACCENT}


def frame_parts(waveform: Waveform) -> dict[str, range]:
    """The symbols of each part that the frame has."""
    parts = {"Training": range(1), "Reference": range(1, 2)}
    count = waveform.frame_samples // waveform.symbol_samples
    parts["Payload"] = range(2, count)
    return {name: symbols for name, symbols in parts.items() if symbols.start < count}


class FrameParts(Backdrop):
    """Tints and names each part, with a stripe for each symbol's prefix."""

    def __init__(self, waveform: Waveform, sample_us: float) -> None:
        super().__init__()
        self._parts = frame_parts(waveform)
        self._symbol_us = waveform.symbol_samples * sample_us
        self._prefix_us = waveform.prefix * sample_us

    def paint(self, painter: QPainter, *_more: object) -> None:
        view, to_pixels = self.boundingRect(), painter.transform()

        def area(start_us: float, length_us: float) -> QRectF:
            whole = QRectF(start_us, view.y(), length_us, view.height())
            return to_pixels.mapRect(whole.intersected(view))

        painter.resetTransform()
        painter.setFont(theme.font(12))
        for name, symbols in self._parts.items():
            tint = QColor(_PART_COLOURS[name])
            painter.setPen(tint)
            tint.setAlpha(28)
            part = area(symbols.start * self._symbol_us, len(symbols) * self._symbol_us)
            painter.fillRect(part, tint)
            for symbol in symbols:
                painter.fillRect(area(symbol * self._symbol_us, self._prefix_us), tint)
            painter.drawText(part.adjusted(0, 4, 0, 0), Qt.AlignmentFlag.AlignHCenter, name)


class PowerPanel(Panel):
    interval_s = 0.1

    def __init__(self, snapshot: Snapshot) -> None:
        super().__init__(snapshot)
        n_rx = snapshot.info.n_channels
        self._sample_us = 1e6 / snapshot.info.sample_rate_hz
        self.note = theme.Label(pixels=12, colour=theme.MUTED)
        self.plot = Plot("Power against time", "Time (µs)", "Power (dBFS)", self.note)
        self.plot.name(channel_names("RX", range(n_rx)))
        self.parts = self.plot.add(FrameParts(snapshot.waveform, self._sample_us))
        self.curves = [self.plot.curve(theme.CHANNELS[rx]) for rx in range(n_rx)]
        self.setLayout(theme.row(self.plot))
        self._samples: np.ndarray | None = None
        self._view: list[float] = []

    def draw(self, snapshot: Snapshot) -> None:
        detail, block = None if snapshot.status.stale else snapshot.detail, snapshot.block
        self.veil.put("" if snapshot.flowing and block else "No samples arrive")
        self.parts.setVisible(detail is not None)
        if detail:
            samples, first = detail.samples, detail.first_sample - detail.result.start_sample
        elif block:
            samples, first = block.samples, 0
        else:
            return
        self.plot.set_range(0, *np.array([first, first + samples.shape[1]]) * self._sample_us)
        view = list(self.plot.box.viewRange()[0])
        if samples is not self._samples or view != self._view:
            self._samples, self._view = samples, view
            start, end = np.clip(np.divide(view, self._sample_us) - first, 0, samples.shape[1])
            width = self._draw_traces(samples[:, int(start) : int(end)], first + int(start))
            what = "One frame; stripes are prefixes" if detail else "No frame: the latest samples"
            self.note.put(f"{what}. Each point is the mean of {width} sample{'s' * (width > 1)}.")

    def _draw_traces(self, samples: np.ndarray, first: int) -> int:
        """Returns how many samples went into each point."""
        width = max(1, -(-samples.shape[1] // _MOST_POINTS))
        power_db = dbfs(mean_power(samples, width))
        time_us = (first + width * np.arange(power_db.shape[1]) + (width - 1) / 2) * self._sample_us
        for curve, trace_db in zip(self.curves, power_db, strict=True):
            curve.setData(time_us, trace_db)
        if power_db.size:
            top_db = power_db.max()
            self.plot.fit(1, [max(power_db.min(), top_db - _DEPTH_DB), top_db + _HEADROOM_DB], 20)
        return width
