"""Compiled lanes give what plain NumPy gives, also where a row ends inside them."""

import os
import subprocess
import sys

import numpy as np
import pytest

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.jit.lanes import (
    LANES,
    WHOLE,
    counting,
    evens,
    greater,
    load,
    slides,
    spans,
    spread,
    store,
    total,
)
from tests.support.signals import noise

SIZES = (1, LANES - 1, LANES, 3 * LANES + 5)
GUARD = 99


def arithmetic(a, b, weights, out):
    summed, top = spread(0j), spread(0.0)
    for k in spans(out.size):
        x, y, weight = load(a, k), load(b, k), load(weights, k)
        value = (x * y.conjugate() - 2j * x + weight) * counting(float(k[0])) / (2.0 - weight)
        value *= 0.5 - 1j
        store(out, k, value)
        summed += value
        top = greater(x.real * y.imag, top)
    store(weights, (0, weights.size), top)
    return total(summed), total(top)


def moves(row, m, out):
    low, high = load(row, WHOLE), load(row, (LANES, row.size))
    store(out[0], WHOLE, slides(low, high)[m])
    store(out[1], WHOLE, evens(low, high))


def both_ways(function):
    return pytest.mark.parametrize("run", [function, kernel(function)], ids=["Python", "compiled"])


@both_ways(arithmetic)
@pytest.mark.parametrize("size", SIZES)
def test_arithmetic_and_sums_stay_inside_the_rows(run, size):
    rng = np.random.default_rng(size)
    rows = np.full((3, size + LANES), GUARD, np.complex64)
    a, b, out = rows[:, :size]
    a[:], b[:] = noise(rng, (2, size), 1.0)
    weights = rng.random(size, np.float32)
    expected = (a * b.conj() - 2j * a + weights) * np.arange(size) / (2 - weights) * (0.5 - 1j)
    tops = np.pad(a.real * b.imag, (0, -size % LANES)).reshape(-1, LANES).max(axis=0, initial=0)
    assert run(a, b, weights, out) == pytest.approx((expected.sum(), tops.sum()), rel=1e-5)
    assert out == pytest.approx(expected, rel=1e-5)
    assert weights[:LANES] == pytest.approx(tops[:size])
    assert (rows[:, size:] == GUARD).all()


@both_ways(moves)
@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_slides_and_evens_move_whole_values(run, dtype):
    row = np.arange(2 * LANES).astype(dtype) * (1 if dtype is np.float32 else 1 - 2j)
    out = np.empty((2, LANES), dtype)
    for m in range(LANES):
        run(row, m, out)
        assert np.array_equal(out, [row[m : m + LANES], row[::2]])


def through_parts(row, parts, out):
    for k in spans(row.size):
        store(parts, k, load(row, k))
        store(out, k, load(parts, k))


@both_ways(through_parts)
@pytest.mark.parametrize("size", SIZES)
def test_a_complex_row_may_be_held_as_its_parts(run, size):
    row = noise(np.random.default_rng(size), (size,), 1.0).astype(np.complex64)
    parts, out = np.empty((2, size), np.float32), np.empty_like(row)
    run(row, parts, out)
    assert np.array_equal(parts, [row.real, row.imag])
    assert np.array_equal(out, row)


@pytest.mark.parametrize("row", [np.zeros(LANES), np.zeros(2 * LANES, np.float32)[::2]])
def test_a_row_of_another_type_or_with_gaps_is_refused(row):
    with pytest.raises(Exception, match="load"):
        kernel(lambda row: total(load(row, WHOLE)))(row)


@pytest.mark.parametrize(
    "variables",
    [{"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}, {"MIMO_CFO_COMPILER": "plain"}],
    ids=["narrow registers", "plain njit"],
)
def test_all_of_this_holds_elsewhere(tmp_path, variables):
    environment = os.environ | variables | {"XDG_CACHE_HOME": str(tmp_path)}
    command = [sys.executable, "-m", "pytest", "-q", __file__, "-k", "not elsewhere"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
