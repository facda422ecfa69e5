"""Kernels in this process behave as Python functions would."""

import gc
import signal
import sys
import weakref
from concurrent.futures import CancelledError, ThreadPoolExecutor
from itertools import count
from typing import NamedTuple

import numpy as np
import pytest

from mimo_cfo.jit import progress, scratch
from mimo_cfo.jit.kernel import kernel
from mimo_cfo.jit.own import machine_code

_chains = count(1)


@kernel
def halves(values):
    return values[: values.size // 2], np.full(2, values[-1])


@kernel
def total(values, start=0.0):
    if values.size == 0:
        raise ValueError("There is nothing to add.")
    for value in values:
        start += value
    return start


@kernel
def mean(values):
    return total(values) / values.size


def chain(length):
    """A kernel that adds `length`, through that many kernels that this process has not seen."""
    unique = next(_chains)  # It gives the kernels keys of their own, and changes no result.

    @kernel
    def last(x):
        return x + unique // unique

    def extend(callee):
        return kernel(lambda x: callee(x) + 1)

    for _ in range(length - 1):
        last = extend(last)
    return last


def test_arrays_come_back_as_copies_that_later_calls_leave_alone():
    values = np.arange(6.0)
    owner, (view, new) = weakref.ref(values), halves(values)
    values[:] = 7
    halves(values)
    del values
    assert (view.tolist(), new.tolist()) == ([0, 1, 2], [5, 5])
    assert owner() is None


def test_a_kernel_that_returns_no_array_frees_its_own_and_not_those_of_its_caller():
    @kernel
    def last_of_many(value):
        many = np.empty(scratch.STACK_BYTES // 64)
        many[0] = many[-1] = value
        return halves(many)[1][0]

    @kernel
    def repeat(count):
        kept = np.zeros(count)
        for i in range(count):
            kept[i] = last_of_many(i)
        return kept

    assert repeat(100).tolist() == list(range(100))


@pytest.mark.parametrize(
    "allocating",
    [lambda x: (x * 2)[0], lambda x: (-x)[0], lambda x: x[x == 0][0], lambda x: np.median(x[:9])],
)
def test_an_array_is_freed_however_it_was_made(allocating):
    callee = kernel(allocating)

    @kernel
    def growth(values):
        before = np.empty(1).ctypes.data
        first = callee(values)
        return first, np.empty(1).ctypes.data - before

    assert growth(np.zeros(1000)) == (0, 2 * scratch.LINE_BYTES)


def test_arrays_begin_on_cache_lines_and_too_large_a_one_is_an_error():
    @kernel
    def misalignments(size):
        return np.empty(size, np.uint8).ctypes.data & 63, np.empty(3).ctypes.data & 63

    with pytest.raises(MemoryError):
        misalignments(scratch.STACK_BYTES)
    assert misalignments(5) == (0, 0)


def test_each_thread_has_arrays_of_its_own():
    @kernel
    def spoilt(mark):
        values, wrong = np.full(1000, mark), 0
        for _ in range(20_000):
            wrong += total(np.full(1000, mark)) + total(values) != 2000 * mark
        return wrong

    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(spoilt, [1.0, 2.0, 3.0])) == [0, 0, 0]


class Returned(NamedTuple):
    values: np.ndarray


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer that sends a signal")
def test_ctrl_c_during_a_kernel_is_raised_whatever_the_kernel_returns():
    @kernel
    def slow(count):
        value = 0.0
        for step in range(count):
            value = np.sin(value + step)
        return Returned(np.full(2, value))

    assert slow(1).values.tolist() == [0, 0]
    handler = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, 0.01)
            slow(10**7)
    finally:
        signal.signal(signal.SIGALRM, handler)


def test_a_list_is_refused():
    with pytest.raises(Exception, match="can make arrays and tuples, but no"):
        kernel(lambda x: len([x, x]))(1)


def test_each_type_gets_its_own_code_and_no_reference_is_leaked():
    values = np.array([0.5, 1.0])
    references = sys.getrefcount(values)
    assert (total(values), total(values, start=1j), total(np.arange(4)[::2])) == (1.5, 1.5 + 1j, 2)
    assert sys.getrefcount(values) == references


def test_an_exception_passes_through_the_caller():
    with pytest.raises(ValueError, match="nothing to add"):
        mean(np.zeros(0))


def test_a_typing_error_names_the_callee_and_spoils_nothing(cache_folder):
    @kernel
    def wrong(x):
        return x.no_such_field

    with pytest.raises(Exception, match="no_such_field"):
        kernel(lambda x: wrong(x))(1)
    assert chain(2)(1) == 3


def test_threads_may_ask_for_the_same_kernel_at_once(cache_folder):
    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(chain(3), range(3))) == [3, 4, 5]


def test_progress_rises_and_an_abandoned_compilation_can_be_taken_up_again(cache_folder):
    add, shares, thresholds = chain(4), [], gc.get_threshold()

    def listen(share):
        shares.append(share)
        if len(shares) == 3:
            raise CancelledError

    with pytest.raises(CancelledError), progress.watching(listen):
        add(1)
    assert 0 <= shares[0] <= shares[1] < shares[2] < 1
    assert gc.get_threshold() == thresholds
    assert add(1) == 5


@pytest.mark.parametrize("helper_starts", [True, False])
def test_kernels_are_built_by_the_helper_or_else_here_and_then_not_stored(
    cache_folder, monkeypatch, helper_starts
):
    built_here, build = [], machine_code.build
    monkeypatch.setattr(machine_code, "build", lambda job: built_here.append(job) or build(job))
    if not helper_starts:
        monkeypatch.setattr(sys, "executable", "/bin/false")
    assert chain(2)(1) == 3
    assert len(built_here) == (0 if helper_starts else 3)
    assert cache_folder.exists() == helper_starts
