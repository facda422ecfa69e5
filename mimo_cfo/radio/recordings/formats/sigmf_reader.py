"""Opening SigMF: a pair of files, or a collection whose recordings are the channels."""

from contextlib import suppress
from dataclasses import replace
from math import isclose
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.version import VERSION
from mimo_cfo.radio.conditions import Conditions
from mimo_cfo.radio.recordings.choice import one_rate, rate_text
from mimo_cfo.radio.recordings.formats.sigmf_metadata import (
    Metadata,
    as_list,
    loose_hertz,
    read_document,
    read_metadata,
    segments_of,
)
from mimo_cfo.radio.recordings.input_file import InputFile, given_component
from mimo_cfo.radio.recordings.recording import Contents, count_samples, side_by_side
from mimo_cfo.radio.recordings.sample_formats import component_type, real_valued
from mimo_cfo.radio.recordings.sigmf_writer import DATA_SUFFIX, META_SUFFIX
from mimo_cfo.radio.recordings.stores import InterleavedStore, check_channel_count


def open_sigmf(source: InputFile) -> Contents:
    document = read_document(source)
    if "collection" not in document:
        return _open_pair(source, document)
    parts = []
    for name in stream_names(document, source.path):
        stream = source.beside(source.path.with_name(name))
        parts.append(_open_pair(stream, read_document(stream)))
    contents = side_by_side(parts, f"The recordings of {source.path}")
    return replace(contents, files=[source.path, *contents.files])


def stream_names(document: dict[str, Any], what: object) -> list[str]:
    """The metadata files of a collection, in the order of the channels."""
    try:
        streams = as_list(document["collection"]["core:streams"])
        # The first releases of the standard made each stream a list of name and hash.
        names = [stream["name"] if isinstance(stream, dict) else stream[0] for stream in streams]
        names = [_file_name(name).removesuffix(META_SUFFIX) + META_SUFFIX for name in names]
    except (LookupError, TypeError):
        raise InputError(f"The collection {what} names no recordings in core:streams.") from None
    check_channel_count(len(names), what)
    return names


def describes(meta: InputFile, data_path: Path) -> bool:
    """Whether a metadata file names that file as the one with its samples."""
    with suppress(InputError):
        metadata = read_metadata(read_document(meta), meta.path)
        return _file_name(metadata.fields.dataset or "") == data_path.name
    return False


def _file_name(name: str) -> str:
    """The standard allows a name only, never a path to another folder."""
    return PureWindowsPath(name).name.replace("\0", "")


def _open_pair(meta: InputFile, document: dict[str, Any]) -> Contents:
    metadata = read_metadata(document, meta.path)
    data_path = meta.path.with_suffix(DATA_SUFFIX)
    if metadata.fields.dataset:
        named = meta.path.parent / _file_name(metadata.fields.dataset)
        if named.is_file() or not data_path.is_file():
            data_path = named
    if not data_path.is_file():
        raise InputError(f"The data file {data_path} is missing; {meta.path} holds no samples.")
    contents = sigmf_contents(metadata, replace(meta.beside(data_path), path=meta.path))
    return replace(contents, files=[meta.path, data_path])


def sigmf_contents(metadata: Metadata, data: InputFile) -> Contents:
    """The recording whose samples are in `data`."""
    fields, what = metadata.fields, data.path
    stated, n_channels, notes = _sample_type(metadata, data)
    component, warnings = data.component(stated)
    check_channel_count(n_channels, what)
    sample_bytes = 2 * component.itemsize * n_channels
    n_bytes = data.n_bytes - fields.trailing_bytes
    runs, header_bytes = [(0, 0)], 0
    for capture in metadata.captures:
        if capture.header_bytes and capture.sample_start * sample_bytes + header_bytes < n_bytes:
            header_bytes += capture.header_bytes
            runs.append((capture.sample_start, capture.sample_start * sample_bytes + header_bytes))
    n_bytes = max(n_bytes - header_bytes, runs[-1][0] * sample_bytes)
    n_samples, cut_short = count_samples(n_bytes, sample_bytes, what)
    rate_hz, other_rate = _sample_rate(metadata, data)
    segments, pauses = segments_of(metadata, what)
    store = InterleavedStore(data.file, component, n_channels, n_samples, runs)
    full_scale = store.unit if fields.extension_version else None
    if component.kind != "f" and fields.converter_bits in range(8, 8 * component.itemsize + 1):
        full_scale = 2.0 ** (fields.converter_bits - 1)
    return Contents(
        store,
        [what],
        segments,
        sample_rate_hz=rate_hz,
        hardware=fields.hardware if isinstance(fields.hardware, str) else None,
        conditions=replace(
            Conditions.from_dict(fields.conditions), version=VERSION, rx_gain_db=fields.rx_gain_db
        ),
        started_at=metadata.captures[0].taken_at if metadata.captures else None,
        waveform=fields.waveform,
        origin=fields.source if fields.source in ("radio", "simulated") else None,
        full_scale=full_scale,
        warnings=warnings + cut_short + other_rate + pauses,
        notes=notes,
    )


def _sample_type(metadata: Metadata, data: InputFile) -> tuple[np.dtype, int, list[str]]:
    """The type of I and Q, the complex channels, and notes."""
    datatype, n_channels = metadata.fields.datatype, metadata.fields.n_channels
    if (component := component_type(datatype)) is not None:
        return component, n_channels, []
    component = component_type(datatype.lower().replace("r", "c", 1))
    if component is not None and n_channels % 2 == 0:  # as converters from WAV write
        note = f"{data.path} has {n_channels} real channels; each pair is taken as I and Q."
        return component, n_channels // 2, [note]
    if (given := given_component(data.choice)) is not None:
        return given, n_channels, []
    if component is not None:
        raise real_valued(f"{data.path} ({datatype})")
    raise InputError(f"{data.path} has the unknown core:datatype {datatype!r:.40}.")


def _sample_rate(metadata: Metadata, data: InputFile) -> tuple[float | None, list[str]]:
    """A capture's rate is the one in force when it was taken, so it outranks the file's."""
    file_hz = metadata.fields.sample_rate_hz
    rates_hz = {loose_hertz(capture.sample_rate_hz) or file_hz for capture in metadata.captures}
    if not rates_hz - {None, file_hz}:
        return file_hz, []
    rate_hz = one_rate({rate_hz for rate_hz in rates_hz if rate_hz}, data.choice, data.path)
    if not (file_hz and rate_hz) or isclose(file_hz, rate_hz) or data.choice.sample_rate_hz:
        return rate_hz, []
    return rate_hz, [
        f"{data.path} states {rate_text(file_hz)} for the file but "
        f"{rate_text(rate_hz)} in its captures. The captures' rate is taken."
    ]
