"""Put the user's own estimate of the CFO into each frame's result (docs/estimators.md).

Their function runs in a process of its own. There it can be slow, hang or crash, and neither hold
the GIL against a radio's reader nor end the run.
"""

import math
import pickle
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait

import numpy as np

from mimo_cfo.common import system
from mimo_cfo.common.errors import InputError, MimoCfoError
from mimo_cfo.instrument import estimator_process
from mimo_cfo.instrument.estimator_file import EstimatorFile
from mimo_cfo.jit import processes
from mimo_cfo.receiver.dsp.readout import Batch
from mimo_cfo.transmitter.waveform import Waveform

_LOADING_S = 60.0  # enough to import the largest numerical libraries
# In real time, the results wait for the function during this share of the time, and for one answer
# no longer than a radio's queues can absorb. Unused time is saved up to `_SAVED_S`.
_WAITING_SHARE, _LONGEST_WAIT_S, _SAVED_S = 0.4, 0.1, 0.05
# Where nothing is lost by waiting, the user is told once it has taken a second longer than this
# much for each frame, which is over ten times the receiver's own work.
_TOLERATED_S, _TOLERATED_PER_FRAME_S = 1.0, 0.01
_Answer = float | str | None


class LiveEstimator:
    """Raises `InputError` if the function cannot be loaded. Later troubles become `warnings`."""

    def __init__(
        self, name: str, waveform: Waveform, *, live: bool, may_wait: Callable[[], bool]
    ) -> None:
        """`may_wait` tells, at any time, whether the run can wait for as long as it takes."""
        if (estimator := EstimatorFile.named(name)) is None:
            raise InputError(f"`estimator` must be like mine.py:estimate, not {name!r:.60}.")
        self._name, self._fft_size, self._may_wait = estimator.function, waveform.fft_size, may_wait
        self._warnings: dict[str, str] = {}
        self._credit_s, self._credited_at = _SAVED_S, time.monotonic()
        self._tolerated_s = _TOLERATED_S
        self._ended = self._closed = False
        if (process := processes.start(estimator_process.__name__, "serve")) is None:
            raise MimoCfoError("Cannot start a process for the estimator.")
        self._process, self._asker = process, ThreadPoolExecutor(1, "estimator")
        self._latest: Future[_Answer] = self._asker.submit(self._ask, (estimator, waveform))
        if wait([self._latest], _LOADING_S).not_done or self._latest.result():
            problem = self._latest.result() if self._latest.done() else "It takes over a minute."
            self.close()
            raise InputError(f"Cannot load the estimator {self._name}. {problem}")
        if live:
            system.lower_priority(process.pid)

    @property
    def warnings(self) -> list[str]:
        """One sentence for each kind of trouble so far."""
        return list(self._warnings.values())

    def annotate(self, batch: Batch) -> None:
        """Set `cfo_own_hz` in those results for which an answer comes in time."""
        for result, symbol in zip(batch.results, batch.training, strict=False):
            if not self._ended and isinstance(cfo := self._estimate(symbol), float):
                cfo_hz = cfo * result.sample_rate_hz / self._fft_size
                result.cfo_own_hz = cfo_hz if math.isfinite(cfo_hz) else None

    def close(self) -> None:
        self._ended = self._closed = True
        processes.stop(self._process)
        self._asker.shutdown()

    def _estimate(self, symbol: np.ndarray) -> _Answer:
        began_s = time.monotonic()
        earned_s, self._credited_at = _WAITING_SHARE * (began_s - self._credited_at), began_s
        self._credit_s = min(self._credit_s + earned_s, _SAVED_S)
        if self._may_wait() or (self._credit_s > 0 and self._latest.done()):
            self._latest = self._asker.submit(self._ask_for_cfo, symbol)
            self._tolerated_s += _TOLERATED_PER_FRAME_S
            if self._await_answer():
                return self._latest.result()
        self._warn(
            "skipped",
            "misses some frames: it is too slow for them, or the computer is busy. No sample is "
            "lost for it. It gets every frame of a recording that is read with no window.",
        )
        return None

    def _await_answer(self) -> bool:
        while True:
            began_s = time.monotonic()
            answered = bool(wait([self._latest], _LONGEST_WAIT_S).done)
            waited_s = time.monotonic() - began_s
            if not self._may_wait():
                self._credit_s -= waited_s
                return answered
            self._tolerated_s -= waited_s
            if self._tolerated_s < 0:
                self._warn("slow", "is slow, and the run waits for it. No sample is lost.")
            if answered:
                return True

    def _ask_for_cfo(self, symbol: np.ndarray) -> _Answer:
        """A failure is told even if it comes too late for its frame."""
        answer = self._ask(symbol)
        if isinstance(answer, str) and not self._closed:
            lasting = "all later frames" if self._ended else "such frames"
            self._warn(lasting, f"failed, so {lasting} go without its estimate. {answer}")
        return answer

    def _ask(self, question: object) -> _Answer:
        process = self._process
        assert process.stdin and process.stdout
        try:
            pickle.dump(question, process.stdin)
            process.stdin.flush()
            answer: _Answer = pickle.load(process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            self._ended = True
            return "Its process has crashed or exited."
        return answer

    def _warn(self, kind: str, what: str) -> None:
        self._warnings.setdefault(kind, f"The estimator {self._name} {what}")
