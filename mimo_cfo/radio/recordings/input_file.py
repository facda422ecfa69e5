"""An open file, as each format's reader is handed it."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

from mimo_cfo.common.errors import InputError
from mimo_cfo.radio.recordings.choice import RecordingChoice
from mimo_cfo.radio.recordings.recording import Contents, count_samples
from mimo_cfo.radio.recordings.sample_formats import (
    SPLIT,
    component_type,
    format_name,
    format_needed,
)
from mimo_cfo.radio.recordings.stores import (
    InterleavedStore,
    StackedStore,
    Store,
    check_channel_count,
)

HEAD_BYTES = 1 << 16
"""How much of a file's beginning is looked at to know its format: several jumbo packets."""


@dataclass(frozen=True)
class InputFile:
    path: Path
    file: IO[bytes]
    n_bytes: int
    head: bytes
    """The first `HEAD_BYTES`."""
    choice: RecordingChoice
    resources: ExitStack
    """Whatever is entered here is closed with the recording."""

    @classmethod
    def open(cls, path: Path, choice: RecordingChoice, resources: ExitStack) -> "InputFile":
        file = resources.enter_context(path.open("rb"))
        head = file.read(HEAD_BYTES)
        file.seek(0)
        return cls(path, file, path.stat().st_size, head, choice, resources)

    def beside(self, path: Path) -> "InputFile":
        """Open another file of the same recording."""
        return InputFile.open(path, self.choice, self.resources)

    def damaged(self, kind: str, cause: object) -> InputError:
        return InputError(f"{self.path} is a damaged {kind} file: {str(cause).rstrip('.')}.")

    @property
    def cut_short(self) -> str:
        """The warning for a file that holds fewer samples than it states."""
        return f"{self.path} is cut short or unfinished. The samples that are there are read."

    def component(self, stated: np.dtype) -> tuple[np.dtype, list[str]]:
        """The type to read I and Q as, with a warning if the user's differs from the file's."""
        given = given_component(self.choice)
        if given is None or given == stated:
            return stated, []
        return given, [
            f"{self.path} states the format {format_name(stated)}, but is read as "
            f"{format_name(given)} as asked."
        ]

    def samples(
        self, stated: np.dtype, n_channels: int, offset: int, n_bytes: int, *, planar: bool = False
    ) -> Contents:
        """The contents of a file whose samples are the `n_bytes` from `offset` on."""
        check_channel_count(n_channels, self.path)
        component, warnings = self.component(stated)
        pair_bytes = 2 * component.itemsize
        n_samples, cut_short = count_samples(n_bytes, pair_bytes * n_channels, self.path)
        store: Store = InterleavedStore(self.file, component, n_channels, n_samples, [(0, offset)])
        if planar and n_channels > 1:
            if cut_short:  # Where each channel begins would be a guess.
                raise InputError(f"{self.path} does not divide into {n_channels} equal channels.")
            starts = [offset + channel * n_samples * pair_bytes for channel in range(n_channels)]
            store = StackedStore(
                [InterleavedStore(self.file, component, 1, n_samples, [(0, s)]) for s in starts]
            )
        return Contents(store, [self.path], warnings=warnings + cut_short)


def is_split(choice: RecordingChoice) -> bool:
    """Whether the user named a format in which all of I comes before all of Q."""
    return (choice.sample_format or "").lower().endswith(SPLIT)


def given_component(choice: RecordingChoice) -> np.dtype | None:
    """The type of I and Q in the format that the user named, if any."""
    if choice.sample_format is None:
        return None
    component = component_type(choice.sample_format.lower().removesuffix(SPLIT))
    if component is None:
        raise format_needed(f"The format {choice.sample_format!r:.40} is unknown.")
    return component
