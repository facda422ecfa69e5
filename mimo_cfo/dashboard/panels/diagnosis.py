"""What limits the link: the findings, the error budget, and each antenna's own figures."""

import html

import numpy as np

from mimo_cfo.dashboard.panels.base import Panel
from mimo_cfo.dashboard.plotting.axes import NameAxis
from mimo_cfo.dashboard.plotting.plot import Plot, channel_names, pg
from mimo_cfo.dashboard.state.monitor import Snapshot
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.dashboard.widgets.fields import scrolled_text
from mimo_cfo.dashboard.widgets.theme import Label, coloured, number
from mimo_cfo.dashboard.widgets.tile import Tile
from mimo_cfo.dashboard.widgets.wording import for_the_window
from mimo_cfo.receiver.diagnosis.budget import PART_NAMES, ErrorBudget, IqError

_DEPTH_DB = 40
"""Bars rise from this far below the worst stream's EVM."""
_GROUP_HEIGHT = 0.8
_EITHER_END = (
    "The LOs are too close to tell the TX's IQ image from the RX's. Tune them a few kHz apart."
)
_COLUMNS = ("CFO (Hz)", "IQ gain (dB)", "Quadrature (°)", "Image (dB)", "LO leak (dBc)")


class DiagnosisPanel(Panel):
    interval_s = 0.25

    def __init__(self, snapshot: Snapshot) -> None:
        super().__init__(snapshot)
        self._names = ["Measured EVM", *PART_NAMES.values()]
        self.note = Label(pixels=12, colour=theme.MUTED)
        self.plot = plot = Plot("Error budget", "EVM (dB)", NameAxis(self._names), self.note)
        plot.box.invertY()
        plot.set_range(1, -0.6, len(self._names) - 0.4)
        plot.set_range(0, -60, -20)
        self.bars = [
            plot.add(pg.BarGraphItem(x0=0, x1=[], y=[], height=1, pen=pg.mkPen(None), brush=c), c)
            for c in theme.CHANNELS[: snapshot.waveform.n_tx]
        ]
        self.figures = [
            plot.add(pg.TextItem(color=theme.TEXT, anchor=(0, 0.5))) for _ in self._names
        ]
        """Each row's largest value."""
        for figure in self.figures:
            figure.setFont(theme.font(12))
        self.findings, self.antennas = Label(rich=True), Label(pixels=12, rich=True)
        texts = theme.column(
            (Tile("Findings", scrolled_text(self.findings)), 1),
            (Tile("Antennas", scrolled_text(self.antennas)), 1),
        )
        self.setLayout(theme.row((plot, 1), (texts, 1)))
        self._budget: ErrorBudget | None = None

    def draw(self, snapshot: Snapshot) -> None:
        """Never veiled, since the findings matter most when there is no lock."""
        budget = None if snapshot.status.stale else snapshot.diagnosis.budget
        self.findings.put(_findings_text(snapshot))
        self.antennas.put(_antenna_table(snapshot, budget))
        frames = budget.frames if budget else 0
        self.note.put(f"{frames} frame{'s' * (frames > 1)}" if frames else "No payload examined")
        if budget is not self._budget:
            self._budget = budget
            self._draw_budget(budget)

    def _draw_budget(self, budget: ErrorBudget | None) -> None:
        streams = budget.streams if budget else ()
        self.plot.name(channel_names("Stream", (stream.tx for stream in streams)))
        for item in (*self.bars, *self.figures):
            item.hide()
        if not streams:
            return
        top_db = 5 * np.ceil(max(stream.evm_db for stream in streams) / 5 + 0.8)
        floor_db, height = top_db - _DEPTH_DB, _GROUP_HEIGHT / len(streams)
        self.plot.set_range(0, floor_db, top_db)
        table_db = np.array([[s.evm_db, *map(s.parts_db.get, PART_NAMES)] for s in streams], float)
        for line, largest_db in enumerate(np.fmax.reduce(table_db)):
            self.figures[line].setText(number(largest_db, ".1f"))
            self.figures[line].setPos(np.fmax(largest_db, floor_db), line)
            self.figures[line].setVisible(bool(np.isfinite(largest_db)))
        for place, (stream, parts_db) in enumerate(zip(streams, table_db, strict=True)):
            y = np.arange(len(parts_db)) + (place + 0.5) * height - _GROUP_HEIGHT / 2
            bars = self.bars[stream.tx]
            bars.setOpts(x0=floor_db, x1=np.fmax(parts_db, floor_db), y=y, height=0.9 * height)
            bars.show()


def _findings_text(snapshot: Snapshot) -> str:
    status, findings = snapshot.status, snapshot.diagnosis.findings
    if not findings or not snapshot.flowing:
        healthy = "Nothing wrong was found." if status.tone != "caution" else ""
        said = status.text or status.word.capitalize() if status.stale else healthy or status.text
        return coloured(html.escape(said), theme.MUTED)
    colour = theme.TONES["caution" if snapshot.diagnosis.locked else "bad"]
    return "".join(
        f"<p><b>{coloured(html.escape(finding.headline), colour)}</b><br>"
        f"{html.escape(for_the_window(finding.advice))}</p>"
        for finding in findings
    )


def _antenna_table(snapshot: Snapshot, budget: ErrorBudget | None) -> str:
    """A line for each antenna, with a dash for what was not measured."""
    average = None if snapshot.status.stale else snapshot.average
    sides = {
        "TX": (snapshot.waveform.n_tx, average and average.cfo_tx_hz, budget and budget.tx_iq),
        "RX": (snapshot.info.n_channels, average and average.cfo_rx_hz, budget and budget.rx_iq),
    }
    lines = [["", *(coloured(name, theme.MUTED) for name in _COLUMNS)]]
    for side, (count, cfos_hz, errors) in sides.items():
        for n in range(count):
            leak_dbc = budget.tx_leakage_dbc[n] if budget and budget.tx_leakage_dbc[n:] else None
            lines.append(
                [
                    coloured(f"{side}&nbsp;{n}", theme.CHANNELS[n]),
                    number(cfos_hz[n].value if cfos_hz else None, "+,.1f"),
                    *_iq_cells(errors[n] if errors else None),
                    number(leak_dbc, ".1f") if side == "TX" else "",
                ]
            )
    rows = ("".join(f'<td align="right">{cell}</td>' for cell in line) for line in lines)
    table = f'<table width="100%" cellspacing="4"><tr>{"</tr><tr>".join(rows)}</tr></table>'
    if budget and any(s.parts_db.get("either_image") is not None for s in budget.streams):
        table += f"<p>{coloured(_EITHER_END, theme.MUTED)}</p>"
    return table


def _iq_cells(error: IqError | None) -> list[str]:
    if error is None:
        return [number(None, "")] * 3
    figures = (error.gain_db, "+.2f"), (error.quadrature_deg, "+.2f"), (error.image_db, ".1f")
    return [number(value, pattern) for value, pattern in figures]
