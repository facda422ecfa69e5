"""Turn the kernels' measurements into results with units, a field at a time."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields
from itertools import compress, repeat
from typing import Any, NamedTuple

import numpy as np

from mimo_cfo.common.tuning import Tuning
from mimo_cfo.jit.kernel import kernel
from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.dsp.estimate.carrier_runs import PhaseFollower, Phases
from mimo_cfo.receiver.dsp.estimate.error_history import add_phase_noise, make_error_history
from mimo_cfo.receiver.dsp.paper.rpbe import PaperPlan, paper_estimate
from mimo_cfo.receiver.dsp.plan import Plan
from mimo_cfo.receiver.dsp.responses import bare_responses, full_responses
from mimo_cfo.results.record import FrameDetail, FrameResult
from mimo_cfo.transmitter.waveform import Waveform

_DEFAULTS = {field.name: field.default for field in fields(FrameResult)}
_Columns = dict[str, Iterable[Any]]
"""For some fields of `FrameResult`, the value in each frame."""


class RawFrames(NamedTuple):
    """Frames at one tuning, as the kernels left them. The arrays are copies."""

    records: np.ndarray
    """`MEASUREMENT` records."""
    phase_rows: np.ndarray
    """Each one's row of `CarrierArrays.phase_rows`."""
    training: np.ndarray
    """Each one's row of `FrameBuffers.training`."""
    estimates: np.ndarray | None
    """Each one's row of `FrameBuffers.kept_channels`, for those whose channels are wanted."""
    tuning: Tuning
    detail: Callable[..., FrameDetail] | None
    """For the last of them."""
    wanted: list[int] | slice = slice(None)
    """The frames that `estimates` is of."""


@dataclass
class Measured:
    """What one block completed."""

    before_gap: list[RawFrames] = field(default_factory=list)
    """The last frames of the stretch that ended before it."""
    block: Block | None = None
    frames: list[RawFrames] = field(default_factory=list)

    @property
    def has_detail(self) -> bool:
        return any(part.detail for part in (*self.before_gap, *self.frames))


@dataclass
class Batch:
    """The frames that one call completed, in order."""

    results: list[FrameResult] = field(default_factory=list)
    details: list[FrameDetail] = field(default_factory=list)
    channels: dict[int, np.ndarray] = field(default_factory=dict)
    """Where asked for, each frame's `FrameDetail.channel` by its `start_sample`."""
    training: list[np.ndarray] = field(default_factory=list)
    """Each result's `(n_rx, N)` training symbol, as the paper's estimator got it."""


class Readout:
    """Takes one stream's measurements in order, and adds the figures that the search does not need.

    Those are the paper's estimate, phase noise's share of the CFO's error, and the unwrapped phase.
    """

    def __init__(self, waveform: Waveform, plan: Plan, n_rx: int, sample_rate_hz: float) -> None:
        self._plan = plan
        self._waveform, self._n_rx, self._sample_rate_hz = waveform, n_rx, sample_rate_hz
        self._spacing_hz = sample_rate_hz / waveform.fft_size
        self._errors = make_error_history(waveform.n_symbols)
        self._follower = PhaseFollower(waveform, n_rx, sample_rate_hz)

    def batch(self, measured: Measured) -> Batch:
        batch = Batch()
        for frames in measured.before_gap:
            self._add(frames, batch)
        if measured.block:
            self._follower.note_block(measured.block)
        for frames in measured.frames:
            self._add(frames, batch)
        return batch

    def _add(self, frames: RawFrames, batch: Batch) -> None:
        records, icfo_metric = frames.records, np.zeros(self._waveform.comb_spacing)
        _add_paper_estimates(self._plan.paper, frames.training, records, icfo_metric)
        add_phase_noise(self._errors, records)
        columns = self._carrier(records, frames.tuning) | self._quality(records)
        if not self._waveform.bare:
            columns |= self._antennas(records)
            columns |= _phase_columns(self._follower.follow(records, frames.phase_rows))
        ordered = [columns.get(name) or repeat(default) for name, default in _DEFAULTS.items()]
        results = list(map(FrameResult, *ordered))
        batch.results += results
        batch.training.extend(frames.training)
        if frames.estimates is None:
            return
        records, training = records[frames.wanted], frames.training[frames.wanted]
        channels = (
            bare_responses(self._waveform, self._plan.training, records, training)
            if self._waveform.bare
            else full_responses(self._waveform, records, frames.estimates)
        )
        starts = np.array(columns["start_sample"])[frames.wanted].tolist()
        batch.channels.update(zip(starts, channels, strict=True))
        if detail := frames.detail:
            later = {"result": results[-1], "icfo_metric": icfo_metric, "channel": channels[-1]}
            batch.details.append(detail(**later))

    def _carrier(self, records: np.ndarray, tuning: Tuning) -> _Columns:
        """The time, and the three estimates of the CFO."""
        spacing_hz, carrier_hz = self._spacing_hz, tuning.frequency_hz
        starts, cfo_hz = np.maximum(records["start"], 0), records["cfo"] * spacing_hz
        return {
            "start_sample": starts.astype(int).tolist(),
            "time_s": (starts / self._sample_rate_hz).tolist(),
            "cfo_hz": cfo_hz.tolist(),
            "cfo_subcarriers": records["cfo"].tolist(),
            "cfo_ppm": (1e6 * cfo_hz / carrier_hz).tolist() if carrier_hz else repeat(None),
            "cfo_std_hz": (np.sqrt(records["variance"]) * spacing_hz).tolist(),
            "cfo_bound_hz": (np.sqrt(records["bound"]) * spacing_hz).tolist(),
            "cfo_ambiguous": records["ambiguous"].tolist(),
            "cfo_ts0_hz": (records["cfo_ts0"] * spacing_hz).tolist(),
            "cfo_rpbe_hz": _known((records["icfo"] + records["fcfo"]) * spacing_hz),
            "icfo": records["icfo"].tolist(),
            "fcfo": _known(records["fcfo"]),
            "clock_error_ppm": _known(1e6 * records["clock"]),
            "sample_rate_hz": repeat(self._sample_rate_hz),
            "frequency_hz": repeat(carrier_hz),
            "correction_ppm": repeat(tuning.correction_ppm),
        }

    def _quality(self, records: np.ndarray) -> _Columns:
        n_tx, snr = self._waveform.n_tx, records["snr"][:, : self._n_rx]
        return {
            "snr_db": _decibels(snr.sum(axis=1) / self._n_rx),
            "snr_rx_db": _decibels(snr),
            "ber": _known(records["ber"]),
            "evm_db": _only(~np.isnan(records["ber"]), _decibels(records["evm"][:, :n_tx])),
            "tx_heard": [list(compress(range(n_tx), row)) for row in records["heard"].tolist()],
            "damaged": records["damaged"].tolist(),
            "interfered": records["interfered"].tolist(),
        }

    def _antennas(self, records: np.ndarray) -> _Columns:
        return {
            "cfo_tx_hz": _known(records["cfo_tx"][:, : self._waveform.n_tx] * self._spacing_hz),
            "cfo_rx_hz": _known(records["cfo_rx"][:, : self._n_rx] * self._spacing_hz),
        }


@kernel
def _add_paper_estimates(
    plan: PaperPlan, training: np.ndarray, records: np.ndarray, icfo_metric: np.ndarray
) -> None:
    """`icfo_metric` is left as that of the last frame."""
    for i in range(records.size):
        records[i]["icfo"], records[i]["fcfo"] = paper_estimate(plan, training[i], icfo_metric)


def _phase_columns(phases: Phases) -> _Columns:
    """Rounding keeps the log short."""
    followed = phases.run >= 0
    return {
        "phase_run": _only(followed, phases.run.tolist()),
        "phase_rad": _known(phases.phase_rad),
        "phase_std_rad": _known(np.ceil(1e8 * phases.std_rad) / 1e8),
        "phase_symbols_urad": _only(phases.whole, phases.symbols_urad.tolist()),
        "phase_rx_rad": _only(followed, _known(np.rint(1e4 * phases.rx_rad) / 1e4)),
        "phase_tx_rad": _only(followed, _known(np.rint(1e4 * phases.tx_rad) / 1e4)),
    }


def _known(values: np.ndarray) -> list[Any]:
    """As lists, with None for NaN."""
    unknown = np.isnan(values)
    if np.count_nonzero(unknown):
        values = values.astype(object)
        values[unknown] = None
    return list(values.tolist())


def _decibels(ratios: np.ndarray) -> list[Any]:
    """To two decimals, and None for a ratio that is NaN or not positive."""
    return _known(np.rint(1000 * np.log10(np.where(ratios > 0, ratios, np.nan))) / 100)


def _only(valid: np.ndarray, values: list[Any]) -> list[Any]:
    """With None in the frames that are not `valid`."""
    for frame in np.flatnonzero(~valid).tolist():
        values[frame] = None
    return values
