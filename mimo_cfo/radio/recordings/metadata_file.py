"""A SigMF metadata file that is valid JSON at every moment while its captures are added."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import orjson

from mimo_cfo.common.errors import MimoCfoError
from mimo_cfo.common.outputs import OutputFile

_END = b"\n  ]\n}\n"
_PAGE = 4096


class MetadataFile:
    """Captures are written into blanks kept before the closing brackets.

    A kill can cut a write only at a page boundary, so no capture crosses one. When the blanks run
    out the file is replaced by one twice the size, which keeps the mean cost of a capture constant.
    """

    def __init__(
        self, path: Path, global_fields: dict[str, Any], annotations: Sequence[dict[str, Any]] = ()
    ) -> None:
        document = {"global": global_fields, "annotations": list(annotations), "captures": []}
        text = orjson.dumps(document, option=orjson.OPT_INDENT_2 | orjson.OPT_SERIALIZE_NUMPY)
        self._text = bytearray(text[: text.rindex(b"]")])
        self._first_blank = len(self._text)
        self._closed = False
        self._file = OutputFile(path)
        try:
            self._file.append(_with_blanks(self._text), publish=False)
        except MimoCfoError:
            self._file.abandon()
            raise

    def publish(self) -> None:
        """Take the place of an older file of the same name."""
        self._file.publish()

    def abandon(self) -> None:
        self._file.abandon()

    def add_capture(self, capture: dict[str, Any]) -> None:
        entry = (b"\n    " if self._text.endswith(b"[") else b",\n    ") + orjson.dumps(capture)
        offset = self._first_blank
        if offset % _PAGE + len(entry) > _PAGE:
            offset += -offset % _PAGE
        if offset + len(entry) <= self._file.size - len(_END):
            self._file.overwrite(offset, entry)
        else:
            self._file.replace(_with_blanks(self._text + entry))
            offset = len(self._text)
        self._text += entry
        self._first_blank = offset + len(entry)

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            with suppress(MimoCfoError):  # On a full disk the blanks stay, and do no harm.
                self._file.replace(bytes(self._text) + _END)
            self._file.close()


def _with_blanks(text: bytearray) -> bytes:
    return bytes(text).ljust(2 * len(text)) + _END
