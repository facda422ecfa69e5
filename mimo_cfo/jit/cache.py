"""The user's cache of things that are slow to make. No fault of the cache is ever an error.

Every entry carries a checksum, so a damaged one reads as missing and is made again. When the
cache folder is full or read-only, it is still read, and new entries go to a spare folder.
"""

import os
import shutil
import stat
import time
from collections.abc import Iterator
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

from mimo_cfo.common import system
from mimo_cfo.common.errors import MimoCfoError
from mimo_cfo.common.outputs import write_file

_CHECKSUM_BYTES = sha256().digest_size
_DAY_S = 86_400
# Long enough for a bench that is used once a month; an entry pruned too soon costs one compile.
_KEPT_UNUSED_S = 45 * _DAY_S


def read(name: str) -> bytes | None:
    """The entry's data, or None if it is missing or damaged."""
    for parent in _folders(create=False):
        with suppress(OSError):
            stored = (parent / name).read_bytes()
            checksum, data = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == _checksum(name, data):
                _mark_used(parent / name)
                return data
    return None


def write(name: str, data: bytes) -> None:
    """Store an entry in the first folder that takes it, if any does."""
    for parent in _folders(create=True):
        with suppress(OSError, MimoCfoError):
            parent.mkdir(parents=True, exist_ok=True)
            write_file(parent / name, _checksum(name, data) + data)
            return


def as_file(name: str, data: bytes) -> Path | None:
    """A file that holds just `data`, for the system to load. None if nothing can be written."""
    for parent in _folders(create=True):
        path, draft = parent / name, parent / f"{name}.{os.urandom(8).hex()}"
        with suppress(OSError):
            if path.read_bytes() == data:
                _mark_used(path)
                return path
        with suppress(OSError, MimoCfoError):
            parent.mkdir(parents=True, exist_ok=True)
            write_file(draft, data)
            return draft.replace(path)  # Writing in place would crash whoever has it loaded.
    return None


def folder(name: str) -> Path | None:
    """A folder for another library's cache, pruned as one entry. None if nothing can be written."""
    for parent in _folders(create=True):
        with suppress(OSError):
            (parent / name).mkdir(parents=True, exist_ok=True)
            if os.access(parent / name, os.W_OK):
                _mark_used(parent / name)
                return parent / name
    return None


def prune() -> None:
    """Remove the entries that no install of any version has used for a long time."""
    oldest = time.time() - _KEPT_UNUSED_S
    for parent in _folders(create=False):
        with suppress(OSError):
            for entry in list(parent.iterdir()):
                with suppress(OSError):
                    status = entry.lstat()
                    if status.st_mtime >= oldest:
                        continue
                    if stat.S_ISDIR(status.st_mode):
                        shutil.rmtree(entry)
                    else:
                        entry.unlink()


def _folders(*, create: bool) -> Iterator[Path]:
    """The cache folder, then the spare one. `create` makes the spare if it is reached."""
    if usual := system.cache_folder():
        yield usual / "kernels"
    # Entries are run as code, so a folder that anyone else could have filled is passed over.
    if spare := system.private_temporary_folder("mimo-cfo-kernels", create=create):
        yield spare


def _checksum(name: str, data: bytes) -> bytes:
    return sha256(name.encode() + data).digest()


def _mark_used(path: Path) -> None:
    with suppress(OSError):
        if time.time() - path.stat().st_mtime > _DAY_S:
            os.utime(path)
