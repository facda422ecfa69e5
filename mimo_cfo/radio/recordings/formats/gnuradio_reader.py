"""What GNU Radio's File Meta Sink writes: segments of samples, each under a header.

A header is two dictionaries in GNU Radio's serialised form, PMT. The headers lie between the
segments, or on their own in a file whose name adds `.hdr`.
"""

import io
import math
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import median_low
from typing import IO, Any

import numpy as np

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.tuning import Tuning
from mimo_cfo.radio.recordings.choice import one_rate, rate_text
from mimo_cfo.radio.recordings.input_file import InputFile
from mimo_cfo.radio.recordings.recording import Contents, Segment, over_limit
from mimo_cfo.radio.recordings.sample_formats import real_valued
from mimo_cfo.radio.recordings.stores import InterleavedStore, check_channel_count

MAX_SEGMENTS = 100_000
"""Over an hour at 20 MS/s with the sink's usual million samples in a segment."""
_MAX_HEADER_BYTES = 1 << 20
_FIRST_DICTIONARY_BYTES = 149
_SAME_RATE = 1e-6  # Rates this close differ only by the rounding of times.
_TYPES = {0: "i1", 1: "<i2", 2: "<i4", 3: "<i4", 5: "<f4", 6: "<f8"}

_CONSTANTS = {0x00: True, 0x01: False, 0x06: None}
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x05: ">16s", 0x0B: ">Q", 0x0D: ">q"}
_SYMBOL, _PAIRS, _SEQUENCES, _UNIFORM_VECTOR = 0x02, (0x07, 0x09), (0x08, 0x0C), 0x0A
_VECTOR_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)
_MALFORMED = (struct.error, ValueError, TypeError, LookupError, RecursionError, OverflowError)


@dataclass(frozen=True)
class _Header:
    component: np.dtype
    sample_bytes: int
    rate_hz: float
    time: tuple[int, float]
    """Whole seconds and their fraction, kept apart since one float cannot count samples."""
    frequency_hz: float | None
    offset: int
    """Of the segment's samples, in the file that holds them."""
    n_samples: int

    def samples_since(self, earlier: "_Header") -> float:
        return ((self.time[0] - earlier.time[0]) + (self.time[1] - earlier.time[1])) * self.rate_hz


def open_gnuradio(source: InputFile) -> Contents:
    data = source
    if source.path.suffix == ".hdr":
        data = source.beside(source.path.with_suffix(""))
    try:
        headers, warnings = _at_true_rate(list(_headers(source, data)), source)
        segments = _segments(headers)
    except InputError:
        raise
    except _MALFORMED:
        raise source.damaged("GNU Radio metadata", "a header cannot be read") from None
    first = headers[0]
    if any((h.component, h.sample_bytes) != (first.component, first.sample_bytes) for h in headers):
        raise source.damaged("GNU Radio metadata", "its segments differ in their type of sample")
    n_channels = first.sample_bytes // (2 * first.component.itemsize)
    check_channel_count(n_channels, source.path)
    runs, n_samples = [], 0
    for header in headers:
        runs.append((n_samples, header.offset))
        n_samples += header.n_samples
    rates_hz = {header.rate_hz for header in headers if header.n_samples} or {first.rate_hz}
    return Contents(
        InterleavedStore(data.file, first.component, n_channels, n_samples, runs),
        list(dict.fromkeys((source.path, data.path))),
        segments,
        sample_rate_hz=one_rate(rates_hz, source.choice, source.path),
        carrier_from="its rx_freq tag",
        warnings=warnings,
    )


def _at_true_rate(headers: list[_Header], source: InputFile) -> tuple[list[_Header], list[str]]:
    """The headers with the rate that their times show, and a warning if that is another.

    The sink applies its relative rate to its times, but to the stated rate only when a tag brings
    one. Times that begin at exactly 0 are the sink's own, and are believed. A radio's times could
    also be those of evenly spaced bursts, so the user must decide.
    """
    stated_hz = headers[0].rate_hz
    steps = [(a.n_samples, b.samples_since(a)) for a, b in pairwise(headers) if a.n_samples]
    rates_hz = [float(f"{stated_hz * count / step:.9g}") for count, step in steps if step > 0]
    if not rates_hz or any(header.rate_hz != stated_hz for header in headers):
        return headers, []
    timed_hz = median_low(rates_hz)
    agreeing = rates_hz.count(timed_hz)
    if math.isclose(timed_hz, stated_hz, rel_tol=_SAME_RATE) or 2 * agreeing <= len(rates_hz):
        return headers, []
    found = f"{source.path} states {rate_text(stated_hz)}, but its times show {rate_text(timed_hz)}"
    at_timed_rate = [replace(header, rate_hz=timed_hz) for header in headers]
    if math.isclose(source.choice.sample_rate_hz or 0, timed_hz, rel_tol=_SAME_RATE):
        return at_timed_rate, []
    if headers[0].time == (0, 0):
        return at_timed_rate, [f"{found}, as after a resampler. The rate of the times is taken."]
    doubt = f"{found}. Unless it holds separate bursts, give `sample_rate_hz={timed_hz:.9g}`."
    return headers, [doubt] if agreeing > 1 else []


def _headers(source: InputFile, data: InputFile) -> Iterator[_Header]:
    inline = data is source
    header_offset = data_offset = 0
    for _ in range(MAX_SEGMENTS):
        source.file.seek(header_offset)
        fields = _dictionary(io.BytesIO(source.file.read(_FIRST_DICTIONARY_BYTES)))
        header_bytes, sample_bytes = int(fields["strt"]), int(fields["size"])
        component = np.dtype(_TYPES[fields["type"]])
        if not fields["cplx"]:
            raise real_valued(source.path)
        if not _FIRST_DICTIONARY_BYTES <= header_bytes <= _MAX_HEADER_BYTES:
            raise ValueError
        if sample_bytes <= 0 or sample_bytes % (2 * component.itemsize) or fields["bytes"] < 0:
            raise ValueError
        frequency_hz = None
        with suppress(*_MALFORMED):  # The second dictionary holds any tags at all.
            tags = io.BytesIO(source.file.read(header_bytes - _FIRST_DICTIONARY_BYTES))
            frequency_hz = float(_dictionary(tags)["rx_freq"])
        header_offset += header_bytes
        start = header_offset if inline else data_offset
        present = max(data.n_bytes - start, 0)
        # The size of a segment is filled in when it ends, so a killed flowgraph leaves a last 0.
        last = inline or header_offset + _FIRST_DICTIONARY_BYTES > source.n_bytes
        n_bytes = min(int(fields["bytes"]) or (present if last else 0), present)
        seconds, fraction = fields["rx_time"]
        time, rate_hz = (int(seconds), float(fraction)), float(fields["rx_rate"])
        yield _Header(
            component, sample_bytes, rate_hz, time, frequency_hz, start, n_bytes // sample_bytes
        )
        data_offset += n_bytes
        header_offset += n_bytes if inline else 0
        if header_offset + _FIRST_DICTIONARY_BYTES > source.n_bytes:
            return
    raise over_limit(source.path, MAX_SEGMENTS, "segments")


def _segments(headers: list[_Header]) -> list[Segment]:
    """Find the gaps and retunings. A radio tags its stream with a new time after each overflow.

    A header without such a tag has the last header's time, either unchanged or moved on by the
    samples between them. Any other time is therefore the radio's.
    """
    timed = previous = headers[0]
    segments = [Segment(tuning=Tuning(timed.frequency_hz))]
    position = timed_position = 0
    for header in headers[1:]:
        position += previous.n_samples
        step, lost = header.samples_since(previous), 0
        if step and not math.isclose(step, previous.n_samples, abs_tol=0.5):
            lost = round(header.samples_since(timed)) - (position - timed_position)
            timed, timed_position = header, position
        last = segments[-1]
        if lost or header.frequency_hz != last.tuning.frequency_hz:
            segments.append(last.followed_by(position, lost, True, Tuning(header.frequency_hz)))
            if segments[-1].start_sample >= 1 << 62:
                raise ValueError
        previous = header
    return segments


def _dictionary(stream: IO[bytes]) -> dict[str, Any]:
    """A dictionary is a chain of pairs, each of an entry and the rest of the chain."""
    entries = {}
    while _unpack(stream, "B") in _PAIRS:
        key, value = _value(stream)
        entries[key] = value
    return entries


def _value(stream: IO[bytes]) -> Any:
    tag = _unpack(stream, "B")
    if tag in _NUMBERS:
        return _unpack(stream, _NUMBERS[tag])
    if tag == _SYMBOL:
        return stream.read(_unpack(stream, ">H")).decode(errors="replace")
    if tag in _PAIRS:
        return _value(stream), _value(stream)
    if tag in _SEQUENCES:
        return tuple(_value(stream) for _ in range(_unpack(stream, ">I")))
    if tag == _UNIFORM_VECTOR:
        item_bytes = _VECTOR_ITEM_BYTES[_unpack(stream, "B") & 0x7F]
        n_items, padding = _unpack(stream, ">I"), _unpack(stream, "B")
        return stream.read(padding + n_items * item_bytes)
    return _CONSTANTS[tag]


def _unpack(stream: IO[bytes], layout: str) -> Any:
    return struct.unpack(layout, stream.read(struct.calcsize(layout)))[0]
