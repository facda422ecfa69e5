"""A run's frame results as columns, which take far less memory than the records."""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from math import nan
from operator import attrgetter

import numpy as np

from mimo_cfo.limits import MAX_CHANNELS
from mimo_cfo.results.record import FrameResult

_COLUMNS = {
    "start_sample": np.float64,
    "time_s": np.float64,
    "cfo_hz": np.float64,
    "frequency_hz": np.float64,
    "cfo_subcarriers": np.float32,
    "cfo_std_hz": np.float32,
    "cfo_bound_hz": np.float32,
    "cfo_ts0_hz": np.float32,
    "cfo_rpbe_hz": np.float32,
    "snr_db": np.float32,
    "clock_error_ppm": np.float32,
    "ber": np.float32,
    "damaged": np.bool_,
    "cfo_ambiguous": np.bool_,
}
_ROW = np.dtype(list(_COLUMNS.items()))
_CHUNK = 4096
_values = attrgetter(*_COLUMNS)


@dataclass(frozen=True)
class Frames:
    """In time order. What a frame lacks is NaN."""

    columns: np.ndarray
    """`(frame,)` structured, with fields named as in the log."""
    evm_db: np.ndarray
    """`(stream, frame)`"""
    tx_heard: tuple[int, ...]
    """Heard in any frame."""
    n_rx: int | None
    sample_rate_hz: float | None
    was_unordered: bool

    def __len__(self) -> int:
        return len(self.columns)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    @property
    def trusted(self) -> np.ndarray:
        """Which frames count in statistics: those neither damaged nor ambiguous."""
        return ~self["damaged"] & ~self["cfo_ambiguous"] & np.isfinite(self["cfo_hz"])


def collect_frames(results: Iterable[FrameResult]) -> Frames:
    packed = bytearray()
    rows: list[tuple] = []
    evm_db: list[array] = []
    tx_heard: set[int] = set()
    last = None
    for index, last in enumerate(results):
        rows.append(_values(last))
        if len(rows) == _CHUNK:
            packed += _pack(rows)
            rows.clear()
        streams = last.evm_db or []
        evm_db += [array("f", [nan]) * index for _ in streams[len(evm_db) : MAX_CHANNELS]]
        for stream, column in enumerate(evm_db):
            value = streams[stream] if stream < len(streams) else None
            column.append(nan if value is None else value)
        tx_heard.update(last.tx_heard)
    packed += _pack(rows)
    columns = np.frombuffer(packed, _ROW)
    evm = np.array(evm_db, np.float32).reshape(len(evm_db), len(columns))
    unordered = bool(np.any(np.diff(columns["start_sample"]) <= 0))
    if unordered:
        order = np.argsort(columns["start_sample"], kind="stable")
        columns, evm = columns[order], evm[:, order]
    return Frames(
        columns,
        evm,
        tuple(sorted(tx_heard)),
        len(last.snr_rx_db) if last else None,
        last.sample_rate_hz if last else None,
        unordered,
    )


def _pack(rows: list[tuple]) -> bytes:
    with np.errstate(over="ignore"):
        columns = np.array(rows, _ROW)
    for name in _COLUMNS:
        if columns[name].dtype.kind == "f":
            columns[name][~(np.abs(columns[name]) < 1e30)] = nan
    return columns.tobytes()
