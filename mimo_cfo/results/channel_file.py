"""Per-frame channel estimates, streamed to one NumPy file."""

import struct
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mimo_cfo.common.errors import InputError, MimoCfoError
from mimo_cfo.common.outputs import OutputFile
from mimo_cfo.results.continuity import CommonPhaseFollower
from mimo_cfo.results.record import FrameResult

CHANNEL_FILE_VERSION = 2
_HEADER_BYTES = 512


def check_channel_name(path: Path) -> None:
    if Path(path).suffix.lower() != ".npy":
        raise InputError(f"A channel file's name must end in .npy, unlike {path}.")


class ChannelWriter:
    """Appends one structured record per frame; `numpy.load` opens the file at any moment."""

    def __init__(self, path: Path) -> None:
        check_channel_name(path)
        self._file = OutputFile(path)
        self._dtype = _record_type((0, 0, 0))
        self._count = 0
        self._follower = CommonPhaseFollower()
        try:
            self._file.append(self._header(), publish=False)
        except MimoCfoError:
            self.abandon()
            raise

    def write(
        self,
        results: Sequence[FrameResult],
        subcarriers: np.ndarray,
        channels: Sequence[np.ndarray],
    ) -> None:
        """Add frames, each with its `(n_rx, n_tx, band)` channel on `(band,)` subcarriers."""
        if not results:
            return
        if not self._count:
            self._dtype = _record_type(channels[0].shape)
        if channels[0].shape != self._dtype["channel"].shape:
            raise MimoCfoError(
                f"Cannot write {self._file.path}: the channel's shape changed from "
                f"{self._dtype['channel'].shape} to {channels[0].shape}."
            )
        shared = self._follower.follow(results, subcarriers, channels)
        records = [
            (CHANNEL_FILE_VERSION, f.start_sample, f.time_s, f.cfo_hz, subcarriers, h, *common)
            for f, h, common in zip(results, channels, shared, strict=True)
        ]
        self._file.append(np.array(records, self._dtype).view(np.uint8).data)
        # The header counts a record only once all of it is in the file.
        self._count += len(records)
        self._file.overwrite(0, self._header())

    def close(self) -> None:
        self._file.close()

    def abandon(self) -> None:
        """Close a file whose run never began, leaving any old one as it was."""
        self._file.abandon()

    def _header(self) -> bytes:
        """A version 1.0 header of fixed length, which NumPy's own writer does not promise."""
        text = repr({"descr": self._dtype.descr, "fortran_order": False, "shape": (self._count,)})
        start = np.lib.format.magic(1, 0) + struct.pack("<H", _HEADER_BYTES - 10)
        return (start + text.encode()).ljust(_HEADER_BYTES - 1) + b"\n"


def _record_type(channel_shape: tuple[int, ...]) -> np.dtype:
    return np.dtype(
        [
            ("version", "<i8"),
            ("start_sample", "<i8"),
            ("time_s", "<f8"),
            ("cfo_hz", "<f8"),
            ("subcarriers", "<i2", channel_shape[-1:]),
            ("channel", "<c8", channel_shape),
            ("run", "<i8"),
            ("common_phase_rad", "<f8"),
            ("common_slope_rad", "<f8"),
        ]
    )
