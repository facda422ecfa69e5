"""Frames from a recording, a pipe, a radio or the simulated link, one at a time."""

import math
import os
from collections.abc import Generator, Iterator, Sequence
from functools import partial
from typing import Any

from mimo_cfo.api.arguments import OPENING, FilePath, pass_on_warnings, request_for, spelt_out
from mimo_cfo.api.lifetime import check_process, closer
from mimo_cfo.api.receiving import FrameArrays, arrays_of
from mimo_cfo.common.settings import RECORDING, SETTINGS
from mimo_cfo.common.units import parse_setting
from mimo_cfo.instrument.opening import connect
from mimo_cfo.instrument.request import Request, suits_recording
from mimo_cfo.instrument.run import Run
from mimo_cfo.receiver.diagnosis.finding import Diagnosis
from mimo_cfo.results.events import Event
from mimo_cfo.results.record import FrameResult
from mimo_cfo.transmitter.waveform import Waveform

_POLL_S = 0.005
_Frames = Generator[tuple[FrameResult, FrameArrays | None], None, None]


class FrameStream(Iterator[FrameResult]):
    """An iterator over frames. Its source closes at its end, on `close`, or when it is dropped."""

    def __init__(self, request: Request, arrays: bool) -> None:
        self._run = run = Run(connect(request), watched=True)
        self._frames, self._process_id = _frames(run, arrays), os.getpid()
        self._close = closer(self, partial(_close, self._frames, run))
        self.notes = run.info.notes
        """What was taken from a file's name or data."""
        self.arrays: FrameArrays | None = None
        """Those of the frame last returned, if they were asked for."""
        pass_on_warnings(run)

    def __next__(self) -> FrameResult:
        if self._run.connection.source.live:
            check_process(self._process_id)
        result, self.arrays = next(self._frames)
        return result

    def diagnosis(self) -> Diagnosis:
        """The findings and error budget of the stream so far. With no frame, why there is none."""
        if not self._run.connection.source.live:
            self._run.processor.health.conclude()
            self._run.seek_other_reading()
        if self._run.closed:
            self._run.end_watch()
        return self._run.overall

    @property
    def events(self) -> list[Event]:
        """What has happened so far, up to the latest 10,000. They may run ahead of the frames."""
        if self._run.closed and not self._run.watcher.journal.counts["ended"]:
            self.diagnosis()
        return self._run.watcher.journal.since()[0]

    def summary(self) -> dict[str, Any]:
        """What `rx --summary` would write of the stream so far, with its losses and warnings."""
        self.diagnosis()
        return self._run.summary().to_dict()

    def close(self) -> None:
        self._close()


@spelt_out(setting for setting in OPENING if suits_recording(setting))
def read_frames(
    paths: FilePath | Sequence[FilePath],
    waveform: Waveform | None = None,
    *,
    arrays: bool = False,
    **settings: Any,
) -> FrameStream:
    """Iterate over the frames of a recording, or of one file per channel, in constant memory.

    The keywords are those of `mimo-cfo rx --input` (docs/recordings.md). With no `waveform`, the
    recording's own is used, or else the default. The files are opened and checked at once.
    """
    return FrameStream(request_for(waveform, settings | {"paths": paths}), arrays)


@spelt_out(setting for setting in OPENING if setting not in RECORDING)
def receive_frames(
    profile: FilePath | None = None,
    waveform: Waveform | None = None,
    *,
    arrays: bool = False,
    **settings: Any,
) -> FrameStream:
    """Iterate over the frames from a radio or, with no `profile` or `device`, the simulated link.

    It never sends. It ends after `duration_s` of samples, or when the iterator is closed or
    dropped, which closes the radio. A radio does not wait for the caller: beyond 100,000 frames the
    oldest are lost, and beyond 500 MB of arrays the oldest frames come without theirs.
    """
    if (duration_s := settings.pop("duration_s", None)) not in (None, math.inf):
        # It is often the time that is left until a deadline, which may have passed.
        least_s, most_s = SETTINGS["duration_s"].limits or (0, math.inf)
        settings["duration_s"] = min(max(parse_setting("duration_s", duration_s), least_s), most_s)
    return FrameStream(request_for(waveform, settings | {"profile": profile}), arrays)


def _frames(run: Run, arrays: bool) -> _Frames:
    """A source that can wait is read in the caller's thread, only as far as the caller asks."""
    live, going = run.connection.source.live, True
    run.processor.detail = "all" if arrays else "none"
    details = run.publisher.details
    with run:
        if live:
            run.start()
        while going:
            going = not run.wait(_POLL_S) if live else run.step()
            pass_on_warnings(run)
            for result in run.take_results():
                has_own = details and details[0].result is result
                yield result, arrays_of(details.popleft(), run.waveform) if has_own else None
    if run.error:
        raise run.error


def _close(frames: _Frames, run: Run) -> None:
    with run:
        frames.close()
