import multiprocessing
import os
import signal
import time

import pytest
from threadpoolctl import threadpool_info

from mimo_cfo.common.errors import MimoCfoError
from mimo_cfo.studies.workers import Workers


def test_results_keep_their_order_and_blas_has_one_thread():
    with Workers(2) as pool:
        assert list(pool.starmap(pow, [(n, 2) for n in range(99)])) == [n * n for n in range(99)]
        list(pool.starmap(exec, [("import numpy",)] * 20))
        libraries = [each for found in pool.starmap(threadpool_info, [()] * 20) for each in found]
    assert {library["num_threads"] for library in libraries} == {1}


def test_workers_are_deaf_to_ctrl_c_and_end_with_the_parents():
    before = set(multiprocessing.active_children())
    with pytest.raises(KeyboardInterrupt), Workers(1) as pool:
        assert list(pool.starmap(signal.raise_signal, [(signal.SIGINT,)])) == [None]
        next(pool.starmap(time.sleep, [(0,), (3600,)]))
        (worker,) = set(multiprocessing.active_children()) - before
        raise KeyboardInterrupt
    assert worker.exitcode == -signal.SIGKILL


def test_a_dead_worker_is_reported():
    with pytest.raises(MimoCfoError, match="worker process died"), Workers(1) as pool:
        list(pool.starmap(os._exit, [(1,)]))
