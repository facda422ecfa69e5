"""A radio, the simulated link or a recording as an instrument that a script drives."""

import gc
import math
import os
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

from numpy.typing import ArrayLike

from mimo_cfo.api.arguments import (
    OPENING,
    FilePath,
    Quantity,
    pass_on_warnings,
    request_for,
    spelt_out,
    warn_caller,
)
from mimo_cfo.api.lifetime import check_process, closer, on_uncaught_error
from mimo_cfo.api.receiving import FrameArrays, arrays_of
from mimo_cfo.common.blas import one_blas_thread
from mimo_cfo.common.errors import InputError, MimoCfoError
from mimo_cfo.common.settings import LIVE, SETTINGS, parse_given
from mimo_cfo.hw_profiles.loader import names_profile
from mimo_cfo.instrument import measuring
from mimo_cfo.instrument.connection import ATTENUATOR_WARNING, Connection
from mimo_cfo.instrument.opening import connect
from mimo_cfo.instrument.request import Request
from mimo_cfo.instrument.run import Run
from mimo_cfo.receiver.diagnosis.finding import Finding
from mimo_cfo.results.events import Event
from mimo_cfo.results.record import FrameResult
from mimo_cfo.transmitter.waveform import Waveform

_USUAL_FRAMES = 100
_SILENCED = "{} has stopped sending because of this error. transmit() starts it again."


@dataclass(frozen=True, eq=False)
class Measurement:
    """What `Instrument.measure` found."""

    frames: list[FrameResult] = field(repr=False)
    arrays: list[FrameArrays] = field(repr=False)
    """Each frame's, if they were asked for."""
    findings: list[Finding]
    """What is wrong with the link. If there is no frame, or they stopped, the reason is first."""
    summary: dict[str, Any] = field(repr=False)
    """The object that `rx --summary` writes, for these frames."""
    events: list[Event] = field(default_factory=list, repr=False)
    """What happened while they were measured, such as a limit that was broken."""


class Instrument:
    """Opens a source and keeps it open. It is silent until `transmit` is called.

    `profile` is a profile's name or file, a recording, or a list with one file per channel. The
    other keywords are those of `receive_frames`, or of `read_frames` for a recording. Of those,
    `duration_s` and `arrays` apply to each `measure`.

    Calls from several threads take turns, but `silence` and `close` act at once.
    """

    @spelt_out(OPENING)
    def __init__(
        self,
        profile: FilePath | Sequence[FilePath] | None = None,
        waveform: Waveform | None = None,
        *,
        arrays: bool = False,
        **settings: Any,
    ) -> None:
        is_profile = profile is None or (
            isinstance(profile, str | PathLike) and names_profile(str(profile))
        )
        request = request_for(waveform, settings | {"profile" if is_profile else "paths": profile})
        self._duration_s, self._arrays = request.settings.get("duration_s"), arrays
        self._refusal: str | None = None
        self._process_id, self._turn = os.getpid(), threading.RLock()
        self._warned = self._told_to_send = False
        self._run = run = Run(self._connect(request.without("duration_s")))
        self._close = closer(self, run.close)
        try:
            measuring.prepare(run)
            pass_on_warnings(run)
        except BaseException:  # A notebook keeps the traceback, which would keep the radio open.
            self._close()
            raise

    def __enter__(self) -> "Instrument":
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def transmit(
        self,
        tx_gain_db: Quantity | None = None,
        inject_cfo_hz: Quantity = 0,
        payload: ArrayLike | None = None,
    ) -> None:
        """Send frames until `silence` or `close`. With no gain given, at the radio's lowest.

        `payload` is as for `make_frame`. Every frame carries it, until another is given.
        """
        with self._guarded():
            given = {"tx_gain_db": tx_gain_db, "inject_cfo_hz": inject_cfo_hz}
            parsed = parse_given(given, SETTINGS.values())
            if self._refusal:
                raise InputError(self._refusal)
            if payload is not None:
                self._run.connection.set_payload(payload)
            if self._run.connection.radio and not self._warned:
                warn_caller(ATTENUATOR_WARNING)
                self._warned = True
            on_uncaught_error(self, Instrument._silence_after_error)
            self._told_to_send = True
            self._run.transmit(**parsed)
            measuring.await_sending(self._run)

    def silence(self) -> None:
        """Stop sending, and set the lowest TX gain. Receiving goes on."""
        check_process(self._process_id)
        self._run.silence()
        self._check_silent()

    @spelt_out(LIVE)
    def set(self, **settings: Any) -> None:
        """Change settings, and keep the radio open. `sim` is for the simulated link."""
        with self._guarded():
            self._run.set(**settings)
            measuring.await_sending(self._run)

    def measure(
        self, frames: int | None = None, duration_s: Quantity | None = None, arrays: bool = False
    ) -> Measurement:
        """Measure so many frames or seconds of samples; with neither, 100 frames.

        They were sent and received after the call, and after the last change had settled. It
        returns early once no frame has come for a second of samples, or a recording has ended.
        """
        with self._guarded(), one_blas_thread():
            endless = duration_s == math.inf
            given = {"frames": frames, "duration_s": None if endless else duration_s}
            limits = parse_given(given, SETTINGS.values())
            limit_s = limits.get("duration_s", None if endless else self._duration_s)
            n_frames = limits.get("frames", None if limit_s else _USUAL_FRAMES)
            self._check_long_enough(limit_s)
            point = measuring.measure(self._run, n_frames, limit_s, arrays=arrays or self._arrays)
            stopped = [point.summary.lock_lost] if point.summary.lock_lost else []
            return Measurement(
                point.results,
                [arrays_of(detail, self._run.waveform) for detail in point.details],
                stopped + point.summary.findings,
                point.summary.to_dict(),
                point.events,
            )

    def close(self) -> None:
        """Fall silent, and release the radio or the files. A measurement under way is ended."""
        if os.getpid() != self._process_id:
            return
        self._run.reader.stop()
        self._run.connection.source.finish()
        with self._turn:
            self._close()
        self._check_silent()

    def _connect(self, request: Request) -> Connection:
        """A radio is opened ready to send if it can, so that `transmit` need not open it again.

        A simulated cable carries only what we send. A simulated channel over the air has a sender
        at its far end, which `transmit` and `silence` take over.
        """
        profile = request.profile
        if profile and profile.link is None:
            gc.collect()  # A dropped instrument that an old error refers to may still hold it.
        if profile and (profile.link is None or profile.link.channel == "cable"):
            try:
                return connect(request, sends=True)
            except InputError as error:
                self._refusal = str(error)  # Its traceback would keep a dropped instrument open.
        return connect(request)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """One call at a time. Any exception, an interrupt too, leaves the transmitter silent."""
        check_process(self._process_id)
        try:
            with self._turn:
                if self._run.closed:
                    raise MimoCfoError("The instrument is closed.")
                yield
                pass_on_warnings(self._run)
        except BaseException:
            self._silence_after_error()
            raise

    def _silence_after_error(self) -> None:
        """It raises nothing of its own, which would hide that error."""
        run = self._run
        if not self._told_to_send or run.closed or os.getpid() != self._process_id:
            return
        was_on_air = run.connection.on_air
        try:
            self.silence()
        except MimoCfoError as doubt:
            print(f"Error: {doubt}", file=sys.stderr)
        else:
            if was_on_air:
                print(_SILENCED.format(run.info.name), file=sys.stderr)

    def _check_long_enough(self, duration_s: float | None) -> None:
        rate_hz = self._run.info.sample_rate_hz
        least = measuring.LEAST_PERIODS * self._run.waveform.frame_period
        if duration_s is not None and round(duration_s * rate_hz) < least:
            raise InputError(
                f"`duration_s` must be at least {measuring.LEAST_PERIODS} frame periods, "
                f"{least / rate_hz:.12g} s, to be sure to hold a whole frame. Or give `frames=1`."
            )

    def _check_silent(self) -> None:
        if (radio := self._run.connection.radio) and not radio.silent:
            from mimo_cfo.radio.soapy.transmitters import doubt

            raise MimoCfoError(doubt())
