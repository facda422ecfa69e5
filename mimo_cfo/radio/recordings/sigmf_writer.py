"""Writing SigMF so that the recording is valid at every moment, not only after closing."""

from collections.abc import Sequence
from datetime import datetime, timedelta, timezone
from pathlib import Path
from typing import Any

import numpy as np

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.outputs import OutputFile
from mimo_cfo.common.tuning import Tuning
from mimo_cfo.radio.recordings.metadata_file import MetadataFile
from mimo_cfo.radio.recordings.sample_formats import component_type
from mimo_cfo.radio.source import Block, SourceInfo

META_SUFFIX = ".sigmf-meta"
DATA_SUFFIX = ".sigmf-data"
EXTENSION = "mimo_cfo"
EXTENSION_VERSION = "1.2.0"

_SIGMF_VERSION = "1.2.0"
_OTHER_FORMATS = (".wav", ".npy", ".npz", ".mat", ".h5")


def sigmf_paths(path: Path) -> tuple[Path, Path]:
    """The metadata and data files to write for a recording named by either, or by their stem.

    A name such as `x.cf32` is the data file itself, with its metadata in `x.cf32.sigmf-meta`.
    """
    path = Path(path)
    if not path.name or path.name == "..":
        raise InputError(f"{path} is a folder; name a recording like capture{META_SUFFIX}.")
    suffix = path.suffix.lower()
    component = component_type(suffix[1:])
    if component == np.dtype("<f4"):
        return path.with_name(path.name + META_SUFFIX), path
    if component is not None or suffix in _OTHER_FORMATS:
        raise InputError(
            f"Recordings are written as SigMF with cf32 samples, not as {suffix}. Name it like "
            f"{path.stem}{META_SUFFIX} or {path.stem}.cf32."
        )
    if suffix in (META_SUFFIX, DATA_SUFFIX, ".sigmf"):
        path = path.with_suffix("")
    return path.with_name(path.name + META_SUFFIX), path.with_name(path.name + DATA_SUFFIX)


class SigmfWriter:
    """Writes blocks as interleaved `cf32_le`, with a new capture at each gap or retuning.

    A capture reaches the metadata before its samples reach the data file, so whatever a killed
    run leaves behind has its gaps marked. Older files of the same names stay whole until the first
    samples are on the disk, and a recording that never got any leaves no file.
    """

    def __init__(
        self,
        path: Path,
        info: SourceInfo,
        *,
        description: str = "",
        annotations: Sequence[dict[str, Any]] = (),
    ) -> None:
        meta_path, data_path = sigmf_paths(path)
        self._info = info
        self._samples_written = 0
        self._next_sample: int | None = None
        self._tuning = Tuning(info.frequency_hz)
        self._gap = False
        self._time_of_sample_zero: datetime | None = None
        self._data = OutputFile(data_path)
        try:
            fields = _global_fields(info, description, data_path)
            self._meta = MetadataFile(meta_path, fields, annotations)
        except BaseException:
            self._data.abandon()
            raise

    def write(self, block: Block) -> None:
        n_channels, count = block.samples.shape
        if n_channels != self._info.n_channels:
            raise InputError(
                f"{self._data.path} records {self._info.n_channels} channels, not {n_channels}."
            )
        self._gap |= block.after_gap
        if not count:
            return
        self._gap |= self._next_sample not in (None, block.start_sample)
        tuning = self._tuning if block.tuning.frequency_hz is None else block.tuning
        retuned, self._tuning = tuning != self._tuning, tuning
        if self._next_sample is None or self._gap or retuned:
            self._meta.add_capture(self._capture_fields(block))
        self._data.append(_interleaved(block.samples).data)
        self._meta.publish()
        self._samples_written += count
        self._next_sample = block.end_sample
        self._gap = False

    def release_cache(self) -> None:
        """See `OutputFile.release_cache`."""
        self._data.release_cache()

    def close(self) -> None:
        if not self._samples_written:
            self._data.abandon()
            self._meta.abandon()
            return
        try:
            self._data.close()
        finally:
            self._meta.close()

    def _capture_fields(self, block: Block) -> dict[str, Any]:
        capture: dict[str, Any] = {
            "core:sample_start": self._samples_written,
            "core:global_index": int(block.start_sample),
        }
        if self._tuning.frequency_hz is not None:
            capture["core:frequency"] = float(self._tuning.frequency_hz)
        if self._tuning.correction_ppm:
            capture[f"{EXTENSION}:correction_ppm"] = float(self._tuning.correction_ppm)
        if taken := self._time_of(block):
            capture["core:datetime"] = f"{taken.astimezone(timezone.utc):%Y-%m-%dT%H:%M:%S.%fZ}"
        if self._gap:
            capture[f"{EXTENSION}:gap"] = True
        return capture

    def _time_of(self, block: Block) -> datetime | None:
        """When the block began, by counting samples. A gap of unknown size ends the count."""
        elapsed = timedelta(seconds=block.start_sample / self._info.sample_rate_hz)
        if self._next_sample is None:
            first = self._info.started_at
            if first is None and self._info.kind != "recording":
                first = datetime.now(timezone.utc)
            self._time_of_sample_zero = first and first - elapsed
        elif self._gap and block.start_sample <= self._next_sample:
            self._time_of_sample_zero = None
        return self._time_of_sample_zero and self._time_of_sample_zero + elapsed


class SigmfSink:
    """A `Sink` that writes the transmitted stream to a recording, starting at sample 0."""

    def __init__(self, path: Path, info: SourceInfo) -> None:
        self._writer = SigmfWriter(path, info, description="Frames to transmit")
        self._position = 0

    def write(self, samples: np.ndarray) -> None:
        self._writer.write(Block(samples, self._position))
        self._position += samples.shape[1]

    def close(self) -> None:
        self._writer.close()


def _global_fields(info: SourceInfo, description: str, data_path: Path) -> dict[str, Any]:
    fields = {
        "core:datatype": "cf32_le",
        "core:version": _SIGMF_VERSION,
        "core:sample_rate": float(info.sample_rate_hz),
        "core:num_channels": info.n_channels,
        "core:dataset": None if data_path.suffix == DATA_SUFFIX else _unicode(data_path.name),
        "core:recorder": "mimo-cfo",
        "core:hw": _unicode(info.name),
        "core:description": _unicode(description),
        "core:extensions": [{"name": EXTENSION, "version": EXTENSION_VERSION, "optional": True}],
        f"{EXTENSION}:source": info.origin or info.kind,
        f"{EXTENSION}:rx_gain_db": info.conditions.rx_gain_db,
        f"{EXTENSION}:conditions": info.conditions.to_dict(),
        f"{EXTENSION}:waveform": info.waveform,
    }
    return {key: value for key, value in fields.items() if value not in (None, "")}


def _unicode(text: str) -> str:
    """A file name can hold bytes that are not text, and JSON cannot."""
    return text.encode(errors="replace").decode()


def _interleaved(samples: np.ndarray) -> np.ndarray:
    """`(channel, sample)` as contiguous `(sample, channel)`, copied only if need be."""
    if samples.dtype == "<c8" and samples.T.flags.c_contiguous:
        return samples.T
    interleaved = np.empty(samples.shape[::-1], "<c8")
    for channel, row in enumerate(samples):  # Several times faster than one transposing copy.
        interleaved[:, channel] = row
    return interleaved
