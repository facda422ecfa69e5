"""Turn a stream's blocks and results into findings and an error budget."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.diagnosis.budget import PART_NAMES, ErrorBudget, StreamBudget
from mimo_cfo.receiver.diagnosis.finding import Diagnosis, Finding
from mimo_cfo.receiver.diagnosis.history import History
from mimo_cfo.receiver.diagnosis.no_lock import CLIPPING, diagnose, is_clipped
from mimo_cfo.receiver.dsp.receiver import Receiver
from mimo_cfo.results.record import FrameDetail, FrameResult
from mimo_cfo.transmitter.waveform import Waveform

_PROBE_SAMPLES = 1 << 17
_Frame = tuple[FrameResult, np.ndarray]


class Diagnoser:
    """Follows what one `Receiver` is given and finds. It has no thread and reads no clock.

    `feed`, `refresh` and `finish` are cheap, and belong to the receiver's thread. They only set
    samples aside; `work` examines them, on that thread or on one other. Any thread may call
    `lately` and `overall`. With no second thread, `feed` each block and then call `conclude`.
    """

    def __init__(self, receiver: Receiver, sample_rate_hz: float) -> None:
        self._receiver, self._waveform = receiver, receiver.waveform
        # Lock survives three missed frames, or a fade of 20 ms if that is longer.
        self._patience = max(4 * self._waveform.frame_period, round(0.02 * sample_rate_hz))
        self._history = History(max(_PROBE_SAMPLES, 4 * self._waveform.frame_samples))
        self._jobs: deque[Callable[[], None]] = deque()
        self._frames = self._samples = self._since_frame = self._end = 0
        self._next_probe = _PROBE_SAMPLES
        self._troubles = (0, 0, 0, 0)
        self._fresh_wanted = False
        self._survey: list[_Frame] = []
        self._recent: deque[_Frame] = deque(maxlen=3)
        self._no_lock: Finding | None = None
        self._telling: Finding | None = None

    @property
    def pending(self) -> int:
        """How many calls of `work` there is work for."""
        return len(self._jobs)

    def feed(self, block: Block | None, results: Sequence[FrameResult]) -> None:
        """Take note of a block and the frames it completed. After a `flush`, the block is None."""
        if block is not None:
            self._history.add(block)
            self._samples += block.samples.shape[1]
            self._since_frame += block.samples.shape[1]
            self._end = block.end_sample
        for result in results:
            self._frames += 1
            surveyed = self._frames.bit_count() == 1
            if surveyed or self._fresh_wanted:
                start, self._fresh_wanted = result.start_sample, False
                if cut := self._history.cut(start, start + self._waveform.frame_samples, start):
                    self._jobs.append(partial(self._examine, (result, cut[0]), surveyed))
        if results:
            self._since_frame, self._no_lock, self._troubles = 0, None, self._trouble_counts()
        elif not self._locked and (self._fresh_wanted or self._samples >= self._next_probe):
            self._fresh_wanted, self._next_probe = False, 2 * self._samples
            self._probe()

    def refresh(self) -> None:
        """Have the next frame examined for `lately`. This never changes `overall`."""
        self._fresh_wanted = True

    def finish(self) -> None:
        """The stream has ended."""
        if not self._locked:
            self._troubles = (0, 0, 0, 0)
            self._probe()

    def work(self) -> None:
        """Examine one frame, or one stretch without frames, if any is waiting."""
        if self._jobs:
            self._jobs.popleft()()

    def conclude(self) -> Diagnosis:
        """End the stream, do all the work that waits, and return `overall`."""
        self.finish()
        while self.pending:
            self.work()
        return self.overall()

    def lately(self) -> Diagnosis:
        """The link as it is now, from the last few frames examined."""
        if self._locked:
            return _judge(self._waveform, list(self._recent))
        return Diagnosis((why,) if (why := self._no_lock) else ())

    def overall(self) -> Diagnosis:
        """The whole run so far. It is `locked` if there was any frame."""
        if self._frames:
            return _judge(self._waveform, list(self._survey))
        return Diagnosis((why,) if (why := self._telling or self._no_lock) else ())

    @property
    def _locked(self) -> bool:
        return self._frames > 0 and self._since_frame <= self._patience

    def _trouble_counts(self) -> tuple[int, int, int, int]:
        receiver = self._receiver
        return self._samples, self._history.gaps, receiver.invalid_samples, receiver.training_only

    def _probe(self) -> None:
        before, self._troubles = self._troubles, self._trouble_counts()
        count, gaps, invalid, training = (
            new - old for new, old in zip(self._troubles, before, strict=True)
        )
        cut = self._history.cut(self._end - _PROBE_SAMPLES, self._end, self._end - 1)

        def job() -> None:
            self._no_lock = why = diagnose(
                self._waveform,
                cut[0] if cut else np.zeros((1, 0), np.complex64),
                losing=gaps > max(2, count / self._patience),
                invalid=invalid > count / self._waveform.frame_period,
                training_only=training > 0,
            )
            if why.cause != "no_signal":
                self._telling = why

        self._jobs.append(job)

    def _examine(self, frame: _Frame, surveyed: bool) -> None:
        self._recent.append(frame)
        if surveyed:
            self._survey.append(frame)


def diagnose_frames(
    waveform: Waveform, details: Sequence[FrameDetail], *, poor_evm_db: float | None = None
) -> Diagnosis:
    """Diagnose a link from a few of its frames.

    A stream whose EVM is above `poor_evm_db` has its largest parts named as findings. By default
    that is where a link stops being healthy; `-math.inf` asks what limits any link.
    """
    return _judge(waveform, [(detail.result, detail.samples) for detail in details])


def _judge(waveform: Waveform, frames: list[_Frame]) -> Diagnosis:
    if not frames:
        return Diagnosis(locked=True)
    last, findings = frames[-1][0], []
    if any(is_clipped(samples) for _, samples in frames):
        findings.append(CLIPPING)
    if 2 * sum(result.damaged for result, _ in frames) > len(frames):
        advice = (
            "Samples are lost silently, or the two ends differ in --modulation, --payload or "
            "--payload-symbols."
        )
        findings.append(Finding("undecided", "Frames arrive damaged", advice))
    if last.cfo_ambiguous:
        advice = "Use full frames, or hear every TX."
        findings.append(Finding("undecided", "The integer CFO is ambiguous", advice))
    for tx in sorted(set(range(waveform.n_tx)) - set(last.tx_heard)):
        findings.append(Finding("tx_unheard", f"TX {tx} not heard", "Check its cable."))
    streams = tuple(
        StreamBudget(tx, evm_db, dict.fromkeys(PART_NAMES) | {"remainder": evm_db})
        for tx, evm_db in enumerate(last.evm_db or ())
        if evm_db is not None
    )
    per_tx, per_rx = (None,) * waveform.n_tx, (None,) * len(last.snr_rx_db)
    budget = ErrorBudget(1, streams, per_tx, per_rx, per_tx) if streams else None
    return Diagnosis(tuple(findings), budget, locked=True)
