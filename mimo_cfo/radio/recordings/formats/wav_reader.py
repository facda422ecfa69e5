"""IQ recordings in WAV and RF64 files: I in the left channel and Q in the right.

libsndfile reads the format. The chunks are walked here for what it leaves out: the carrier, and
the true length of a recording that was never closed or outgrew the 4 GB that WAV can state.
"""

import io
import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import IO

import numpy as np
import soundfile

from mimo_cfo.common.errors import InputError
from mimo_cfo.radio.recordings.input_file import InputFile
from mimo_cfo.radio.recordings.names import facts_in_name
from mimo_cfo.radio.recordings.recording import Contents
from mimo_cfo.radio.recordings.sample_formats import real_valued
from mimo_cfo.radio.recordings.stores import ENDS_EARLY

_PLAIN_TYPES = {"PCM_U8": "u1", "PCM_16": "<i2", "PCM_32": "<i4", "FLOAT": "<f4", "DOUBLE": "<f8"}
_INTEGER_BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
_MAX_CHUNKS = 1000
_MAX_AUXI_BYTES = 1 << 16
_WRAP = 1 << 32
_MOST_WRAPS = 4  # Carriers up to 21 GHz are restored.
_ROUND_HZ = 10_000


@dataclass(frozen=True)
class WavHeader:
    sound: soundfile.SoundFile
    n_channels: int
    """Pairs of I and Q."""
    component: np.dtype | None
    """None where only libsndfile can decode the samples, as in 24-bit and FLAC files."""
    data_offset: int
    data_bytes: int
    """As stated, which may be wrong."""
    carrier_hz: float | None
    carrier_from: str


def read_wav_header(file: IO[bytes], what: object) -> WavHeader:
    """The caller closes the header's `sound`."""
    found = {name: (offset, n_bytes) for name, offset, n_bytes in _chunks(file)}
    data_offset, data_bytes = found.get(b"data", (0, 0))
    carrier: tuple[float | None, str] = None, ""
    if b"auxi" in found:
        file.seek(found[b"auxi"][0])
        carrier = _carrier(file.read(min(found[b"auxi"][1], _MAX_AUXI_BYTES)))
    file.seek(0)
    try:
        sound = soundfile.SoundFile(_QuietFile(file))
    except soundfile.LibsndfileError as error:
        raise InputError(f"{what} is a damaged WAV file: {error.error_string}") from None
    if sound.channels % 2:
        sound.close()
        raise real_valued(f"{what}, with {sound.channels} audio channel(s),")
    plain = _PLAIN_TYPES.get(sound.subtype) if data_offset else None
    component = np.dtype(plain) if plain else None
    return WavHeader(sound, sound.channels // 2, component, data_offset, data_bytes, *carrier)


def open_wav(source: InputFile) -> Contents:
    header = read_wav_header(source.file, source.path)
    sound = source.resources.enter_context(header.sound)
    if header.component is None:
        contents = Contents(_DecodedStore(sound), [source.path])
    else:
        n_bytes, warnings = _true_length(source, header)
        contents = source.samples(header.component, header.n_channels, header.data_offset, n_bytes)
        contents.warnings += warnings
    contents.sample_rate_hz = sound.samplerate
    if (facts_in_name(source.path).frequency_hz or 0) < _WRAP:  # Above that, the name knows better.
        contents.tuned_to(header.carrier_hz)
        contents.carrier_from = header.carrier_from
    return contents


def _chunks(file: IO[bytes]) -> Iterator[tuple[bytes, int, int]]:
    """The name, offset and size of each chunk of a little-endian file."""
    file.seek(0)
    if file.read(4) not in (b"RIFF", b"RF64", b"BW64"):
        return
    offset, long_size = 12, None
    for _ in range(_MAX_CHUNKS):
        file.seek(offset)
        start = file.read(24)
        if len(start) < 8 or not _is_chunk_name(start[:4]):
            return
        name, n_bytes = struct.unpack_from("<4sI", start)
        if name == b"ds64" and len(start) == 24:
            long_size = int.from_bytes(start[16:23], "little") % (1 << 48)
        elif name == b"data" and long_size is not None:
            n_bytes = long_size
        yield name, offset + 8, n_bytes
        offset += 8 + n_bytes + n_bytes % 2


def _is_chunk_name(name: bytes) -> bool:
    return bool(re.fullmatch(rb"[\w ]{4}", name))


def _true_length(source: InputFile, header: WavHeader) -> tuple[int, list[str]]:
    """The bytes of samples, and warnings. They run to the file's end, unless a chunk follows."""
    stated, present = header.data_bytes, source.n_bytes - header.data_offset
    if stated > present:
        streamed = stated >= 0x7FFF_0000  # what programs state when they cannot know
        return present, [] if streamed else [source.cut_short]
    n_bytes = stated + (present - stated) // _WRAP * _WRAP
    source.file.seek(header.data_offset + n_bytes)
    after = source.file.read(8)
    fits = int.from_bytes(after[4:], "little") <= present - n_bytes
    if len(after) < 8 or (_is_chunk_name(after[:4]) and fits):
        return n_bytes, []
    return present, [f"{source.path} was not closed by its recorder; it is read to its end."]


def _carrier(auxi: bytes) -> tuple[float | None, str]:
    """The carrier, and words for where it came from.

    SDR Console writes XML. The other programs write 32 bits after two 16-byte times, and a carrier
    above 4.29 GHz wraps round in them. It is restored where that makes it a round number.
    """
    text = auxi.replace(b"\0", b"")
    if b"<?xml" in text[:8]:
        match = re.search(rb'RadioCenterFreq="(\d{1,12})"', text)
        return float(match[1]) if match else None, "its auxi chunk"
    stored_hz = int.from_bytes(auxi[32:36], "little")
    for carrier_hz in range(stored_hz + _WRAP, (_MOST_WRAPS + 1) * _WRAP, _WRAP):
        if carrier_hz % _ROUND_HZ == 0:
            return float(carrier_hz), f"its auxi chunk, where 32 bits wrap it to {stored_hz:,} Hz"
    return float(stored_hz) or None, "its auxi chunk, which cannot hold one above 4.29 GHz"


class _QuietFile:
    """A file for libsndfile's callbacks, which can only print an exception as a traceback.

    A seek that a damaged size makes impossible, or a failed read, shows as the end of the file.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.tell = file, file.tell

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> None:
        try:
            self._file.seek(offset, whence)
        except (OSError, ValueError, OverflowError):
            self._file.seek(0, io.SEEK_END)

    def read(self, n_bytes: int) -> bytes:
        with suppress(OSError):
            return self._file.read(n_bytes)
        return b""


class _DecodedStore:
    def __init__(self, sound: soundfile.SoundFile) -> None:
        self.n_channels = sound.channels // 2
        self.n_samples = sound.frames
        self.unit = 2.0 ** (_INTEGER_BITS.get(sound.subtype, 1) - 1)
        self._sound = sound

    def read(self, position: int, count: int) -> np.ndarray:
        try:
            self._sound.seek(position)
            values: np.ndarray = self._sound.read(count, "float32")
        except soundfile.LibsndfileError as error:
            raise OSError(error.error_string.rstrip(".")) from None
        if len(values) < count:
            raise EOFError(ENDS_EARLY)
        return values.view(np.complex64).T
