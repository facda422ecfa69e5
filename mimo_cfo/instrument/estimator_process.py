"""The process in which the user's estimator runs during a run.

Pickles go both ways. First come the `EstimatorFile` and the waveform, and then training symbols.
Each is answered with a number or None, or with a sentence that says what went wrong.
"""

import os
import pickle
import sys
import threading
from collections.abc import Callable
from functools import partial
from queue import SimpleQueue
from typing import Any, BinaryIO

from mimo_cfo.common.blas import one_blas_thread
from mimo_cfo.common.errors import InputError
from mimo_cfo.instrument.estimator_file import checked_estimate


def serve() -> None:
    # The user's code gets neither pipe, so it cannot disturb them by printing or asking for input.
    questions, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    for stream in (sys.stdin, sys.stdout):
        os.dup2(os.open(os.devnull, os.O_RDWR), stream.fileno())
    waiting: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_listen, args=(questions, waiting), daemon=True).start()
    estimator, waveform = waiting.get()

    def load() -> None:
        estimator.load()

    def estimate(symbol: Any) -> float | None:
        return checked_estimate(estimator.function, estimator(symbol, waveform))

    try:
        _answer(answers, load)
        with one_blas_thread():
            while True:
                _answer(answers, partial(estimate, waiting.get()))
    finally:  # The user's code has called `sys.exit`. Python's own exit would wait for `_listen`.
        os._exit(1)


def _listen(questions: BinaryIO, waiting: "SimpleQueue[Any]") -> None:
    """This process ends with its parent, even while the user's function hangs."""
    try:
        while True:
            waiting.put(pickle.load(questions))
    finally:
        os._exit(0)


def _answer(answers: BinaryIO, step: Callable[[], float | None]) -> None:
    try:
        pickle.dump(step(), answers)
    except InputError as error:
        pickle.dump(str(error), answers)
    answers.flush()
