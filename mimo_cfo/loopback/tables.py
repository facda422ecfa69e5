"""A result's points, checks and retunes as rows of text, for the terminal and the data sheet."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from mimo_cfo.loopback.points import LimitCheck, OperatingPoint, Retunes, carrier, worst

Table = list[tuple[str, ...]]


class PortFigure(NamedTuple):
    """One of a point's lists by port."""

    name: str
    label: str
    unit: str = "dB"
    end: str = "RX"
    """Whose ports the list is by."""
    pick: Callable[..., Any] = max
    """Gives the worst."""


FIGURES = (
    PortFigure("gain_db", "Gain", pick=min),
    PortFigure("snr_db", "SNR", pick=min),
    PortFigure("evm_db", "EVM", end="TX"),
    PortFigure("flatness_db", "Flatness"),
    PortFigure("isolation_db", "Isolation", pick=min),
    PortFigure("tx_image_db", "TX image", end="TX"),
    PortFigure("rx_image_db", "RX image"),
    PortFigure("either_image_db", "Image, either end"),
    PortFigure("tx_leakage_dbc", "TX leakage", "dBc", "TX"),
    PortFigure("leak_db", "Board leak"),
)
_CHECK_STYLES = {
    "cfo_error_hz": ("CFO error", "{:,.1f} Hz"),
    "frames_lost": ("Frames lost", "{:,.0f}"),
    "evm_db": ("EVM", "{:.1f} dB"),
    "ber": ("BER", "{:.2g}"),
    "clipped_share": ("Clipping", "{:.2%}"),
    "dc_dbfs": ("DC", "{:.1f} dBFS"),
    "image_db": ("IQ image", "{:.1f} dB"),
    "crosstalk_db": ("Cross-talk", "{:.1f} dB"),
    "imbalance_db": ("Gain imbalance", "{:.1f} dB"),
    "skew_samples": ("Skew", "{:.3f} samples"),
    "evm_change_db": ("EVM over baseline", "{:+.1f} dB"),
    "gain_change_db": ("Gain from baseline", "{:.1f} dB"),
    "image_change_db": ("Image over baseline", "{:+.1f} dB"),
    "leakage_change_db": ("Leakage over baseline", "{:+.1f} dB"),
    "crosstalk_change_db": ("Cross-talk over baseline", "{:+.1f} dB"),
}


def shown(value: float | None, style: str) -> str:
    if value is None:
        return "-"
    rounds_to_zero = style.format(abs(value)) == style.format(0)
    return style.format(0 if rounds_to_zero else value)


def point_table(points: Sequence[OperatingPoint]) -> Table:
    """Each point's worst port, under two rows of headings. A column with no value is left out."""
    columns = [
        ["Frequency", "", *(carrier(point.frequency_hz) for point in points)],
        ["TX gain", "dB", *(f"{point.tx_gain_db:g}" for point in points)],
        ["RX gain", "dB", *(f"{point.rx_gain_db:g}" for point in points)],
    ]
    for figure in FIGURES:
        values = [worst(getattr(point, figure.name), figure.pick) for point in points]
        if worst(values) is not None:
            columns.append([figure.label, figure.unit, *(shown(v, "{:.1f}") for v in values)])
    if any(notes := list(map(_note, points))):
        columns.append(["Finding", "", *notes])
    return list(zip(*columns, strict=True)) if points else []


def _note(point: OperatingPoint) -> str:
    return "clipping" if point.clipping else next((each.cause for each in point.findings), "")


def leak_table(points: Sequence[OperatingPoint]) -> Table:
    """With the cables off: the strongest path into each RX port, less both gain settings."""
    rows: Table = []
    for point in points:
        bounds = ("" if worst(row) is not None else "< " for row in point.paths_db)
        cells = (f"{mark}{db:.1f} dB" for mark, db in zip(bounds, point.strongest_db, strict=False))
        rows.append((point.setting, *cells))
    ports = range(len(points[0].floor_db) if points else 0)
    return [("Leak, less both gains", *(f"RX {rx}" for rx in ports)), *rows] if rows else []


def check_row(check: LimitCheck) -> tuple[str, str, str, str]:
    """Its label, value, limit and mark."""
    label, style = _CHECK_STYLES.get(check.name, (check.name, "{:g}"))
    mark = "inconclusive" if check.inconclusive else "pass" if check.passed else "FAIL"
    return label, shown(check.value, style), style.format(check.limit), mark


def check_sentence(check: LimitCheck) -> str:
    label, value, limit, _ = check_row(check)
    at = "" if check.frequency_hz is None else f" at {carrier(check.frequency_hz)}"
    return f"{label}{at}: {'not measurable' if check.value is None else value}, limit {limit}."


def check_table(checks: Sequence[LimitCheck]) -> Table:
    """One row for each kind of check. Of a sweep's frequencies, the worst one is shown."""

    def badness(check: LimitCheck) -> tuple[bool, bool, bool, float]:
        fails = not (check.passed or check.inconclusive)
        return fails, check.inconclusive, check.value is None, check.value or 0.0

    rows: Table = []
    for name in dict.fromkeys(check.name for check in checks):
        check = max((check for check in checks if check.name == name), key=badness)
        label, value, limit, mark = check_row(check)
        at = () if check.frequency_hz is None else (carrier(check.frequency_hz),)
        rows.append((label, value, *at, limit, mark))
    header = ("", "Worst", *["At"] * (len(rows[0]) - 4), "Limit", "") if rows else ()
    return [header, *rows] if rows else []


def retune_table(retunes: Sequence[Retunes]) -> Table:
    rows = [
        (
            f"{carrier(each.frequency_hz)}, {len(each.phase_deg)} retunes",
            *(shown(spread, "{:.1f} deg") for spread in each.spread_deg[1:]),
        )
        for each in retunes
    ]
    ports = range(1, len(retunes[0].spread_deg) if retunes else 0)
    return [("Spread of the phase", *(f"RX {rx}" for rx in ports)), *rows] if rows else []


def as_text(rows: Sequence[Sequence[str]], first: str = "<", gap: str = "   ") -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    style = gap.join(f"{{:{'>' if i else first}{width}}}" for i, width in enumerate(widths))
    return "\n".join(style.format(*row).rstrip() for row in rows)
