"""One burst of frames with a known offset, and what came back of it."""

from dataclasses import dataclass

import numpy as np

from mimo_cfo.instrument import measuring
from mimo_cfo.instrument.run import Run
from mimo_cfo.instrument.summary import Summary
from mimo_cfo.loopback.paths import decibels
from mimo_cfo.receiver.diagnosis.evidence import CLIPPED_SHARE
from mimo_cfo.receiver.diagnosis.finding import Finding
from mimo_cfo.results.record import FrameDetail, FrameResult

_LISTENING_SAMPLES = 1 << 18  # enough for the diagnosis to say why there is no frame
LOST = Finding(
    "losing",
    "Frames are lost on the way",
    "Check for a loose cable, or lower `sample_rate_hz`: the driver may lose samples silently.",
)


@dataclass(frozen=True)
class Echo:
    sent: int
    results: list[FrameResult]
    frames: list[FrameDetail]
    """The intact frames, or failing those the damaged ones. Kept only with no offset injected."""
    peak: np.ndarray
    """`(n_rx,)` largest I or Q magnitude."""
    clipped: np.ndarray
    """`(n_rx,)` share of the frames' I and Q values at full scale."""
    summary: Summary
    input_dbfs: tuple[float | None, ...]
    """The mean power of the frames kept, without DC."""

    @property
    def clipping(self) -> bool:
        return bool(self.clipped.max() > CLIPPED_SHARE)


def exchange(run: Run, n_frames: int, offset_hz: float, *, diagnose: bool = False) -> Echo:
    point = measuring.exchange(run, n_frames, offset_hz, arrays=not offset_hz, diagnose=diagnose)
    levels = point.levels.sums
    assert levels, "a radio that gives no samples is reported as lost"
    return Echo(
        n_frames,
        point.results,
        [frame for frame in point.details if not frame.result.damaged] or point.details,
        levels.peak,
        np.minimum(1, levels.clipped / (2 * n_frames * run.waveform.frame_samples)),
        point.summary,
        _input_dbfs(point.details),
    )


def _input_dbfs(frames: list[FrameDetail]) -> tuple[float | None, ...]:
    powers = [frame.samples.var(axis=1) for frame in frames]
    return tuple(round(decibels(power), 2) for power in np.mean(powers, axis=0)) if powers else ()


def why_no_frame(run: Run) -> Finding:
    """A burst is too short to tell, so this sends frames without a break for a moment."""
    n_samples = max(_LISTENING_SAMPLES, 3 * run.waveform.frame_period)
    run.connection.play(None, 0.0)
    summary = measuring.measure(
        run, None, n_samples / run.info.sample_rate_hz, arrays=False
    ).summary
    run.connection.play(0, 0.0)
    return LOST if summary.frames or summary.losses else next(iter(summary.findings), LOST)
