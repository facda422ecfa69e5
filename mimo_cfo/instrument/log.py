"""A run's log, with a line for each frame or for each interval."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mimo_cfo.common.errors import InputError
from mimo_cfo.results.logs import LogWriter
from mimo_cfo.results.record import FrameResult
from mimo_cfo.results.run_info import RunInfo
from mimo_cfo.results.thinning import LEAST_PERIODS, Thinner
from mimo_cfo.transmitter.waveform import Waveform


def check_interval(settings: Mapping[str, Any], waveform: Waveform, rate_hz: float) -> None:
    least_s = LEAST_PERIODS * waveform.frame_period / rate_hz
    if "log_interval_s" in settings and "log" not in settings:
        raise InputError("`log_interval_s` thins a log, so it needs `log`.")
    if settings.get("log_interval_s", least_s) < least_s:
        raise InputError(
            f"`log_interval_s` must be at least {LEAST_PERIODS} frame periods, which is "
            f"{least_s:.3g} s here."
        )


class RunLog:
    """A log that begins with its run names the run's events file, so that readers find it."""

    def __init__(
        self,
        path: Path,
        settings: Mapping[str, Any],
        describe_run: Callable[[], RunInfo],
        rate_hz: float,
        start_s: float,
    ) -> None:
        interval_s, events = settings.get("log_interval_s"), settings.get("events")
        named = _seen_from(path.parent, events) if events and not start_s else None
        self._thinner = interval_s and Thinner(
            describe_run().waveform, rate_hz, interval_s, start_s
        )
        self._writer = LogWriter(
            path, lambda: replace(describe_run(), events=named), thinned=bool(interval_s)
        )

    def write(self, results: Sequence[FrameResult], now_s: float) -> None:
        self._writer.write(self._thinner.add(results, now_s) if self._thinner else results)

    def finish(self, end_s: float) -> None:
        """Write what is left, and close the file."""
        try:
            if self._thinner:
                self._writer.write([*self._thinner.add((), end_s), *self._thinner.finish()])
        finally:
            self.close()

    def close(self) -> None:
        self._writer.close()

    def abandon(self) -> None:
        self._writer.abandon()


def _seen_from(folder: Path, path: Path) -> str:
    try:
        way = Path(os.path.relpath(path.resolve(), folder.resolve()))
    except ValueError:  # On Windows, it is on another drive.
        way = path.resolve()
    return way.as_posix().encode(errors="replace").decode()
