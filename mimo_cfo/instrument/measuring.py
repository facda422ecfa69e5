"""Take a measurement on demand, from a run that has not been started.

Each has a receiver, totals and a diagnosis of its own, so nothing from before it has a say. The
work is done on the caller's thread and none is given up. Between measurements a radio's samples are
read and dropped, and any other source waits.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np

from mimo_cfo.common.errors import MimoCfoError
from mimo_cfo.instrument.losses import Losses
from mimo_cfo.instrument.publisher import Publisher
from mimo_cfo.instrument.run import Run
from mimo_cfo.instrument.summary import Summary, summarise
from mimo_cfo.instrument.watch.watcher import LinkWatcher
from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.diagnosis.diagnoser import Diagnoser
from mimo_cfo.receiver.diagnosis.finding import Diagnosis, Finding
from mimo_cfo.receiver.dsp.warm_up import warm_up
from mimo_cfo.receiver.pipeline.collection import short_collections
from mimo_cfo.receiver.pipeline.input_levels import InputLevels
from mimo_cfo.receiver.pipeline.processor import Processor
from mimo_cfo.results.events import Event
from mimo_cfo.results.record import FrameDetail, FrameResult
from mimo_cfo.results.totals import Totals

STOPPED = "Stopped before the measurement was over."
LEAST_PERIODS = 2
"""Fewer samples may hold no whole frame, so to find none in them says nothing of the link."""
_ENDED = Finding("no_signal", "The recording has ended", "Open it again to measure from its start.")
# With no frame for this long, a measurement ends. At the usual period and a few MS/s, that is time
# enough to find frames under the noise.
_PATIENCE_S, _PATIENCE_PERIODS = 1.0, 8
_LATE_PERIODS = 3  # The receiver reports a frame no later than this after its end.
_TRAILING_PERIODS = 3  # after a burst, in which a frame too many would show


@dataclass(frozen=True)
class Point:
    """What one measurement found."""

    results: list[FrameResult]
    details: list[FrameDetail]
    totals: Totals
    levels: InputLevels
    summary: Summary
    events: list[Event]


def prepare(run: Run, compiling: Callable[[float], None] = lambda _share: None) -> None:
    """Compile the receiver if need be, and have a radio stream. Safe to call again."""
    if not run.reader.started:
        warm_up(run.waveform, run.info.n_channels, compiling)
        if run.connection.source.live:
            run.reader.ring.capacity_samples = run.reader.ring.most_samples
            run.reader.start()


def await_sending(run: Run) -> None:
    """Wait until the last change is on air, since another receiver cannot tell when that is."""
    if run.connection.on_air:
        _skip_to(run, run.connection.settled_sample)


def measure(run: Run, n_frames: int | None, duration_s: float | None, *, arrays: bool) -> Point:
    """Measure so many frames or seconds, from after the call and after every change has settled."""
    prepare(run)
    rate_hz, waveform = run.info.sample_rate_hz, run.waveform
    patience = max(_PATIENCE_S * rate_hz, _PATIENCE_PERIODS * waveform.frame_period)

    def end_sample(first: int, totals: Totals) -> float:
        if duration_s is not None or run.info.kind == "recording":
            return math.inf
        return (totals.last.start_sample if totals.last else first) + patience

    now = run.reader.now_sample() if run.connection.source.live else 0
    block = _skip_to(run, max(now, run.connection.settled_sample))
    n_samples = math.inf if duration_s is None else round(duration_s * rate_hz)
    return _gather(run, block, end_sample, n_frames, n_samples, arrays)


def exchange(
    run: Run, n_frames: int, inject_cfo_hz: float, *, arrays: bool, diagnose: bool
) -> Point:
    """Send so many frames once, at the present TX gain, and measure what comes back of them.

    The transmitter is on and idle. A burst leaves only after the last one has arrived or is
    overdue, so neither the radio's latency nor an estimate decides which burst a frame is from.
    Without `diagnose`, the summary has no findings and no budget, which saves most of the time.
    """
    prepare(run)
    connection, period = run.connection, run.waveform.frame_period
    block = _skip_to(run, max(run.reader.next_sample, connection.settled_sample))
    connection.play(n_frames, inject_cfo_hz)

    def end_sample(_first: int, totals: Totals) -> float:
        if totals.last and totals.frames >= n_frames:
            return totals.last.start_sample + _TRAILING_PERIODS * period
        return connection.overdue_sample

    return _gather(run, block, end_sample, 2 * n_frames, math.inf, arrays, diagnose)


def listen(run: Run, samples: np.ndarray) -> Iterator[Block]:
    """Send `(n_tx, n)` samples once, and yield what is received until they are overdue.

    The transmitter is on and idle.
    """
    prepare(run)
    block = _skip_to(run, max(run.reader.next_sample, run.connection.settled_sample))
    run.connection.play_samples(samples)
    while block and block.start_sample < run.connection.overdue_sample:
        yield block
        block = _next_block(run)


def _next_block(run: Run) -> Block | None:
    try:
        block = run.reader.get()
    except KeyboardInterrupt:
        if not run.reader.started:  # It has ended the reading on this thread, so begin that again.
            run.reader.connect(run.connection.source)
        raise
    if run.state == "finished" or (block is None and run.info.kind != "recording"):
        raise MimoCfoError(STOPPED)
    return block


def _skip_to(run: Run, sample: int) -> Block | None:
    """Drop the samples before that one, and return the first block of the rest."""
    while (block := _next_block(run)) and block.end_sample <= sample:
        pass
    return block and replace(block.since(sample), after_gap=False, after_seek=False)


def _gather(
    run: Run,
    block: Block | None,
    give_up_at: Callable[[int, Totals], float],
    max_frames: int | None,
    max_samples: float,
    arrays: bool,
    diagnose: bool = True,
) -> Point:
    """Measure from `block` on. `give_up_at` gets the first sample and the totals so far."""
    waveform, first, before = run.waveform, block.start_sample if block else 0, run.losses

    def inform(diagnoser: Diagnoser) -> None:
        diagnoser.inject_cfo_hz = run.info.conditions.inject_cfo_hz or 0.0
        diagnoser.underflows = run.connection.underflows - before.underflows

    watcher = LinkWatcher(run.reader, waveform, run.request.settings)
    publisher = Publisher(waveform, watcher, max_frames=max_frames, keeps=True, live=False)
    publisher.calibrator = run.publisher.calibrator
    processor = Processor(run.reader, waveform, publisher, inform)
    processor.detail = "all" if arrays else "none"
    totals, health, end = publisher.totals, processor.health, first + max_samples
    results: list[FrameResult] = []
    recent: deque[Block] = deque()
    is_first = block is not None and first == 0
    with short_collections() if run.connection.source.live else nullcontext():
        while block:
            recent.append(block)
            while recent[0].end_sample < block.start_sample - _LATE_PERIODS * waveform.frame_period:
                recent.popleft()
            processor.process(block.until(end))
            results += publisher.results
            publisher.results.clear()
            if publisher.done or block.end_sample >= min(end, give_up_at(first, totals)):
                break
            block = _next_block(run)
        processor.process(None)
    if run.info.kind == "recording" and (block or publisher.done):
        # The next measurement goes on after the last frame, or with one that this one's end cut.
        rest = totals.last.start_sample + waveform.frame_samples if totals.last else first
        if not publisher.done:
            rest = max(rest, int(end) - waveform.frame_samples - waveform.prefix)
        run.reader.unread(held.since(rest) for held in recent if held.end_sample > rest)
    invalid = Losses(invalid_samples=processor.receiver.invalid_samples)
    lost = run.losses.plus(before, -1).plus(invalid)
    health.conclude(diagnose)
    overall = run.with_radio_faults(health.diagnoser.overall())
    if run.info.kind == "recording" and overall.findings:
        is_scrap = publisher.samples < LEAST_PERIODS * waveform.frame_period and not totals.frames
        if is_first:
            run.seek_other_reading()
        if run.other_reading:
            overall = run.overall
        elif is_scrap and not (block or is_first):
            overall = Diagnosis((_ENDED,))
    watcher.finish(overall, totals.frames, None)
    summary = summarise(
        run.describe(health.levels),
        run.info,
        publisher,
        lost,
        overall,
        health.diagnoser.lately(),
        run.warnings,
        None,
    )
    results += publisher.results
    events, _ = watcher.journal.since()
    return Point(results, list(publisher.details), totals, health.levels, summary, events)
