"""Turn a stream's blocks and results into findings and an error budget."""

from collections import Counter, deque
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.diagnosis.evidence import examine, examined_span
from mimo_cfo.receiver.diagnosis.faint import folded_samples
from mimo_cfo.receiver.diagnosis.finding import Diagnosis
from mimo_cfo.receiver.diagnosis.history import RecentSamples
from mimo_cfo.receiver.diagnosis.judge import judge
from mimo_cfo.receiver.diagnosis.no_lock import Probe, explain
from mimo_cfo.receiver.diagnosis.other_rate import clock_error
from mimo_cfo.receiver.diagnosis.picks import (
    RECENT_ROUNDS,
    Cut,
    Kind,
    RecentPicker,
    RunPicker,
    kind_of,
)
from mimo_cfo.receiver.diagnosis.rules.run import StreamCounts
from mimo_cfo.receiver.diagnosis.timing import Timing, as_sent, with_timing
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.results.missed import MissedFrames
from mimo_cfo.results.outages import patience_s
from mimo_cfo.results.record import FrameDetail, FrameResult
from mimo_cfo.transmitter.waveform import Waveform

_PROBE_SAMPLES = 1 << 17
_TIMED_FRAMES = 64
"""The latest frames whose clock error is looked at."""
_SENDER_LAPSE = 10
"""A second sender leaves the live view after this many times as long as a lock survives."""


class Diagnoser:
    """Follows what one `StreamReceiver` is given and finds. It has no thread and reads no clock.

    `feed`, `refresh` and `finish` are cheap, and belong to the receiver's thread. They only set
    samples aside; `work` examines them, on that thread or on one other. Any thread may call
    `lately` and `overall`. With no second thread, `feed` each block and then call `conclude`.
    """

    def __init__(
        self, receiver: StreamReceiver, sample_rate_hz: float, inject_cfo_hz: float = 0.0
    ) -> None:
        self.inject_cfo_hz = inject_cfo_hz
        """What our own transmitter adds to the CFO. Set it when that changes."""
        self.underflows = 0
        """How often our own transmitter has run dry so far. Keep it up to date."""
        self.examined_sample = 0
        """Where the last frame behind `lately` began."""
        self._receiver, self._waveform = receiver, receiver.waveform
        self._rate_hz = sample_rate_hz
        self._kept_samples = max(_PROBE_SAMPLES, 4 * self._waveform.frame_samples)
        self._history = RecentSamples(self._kept_samples)
        self._to_fold: list[np.ndarray] = []
        self._timed: deque[FrameResult] = deque(maxlen=_TIMED_FRAMES)
        self._jobs: deque[Callable[[], None]] = deque()
        self._frames = self._samples = self._since_frame = self._end = 0
        self._frames_end = 0  # a sample after which nothing of the frames found can be left
        self._next_probe = _PROBE_SAMPLES
        self._troubles = (0, 0, 0, 0)
        self._fresh_wanted = False
        self._run, self._recent = RunPicker(), RecentPicker()
        self._losses = MissedFrames(self._waveform.frame_period)
        self._losses_at_rounds = deque([(0, 0, 0)], maxlen=RECENT_ROUNDS)
        self._lately: Diagnosis | None = None
        self._overall: Diagnosis | None = None
        self._no_lock: Diagnosis | None = None
        self._telling: Diagnosis | None = None  # the last reason that said more than "no signal"

    @property
    def pending(self) -> int:
        """How many calls of `work` there is work for."""
        return len(self._jobs)

    def feed(self, block: Block | None, results: Sequence[FrameResult]) -> None:
        """Take note of a block and the frames it completed. After a `flush`, the block is None."""
        if block is not None:
            folded = 0 if self._locked else folded_samples(self._waveform, len(block.samples))
            self._history.keep_samples = max(self._kept_samples, folded)
            self._history.add(block)
            if block.after_seek:
                self._losses.forget_position()
                self._frames_end = 0
            self._samples += block.samples.shape[1]
            self._since_frame += block.samples.shape[1]
            self._end = block.end_sample
        self._timed.extend(results)
        for result in results:
            self._note(result)
        if results:
            # The next frame may have been cut off too soon to be found.
            self._frames_end = results[-1].start_sample + 2 * self._waveform.frame_period
            # A large block can hold both the last frame and a long silence after it.
            self._since_frame = min(self._since_frame, max(0, self._end - self._frames_end))
            self._no_lock, self._troubles = None, self._trouble_counts()
        elif not self._locked and (self._fresh_wanted or self._samples >= self._next_probe):
            self._fresh_wanted, self._next_probe = False, 2 * self._samples
            self._probe()

    def refresh(self) -> None:
        """Have the next frame examined for `lately`. This never changes the final `overall`."""
        if self._recent.begin_round():
            losses = self._history.gaps, self._losses.missed, self.underflows
            self._losses_at_rounds.append(losses)
        self._fresh_wanted = True

    def finish(self) -> None:
        """The stream has ended."""
        if self._frames:
            stream = StreamCounts(
                self._history.gaps,
                self._losses.missed,
                self._receiver.other_sender,
                self.underflows,
                self._run.ber,
            )
            timing = self._timing()
            self._jobs.append(partial(self._judge_run, list(self._run.picks()), stream, timing))
        else:
            self._troubles = (0, 0, 0, 0)  # The whole stream's count.
        if not self._locked:
            self._probe()

    def work(self) -> None:
        """Examine one frame, one stretch without frames or the finished run, if any is waiting."""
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
            return self._lately or self._overall or Diagnosis(locked=True)
        return self._no_lock or Diagnosis()

    def overall(self) -> Diagnosis:
        """The whole run, or until it ends its latest frames. `locked` if there was any frame."""
        if self._frames:
            return self._overall or self._lately or Diagnosis(locked=True)
        return self._telling or self._no_lock or Diagnosis()

    @property
    def _patience(self) -> float:
        """Samples for which lock survives."""
        return patience_s(self._losses.period_samples / self._rate_hz) * self._rate_hz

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
        since = min(self._frames_end, self._end - self._waveform.frame_period)
        samples = self._latest_samples(since)
        self._to_fold.clear()  # Only the latest probe may hold so much memory while it waits.
        first = max(self._end - folded_samples(self._waveform, len(samples)), since)
        self._to_fold = self._history.since(first)
        probe = Probe(
            samples,
            self._to_fold,
            self._rate_hz,
            losing=gaps > max(2, count / self._patience),
            invalid=invalid > count / self._waveform.frame_period,
            # A transmitter that stops can leave one training symbol with nothing after it.
            training_only=training > (1 if self._frames else 0),
            had_frames=self._frames > 0,
        )
        self._jobs.append(partial(self._explain, probe))

    def _explain(self, probe: Probe) -> None:
        self._no_lock = why = explain(self._waveform, probe)
        if why.findings[0].cause != "no_signal":
            self._telling = why

    def _note(self, result: FrameResult) -> None:
        self._frames += 1
        self._losses.add(result.start_sample)
        kind = kind_of(result)
        for_run, for_now = self._run.count(kind, result.ber), self._recent.count(kind)
        if not (for_run or for_now):
            return
        first, end = examined_span(self._waveform, result.start_sample)
        if held := self._history.cut(first, end, result.start_sample):
            cut = Cut(result, *held, self.inject_cfo_hz)
            if for_run:
                self._run.keep(kind, cut)
            if for_now:
                self._fresh_wanted = False
                rounds, stream = self._recent.rounds(), self._recent_stream()
                self._jobs.append(partial(self._judge_lately, cut, rounds, stream, self._timing()))

    def _recent_stream(self) -> StreamCounts:
        other = self._receiver.other_sender
        fresh = other and abs(self._end - other.last_sample) < _SENDER_LAPSE * self._patience
        gaps, missed, underflows = self._losses_at_rounds[0]
        return StreamCounts(
            self._history.gaps - gaps,
            max(self._losses.missed - missed, 0),  # It falls when another period is recognised.
            other if fresh else None,
            self.underflows - underflows,
        )

    def _timing(self) -> Timing:
        frames, period = tuple(self._timed), self._losses.other_period_samples
        samples = self._latest_samples(0) if clock_error(frames) is None else None
        return Timing(frames, period, self.inject_cfo_hz, samples)

    def _latest_samples(self, since: int) -> np.ndarray:
        cut = self._history.cut(max(self._end - _PROBE_SAMPLES, since), self._end, self._end - 1)
        return cut[0] if cut else np.zeros((1, 0), np.complex64)

    def _judge_lately(
        self, cut: Cut, rounds: list[Counter[Kind]], stream: StreamCounts, timing: Timing
    ) -> None:
        sent = as_sent(self._waveform, timing)
        sample = self._recent.add(examine(sent, *cut), rounds)
        self.examined_sample = cut.result.start_sample
        self._lately = with_timing(judge(sent, sample, stream), self._waveform, timing)

    def _judge_run(
        self, picks: list[tuple[Cut, float]], stream: StreamCounts, timing: Timing
    ) -> None:
        sent = as_sent(self._waveform, timing)
        sample = [(examine(sent, *cut), count) for cut, count in picks]
        self._overall = with_timing(judge(sent, sample, stream), self._waveform, timing)


def diagnose_frames(
    waveform: Waveform,
    details: Sequence[FrameDetail],
    *,
    poor_evm_db: float | None = None,
    inject_cfo_hz: float = 0.0,
) -> Diagnosis:
    """Diagnose a link from a few of its frames.

    A stream whose EVM is above `poor_evm_db` has its largest parts named as findings, even if a
    healthy link could have them. So `-math.inf` asks what limits any link. `inject_cfo_hz` is
    the part of the CFO that was put into the samples sent, and not by the oscillators.
    """
    picker = RunPicker()
    for detail in details:
        if picker.count(kind := kind_of(detail.result), detail.result.ber):
            picker.keep(
                kind, Cut(detail.result, detail.samples, detail.first_sample, inject_cfo_hz)
            )
    sample = [(examine(waveform, *cut), count) for cut, count in picker.picks()]
    timing = Timing([detail.result for detail in details], None, inject_cfo_hz)
    diagnosis = judge(waveform, sample, StreamCounts(ber=picker.ber), poor_evm_db)
    return with_timing(diagnosis, waveform, timing)
