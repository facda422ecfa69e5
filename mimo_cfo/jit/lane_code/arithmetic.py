"""Arithmetic on lanes, and moving values between them."""

import operator
from functools import partial
from itertools import zip_longest
from typing import Any

from numba import types
from numba.core.imputils import lower_builtin, lower_getattr_generic
from numba.core.typing import templates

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
    packed,
    unpacked,
)
from mimo_cfo.jit.lanes import LANES

_PART_NAMES = ("real", "imag")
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


@templates.infer_getattr
class _Attributes(templates.AttributeTemplate):
    key = LanesType

    def generic_resolve(self, kind: LanesType, name: str) -> Any:
        return REAL if name in _PART_NAMES[: kind.parts] else None

    @templates.bound_function("lanes.conjugate")
    def resolve_conjugate(self, kind: LanesType, *_: Any) -> Any:
        return kind()


@lower_getattr_generic(LanesType)
def _part(context: Any, builder: Any, kind: LanesType, value: Any, name: str) -> Any:
    return packed(builder, REAL, [builder.extract_value(value, _PART_NAMES.index(name))])


@lower_builtin("lanes.conjugate", LanesType)
def _conjugate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    real, *imag = unpacked(context, builder, signature.args[0], values[0])
    return packed(builder, signature.return_type, [real, *map(builder.fneg, imag)])
