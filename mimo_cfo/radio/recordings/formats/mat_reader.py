"""MATLAB files of versions 4 to 7, which SciPy loads whole.

SciPy's parser can crash on a damaged file, so it runs in a process of its own. That writes the
variables to a temporary .npz file, from which they are streamed.
"""

import os
import struct
import subprocess
import sys
import tempfile
import zlib
from dataclasses import replace
from pathlib import Path
from typing import IO

from mimo_cfo.common.errors import InputError
from mimo_cfo.radio.recordings.formats.archive import Archive
from mimo_cfo.radio.recordings.formats.npy_reader import open_npz
from mimo_cfo.radio.recordings.formats.variables import MAX_VARIABLES
from mimo_cfo.radio.recordings.input_file import InputFile
from mimo_cfo.radio.recordings.recording import Contents, over_limit

MAX_UNPACKED_BYTES = 4_000_000_000
"""Twice the most that MATLAB saves in one variable without `-v7.3`."""
_HEADER_BYTES = 128
_COMPRESSED = 15


def open_mat(source: InputFile) -> Contents:
    n_bytes = _unpacked_bytes(source)
    if n_bytes > MAX_UNPACKED_BYTES:
        advice = "Save it with -v7.3, which is read at any size."
        raise over_limit(source.path, MAX_UNPACKED_BYTES, "bytes when unpacked", advice)
    npz = source.resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    _convert(source.path, n_bytes, npz)
    return open_npz(Archive(replace(source, file=npz, head=b"PK")))


def _convert(path: Path, n_bytes: int, npz: IO[bytes]) -> None:
    script = Path(__file__).with_name("mat_to_npz.py")
    result = subprocess.run(
        [sys.executable, script, path.resolve(), str(n_bytes), str(MAX_VARIABLES)],
        stdin=subprocess.DEVNULL,
        stdout=npz,
        stderr=subprocess.PIPE,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )
    if result.returncode:
        cause = result.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise InputError(
            f"{path} is not a MATLAB file that can be read: "
            f"{cause[:200].rstrip('.') or 'a variable is damaged'}."
        )


def _unpacked_bytes(source: InputFile) -> int:
    """The size of all variables. Each begins with its size, and so does its compressed form."""
    order = {b"IM": "<", b"MI": ">"}.get(source.head[126:_HEADER_BYTES])
    if order is None:  # Version 4 has no compression.
        return source.n_bytes
    total, offset = 0, _HEADER_BYTES
    for _ in range(MAX_VARIABLES):
        if offset + 8 > source.n_bytes:
            return total
        source.file.seek(offset)
        start = source.file.read(1024)
        kind, n_bytes = struct.unpack_from(f"{order}II", start)
        offset += 8 + n_bytes
        if offset > source.n_bytes:
            raise InputError(f"{source.path} is cut short within a variable; save it again.")
        if kind == _COMPRESSED:
            tag = zlib.decompressobj().decompress(start[8:], 8)
            n_bytes = int.from_bytes(tag[4:], "little" if order == "<" else "big")
        total += n_bytes
    raise over_limit(source.path, MAX_VARIABLES, "variables")
