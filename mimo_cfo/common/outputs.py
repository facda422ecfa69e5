"""Output files: checked before a run starts, and left readable when the disk fills."""

import io
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from mimo_cfo.common import system
from mimo_cfo.common.errors import InputError, MimoCfoError

_RELEASED_BYTES = 256 << 20  # more than a disk that keeps up has in hand


def check_outputs(paths: Iterable[Path], *, force: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse outputs that cannot be written or would destroy something. Touches no file."""
    read = {_identity(Path(path)) for path in inputs}
    written = set()
    for path in map(Path, paths):
        identity = _identity(path)
        if identity in read:
            raise InputError(f"{path} is an input of this run, so it cannot be an output too.")
        if identity in written:
            raise InputError(f"{path} is named for two outputs; give each its own file.")
        written.add(identity)
        try:
            _check_writable(path, force)
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def _identity(path: Path) -> object:
    """A value that is equal for two names of one file, links included."""
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino


def _check_writable(path: Path, force: bool) -> None:
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder.")
    if path.exists():
        if not force:
            raise InputError(f"{path} already exists. Choose another name, or add `force`.")
        if not os.access(path, os.W_OK):
            raise InputError(f"Cannot write {path}: the file is read-only.")
        return
    folder = Path(os.path.realpath(path)).parent
    if not folder.is_dir():
        raise InputError(f"Cannot write {path}: the folder {folder} does not exist.")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write {path}: the folder {folder} is read-only.")


def write_file(path: Path, data: bytes) -> None:
    """Write a whole file. If that fails, what was there stays and nothing new is left behind."""
    with closing(OutputFile(path)) as file:
        file.append(data)


class OutputFile:
    """An unbuffered file, so that what was appended outlives the process.

    It is a draft until `publish`, the first `append` or a clean `close`. A file that had the name
    stays whole until then, and a draft that fails or is abandoned leaves nothing behind.
    Every failure raises `MimoCfoError`, naming the file and the cause.
    """

    def __init__(self, path: Path) -> None:
        self.path = Path(path)
        self.size = 0
        self._failed = False
        self._file: io.FileIO
        self._draft: Path | None = None
        with self._naming_failures():
            self._target = Path(os.path.realpath(self.path))
            if not self.path.exists():
                self._draft = self._target
            elif self._target.is_file() and os.access(self._target.parent, os.W_OK):
                self._draft = _name_beside(self._target)
            # Anything else, such as a pipe or a device, can only be written where it is.
            self._file = (self._draft or self.path).open("wb", buffering=0)

    def append(self, data: bytes | memoryview, *, publish: bool = True) -> None:
        """Add all of `data` to the end, or none of it. A mere header need not `publish`."""
        view = memoryview(data).cast("B")
        with self._naming_failures():
            try:
                self._write(view)
            except OSError:
                with suppress(OSError):  # A pipe or device cannot take anything back.
                    self._file.truncate(self.size)
                    self._file.seek(self.size)
                raise
        self.size += len(view)
        if publish:
            self.publish()

    def release_cache(self) -> None:
        """Send the latest data on to the disk, and free the memory of what has got there.

        A system that is left alone fills all its memory with a long recording, which takes it
        three times the CPU. This may wait for the disk, and another thread may append meanwhile.
        """
        first = max(0, self.size - _RELEASED_BYTES)
        system.release_file_cache(self._file.fileno(), first, self.size - first)

    def publish(self) -> None:
        """Take the old file's place for good."""
        if self._draft and self._draft != self._target:
            reopen = not (system.MOVES_OPEN_FILES or self._file.closed)
            with self._naming_failures():
                if reopen:
                    self._file.close()
                _move_over(self._draft, self._target)
                if reopen:
                    self._reopen(self._target)
        self._draft = None

    def overwrite(self, offset: int, data: bytes) -> None:
        """Replace bytes that were appended earlier, which needs no more room on the disk."""
        with self._naming_failures():
            self._file.seek(offset)
            self._write(memoryview(data))
            self._file.seek(self.size)

    def replace(self, data: bytes) -> None:
        """Exchange the whole content for `data` in one step, or leave it as it was."""
        with self._naming_failures():
            current = self._draft or (self._target if self._target.is_file() else self.path)
            fresh = _name_beside(current)
            try:
                fresh.write_bytes(data)
                self._file.close()  # Windows replaces no file that is open.
                try:
                    _move_over(fresh, current)
                finally:
                    self._reopen(current)
            finally:
                fresh.unlink(missing_ok=True)

    def close(self) -> None:
        try:
            with self._naming_failures():
                self._file.close()
            if not self._failed:
                self.publish()
        finally:
            self.abandon()

    def abandon(self) -> None:
        """Close, and remove the file if it is still a draft."""
        draft, self._draft = self._draft, None
        with suppress(OSError):
            self._file.close()
        if draft:
            with suppress(OSError):
                draft.unlink()

    def _reopen(self, path: Path) -> None:
        self._file = path.open("r+b", buffering=0)
        self.size = self._file.seek(0, os.SEEK_END)

    def _write(self, view: memoryview) -> None:
        while view:
            view = view[self._file.write(view) :]

    @contextmanager
    def _naming_failures(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._failed = True
            raise MimoCfoError(f"Cannot write {self.path}: {error.strerror or error}.") from None


def _name_beside(path: Path) -> Path:
    return path.with_name(f".mimo-cfo-{os.urandom(8).hex()}")


def _move_over(new: Path, old: Path) -> None:
    with suppress(OSError):  # Some file systems have no permissions.
        shutil.copymode(old, new)
    new.replace(old)
