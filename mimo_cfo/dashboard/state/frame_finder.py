"""Find one frame of a recording: the next, the previous, or the next damaged one.

The search reads the files a second time, so that the run's log and totals do not see it.
"""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Literal

from mimo_cfo.instrument.browsing import LEAD_IN_PERIODS, frames_between
from mimo_cfo.instrument.opening import connect
from mimo_cfo.instrument.request import Request
from mimo_cfo.receiver.diagnosis.diagnoser import diagnose_frames
from mimo_cfo.receiver.diagnosis.finding import Diagnosis
from mimo_cfo.results.record import FrameDetail, is_clean

Step = Literal["next", "previous", "damaged"]


@dataclass(frozen=True)
class FoundFrame:
    position: int
    """Of its first sample, in the file."""
    detail: FrameDetail
    diagnosis: Diagnosis


def find_frame(
    request: Request, position: int, step: Step, progress: Callable[[float], None]
) -> FoundFrame | None:
    """The frame one `step` from `position`. The search for a damaged one wraps round the end."""
    opened = connect(request)
    waveform, recording = opened.waveform, opened.source
    total = recording.info.total_samples or 0
    near = waveform.frame_samples // 2  # A frame that starts this near is the one at `position`.
    if step == "previous":
        stretches = list(_stretches_back(position - near, LEAD_IN_PERIODS * waveform.frame_period))
    else:
        stretches = [(position + near, total), *([(0, position + near)] * (step == "damaged"))]
    searched, found = 0, None

    def note(n_samples: int) -> None:
        nonlocal searched
        searched += n_samples
        progress(min(searched / total, 1.0))

    with closing(recording):
        for start, end in stretches:
            for place, detail in frames_between(opened, start, end, note):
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
