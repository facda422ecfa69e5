"""When a raw file gives no frame: try the other ways to read it, and name the one that works.

A raw file does not state its type, its number of channels or their order, and a wrong guess at any
of them turns good samples into noise.
"""

import math
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from statistics import median

from mimo_cfo.errors import InputError
from mimo_cfo.limits import MAX_CHANNELS
from mimo_cfo.radio.recordings.choice import RecordingChoice
from mimo_cfo.radio.recordings.opening import is_raw, open_files, raw_format
from mimo_cfo.radio.recordings.recording import Recording
from mimo_cfo.radio.recordings.sample_formats import COMMON_FORMATS
from mimo_cfo.receiver.dsp.receiver import Receiver
from mimo_cfo.results.record import FrameResult
from mimo_cfo.transmitter.waveform import Waveform

_PLACES = 3  # the start, middle and end of the file, since the transmitter may have been off
_LONGEST_PERIOD = 1 << 18  # A longer one is cut to this, which keeps the search within seconds.
# A wrong reading can find frames too: the upper bytes of cs16 are a coarse copy of the signal. So
# readings are ranked by quality, and one with more changes must be better by this much.
_CLEARLY_BETTER_DB = 1.0


@dataclass(frozen=True)
class Reading:
    """A way to read the user's files that gives frames."""

    choice: RecordingChoice
    flags: str
    """All the flags that describe the layout, such as `--format cs16 --n-rx 2`."""
    layout: str
    """The same in words, for a window."""

    @property
    def advice(self) -> str:
        return f"Frames are found when it is read as {self.layout}: give {self.flags}."


def other_reading(choice: RecordingChoice, waveform: Waveform) -> Reading | None:
    """The best reading other than `choice`. None if there is none, or the files are not raw."""
    best, best_db = None, -math.inf
    receivers: dict[int, Receiver] = {}
    try:
        candidates = list(_alternatives(choice)) if is_raw(choice) else []
    except InputError:  # The files have gone since the run.
        return None
    for candidate in candidates:
        with suppress(InputError), closing(open_files(candidate)) as recording:
            n_rx, rate_hz = recording.info.n_channels, recording.info.sample_rate_hz
            if n_rx not in receivers:
                receivers[n_rx] = Receiver(waveform, n_rx, rate_hz)
            frames = _some_frames(recording, receivers[n_rx])
            if frames and (quality_db := median(map(_quality_db, frames))) > best_db:
                best, best_db = candidate, quality_db + _CLEARLY_BETTER_DB
    return _described(best) if best else None


def _alternatives(choice: RecordingChoice) -> Iterator[RecordingChoice]:
    """Every other common reading: the same type first, and fewer channels before more."""
    own_format = raw_format(choice)
    layouts = [(choice.n_channels, False)]
    if len(choice.paths) == 1:
        layouts = [(1, False)]
        layouts += [(n, planar) for n in range(2, MAX_CHANNELS + 1) for planar in (False, True)]
    n_channels = choice.n_channels or (1 if len(choice.paths) == 1 else None)
    tried = (own_format, n_channels, choice.planar and n_channels != 1)
    for name in dict.fromkeys((own_format, *COMMON_FORMATS)):
        full_scale = choice.full_scale if name == own_format else None
        for n, planar in layouts:
            if (name, n, planar) != tried:
                yield replace(
                    choice, sample_format=name, n_channels=n, planar=planar, full_scale=full_scale
                )


def _some_frames(recording: Recording, receiver: Receiver) -> list[FrameResult]:
    """The frames in the first of a few pieces that has any. Each piece spans two periods."""
    waveform = receiver.waveform
    length = 2 * min(waveform.frame_period, _LONGEST_PERIOD) + waveform.frame_samples
    spare = max((recording.info.total_samples or 0) - length, 0)
    recording.block_samples = length
    for position in sorted({spare * place // (_PLACES - 1) for place in range(_PLACES)}):
        recording.seek(position)
        if block := recording.read():
            frames = receiver.process(block).results + receiver.flush().results
            if frames:
                return frames
    return []


def _quality_db(frame: FrameResult) -> float:
    """Minus the worst stream's EVM, or the SNR of a frame that has no payload."""
    evms_db = [evm_db for evm_db in frame.evm_db or () if evm_db is not None]
    return -max(evms_db) if evms_db else frame.snr_db or 0.0


def _described(choice: RecordingChoice) -> Reading:
    flags, layout = f"--format {choice.sample_format}", str(choice.sample_format)
    if len(choice.paths) == 1:
        flags += f" --n-rx {choice.n_channels}" + " --planar" * choice.planar
        order = "one after the other" if choice.planar else "interleaved"
        many = f"{choice.n_channels} channels of {layout}, {order}"
        layout = f"one channel of {layout}" if choice.n_channels == 1 else many
    return Reading(choice, flags, layout)
