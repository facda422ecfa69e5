"""When a raw file gives no good frame: try the other ways to read it, and name the one that works.

A raw file does not state its type, its number of channels or their order, and a wrong guess at any
of them turns good samples into noise.
"""

import math
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from statistics import median

import numpy as np

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.limits import MAX_CHANNELS
from mimo_cfo.radio.recordings.choice import RecordingChoice
from mimo_cfo.radio.recordings.opening import is_raw, open_files, raw_format
from mimo_cfo.radio.recordings.recording import Recording
from mimo_cfo.radio.recordings.sample_formats import COMMON_FORMATS
from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.diagnosis.finding import Finding
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.receiver.pipeline.summary import Summary
from mimo_cfo.results.record import FrameResult
from mimo_cfo.transmitter.waveform import Waveform

_PLACES = 3  # the start, middle and end of the file, since the transmitter may have been off
_LONGEST_PERIOD = 1 << 18  # A longer one is cut to this, which keeps the search within seconds.
# A wrong reading can find frames too: the upper bytes of cs16 are a coarse copy of the signal. So
# readings are ranked by quality, and one with more changes must be better by this much.
_CLEARLY_BETTER_DB = 1.0
_FAR_BETTER_DB = 6.0  # than the user's own reading, before that is called wrong
_LEAST_SNR_DB = 6.0  # Fainter frames may be scraps of the signal in a wrong reading.


@dataclass(frozen=True)
class Reading:
    """A way to read the user's files that gives frames."""

    choice: RecordingChoice
    settings: str
    """All the settings that describe the layout, as a message names them."""
    layout: str
    """The same in words, for a window."""

    @property
    def finding(self) -> Finding:
        advice = f"It reads best as {self.layout}: give {self.settings}."
        return Finding("misread_file", "The file is read the wrong way", advice)


def with_other_reading(summary: Summary, choice: RecordingChoice, waveform: Waveform) -> Summary:
    """The summary of a poor replay, with the reading that works as its finding, if there is one.

    The findings that it replaces describe misread samples, and not the link.
    """
    if summary.error or (summary.frames and not summary.findings):
        return summary
    reading = other_reading(choice, waveform)
    return replace(summary, findings=[reading.finding], budget=None) if reading else summary


def other_reading(choice: RecordingChoice, waveform: Waveform) -> Reading | None:
    """A reading far better than `choice`. None if there is none, or the files are not raw."""
    try:
        if not is_raw(choice):
            return None
        own_format = raw_format(choice)
    except InputError:  # The files have gone since the run.
        return None
    receivers: dict[int, StreamReceiver] = {}

    def quality_db(candidate: RecordingChoice) -> float:
        with suppress(InputError), closing(open_files(candidate)) as recording:
            n_rx, rate_hz = recording.info.n_channels, recording.info.sample_rate_hz
            if n_rx not in receivers:
                receivers[n_rx] = StreamReceiver(waveform, n_rx, rate_hz)
            frames = _some_frames(recording, receivers[n_rx])
            if frames and (candidate is choice or _snr_db(frames) >= _LEAST_SNR_DB):
                gain_db = _false_gain_db(recording, waveform) if candidate.planar else 0
                return median(map(_quality_db, frames)) - gain_db
        return -math.inf

    best, needed_db = None, quality_db(choice) + _FAR_BETTER_DB
    # Where frames are found the layout is kept: two halves of one channel can pass for two.
    layouts = [(choice.n_rx, choice.planar)]
    if len(choice.paths) == 1 and needed_db == -math.inf:
        layouts = [(1, False)]
        layouts += [(n, planar) for n in range(2, MAX_CHANNELS + 1) for planar in (False, True)]
    for name in dict.fromkeys((own_format, *COMMON_FORMATS)):
        typed = choice if name == own_format else replace(choice, full_scale=None)
        for n_channels, planar in layouts:
            candidate = replace(typed, sample_format=name, n_rx=n_channels, planar=planar)
            if (found_db := quality_db(candidate)) > needed_db:
                best, needed_db = candidate, found_db + _CLEARLY_BETTER_DB
    return _described(best) if best else None


def _some_frames(recording: Recording, receiver: StreamReceiver) -> list[FrameResult]:
    """The frames in the first of a few pieces that has any. Each piece spans two periods."""
    waveform = receiver.waveform
    length = 2 * min(waveform.frame_period, _LONGEST_PERIOD) + waveform.frame_samples
    spare = max((recording.info.total_samples or 0) - length, 0)
    recording.block_samples = length
    for position in sorted({spare * place // (_PLACES - 1) for place in range(_PLACES)}):
        recording.seek(position)
        if block := recording.read():
            frames = _frames_in(block.samples, receiver)
            if frames:
                # I and Q taken from the wrong places hold the signal and its mirror image alike.
                mirrored = _frames_in(block.samples.conj(), receiver)
                return frames if _snr_db(frames) > _snr_db(mirrored) + _FAR_BETTER_DB else []
    return []


def _frames_in(samples: np.ndarray, receiver: StreamReceiver) -> list[FrameResult]:
    return receiver.process(Block(samples, 0)).results + receiver.flush().results


def _snr_db(frames: list[FrameResult]) -> float:
    return median([frame.snr_db for frame in frames if frame.snr_db is not None] or [-math.inf])


def _quality_db(frame: FrameResult) -> float:
    """Minus the worst stream's EVM, or the SNR of a frame that has no payload."""
    evms_db = [evm_db for evm_db in frame.evm_db or () if evm_db is not None]
    return -max(evms_db) if evms_db else frame.snr_db or 0.0


def _false_gain_db(recording: Recording, waveform: Waveform) -> float:
    """What a planar reading would gain if its channels were only parts of one long channel.

    Such parts line up when each is about a whole number of periods long, and their noise averages.
    """
    period = waveform.frame_period
    offset = ((recording.info.total_samples or 0) + period // 2) % period - period // 2
    return 10 * math.log10(recording.info.n_channels) if abs(offset) < waveform.fft_size else 0


def _described(choice: RecordingChoice) -> Reading:
    settings, layout = f"`sample_format={choice.sample_format}`", str(choice.sample_format)
    if len(choice.paths) == 1:
        n_channels = choice.n_rx or 1
        settings += f" `n_rx={n_channels}`" + " `planar=True`" * choice.planar
        order = "one after the other" if choice.planar else "interleaved"
        many = f"{n_channels} channels of {layout}, {order}"
        layout = f"one channel of {layout}" if n_channels == 1 else many
    return Reading(choice, settings, layout)
