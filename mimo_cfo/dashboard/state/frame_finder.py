"""Find one frame of a recording: the next, the previous, or the next damaged one.

The search reads the files a second time, so that the run's log and totals do not see it.
"""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Literal, cast

from mimo_cfo.dashboard.state.run import Run
from mimo_cfo.radio.recordings.recording import Recording
from mimo_cfo.receiver.diagnosis.diagnoser import diagnose_frames
from mimo_cfo.receiver.diagnosis.finding import Diagnosis
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.receiver.pipeline.inputs import open_input
from mimo_cfo.results.record import FrameDetail, is_clean
from mimo_cfo.transmitter.waveform import Waveform

Step = Literal["next", "previous", "damaged"]
_LEAD_IN_PERIODS = 4
"""Read before the place asked for, since the receiver learns from the frames just before."""


@dataclass(frozen=True)
class FoundFrame:
    position: int
    """Of its first sample, in the file."""
    detail: FrameDetail
    diagnosis: Diagnosis


def find_frame(
    run: Run, position: int, step: Step, progress: Callable[[float], None]
) -> FoundFrame | None:
    """The frame one `step` from `position`. The search for a damaged one wraps round the end."""
    opened = open_input(run.choice, run.settings)
    waveform, recording = opened.waveform, cast(Recording, opened.source)
    total = recording.info.total_samples or 0
    near = waveform.frame_samples // 2  # A frame that starts this near is the one at `position`.
    if step == "previous":
        stretches = list(_stretches_back(position - near, _LEAD_IN_PERIODS * waveform.frame_period))
    else:
        stretches = [(position + near, total), *([(0, position + near)] * (step == "damaged"))]
    searched, found = 0, None

    def note(n_samples: int) -> None:
        nonlocal searched
        searched += n_samples
        progress(min(searched / total, 1.0))

    with closing(recording):
        for start, end in stretches:
            for place, detail in _frames(recording, waveform, start, end, note):
                if step != "damaged" or not is_clean(detail.result):
                    found = place, detail
                    if step != "previous":
                        break
            if found:
                return FoundFrame(*found, diagnose_frames(waveform, [found[1]]))
    return None


def _stretches_back(end: int, length: int) -> Iterator[tuple[int, int]]:
    """From `end` back to the file's start, each twice as long as the one before."""
    while end > 0:
        yield max(end - length, 0), end
        end, length = end - length, 2 * length


def _frames(
    recording: Recording, waveform: Waveform, start: int, end: int, note: Callable[[int], None]
) -> Iterator[tuple[int, FrameDetail]]:
    """The frames that begin between two positions, each with its own."""
    receiver = StreamReceiver(waveform, recording.info.n_channels, recording.info.sample_rate_hz)
    recording.seek(start - _LEAD_IN_PERIODS * waveform.frame_period)
    # A frame is reported only some way past its end.
    last = end + _LEAD_IN_PERIODS * waveform.frame_period
    lost, next_sample = 0, None  # `lost` turns a sample of the stream into a position.
    while True:
        block = recording.read() if recording.position < last else None
        details = []
        if block is None or block.after_gap or block.start_sample != next_sample:
            details += [(lost, detail) for detail in receiver.flush(detail="all").details]
        if block is not None:
            note(block.samples.shape[1])
            lost, next_sample = block.end_sample - recording.position, block.end_sample
            details += [(lost, detail) for detail in receiver.process(block, detail="all").details]
        for offset, detail in details:
            if start <= (place := max(detail.result.start_sample - offset, 0)) < end:
                yield place, detail
        if block is None:
            return
