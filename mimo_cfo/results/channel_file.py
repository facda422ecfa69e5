"""Per-frame channel estimates, streamed to one NumPy file."""

import struct
from pathlib import Path

import numpy as np

from mimo_cfo.errors import InputError, MimoCfoError
from mimo_cfo.outputs import OutputFile
from mimo_cfo.results.record import FrameDetail

CHANNEL_FILE_VERSION = 1
_HEADER_BYTES = 512


class ChannelWriter:
    """Appends one structured record per frame; `numpy.load` opens the file at any moment."""

    def __init__(self, path: Path) -> None:
        if Path(path).suffix.lower() != ".npy":
            raise InputError(f"A channel file's name must end in .npy, unlike {path}.")
        self._file = OutputFile(path)
        self._dtype = _record_type((0, 0, 0))
        self._count = 0
        try:
            self._file.append(self._header(), publish=False)
        except MimoCfoError:
            self.abandon()
            raise

    def write(self, detail: FrameDetail) -> None:
        if not self._count:
            self._dtype = _record_type(detail.channel.shape)
        if detail.channel.shape != self._dtype["channel"].shape:
            raise MimoCfoError(
                f"Cannot write {self._file.path}: the channel's shape changed from "
                f"{self._dtype['channel'].shape} to {detail.channel.shape}."
            )
        result = detail.result
        record = (
            CHANNEL_FILE_VERSION,
            result.start_sample,
            result.time_s,
            result.cfo_hz,
            detail.subcarriers,
            detail.channel,
        )
        self._file.append(np.array(record, self._dtype).tobytes())
        # The header counts a record only once all of it is in the file.
        self._count += 1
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
        ]
    )
