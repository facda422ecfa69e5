"""The state of the lock, in words."""

from dataclasses import dataclass
from typing import Literal

from mimo_cfo.common.errors import RadioLostError
from mimo_cfo.dashboard.state.frame_finder import FoundFrame
from mimo_cfo.dashboard.state.session import Phase, Session
from mimo_cfo.dashboard.widgets.wording import describe, for_the_window
from mimo_cfo.receiver.diagnosis.finding import Diagnosis
from mimo_cfo.receiver.dsp.warm_up import compiling_message

Tone = Literal["good", "caution", "bad", "idle"]
POOR_BER = 1e-3
"""Above this a lock is not green, even while no finding says why."""


@dataclass(frozen=True)
class Status:
    word: str
    tone: Tone
    text: str = ""
    stale: bool = True
    """Whether the last frame's values no longer describe the input."""
    progress: float | None = None
    """The share that is done of what the user is waiting for."""
    remedy: str = ""
    """The name of a button for `Session.remedy`, where that would help."""


def status_of(session: Session, phase: Phase, diagnosis: Diagnosis, ber: float | None) -> Status:
    """Findings are the run's own, so they read as they do in the terminal."""
    run, radio = session.run, session.run.connection.radio
    if test := session.test:
        text = f"{test.title} is running, and the source is closed meanwhile."
        return Status("TESTING", "idle", text, progress=test.share)
    if session.inspected and session.active:
        return Status("PAUSED", "idle", _describe_frame(session.inspected), stale=False)
    if phase == "opening":
        return Status("OPENING", "idle", "Opening the source. A radio can take several seconds.")
    if phase == "compiling":
        return Status("STARTING", "idle", compiling_message(), progress=run.compile_progress)
    if phase == "preparing":
        return Status("STARTING", "idle")
    if error := run.error:
        word = "RADIO LOST" if isinstance(error, RadioLostError) else "FAILED"
        if phase == "waiting":
            return Status(word, "bad", f"{describe(error)} The run goes on when it is back.")
        return Status(word, "bad", describe(error), remedy="Reconnect" if radio else "")
    if phase == "stopped":
        return Status(
            "STOPPED",
            "idle",
            "The source is closed. Any output files carry on when it starts again.",
        )
    if (reading := session.run.other_reading) and not run.totals.frames:
        text = f"The file is read the wrong way. Frames are found in it as {reading.layout}."
        return Status("NO LOCK", "bad", text, remedy="Read it that way")
    text = _describe_findings(diagnosis)
    if phase != "running":
        word, usual = ("ENDED", "The recording has ended.") if phase == "ended" else ("PAUSED", "")
        return Status(word, "idle", text or usual, stale=not diagnosis.locked)
    if not diagnosis.locked:
        if session.on_air and any(finding.cause == "no_signal" for finding in diagnosis.findings):
            text += " With the attenuators in place, raise the TX gain below in small steps."
        return Status("NO LOCK", "bad" if text else "idle", text or "Searching for frames.")
    if not text and ber is not None and ber > POOR_BER:
        text = "Many bits are wrong, and no cause has been found yet."
    return Status("LOCKED", "caution" if text else "good", text, stale=False)


def _describe_findings(diagnosis: Diagnosis) -> str:
    """The first in full when it is alone, and else every headline."""
    if len(diagnosis.findings) < 2:
        return "".join(for_the_window(finding.message) for finding in diagnosis.findings)
    headlines = ". ".join(finding.headline for finding in diagnosis.findings)
    return f"{headlines}. The Diagnosis tab says what to do."


def _describe_frame(frame: FoundFrame) -> str:
    result = frame.detail.result
    flags = {", damaged": result.damaged, ", hit by interference": result.interfered}
    flaws = "".join(word for word, raised in flags.items() if raised)
    return f"One frame, at sample {result.start_sample:,}{flaws}."
