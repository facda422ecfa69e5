"""Wait for a radio that was lost, and carry its run on."""

import threading
import time
from contextlib import suppress

from mimo_cfo.common.errors import MimoCfoError
from mimo_cfo.instrument.run import Run
from mimo_cfo.radio.conditions import Conditions
from mimo_cfo.radio.soapy import transmitters
from mimo_cfo.results.events import Event

RETRY_S = 1.2  # SoapySDR remembers a search for a second.
_REASONS_TOLD = 4  # Each different failure to open is told once, but not all night.


class Reconnector:
    """Works on a thread of its own, so a stop never waits for a driver that is slow to open."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._reasons: set[str] = set()

    def hear(self, event: Event) -> None:
        if event.event == "radio_lost":
            needs = self._run.stopped, self._run.info.conditions
            threading.Thread(target=self._wait, args=needs, name="reconnect", daemon=True).start()

    def _wait(self, stopped: threading.Event, before: Conditions) -> None:
        run, counted_s = self._run, time.monotonic()
        sends = "transmit" in run.request.settings and before.tx_gain_db is not None
        if sends and before.serial is None:
            sends = False
            run.warn(
                "This radio gives no serial number, so nothing shows that the one which comes back "
                "is the same. It will receive, but not send."
            )
        while not stopped.wait(RETRY_S) and not transmitters.forbidden.is_set():
            is_back = self._open(stopped, sends)
            away_s, counted_s = time.monotonic() - counted_s, time.monotonic()
            if not run.reader.spend(away_s) and not is_back:
                run.stop()
            if is_back:
                self._resume(stopped, before if sends else None)
                return

    def _open(self, stopped: threading.Event, sends: bool) -> bool:
        try:
            self._run.reopen(stopped, sends=sends)
        except Exception as error:  # Whatever a driver raises, the next try may succeed.
            if not stopped.is_set() and len(self._reasons) < _REASONS_TOLD:
                self._reasons.add(str(error))
                self._run.warn(f"Still waiting for the radio. {error}")
            return False
        return True

    def _resume(self, stopped: threading.Event, sending: Conditions | None) -> None:
        run = self._run
        if sending and not (stopped.is_set() or transmitters.forbidden.is_set()):
            try:
                run.transmit(sending.tx_gain_db, sending.inject_cfo_hz or 0.0)
            except MimoCfoError as error:
                with suppress(MimoCfoError):
                    run.silence()
                run.warn(f"The radio is back, but does not send. {error}")
        if not stopped.is_set():
            run.start()
