"""The state of the lock, in words."""

from dataclasses import dataclass
from typing import Literal

from mimo_cfo.dashboard.session import Phase
from mimo_cfo.errors import MimoCfoError, RadioLostError
from mimo_cfo.receiver.diagnosis.no_lock import SEARCHING
from mimo_cfo.receiver.dsp.warm_up import COMPILING_MESSAGE
from mimo_cfo.receiver.pipeline.pipeline import Pipeline

Tone = Literal["good", "caution", "bad", "idle"]


@dataclass(frozen=True)
class Status:
    word: str
    tone: Tone
    text: str = ""
    stale: bool = True
    """Whether the last frame's values no longer describe the input."""


def describe(error: BaseException) -> str:
    if isinstance(error, MimoCfoError):
        return str(error)
    return f"Unexpected {type(error).__name__}: {error}. This is a bug in mimo-cfo."


def status_of(phase: Phase, pipeline: Pipeline) -> Status:
    """Reasons and cautions are the pipeline's own, so they read as they do in the terminal."""
    if phase == "opening":
        return Status("OPENING", "idle", "Opening the source. A radio can take several seconds.")
    if phase in ("preparing", "compiling"):
        return Status("STARTING", "idle", COMPILING_MESSAGE if phase == "compiling" else "")
    if error := pipeline.error:
        word = "RADIO LOST" if isinstance(error, RadioLostError) else "FAILED"
        return Status(word, "bad", describe(error))
    if phase == "stopped":
        return Status("STOPPED", "idle", "The source and any output files are closed.")
    reason, caution = pipeline.health.reason, pipeline.health.caution
    if phase != "running":
        word, text = ("ENDED", "The recording has ended.") if phase == "ended" else ("PAUSED", "")
        why = None if reason is SEARCHING else reason
        return Status(word, "idle", str(why or caution or text), stale=reason is not None)
    if reason:
        return Status("NO LOCK", "idle" if reason is SEARCHING else "bad", str(reason))
    return Status("LOCKED", "caution" if caution else "good", caution or "", stale=False)
