"""What is drawn of one or several results, in the data sheet and in the dashboard alike."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from mimo_cfo.loopback.points import OperatingPoint, best_points, carrier, worst
from mimo_cfo.loopback.tables import FIGURES, PortFigure

Points = Sequence[OperatingPoint]

_GAINS = {"tx_gain_db": "TX gain", "rx_gain_db": "RX gain"}
_MOST_FREQUENCIES = 4
"""EVM against gain is drawn for so many, spread over the sweep. More curves hide one another."""
_LOOP_GAIN = PortFigure("loop_gain_db", "Loop gain")
_EVM = PortFigure("evm_db", "EVM", end="TX")


@dataclass(frozen=True)
class ChartLine:
    result: int
    """Which of the results it belongs to."""
    name: str
    """Its port or frequency."""
    x: np.ndarray
    y: np.ndarray
    """NaN where nothing was measured."""
    doubtful: np.ndarray
    """True where the point clips or is inconclusive."""


@dataclass(frozen=True)
class Chart:
    figure: PortFigure
    across: str
    """The name of the setting along the x axis."""
    lines: list[ChartLine]

    @property
    def title(self) -> str:
        return f"{self.figure.label} against {_GAINS.get(self.across, 'frequency')}"

    @property
    def x_label(self) -> str:
        return f"{_GAINS[self.across]} (dB)" if self.across in _GAINS else "Frequency (MHz)"

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(line.name for line in self.lines))


def varied_in(results: Sequence[Points]) -> set[str]:
    """The settings that take several values: frequency among all, and a gain within one result."""
    frequencies_hz = {point.frequency_hz for points in results for point in points}
    varied = {"frequency_hz"} if len(frequencies_hz) > 1 else set()
    for points in results:
        varied |= {name for name in _GAINS if len({getattr(point, name) for point in points}) > 1}
    return varied


def charts(results: Sequence[Points], varied: Collection[str]) -> list[Chart]:
    """EVM against each gain that was varied. Then every figure against frequency, at the best
    gains, or with one frequency against gain. A chart with nothing to show is left out."""
    gains = [name for name in _GAINS if name in varied]
    across = "frequency_hz" if "frequency_hz" in varied or not gains else gains[0]
    made = [_evm_chart(results, name, across == "frequency_hz") for name in gains]
    for figure in FIGURES:
        if figure.name != "evm_db" or across == "frequency_hz":
            made.append(_chart(results, _LOOP_GAIN if figure.name == "gain_db" else figure, across))
    return [chart for chart in made if any(np.isfinite(line.y).any() for line in chart.lines)]


def _evm_chart(results: Sequence[Points], gain: str, by_frequency: bool) -> Chart:
    if not by_frequency:
        return _chart(results, _EVM, gain)
    all_hz = sorted({best.frequency_hz for points in results for best in best_points(points)})
    places = np.linspace(0, len(all_hz) - 1, min(len(all_hz), _MOST_FREQUENCIES))
    shown_hz, lines = {all_hz[round(place)] for place in places}, []
    for best in filter(None, map(best_points, results)):  # No result is left out.
        if shown_hz.isdisjoint(point.frequency_hz for point in best):
            shown_hz.add(best[0].frequency_hz)
    for frequency_hz in sorted(shown_hz):
        for index, points in enumerate(results):
            if cut := _cut([p for p in points if p.frequency_hz == frequency_hz], gain):
                evms_db = [worst(point.evm_db) for point in cut]
                lines.append(_line(index, carrier(frequency_hz), cut, gain, evms_db))
    return Chart(_EVM, gain, lines)


def _chart(results: Sequence[Points], figure: PortFigure, across: str) -> Chart:
    lines = []
    for index, points in enumerate(results):
        cut = best_points(points) if across == "frequency_hz" else _cut(points, across)
        ports = zip(*(getattr(point, figure.name) for point in cut), strict=False)
        lines += [
            _line(index, f"{figure.end} {port}", cut, across, values)
            for port, values in enumerate(ports)
        ]
    return Chart(figure, across, lines)


def _cut(points: Points, gain: str) -> list[OperatingPoint]:
    """One frequency's points along one gain, with the other gain at its best."""
    (other,) = _GAINS.keys() - {gain}
    held_db = [getattr(best, other) for best in best_points(points)]
    return [point for point in points if getattr(point, other) in held_db]


def _line(
    result: int, name: str, points: Points, across: str, values: Sequence[float | None]
) -> ChartLine:
    x = np.array([getattr(point, across) for point in points]) / (1 if across in _GAINS else 1e6)
    doubtful = np.array([point.clipping or point.inconclusive for point in points])
    return ChartLine(result, name, x, np.array(values, float), doubtful)
