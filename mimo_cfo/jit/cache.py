"""The user's cache of things that are slow to make. No fault of the cache is ever an error.

Every entry carries a checksum, so a damaged one reads as missing and is made again. When the
cache folder is full or read-only, it is still read, and new entries go to a spare folder.
"""

import os
import shutil
import stat
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

from mimo_cfo.common.errors import MimoCfoError
from mimo_cfo.common.outputs import write_file

_CHECKSUM_BYTES = sha256().digest_size
_DAY_S = 86_400
# Long enough for a bench that is used once a month; an entry pruned too soon costs one compile.
_KEPT_UNUSED_S = 45 * _DAY_S


def read(name: str) -> bytes | None:
    """The entry's data, or None if it is missing or damaged."""
    for folder in _folders(create=False):
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            checksum, data = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == _checksum(name, data):
                _mark_used(folder / name)
                return data
    return None


def write(name: str, data: bytes) -> None:
    """Store an entry in the first folder that takes it, if any does."""
    for folder in _folders(create=True):
        with suppress(OSError, MimoCfoError):
            folder.mkdir(parents=True, exist_ok=True)
            write_file(folder / name, _checksum(name, data) + data)
            return


def prune() -> None:
    """Remove the entries that no install of any version has used for a long time."""
    oldest = time.time() - _KEPT_UNUSED_S
    for folder in _folders(create=False):
        with suppress(OSError):
            for entry in list(folder.iterdir()):
                with suppress(OSError):
                    status = entry.lstat()
                    if status.st_mtime >= oldest:
                        continue
                    if stat.S_ISDIR(status.st_mode):  # Version 0.1 kept a folder for each module.
                        shutil.rmtree(entry)
                    else:
                        entry.unlink()


def _folders(*, create: bool) -> Iterator[Path]:
    """The cache folder, then the spare one. `create` makes the spare if it is reached."""
    with suppress(RuntimeError):  # The user has no home folder.
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "mimo-cfo/kernels")
    with suppress(OSError):
        spare = Path(tempfile.gettempdir(), f"mimo-cfo-kernels-{os.getuid()}")
        if create:
            spare.mkdir(mode=0o700, exist_ok=True)
        # Entries are run as code, so a folder that anyone else could have filled is passed over.
        status = spare.lstat()
        if status.st_uid == os.getuid() and stat.filemode(status.st_mode).endswith("------"):
            yield spare


def _checksum(name: str, data: bytes) -> bytes:
    return sha256(name.encode() + data).digest()


def _mark_used(path: Path) -> None:
    with suppress(OSError):
        if time.time() - path.stat().st_mtime > _DAY_S:
            os.utime(path)
