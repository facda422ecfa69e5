"""A radio, the simulated link or a recording as an instrument that a script drives."""

import math
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

from mimo_cfo.api.arguments import (
    FilePath,
    Quantity,
    pass_on_warnings,
    request_for,
    warn_caller,
)
from mimo_cfo.api.receiving import FrameArrays, arrays_of
from mimo_cfo.common.errors import InputError, MimoCfoError
from mimo_cfo.common.settings import SETTINGS, parse_given
from mimo_cfo.hw_profiles.loader import names_profile
from mimo_cfo.instrument import measuring
from mimo_cfo.instrument.connection import ATTENUATOR_WARNING, Connection
from mimo_cfo.instrument.opening import connect
from mimo_cfo.instrument.request import Request
from mimo_cfo.instrument.run import Run
from mimo_cfo.receiver.diagnosis.finding import Finding
from mimo_cfo.results.record import FrameResult
from mimo_cfo.transmitter.waveform import Waveform

_USUAL_FRAMES = 100


@dataclass(frozen=True, eq=False)
class Measurement:
    """What `Instrument.measure` found."""

    frames: list[FrameResult] = field(repr=False)
    arrays: list[FrameArrays] = field(repr=False)
    """Each frame's, if they were asked for."""
    findings: list[Finding]
    """What is wrong with the link. With no frame, the reason."""
    summary: dict[str, Any] = field(repr=False)
    """The object that `rx --summary` writes, for these frames."""


class Instrument:
    """Opens a source and keeps it open. It is silent until `transmit` is called.

    `profile` is a profile's name or file, a recording, or a list with one file per channel. The
    other keywords are those of `receive_frames`, or of `read_frames` for a recording.
    """

    def __init__(
        self,
        profile: FilePath | Sequence[FilePath] | None = None,
        waveform: Waveform | None = None,
        **settings: Any,
    ) -> None:
        is_profile = profile is None or (
            isinstance(profile, str | PathLike) and names_profile(str(profile))
        )
        request = request_for(
            {"profile" if is_profile else "paths": profile, "waveform": waveform} | settings
        )
        self._duration_s = request.settings.get("duration_s")
        self._refusal: InputError | None = None
        self._run = run = Run(self._connect(request.without("duration_s")))
        self._close = weakref.finalize(self, run.close)
        self._warned = False
        with self._guarded():
            measuring.prepare(run)

    def __enter__(self) -> "Instrument":
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def transmit(self, tx_gain_db: Quantity | None = None, inject_cfo_hz: Quantity = 0) -> None:
        """Send frames until `silence` or `close`. With no gain given, at the radio's lowest."""
        with self._guarded():
            given = {"tx_gain_db": tx_gain_db, "inject_cfo_hz": inject_cfo_hz}
            parsed = parse_given(given, SETTINGS.values())
            if self._refusal:
                raise self._refusal
            if self._run.connection.radio and not self._warned:
                warn_caller(ATTENUATOR_WARNING)
                self._warned = True
            self._run.transmit(**parsed)

    def silence(self) -> None:
        """Stop sending, and set the lowest TX gain. Receiving goes on."""
        self._run.silence()
        self._check_silent()

    def set(self, **settings: Any) -> None:
        """Change any of `frequency_hz`, `rx_gain_db`, `tx_gain_db`, `inject_cfo_hz` and
        `correction_ppm`, or on the simulated link `sim`."""
        with self._guarded():
            self._run.set(**settings)

    def measure(
        self, frames: int | None = None, duration_s: Quantity | None = None, arrays: bool = False
    ) -> Measurement:
        """Measure so many frames or seconds of samples; with neither, 100 frames.

        They were sent and received after the call, and after the last change had settled. It
        returns early once no frame has come for a second of samples, or a recording has ended.
        """
        with self._guarded():
            endless = duration_s == math.inf
            given = {"frames": frames, "duration_s": None if endless else duration_s}
            limits = parse_given(given, SETTINGS.values())
            limit_s = limits.get("duration_s", self._duration_s)
            n_frames = limits.get("frames", None if limit_s else _USUAL_FRAMES)
            point = measuring.measure(self._run, n_frames, limit_s, arrays=bool(arrays))
            return Measurement(
                point.results,
                [arrays_of(detail, self._run.waveform) for detail in point.details],
                point.summary.findings,
                point.summary.to_dict(),
            )

    def close(self) -> None:
        """Fall silent, and release the radio or the files."""
        self._close()
        self._check_silent()

    def _connect(self, request: Request) -> Connection:
        """A radio is opened ready to send if it can, so that `transmit` need not open it again.

        A simulated cable carries only what we send. A simulated channel over the air has a sender
        at its far end, which `transmit` and `silence` take over.
        """
        profile = request.profile
        if profile and (profile.link is None or profile.link.channel == "cable"):
            try:
                return connect(request, sends=True)
            except InputError as error:
                self._refusal = error
        return connect(request)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """Any exception, an interrupt included, leaves the transmitter silent."""
        if self._run.closed:
            raise MimoCfoError("The instrument is closed.")
        try:
            yield
            pass_on_warnings(self._run)
        except BaseException:
            if self._run.connection.on_air:
                with suppress(MimoCfoError):
                    self._run.silence()
            raise

    def _check_silent(self) -> None:
        if (radio := self._run.connection.radio) and not radio.silent:
            from mimo_cfo.radio.soapy.transmitters import doubt

            raise MimoCfoError(doubt())
