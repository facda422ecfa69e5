"""Make the lines of a log fit to be summed, whatever an editor has left in them."""

import math
from collections import Counter

from mimo_cfo.results.record import FrameResult, LogInterval, has_frames

_ABSURD, _ABSURD_DB = 1e12, 1e3
_INTERVAL_FIGURES = (
    *("cfo_min_hz", "cfo_max_hz", "cfo_scatter_hz", "snr_min_db", "overall_ber"),
    *("first_s", "last_s", "end_s"),
)


def mended(result: FrameResult, faults: Counter[str]) -> FrameResult:
    """One blank or absurd cell must not spoil a mean. `faults` counts what was mended."""
    if not abs(result.time_s) < _ABSURD:
        has_rate = 1 / _ABSURD < result.sample_rate_hz < _ABSURD
        result.time_s = result.start_sample / result.sample_rate_hz if has_rate else math.nan
        faults["timed" if has_rate else "untimed"] += 1
    if isinstance(result, LogInterval):
        for name in _INTERVAL_FIGURES:
            setattr(result, name, _within(getattr(result, name), _ABSURD))
        result.outages_s = [t for t in result.outages_s or () if abs(t) < _ABSURD]
    if has_frames(result) and not abs(result.cfo_hz) < _ABSURD:
        result.cfo_hz, result.damaged = math.nan, True
        faults["no_cfo"] += 1
    result.snr_db, result.ber = _within(result.snr_db, _ABSURD_DB), _within(result.ber, 2)
    result.clock_error_ppm = _within(result.clock_error_ppm, _ABSURD)
    result.frequency_hz = _within(result.frequency_hz, _ABSURD)
    result.evm_db = _each_within(result.evm_db, _ABSURD_DB)
    result.cfo_tx_hz = _each_within(result.cfo_tx_hz, _ABSURD)
    result.cfo_rx_hz = _each_within(result.cfo_rx_hz, _ABSURD)
    return result


def _within(value: float | None, limit: float) -> float | None:
    return value if value is not None and abs(value) < limit else None


def _each_within(values: list[float | None] | None, limit: float) -> list[float | None] | None:
    return values and [_within(value, limit) for value in values]
