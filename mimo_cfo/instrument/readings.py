"""When a raw file gives no good frame: try the other ways to read it, and name the one that works.

A raw file does not state its type, its number of channels or their order, and a wrong guess at any
of them turns good samples into noise. So do a few bytes that were lost on the way to the file.
"""

import math
from bisect import bisect_left
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.limits import MAX_CHANNELS
from mimo_cfo.radio.recordings.choice import RecordingChoice
from mimo_cfo.radio.recordings.input_file import given_component, is_split
from mimo_cfo.radio.recordings.opening import is_raw, open_files, raw_format
from mimo_cfo.radio.recordings.pipe import PipeSource
from mimo_cfo.radio.recordings.recording import Recording
from mimo_cfo.radio.recordings.sample_formats import COMMON_FORMATS, SPLIT, format_name
from mimo_cfo.radio.source import Block, Source
from mimo_cfo.receiver.diagnosis.finding import Finding
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.results.record import FrameResult
from mimo_cfo.transmitter.waveform import Waveform

_FORMATS = (*COMMON_FORMATS, "cs16_be", "cf32_be", "cu16", "cs32_be", "cf64_be")
_PLACES = 3  # the start, middle and end of the file, since the transmitter may have been off
_SLIP_PLACES = 17  # more, since a second loss of bytes can put I and Q back in step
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
    """The settings that describe the layout, as a message names them. Empty if none can."""
    layout: str
    """The way in words, for a window."""
    finding: Finding


def other_reading(
    choice: RecordingChoice, waveform: Waveform, source: Source | None = None
) -> Reading | None:
    """A reading far better than `choice`. None if there is none, or the files are not raw.

    A pipe cannot be read again, so it is judged by the last bytes that its `source` kept.
    """
    with suppress(InputError, OSError):  # The files have gone since the run, or the disk is full.
        if isinstance(source, PipeSource):
            return _pipe_reading(choice, waveform, source)
        if is_raw(choice):
            return _Search(replace(choice, sample_format=raw_format(choice)), waveform).best()
    return None


def _pipe_reading(
    choice: RecordingChoice, waveform: Waveform, source: PipeSource
) -> Reading | None:
    if any(pipe.stated for pipe in source.pipes):
        return None
    with TemporaryDirectory() as folder:
        paths = tuple(Path(folder, str(number)) for number in range(len(source.pipes)))
        for path, pipe in zip(paths, source.pipes, strict=True):
            bytes_before, tail = pipe.tail()
            path.write_bytes(tail)
        saved = replace(
            choice,
            paths=paths,
            sample_rate_hz=source.info.sample_rate_hz,
            sample_format=format_name(source.component),
        )
        reading = _Search(saved, waveform, bytes_before).best()
    return reading and replace(reading, choice=replace(reading.choice, paths=choice.paths))


class _Search:
    """Tries readings of raw files, a few short pieces of each.

    `bytes_before` is given for the end of a pipe's stream, and counts the bytes that are gone.
    """

    def __init__(
        self, choice: RecordingChoice, waveform: Waveform, bytes_before: int | None = None
    ) -> None:
        self._choice, self._waveform, self._bytes_before = choice, waveform, bytes_before
        self._receivers: dict[int, StreamReceiver] = {}
        self._period = min(waveform.frame_period, _LONGEST_PERIOD)
        self._length = 2 * self._period + waveform.frame_samples

    def best(self) -> Reading | None:
        return self._other_layout() or self._slip()

    def _other_layout(self) -> Reading | None:
        choice, is_file = self._choice, self._bytes_before is None
        best, needed_db = None, self._quality_db(choice) + _FAR_BETTER_DB
        # Where frames are found the layout is kept: two halves of one channel can pass for two.
        layouts = [(choice.n_rx, choice.planar)]
        if len(choice.paths) == 1 and needed_db == -math.inf:
            orders = (False, True) if is_file else (False,)
            layouts = [(1, False)]
            layouts += [(n, planar) for n in range(2, MAX_CHANNELS + 1) for planar in orders]
        split = [name + SPLIT for name in _FORMATS if is_file]
        for name in dict.fromkeys((choice.sample_format, *_FORMATS, *split)):
            typed = choice if name == choice.sample_format else replace(choice, full_scale=None)
            for n_channels, planar in layouts[:1] if name in split else layouts:
                candidate = replace(typed, sample_format=name, n_rx=n_channels, planar=planar)
                if (found_db := self._quality_db(candidate)) > needed_db:
                    best, needed_db = candidate, found_db + _CLEARLY_BETTER_DB
        return _described(best) if best else None

    def _quality_db(self, candidate: RecordingChoice) -> float:
        """The quality of the frames in the first of a few pieces that has any."""
        with suppress(InputError), closing(self._open(candidate)) as recording:
            for position in self._places(recording, _PLACES):
                if frames := self._frames(recording, position):
                    # I and Q from the wrong places hold the signal and its mirror image alike.
                    mirrored_db = _snr_db(self._frames(recording, position, mirrored=True))
                    faint = candidate is not self._choice and _snr_db(frames) < _LEAST_SNR_DB
                    if faint or _snr_db(frames) <= mirrored_db + _FAR_BETTER_DB:
                        break
                    gain_db = _false_gain_db(recording, self._waveform) if candidate.planar else 0
                    return median(map(_frame_quality_db, frames)) - gain_db
        return -math.inf

    def _slip(self) -> Reading | None:
        """Look for a place from which good frames appear only if a few bytes are skipped."""
        choice, component = self._choice, given_component(self._choice)
        if component is None or choice.planar or is_split(choice):
            return None
        with ExitStack() as stack:
            own, *shifted = (
                stack.enter_context(closing(self._open(replace(choice, first_byte=first_byte))))
                for first_byte in range(
                    choice.first_byte, choice.first_byte + 2 * component.itemsize
                )
            )
            previous = 0
            for position in self._places(own, _SLIP_PLACES):
                found = [self._mended(own, other, position) for other in shifted]
                if any(found):
                    shift = max(range(len(found)), key=lambda n: _best_db(found[n]))
                    first = self._first_mended(own, shifted[shift], previous, position)
                    sample_bytes = 2 * component.itemsize * own.info.n_channels // len(choice.paths)
                    return self._slipped(first, shift + 1, sample_bytes, own.info.sample_rate_hz)
                previous = position
        return None

    def _mended(self, own: Recording, other: Recording, position: int) -> list[FrameResult]:
        """The frames of a piece that are good in the other reading, and far worse in the user's."""
        frames = [f for f in self._frames(other, position) if _snr_db([f]) >= _LEAST_SNR_DB]
        if not frames:
            return []
        as_read = self._frames(own, position) + self._frames(own, position, mirrored=True)

        def as_read_db(frame: FrameResult) -> float:
            near = self._waveform.fft_size
            return _best_db([f for f in as_read if abs(f.start_sample - frame.start_sample) < near])

        return [f for f in frames if _frame_quality_db(f) > as_read_db(f) + _FAR_BETTER_DB]

    def _first_mended(self, own: Recording, other: Recording, after: int, known: int) -> int:
        """Where the first mended frame begins. The piece at `known` is known to have one."""
        places = [*range(after, known, self._period), known]
        index = bisect_left(places[:-1], True, key=lambda at: bool(self._mended(own, other, at)))
        return self._mended(own, other, places[index])[0].start_sample

    def _slipped(self, first: int, shift: int, sample_bytes: int, rate_hz: float) -> Reading:
        """`first` is where the first frame begins that needs `shift` bytes to be skipped."""
        # A frame is found only with some samples before it.
        first_byte = max(first - self._waveform.fft_size, 0) * sample_bytes + shift
        first_byte += self._choice.first_byte
        at_start = first < self._length
        first += (self._bytes_before or 0) // sample_bytes
        place = f"from the frame at sample {first:,} ({first / rate_hz:.4g} s)"
        if at_start and self._bytes_before:
            place += ", or from an earlier one"
        advice = (
            f"Good frames appear there when {shift} byte(s) are skipped. So bytes were lost or "
            "added on the way from the radio, and figures that include those frames are wrong. "
            "Check the program that wrote the samples."
        )
        if self._bytes_before is None:
            advice += f" To read the later frames, cut off the first {first_byte:,} bytes."
            if (self._choice.n_rx or 1) > 1:
                advice += " The channels may then be in another order."
        finding = Finding("misread_file", f"I and Q are out of step {place}", advice)
        layout = f"{self._choice.sample_format} from byte {first_byte:,} on"
        return Reading(replace(self._choice, first_byte=first_byte), "", layout, finding)

    def _open(self, candidate: RecordingChoice) -> Recording:
        recording = open_files(candidate)
        recording.block_samples = self._length
        return recording

    def _places(self, recording: Recording, count: int) -> list[int]:
        spare = max((recording.info.total_samples or 0) - self._length, 0)
        return sorted({spare * place // (count - 1) for place in range(count)})

    def _frames(
        self, recording: Recording, position: int, *, mirrored: bool = False
    ) -> list[FrameResult]:
        """The frames in the piece at `position`, which spans two periods."""
        n_rx, rate_hz = recording.info.n_channels, recording.info.sample_rate_hz
        if n_rx not in self._receivers:
            self._receivers[n_rx] = StreamReceiver(self._waveform, n_rx, rate_hz)
        recording.seek(position)
        if (block := recording.read()) is None:
            return []
        receiver, samples = self._receivers[n_rx], block.samples
        piece = Block(samples.conj() if mirrored else samples, position, after_gap=True)
        return receiver.process(piece).results + receiver.flush().results


def _snr_db(frames: list[FrameResult]) -> float:
    return median([frame.snr_db for frame in frames if frame.snr_db is not None] or [-math.inf])


def _best_db(frames: list[FrameResult]) -> float:
    return max(map(_frame_quality_db, frames), default=-math.inf)


def _frame_quality_db(frame: FrameResult) -> float:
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
    if is_split(choice):
        layout += ", in which all of I comes before all of Q"
    if len(choice.paths) == 1:
        n_channels = choice.n_rx or 1
        settings += f" `n_rx={n_channels}`" + " `planar=True`" * choice.planar
        order = "one after the other" if choice.planar else "interleaved"
        many = f"{n_channels} channels of {layout}, {order}"
        layout = f"one channel of {layout}" if n_channels == 1 else many
    advice = f"It reads best as {layout}: give {settings}."
    finding = Finding("misread_file", "The file is read the wrong way", advice)
    return Reading(choice, settings, layout, finding)
