"""The files in a tar or zip archive, read in place."""

import io
import struct
import tarfile
import zipfile
from dataclasses import replace
from itertools import islice
from pathlib import PurePosixPath
from typing import IO

from mimo_cfo.common.errors import InputError
from mimo_cfo.radio.recordings.input_file import InputFile
from mimo_cfo.radio.recordings.recording import over_limit

MAX_MEMBERS = 10_000


class Archive:
    """The files in an archive, by name."""

    def __init__(self, source: InputFile) -> None:
        self.source = source
        self._zip = self._tar = None
        if zipfile.is_zipfile(source.file) and source.head.startswith(b"PK"):
            try:
                self._zip = source.resources.enter_context(zipfile.ZipFile(source.file))
            except (NotImplementedError, ValueError) as error:
                raise source.damaged("zip", error) from None
            members = self._zip.infolist()
            sizes = {member.filename: member.file_size for member in members}
            self.compressed = any(member.compress_type for member in members)
        else:
            source.file.seek(0)
            self._tar = source.resources.enter_context(_open_tar(source))
            listed = islice(self._tar, MAX_MEMBERS + 1)
            sizes = {member.name: member.size for member in listed if member.isfile()}
            self.compressed = self._tar.fileobj is not source.file
        if len(sizes) > MAX_MEMBERS:
            raise over_limit(source.path, MAX_MEMBERS, "files")
        # macOS adds a hidden "._" twin of each file.
        self._sizes = {name: size for name, size in sizes.items() if "/._" not in f"/{name}"}

    def names(self, suffix: str = "") -> list[str]:
        return [name for name in self._sizes if name.endswith(suffix)]

    def find(self, file_name: str) -> str:
        """The member of that name, in whichever folder."""
        for name in self._sizes:
            if PurePosixPath(name).name == file_name:
                return name
        raise InputError(f"The file {file_name!r:.80} is missing from {self.source.path}.")

    def open(self, name: str) -> InputFile:
        """Open a member. Messages about it name the archive's path."""
        try:
            file = self._tar.extractfile(name) if self._tar else self._open_zipped(name)
        except RuntimeError as error:  # A password, or a compression method that Python lacks.
            raise InputError(f"Cannot read {self.source.path}: {error}. Unpack it first.") from None
        except (ValueError, struct.error) as error:
            raise self.source.damaged("zip", error) from None
        assert file is not None
        self.source.resources.enter_context(file)
        return replace(self.source, file=file, n_bytes=self._sizes[name], head=b"")

    def _open_zipped(self, name: str) -> IO[bytes]:
        assert self._zip is not None
        member, file = self._zip.getinfo(name), self._zip.open(name)
        if member.compress_type:
            return file
        # Before Python 3.12, zipfile seeks by reading, even in a member that is stored as it is.
        file.close()
        self.source.file.seek(member.header_offset)
        start = member.header_offset + 30 + sum(struct.unpack("<26xHH", self.source.file.read(30)))
        return io.BufferedReader(_FilePart(self.source.file, start, member.file_size))


class _FilePart(io.RawIOBase):
    """The `n_bytes` of a file from `start` on, as a file."""

    def __init__(self, file: IO[bytes], start: int, n_bytes: int) -> None:
        self._file, self._start, self._n_bytes = file, start, n_bytes
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._n_bytes)[whence]
        return self._position

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        self._file.seek(self._start + self._position)
        left = max(self._n_bytes - self._position, 0)
        count: int = self._file.readinto(buffer[:left])  # type: ignore[attr-defined]
        self._position += count
        return count


def _open_tar(source: InputFile) -> tarfile.TarFile:
    try:
        return tarfile.open(fileobj=source.file)
    except tarfile.ReadError:
        if source.head.startswith((b"\x1f\x8b", b"\xfd7zXZ", b"BZh")):
            raise InputError(
                f"{source.path} is compressed, and holds no whole tar archive. Unpack it with "
                "gunzip, unxz or bunzip2."
            ) from None
        raise InputError(
            f"{source.path} is not a SigMF archive, iq.tar or .npz: it is no whole tar or zip file."
        ) from None
