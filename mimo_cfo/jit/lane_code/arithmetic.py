"""Arithmetic on lanes, and moving values between them."""

import operator
from functools import partial
from itertools import zip_longest
from typing import Any

from numba import types
from numba.extending import overload_attribute, overload_method

from mimo_cfo.jit import lanes
from mimo_cfo.jit.lane_code.base import (
    INDEX,
    OPERANDS,
    REAL,
    VECTOR,
    LanesType,
    Parts,
    define,
    index_vector,
    lanes_of,
)
from mimo_cfo.jit.lanes import LANES

_ORDINALS = [VECTOR([float(lane) for lane in range(LANES)])]


def _total(builder: Any, value: Parts) -> Parts:
    """Add the halves, again and again. From the first step on, all parts share one vector."""
    vectors, width = (value[0], value[-1]), LANES
    while width > 1:
        half, starts = width // 2, range(0, len(value) * width, width)
        orders = ([start + n + side for start in starts for n in range(half)] for side in (0, half))
        summed = builder.fadd(*(builder.shuffle_vector(*vectors, index_vector(o)) for o in orders))
        vectors, width = (summed, summed), half
    return [builder.extract_element(vectors[0], INDEX(part)) for part in range(len(value))]


def _picked(order: range, builder: Any, low: Parts, high: Parts) -> Parts:
    return [
        builder.shuffle_vector(*pair, index_vector(order)) for pair in zip(low, high, strict=True)
    ]


def _slides(builder: Any, low: Parts, high: Parts) -> list[Parts]:
    return [_picked(range(m, m + LANES), builder, low, high) for m in range(LANES)]


def _greater(builder: Any, a: Parts, b: Parts) -> Parts:
    return [builder.select(builder.fcmp_ordered(">", a[0], b[0]), a[0], b[0])]


def _add(builder: Any, a: Parts, b: Parts) -> Parts:
    return [builder.fadd(x, y) for x, y in zip_longest(a, b, fillvalue=VECTOR(None))]


def _subtract(builder: Any, a: Parts, b: Parts) -> Parts:
    return [builder.fsub(x, y) for x, y in zip_longest(a, b, fillvalue=VECTOR(None))]


def _multiply(builder: Any, a: Parts, b: Parts) -> Parts:
    products = [builder.fmul(x, y) for x in a for y in b]
    if len(products) < 4:
        return products
    return [builder.fsub(products[0], products[3]), builder.fadd(products[1], products[2])]


def _divide(builder: Any, a: Parts, b: Parts) -> Parts:
    return [builder.fdiv(x, b[0]) for x in a]


def _mixed(a: Any, b: Any) -> LanesType | None:
    """What arithmetic gives. Integers are left out: they stand for indices here."""
    suits = any(isinstance(a, first) and isinstance(b, second) for first, second in OPERANDS)
    return lanes_of(a, b) if suits else None


define(lanes.spread, lanes_of, lambda _, value: value)
define(lanes.counting, lanes_of, lambda builder, first: _add(builder, first, _ORDINALS))
define(lanes.total, lambda value: value.dtype, _total)
define(lanes.greater, lambda a, b: a if a == b == REAL else None, _greater)
define(lanes.slides, lambda a, b: types.UniTuple(a, LANES) if a == b else None, _slides)
define(lanes.evens, lambda a, b: a if a == b else None, partial(_picked, range(0, 2 * LANES, 2)))
for _name, _write in (("add", _add), ("sub", _subtract), ("mul", _multiply)):
    define(getattr(operator, _name), _mixed, _write)
    define(getattr(operator, f"i{_name}"), _mixed, _write)
define(operator.truediv, lambda a, b: _mixed(a, b) if lanes_of(b) == REAL else None, _divide)


def _real(value: lanes.Lanes) -> lanes.Lanes:
    return value.real


def _imag(value: lanes.Lanes) -> lanes.Lanes:
    return value.imag


def _conjugate(value: lanes.Lanes) -> lanes.Lanes:
    return value.conjugate()


define(_real, lambda _: REAL, lambda _, value: value[:1])
define(_imag, lambda kind: REAL if kind.parts == 2 else None, lambda _, value: value[1:])
define(_conjugate, lambda kind: kind, lambda builder, z: [z[0], *map(builder.fneg, z[1:])])
overload_attribute(LanesType, "real")(lambda value: lambda value: _real(value))
overload_attribute(LanesType, "imag")(lambda value: lambda value: _imag(value))
overload_method(LanesType, "conjugate")(lambda value: lambda value: _conjugate(value))
