"""Samples that another program sends as it runs: standard input, or one FIFO per channel."""

import io
import os
import time
from collections import deque
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from mimo_cfo.common import system
from mimo_cfo.common.errors import InputError
from mimo_cfo.common.tuning import Tuning
from mimo_cfo.radio.recordings.choice import STANDARD_INPUT, rate_text
from mimo_cfo.radio.recordings.formats.kinds import WAV, kind_by_content
from mimo_cfo.radio.recordings.input_file import HEAD_BYTES
from mimo_cfo.radio.recordings.recording import unreadable
from mimo_cfo.radio.recordings.sample_formats import amplified, format_name, to_float32, type_range
from mimo_cfo.radio.source import BLOCK_SAMPLES, Block, Source, SourceInfo

_READ_WAIT_S = 0.2
# The largest pipe that Linux allows by default. The usual 64 kB last only 0.4 ms at 20 MS/s.
_PIPE_BYTES = 1 << 20
# A program may write one channel's FIFO well ahead of another's, and wait until that is read.
_MOST_AHEAD_BYTES = 64_000_000
_KEPT_BYTES = 8_000_000  # of the stream's end, so that other ways to read it can be tried
_ANY_SAMPLE_BYTES = 16 * 840  # a whole number of samples, in any format with 1 to 8 channels


class Pipe:
    """One stream of bytes, read without ever waiting on it."""

    def __init__(self, path: Path, resources: ExitStack) -> None:
        self.path = path
        self.name = "standard input" if path == STANDARD_INPUT else str(path)
        self.unread = bytearray()
        self.ended = False
        self.stated: tuple[np.dtype, int, float] | None = None
        """The type of I and Q, the channels and the rate, if a WAV header began the stream."""
        self.carrier_hz: float | None = None
        self.carrier_from = ""
        self._kept: deque[bytearray] = deque()
        self._n_taken = self._n_forgotten = 0
        self.begun = False
        """Whether the first bytes have been looked at."""
        try:
            self._number = system.open_pipe(None if path == STANDARD_INPUT else path, _PIPE_BYTES)
        except OSError as error:
            raise unreadable(self.name, error) from None
        resources.callback(os.close, self._number)
        if os.isatty(self._number):
            raise InputError(f"Samples cannot come from a terminal; pipe them into {self.name}.")

    def fileno(self) -> int:
        return self._number

    def take_in(self) -> None:
        """Read what has come. Call it only when the system says that something has."""
        try:
            data = os.read(self._number, _PIPE_BYTES)
        except BlockingIOError:
            return
        except OSError as error:
            raise unreadable(self.name, error) from None
        self.unread += data
        self.ended = not data
        if not self.begun and (self.ended or len(self.unread) >= HEAD_BYTES):
            self.begun = True
            self._skip_header()

    def take_out(self, n_bytes: int) -> bytearray:
        data = self.unread[:n_bytes]
        del self.unread[:n_bytes]
        if data:
            self._kept.append(data)
            self._n_taken += len(data)
            while self._n_taken - self._n_forgotten - len(self._kept[0]) >= _KEPT_BYTES:
                self._n_forgotten += len(self._kept.popleft())
        return data

    def tail(self) -> tuple[int, bytes]:
        """The last few megabytes that were taken out, and where in the stream they begin."""
        spare = -self._n_forgotten % _ANY_SAMPLE_BYTES
        return self._n_forgotten + spare, b"".join(self._kept)[spare:]

    def _skip_header(self) -> None:
        kind = kind_by_content(bytes(self.unread[:HEAD_BYTES]), self.name)
        if kind is None:
            return
        if kind is WAV:
            from mimo_cfo.radio.recordings.formats.wav_reader import read_wav_header

            header = read_wav_header(io.BytesIO(self.unread), self.name)
            with header.sound as sound:
                if header.component is not None:
                    self.stated = header.component, header.n_channels, sound.samplerate
                    self.carrier_hz, self.carrier_from = header.carrier_hz, header.carrier_from
                    del self.unread[: header.data_offset]
                    return
        raise InputError(
            f"What comes from {self.name} is {kind.name} data, and a pipe can carry only raw "
            "samples or plain WAV. Save it to a file, and name that."
        )


def gather(pipes: Sequence[Pipe], n_bytes: int, wait_s: float) -> None:
    """Read until every pipe holds `n_bytes` of samples, one has ended short, or time is up."""
    deadline = time.monotonic() + wait_s
    while short := [pipe for pipe in pipes if not pipe.begun or len(pipe.unread) < n_bytes]:
        left_s = deadline - time.monotonic()
        if left_s <= 0 or any(pipe.ended for pipe in short):
            return
        wanted = [p for p in pipes if not p.ended and len(p.unread) < _MOST_AHEAD_BYTES]
        for pipe in system.readable(wanted, left_s):
            pipe.take_in()


class PipeSource(Source):
    """Gives samples as they come, and ends when a writer does.

    Nothing is dropped here: a receiver that is behind makes the writer wait.
    """

    def __init__(
        self,
        info: SourceInfo,
        pipes: Sequence[Pipe],
        component: np.dtype,
        full_scale: float | None,
        resources: ExitStack,
    ) -> None:
        self.info = info
        self.files = tuple(pipe.path for pipe in pipes if pipe.path != STANDARD_INPUT)
        self.pipes, self.component, self._resources = pipes, component, resources
        self._channels_each = info.n_channels // len(pipes)
        self._expected = component, self._channels_each, info.sample_rate_hz
        self._sample_bytes = 2 * component.itemsize * self._channels_each
        self._gain = np.float32(type_range(component) / (full_scale or type_range(component)))
        self._position = 0
        self._waiting_since: float | None = None

    @property
    def stalled_s(self) -> float:
        """How long the writer has sent nothing. Any thread may ask."""
        since = self._waiting_since
        return 0.0 if since is None else time.monotonic() - since

    def read(self) -> Block | None:
        began = time.monotonic()
        gather(self.pipes, BLOCK_SAMPLES * self._sample_bytes, _READ_WAIT_S)
        held = [len(pipe.unread) // self._sample_bytes if pipe.begun else 0 for pipe in self.pipes]
        count = min(*held, BLOCK_SAMPLES)
        if any(pipe.ended and not n for pipe, n in zip(self.pipes, held, strict=True)):
            return None
        self._waiting_since = None if count else self._waiting_since or began
        channels = [self._take(pipe, count) for pipe in self.pipes]
        samples = channels[0] if len(channels) == 1 else np.concatenate(channels)
        samples = amplified(samples, self._gain)
        self._position += count
        return Block(samples, self._position - count, tuning=Tuning(self.info.frequency_hz))

    def close(self) -> None:
        self._resources.close()

    def _take(self, pipe: Pipe, count: int) -> np.ndarray:
        if pipe.stated and pipe.stated != self._expected:
            component, n_channels, rate_hz = pipe.stated
            raise InputError(
                f"The WAV header on {pipe.name} states {n_channels} channel(s) of "
                f"{format_name(component)} at {rate_text(rate_hz)}, unlike the "
                "settings given. Leave those out."
            )
        values = np.frombuffer(pipe.take_out(count * self._sample_bytes), self.component)
        return to_float32(values).view(np.complex64).reshape(count, self._channels_each).T
