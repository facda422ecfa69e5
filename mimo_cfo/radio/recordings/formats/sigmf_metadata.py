"""The fields of SigMF metadata that replay needs, checked, and its captures as segments."""

import json
import re
from contextlib import suppress
from datetime import datetime, timezone
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, Field, TypeAdapter, ValidationError

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.tuning import Tuning
from mimo_cfo.common.units import parse_hz
from mimo_cfo.radio.recordings.input_file import InputFile
from mimo_cfo.radio.recordings.recording import Segment, over_limit
from mimo_cfo.radio.recordings.sigmf_writer import EXTENSION, EXTENSION_VERSION

MAX_METADATA_BYTES = 32_000_000

# Many tools stamp captures with the computer's clock, some in whole seconds.
_CLOCK_SLACK_S = 2.0
_CLOCK_SLACK_RATIO = 1e-3

_Index = Annotated[int, Field(ge=0, lt=1 << 63)]
_Finite = Annotated[float, Field(allow_inf_nan=False)]
_Hertz = Annotated[float, BeforeValidator(parse_hz)]
_DATETIME = TypeAdapter(datetime)


class Global(BaseModel):
    datatype: str = Field(alias="core:datatype")
    sample_rate_hz: _Hertz | None = Field(None, alias="core:sample_rate")
    frequency_hz: Any = Field(None, alias="core:frequency")
    """The standard puts the carrier in the captures, but some tools write it here."""
    n_channels: int = Field(1, alias="core:num_channels")
    offset: _Index = Field(0, alias="core:offset")
    hardware: Any = Field(None, alias="core:hw")
    dataset: str | None = Field(None, alias="core:dataset")
    trailing_bytes: _Index = Field(0, alias="core:trailing_bytes")
    extensions: Any = Field(None, alias="core:extensions")
    converter_bits: Any = Field(None, alias="sdrangel:rx_bits")
    source: Any = Field(None, alias="mimo_cfo:source")
    rx_gain_db: _Finite | None = Field(None, alias="mimo_cfo:rx_gain_db")
    conditions: Any = Field(None, alias="mimo_cfo:conditions")
    waveform: dict[str, Any] | None = Field(None, alias="mimo_cfo:waveform")

    @property
    def extension_version(self) -> str | None:
        """The version of our extension; None in another tool's recording."""
        extensions = as_list(self.extensions)
        for extension in extensions if isinstance(extensions, list) else ():
            if isinstance(extension, dict) and extension.get("name") == EXTENSION:
                return str(extension.get("version"))
        return None


class SigmfCapture(BaseModel):
    sample_start: _Index = Field(0, alias="core:sample_start")
    global_index: _Index | None = Field(None, alias="core:global_index")
    frequency_hz: _Hertz | None = Field(None, alias="core:frequency")
    sample_rate_hz: Any = Field(None, alias="core:sample_rate")
    """The standard has one rate for the whole file, but SDRangel writes one in each capture."""
    header_bytes: _Index = Field(0, alias="core:header_bytes")
    stamp: Any = Field(None, alias="core:datetime")
    gap: bool = Field(False, alias="mimo_cfo:gap")
    correction_ppm: _Finite = Field(0.0, alias="mimo_cfo:correction_ppm")

    @property
    def taken_at(self) -> datetime | None:
        """None also for a malformed time, which is no reason to refuse the samples."""
        if isinstance(self.stamp, str) and re.match(r"\d{4}-", self.stamp):
            with suppress(ValidationError):
                taken = _DATETIME.validate_python(self.stamp)
                return taken if taken.tzinfo else taken.replace(tzinfo=timezone.utc)
        return None


def as_list(value: Any) -> Any:
    """MATLAB's `jsonencode` writes a list of one object as the object alone."""
    return [value] if isinstance(value, dict) else value


class Metadata(BaseModel):
    fields: Global = Field(alias="global")
    captures: Annotated[list[SigmfCapture], BeforeValidator(as_list)] = []


def read_document(source: InputFile) -> dict[str, Any]:
    """The JSON object of a metadata or collection file."""
    what = source.path
    if source.n_bytes > MAX_METADATA_BYTES:
        raise over_limit(f"The metadata of {what}", MAX_METADATA_BYTES, "bytes")
    raw = source.file.read()
    try:
        # Bytes that are not UTF-8 occur only in descriptions, which replay does not use.
        text = raw.decode(json.detect_encoding(raw), errors="replace")
        document = json.loads(text, strict=False, object_hook=_in_standard_form)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{what} is not SigMF metadata: its JSON is broken ({error}).") from None
    if not isinstance(document, dict):
        raise InputError(f"{what} is not SigMF metadata: it holds no JSON object.")
    return document


def read_metadata(document: dict[str, Any], what: object) -> Metadata:
    """Check a metadata file. Its captures come back in order, counted from the file's start."""
    try:
        metadata = Metadata.model_validate(document)
    except ValidationError as error:
        first = error.errors()[0]
        place = " > ".join(map(str, first["loc"]))
        wrong = f"cannot be {first['input']!r:.60} ({first['msg']})"
        problem = "is missing" if first["type"] == "missing" else wrong
        raise InputError(f"In {what}, {place} {problem}.") from None
    version = metadata.fields.extension_version
    if version and version.split(".")[0] != EXTENSION_VERSION.split(".")[0]:
        raise InputError(
            f"{what} has version {version!r} of the {EXTENSION} extension; this release knows "
            f"{EXTENSION_VERSION}. Upgrade mimo-cfo."
        )
    metadata.captures.sort(key=lambda capture: capture.sample_start)
    # Tools disagree on whether captures count from core:offset or from 0.
    if metadata.captures and metadata.captures[0].sample_start >= metadata.fields.offset:
        for capture in metadata.captures:
            capture.sample_start -= metadata.fields.offset
    return metadata


def _in_standard_form(members: dict[str, Any]) -> dict[str, Any]:
    """Leave out empty values, and undo what MATLAB does to names that it cannot give a field."""
    return {
        "global" if key == "xGlobal" else re.sub(r"^(core|mimo_cfo)_", r"\1:", key): value
        for key, value in members.items()
        if value is not None and value != []
    }


def loose_hertz(value: Any) -> float | None:
    """A frequency from outside the standard's places. A bad one is no reason to refuse the file."""
    with suppress(InputError):
        return parse_hz(value) or None
    return None


def segments_of(metadata: Metadata, what: object) -> tuple[list[Segment], list[str]]:
    """The segments, and warnings. Only a capture that shows a gap or a retuning begins one."""
    ours = metadata.fields.extension_version is not None
    captures = metadata.captures or [SigmfCapture.model_validate({})]
    previous = captures[0]
    # Another tool's first index is often a device's tick count, so only steps in it count.
    lead = (previous.global_index or previous.sample_start) - previous.sample_start
    first_hz = previous.frequency_hz or loose_hertz(metadata.fields.frequency_hz)
    first_sample = max(lead, 0) if ours else 0
    segments = [Segment(0, first_sample, previous.gap, Tuning(first_hz, previous.correction_ppm))]
    pauses = 0
    for capture in captures[1:]:
        last, position = segments[-1], capture.sample_start
        lost = 0 if capture.global_index is None else capture.global_index - position - lead
        lead += lost
        stated_hz = capture.frequency_hz
        frequency_hz = last.tuning.frequency_hz if stated_hz is None else stated_hz or None
        tuning = Tuning(frequency_hz, capture.correction_ppm)
        retuned = tuning != last.tuning
        paused = not lost and _paused(previous, capture, metadata.fields.sample_rate_hz)
        pauses += paused
        gap = capture.gap or lost != 0 or paused or (retuned and not ours)
        if gap or retuned:
            segments.append(last.followed_by(position, lost, gap, tuning))
        previous = capture
    warning = f"The times in {what} show {pauses} pause(s), which time_s does not count."
    return segments, [warning] if pauses else []


def _paused(before: SigmfCapture, after: SigmfCapture, sample_rate_hz: float | None) -> bool:
    """Whether far more time passed between two captures than their samples account for."""
    start, end = before.taken_at, after.taken_at
    if not (start and end and sample_rate_hz):
        return False
    sampled_s = (after.sample_start - before.sample_start) / sample_rate_hz
    return (end - start).total_seconds() > sampled_s * (1 + _CLOCK_SLACK_RATIO) + _CLOCK_SLACK_S
