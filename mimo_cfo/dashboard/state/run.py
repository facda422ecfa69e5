"""One run of the receiver: its pipeline, and what it was made from."""

import threading
import time
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mimo_cfo.common.errors import InputError
from mimo_cfo.radio.recordings.choice import RecordingChoice
from mimo_cfo.receiver.pipeline.inputs import Input, open_input
from mimo_cfo.receiver.pipeline.pipeline import Pipeline
from mimo_cfo.receiver.pipeline.readings import Reading

if TYPE_CHECKING:  # Replaying a file should not pay for loading the radio's libraries.
    from mimo_cfo.hw_profiles.profile import Profile
    from mimo_cfo.receiver.pipeline.sending import SendingInput


@dataclass(frozen=True)
class Sending:
    """What the user agreed to send. It serves once, and is never kept for a later run."""

    tx_gain_db: float | None
    """None: the lowest."""
    inject_cfo_hz: float


@dataclass(eq=False)
class Run:
    pipeline: Pipeline
    opened: Input
    choice: "Profile | RecordingChoice"
    """Follows the live controls, so that a restart keeps their settings."""
    settings: Mapping[str, Any]
    """Waveform settings, which override those that come with `choice`."""
    resumes: bool = False
    """Whether it is the previous run's source again."""
    stopped: bool = False
    """By the user."""
    refusal: InputError | None = None
    """Why it only receives, although it was asked to send too."""
    readings_tried: bool = False
    other_reading: Reading | None = None
    """For a raw file that gives no frame: the layout with which it does."""
    started_at: float = field(default_factory=time.monotonic)

    @property
    def profile(self) -> "Profile | None":
        return None if isinstance(self.choice, RecordingChoice) else self.choice

    @property
    def sending(self) -> "SendingInput | None":
        """The input, if it was opened to hear its own frames."""
        if self.profile is None:
            return None
        from mimo_cfo.receiver.pipeline.sending import SendingInput

        return self.opened if isinstance(self.opened, SendingInput) else None

    def silence(self) -> None:
        """Go off air, on a thread of its own so that no slow job can delay it."""
        if self.sending and (duplex := self.sending.duplex) and duplex.on_air:
            threading.Thread(target=duplex.stop_sending, name="silence", daemon=True).start()


def open_run(
    choice: "Profile | RecordingChoice", settings: Mapping[str, Any], sending: Sending | None
) -> Run:
    """Open a source, silent and not yet started. A radio that cannot send still receives."""
    opened: Input | None = None
    refusal = None
    if sending and not isinstance(choice, RecordingChoice):
        from mimo_cfo.receiver.pipeline.sending import open_sending_input

        try:
            opened = open_sending_input(
                choice, settings, tx_gain_db=sending.tx_gain_db, inject_cfo_hz=sending.inject_cfo_hz
            )
        except InputError as error:
            refusal = error
    opened = opened or open_input(choice, settings)
    with ExitStack() as undo:
        undo.callback(opened.source.close)
        pipeline = Pipeline(opened.source, opened.waveform, watched=True)
        undo.pop_all()
    return Run(pipeline, opened, choice, settings, refusal=refusal)
