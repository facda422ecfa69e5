"""The large numbers at the top of the window."""

from collections.abc import Sequence

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QWidget

from mimo_cfo.dashboard.panels.base import stale_text
from mimo_cfo.dashboard.state.monitor import Snapshot
from mimo_cfo.dashboard.state.status import POOR_BER
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.dashboard.widgets.theme import Card, Label, coloured, column, number, row
from mimo_cfo.dashboard.window.meters import Meters
from mimo_cfo.results.totals import Running, Totals
from mimo_cfo.transmitter.waveform import Waveform

_CFO_CAPTION = "Carrier frequency offset"


class LargeNumber(QWidget):
    """A caption, a value and a smaller note."""

    def __init__(self, caption: str, pixels: int, note_pixels: int = 12) -> None:
        super().__init__()
        self.caption = Label(caption, 12, theme.MUTED, elastic=True)
        self.value = Label(number(None, ""), pixels, theme.STALE, elastic=True)
        self.note = Label(pixels=note_pixels, rich=True, elastic=True)
        self.note.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.setLayout(column(self.caption, self.value, (self.note, 1), spacing=0))

    def put(self, value: str, note: str, colour: str) -> None:
        self.value.put(value, colour)
        self.note.put(note, theme.STALE if colour == theme.STALE else theme.MUTED)


class Readouts(QWidget):
    def __init__(self, *, levels: bool = True) -> None:
        """A log has no input `levels`."""
        super().__init__()
        self.cfo = LargeNumber(_CFO_CAPTION, 46, 15)
        self.snr, self.evm = LargeNumber("SNR", 26), LargeNumber("EVM", 26)
        self.ber, self.clock = LargeNumber("BER", 26), LargeNumber("Clock error", 26)
        self.meters = Meters()
        tiles = (self.snr, 14), (self.evm, 16), (self.ber, 12), (self.clock, 17)
        for tile, _ in tiles:
            tile.value.setFixedHeight(44)
        meters = column(
            Label("Input level (dBFS)", 12, theme.MUTED),
            (self.meters, 1),
            spacing=4,
            margins=(14, 8),
        )
        self.setLayout(
            row(
                (Card(row(self.cfo, margins=(14, 8))), 46),
                (Card(row(*tiles, margins=(14, 8))), 62),
                (meters_card := Card(meters), 26),
            )
        )
        meters_card.setVisible(levels)
        self.setFixedHeight(108)
        self._drawn: tuple = ()

    def draw(self, snapshot: Snapshot) -> None:
        self.meters.draw(snapshot)
        average, stale = snapshot.average, stale_text(snapshot)
        broken = frozenset() if stale else snapshot.broken
        if self._drawn and self._drawn[0] is average and self._drawn[1:] == (stale, broken):
            return
        self._drawn = average, stale, broken
        self.cfo.caption.put(f"{_CFO_CAPTION}   ·   {stale}" if stale and average else _CFO_CAPTION)
        if average is None or (last := average.last) is None:
            for readout in (self.cfo, self.snr, self.evm, self.ber, self.clock):
                readout.put(number(None, ""), "", theme.STALE)
            return
        colour = theme.STALE if stale else theme.TEXT
        doubtful = not stale and (not average.cfo_hz.count or last.cfo_ambiguous)
        cfo_hz = average.cfo_hz.mean if average.cfo_hz.count else last.cfo_hz
        apart = _antennas_apart(snapshot, average)
        self.cfo.put(
            number(cfo_hz, "+,.1f", "Hz"),
            apart or _cfo_note(cfo_hz, snapshot.spacing_hz, last.frequency_hz),
            theme.TONES["caution"] if doubtful or (apart and not stale) else colour,
        )
        snr_db = _mean(average.snr_db, last.snr_db)
        self.snr.put(number(snr_db, ".1f", "dB"), _by_channel(last.snr_rx_db, stale), colour)
        clock_ppm = _mean(average.clock_error_ppm, last.clock_error_ppm)
        self.clock.put(number(clock_ppm, "+.2f", "ppm"), "", colour)
        self._draw_payload(average, stale, colour, snapshot.waveform)
        limited = {"max_cfo_hz": self.cfo, "min_snr_db": self.snr, "max_evm_db": self.evm}
        for value in (limited[name].value for name in broken & limited.keys()):
            value.put(value.text(), theme.TONES["bad"])

    def _draw_payload(self, average: Totals, stale: str, colour: str, waveform: Waveform) -> None:
        if (evm_db := average.mean_evm_db) is None:
            why = "skipped" if waveform.n_symbols > 2 else "no payload"
            why = "own payload" if waveform.own_samples else why
            for readout in (self.evm, self.ber):
                readout.put(number(None, ""), why, theme.STALE)
            self.evm.caption.put("EVM")
            return
        self.evm.caption.put("EVM" if stale else f"EVM   ·   {100 * 10 ** (evm_db / 20):.3g} %")
        self.evm.put(number(evm_db, ".1f", "dB"), _by_channel(average.evm_db, stale), colour)
        ber, frames = average.ber.mean, average.ber.count
        written = f"{ber:.1e}".replace("e-0", "e-") if 0 < ber < 0.01 else f"{ber:.2g}"
        note = f"in {frames:,} frame{'s' * (frames > 1)}"
        if left_out := average.overall_ber.count - frames:
            note += f"<br>{left_out:,} left out"
        self.ber.put(
            written, note, theme.TONES["caution"] if ber > POOR_BER and not stale else colour
        )


def _mean(running: Running, otherwise: float | None) -> float | None:
    """Damaged frames are left out of a mean, so with only those the last one's value stands."""
    return running.mean if running.count else otherwise


def _cfo_note(cfo_hz: float, spacing_hz: float, frequency_hz: float | None) -> str:
    spacings = round(cfo_hz / spacing_hz, 4)
    whole = round(spacings)
    sign = "+" if spacings >= whole else theme.MINUS
    parts = f"{number(whole, '+d')} {sign} {abs(spacings - whole):.4f}"
    ppm = number(1e6 * cfo_hz / frequency_hz, "+.3f", "ppm &nbsp;&nbsp; ") if frequency_hz else ""
    return f"{ppm} {number(spacings, '+.4f', 'spacings')} = {parts}"


def _antennas_apart(snapshot: Snapshot, average: Totals) -> str:
    """Where antennas do not share a carrier: the own CFOs of the end that differs most."""
    if all(finding.cause != "separate_carriers" for finding in snapshot.diagnosis.findings):
        return ""
    ends = {
        end: {n: cfo_hz.mean for n, cfo_hz in enumerate(means) if cfo_hz.count}
        for end, means in (("TX", average.cfo_tx_hz), ("RX", average.cfo_rx_hz))
    }
    spreads = {end: max(hz.values()) - min(hz.values()) for end, hz in ends.items() if hz}
    if not spreads:
        return ""
    end = max(spreads, key=spreads.__getitem__)
    cfos_hz = ends[end]
    extremes = {min(cfos_hz, key=cfos_hz.__getitem__), max(cfos_hz, key=cfos_hz.__getitem__)}
    return " &nbsp; ".join(
        coloured(f"{end} {n}: {number(cfos_hz[n], '+,.1f', 'Hz')}", theme.CHANNELS[n])
        for n in sorted(extremes)
    )


def _by_channel(values_db: Sequence[float | None], stale: str) -> str:
    """Each channel's value in its colour, on at most two lines."""
    pattern, per_line = (".1f", 2) if len(values_db) <= 4 else (".0f", 4)
    cells = [
        coloured(number(value, pattern), theme.STALE if stale else theme.CHANNELS[n])
        for n, value in enumerate(values_db)
    ]
    lines = (cells[first : first + per_line] for first in range(0, len(cells), per_line))
    return "<br>".join(map("&nbsp; ".join, lines))
