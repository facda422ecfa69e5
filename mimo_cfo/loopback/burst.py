"""Send one burst of frames with a known offset, and gather what comes back.

The next burst leaves only after this one has arrived or is overdue. So a frame is matched to its
offset by order alone: neither the radio's latency nor the estimate under test has a say.
"""

from collections import deque
from dataclasses import astuple, dataclass

import numpy as np

from mimo_cfo.loopback.bench import Bench, Losses
from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.diagnosis.finding import Finding
from mimo_cfo.receiver.diagnosis.no_lock import CLIPPED_SHARE, diagnose
from mimo_cfo.receiver.dsp.estimate.correct import remove_cfo
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.results.record import FrameDetail, FrameResult
from mimo_cfo.transmitter.stream import frame_stream
from mimo_cfo.transmitter.waveform import Waveform


@dataclass(frozen=True)
class Echo:
    """What came back of one burst."""

    sent: int
    results: list[FrameResult]
    frames: list[FrameDetail]
    """The intact frames, or failing those the damaged ones. Kept only with no offset injected."""
    peak: np.ndarray
    """`(n_rx,)` largest I or Q magnitude."""
    clipped: np.ndarray
    """`(n_rx,)` share of the frames' I and Q values at full scale."""
    losses: Losses
    reason: Finding | None
    """Why there is no frame."""

    @property
    def clipping(self) -> bool:
        return bool(self.clipped.max() > CLIPPED_SHARE)


def exchange(bench: Bench, waveform: Waveform, n_frames: int, offset_hz: float) -> Echo:
    info = bench.info
    head, *silences = frame_stream(waveform, 1)
    period = [remove_cfo(head, -offset_hz / info.sample_rate_hz), *silences]
    receiver = StreamReceiver(waveform, info.n_channels, info.sample_rate_hz)
    results: list[FrameResult] = []
    frames: list[FrameDetail] = []
    recent: deque[Block] = deque()
    loudest, most_energy = [], -1.0
    peak, clipped = np.zeros((2, info.n_channels))
    before: Losses | None = None
    for block in bench.send(period * n_frames):
        before = before or bench.losses
        recent.append(block)
        while block.start_sample - recent[0].end_sample > 4 * waveform.frame_samples:
            recent.popleft()
        batch = receiver.process(block, detail="none" if offset_hz else "all")
        results += batch.results
        frames += batch.details
        levels = receiver.take_levels()
        peak, clipped = np.maximum(peak, levels.peak), clipped + levels.clipped
        if levels.energy.sum() > most_energy:
            loudest, most_energy = list(recent), levels.energy.sum()
        if len(results) >= n_frames and (
            block.end_sample - results[-1].start_sample > 3 * waveform.frame_period
            or len(results) > 2 * n_frames
        ):
            break

    losses = Losses(*np.subtract(astuple(bench.losses), astuple(before or Losses())).tolist())
    reason = None
    if not results:
        reason = diagnose(
            waveform,
            np.hstack([block.samples for block in loudest]),
            losing=losses != Losses(),
            invalid=receiver.invalid_samples > 2,
            training_only=receiver.training_only > 0,
        )
    return Echo(
        n_frames,
        results,
        [frame for frame in frames if not frame.result.damaged] or frames,
        peak,
        np.minimum(1, clipped / (2 * n_frames * waveform.frame_samples)),
        losses,
        reason,
    )
