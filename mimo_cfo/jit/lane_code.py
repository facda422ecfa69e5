"""Teach Numba the types and operations of `lanes`, as LLVM's vectors.

Real lanes are a list of one vector here, and complex lanes a list of two: real and imaginary parts.
"""

import operator
from collections.abc import Callable, Iterable
from functools import partial
from itertools import product, zip_longest
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.datamodel import models, register_default
from numba.core.imputils import lower_builtin, lower_getattr_generic
from numba.core.typing import templates

from mimo_cfo.jit import lanes
from mimo_cfo.jit.lanes import LANES

Parts = list[Any]
_FLOAT, _INDEX = ir.FloatType(), ir.IntType(32)
_VECTOR = ir.VectorType(_FLOAT, LANES)
_ALIGNMENT = 4  # in bytes: a row may begin at any float
_PART_NAMES = ("real", "imag")


class LanesType(types.Type):
    def __init__(self, is_complex: bool) -> None:
        super().__init__(f"lanes({'complex64' if is_complex else 'float32'})")
        self.dtype = types.complex64 if is_complex else types.float32
        self.parts = 1 + is_complex


_REAL, _COMPLEX = LanesType(False), LanesType(True)
_ROWS = {(types.float32, 1): _REAL, (types.complex64, 1): _COMPLEX, (types.float32, 2): _COMPLEX}
_NUMBERS = types.Float, types.Complex
_OPERANDS = [(LanesType, LanesType), *product([LanesType], _NUMBERS), *product(_NUMBERS, [LanesType])]


@register_default(LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, ir.ArrayType(_VECTOR, kind.parts))


def _lanes_of(*kinds: Any) -> LanesType:
    """The lanes that can hold all of these numbers, lanes or arrays."""
    return LanesType(any(isinstance(getattr(k, "dtype", k), types.Complex) for k in kinds))


def _lanes_in(row: Any) -> LanesType | None:
    """What `load` gives for an array of this type, if it takes it."""
    is_contiguous = isinstance(row, types.Array) and row.layout == "C"
    return _ROWS.get((row.dtype, row.ndim)) if is_contiguous else None


class _Row(NamedTuple):
    floats: Any
    """The address of an array's first number."""
    size: Any
    step: int
    """Floats from one value to the next."""


def _unpacked(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """An array as a list of `_Row`s, an integer as it is, and any other number or lanes as `Parts`."""
    if isinstance(kind, LanesType):
        return [builder.extract_value(value, part) for part in range(kind.parts)]
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        floats = builder.bitcast(array.data, _FLOAT.as_pointer())
        size = builder.extract_value(array.shape, kind.ndim - 1)
        starts = [floats, builder.gep(floats, [size])][: kind.ndim]
        return [_Row(start, size, _lanes_of(kind).parts) for start in starts]
    if isinstance(kind, types.Integer):
        return context.cast(builder, value, kind, types.intp)
    value = context.cast(builder, value, kind, _lanes_of(kind).dtype)
    numbers = cgutils.unpack_tuple(builder, value, 2) if _lanes_of(kind).parts == 2 else [value]
    return [_splat(builder, number, LANES) for number in numbers]


def _packed(builder: Any, kind: Any, result: Any) -> Any:
    """The reverse, for lanes, a tuple of them, or a number's parts."""
    if isinstance(kind, types.UniTuple):
        result = [_packed(builder, kind.dtype, parts) for parts in result]
    if isinstance(kind, types.Complex):
        return cgutils.pack_struct(builder, result)
    return result[0] if kind == types.float32 else cgutils.pack_array(builder, result)


def _define(function: Any, returns: Callable[..., Any], write: Callable[..., Any]) -> None:
    """`returns` takes the arguments' types, and gives the result's or None if they do not suit.

    `write` takes an IR builder and the `_unpacked` arguments.
    """

    class Template(templates.AbstractTemplate):
        def generic(self, kinds: tuple[Any, ...], _: Any) -> Any:
            result = returns(*kinds)
            return None if result is None else result(*kinds)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = write(builder, *map(partial(_unpacked, context, builder), signature.args, values))
        if signature.return_type == types.none:
            return context.get_dummy_value()
        return _packed(builder, signature.return_type, result)

    templates.infer_global(function)(Template)
    is_operator = function.__module__ != lanes.__name__
    for kinds in _OPERANDS if is_operator else [(types.VarArg(types.Any),)]:
        lower_builtin(function, *kinds)(lower)


def _indices(values: Iterable[int]) -> Any:
    listed = list(values)
    return ir.Constant(ir.VectorType(_INDEX, len(listed)), listed)


def _splat(builder: Any, number: Any, count: int) -> Any:
    vector = builder.insert_element(ir.VectorType(number.type, count)(None), number, _INDEX(0))
    return builder.shuffle_vector(vector, vector, _indices([0] * count))


def _intrinsic(builder: Any, name: str, returns: Any, *values: Any, **options: Any) -> Any:
    signature = ir.FunctionType(returns, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}")
    return builder.call(function, values, **options)


def _access(builder: Any, row: _Row, k: Any, stored: Any = None) -> Any:
    """Load or store a vector of the row's floats. Only at the row's end does that need a mask."""
    count = row.step * LANES
    vector, name = ir.VectorType(_FLOAT, count), f"v{count}f32.p0"
    first = builder.gep(row.floats, [builder.mul(k, k.type(row.step))])
    address, left = builder.bitcast(first, vector.as_pointer()), builder.sub(row.size, k)
    loaded = cgutils.alloca_once(builder, vector)
    with builder.if_else(builder.icmp_signed(">=", left, left.type(LANES)), True) as (whole, cut):
        with whole:
            if stored:
                builder.store(stored, address, align=_ALIGNMENT)
            else:
                builder.store(builder.load(address, align=_ALIGNMENT), loaded)
        with cut:
            limit = _splat(builder, builder.trunc(left, _INDEX), count)
            inside = builder.icmp_signed("<", _indices(i // row.step for i in range(count)), limit)
            place = address, _INDEX(_ALIGNMENT), inside
            if stored:
                _intrinsic(builder, f"masked.store.{name}", ir.VoidType(), stored, *place)
            else:
                part = _intrinsic(builder, f"masked.load.{name}", vector, *place, vector(None))
                builder.store(part, loaded)
    return builder.load(loaded)


def _load(builder: Any, rows: list[_Row], k: Any) -> Parts:
    vectors, step = [_access(builder, row, k) for row in rows], rows[0].step
    orders = [_indices(range(part, step * LANES, step)) for part in range(step)]
    return [builder.shuffle_vector(floats, floats, order) for floats in vectors for order in orders]


def _store(builder: Any, rows: list[_Row], k: Any, value: Parts) -> None:
    if len(rows) < len(value):
        order = _indices(lane + part for lane in range(LANES) for part in (0, LANES))
        value = [builder.shuffle_vector(*value, order)]
    for row, floats in zip(rows, value, strict=True):
        _access(builder, row, k, floats)


def _total(builder: Any, value: Parts) -> Parts:
    name = f"vector.reduce.fadd.v{LANES}f32"
    return [_intrinsic(builder, name, _FLOAT, _FLOAT(0), v, fastmath=["reassoc"]) for v in value]


def _shuffles(orders: list[range], builder: Any, low: Parts, high: Parts) -> list[Parts]:
    pairs = list(zip(low, high, strict=True))
    return [[builder.shuffle_vector(*pair, _indices(order)) for pair in pairs] for order in orders]


def _greater(builder: Any, a: Parts, b: Parts) -> Parts:
    return [builder.select(builder.fcmp_ordered(">", a[0], b[0]), a[0], b[0])]


def _add(builder: Any, a: Parts, b: Parts) -> Parts:
    return [builder.fadd(x, y) for x, y in zip_longest(a, b, fillvalue=_VECTOR(None))]


def _subtract(builder: Any, a: Parts, b: Parts) -> Parts:
    return [builder.fsub(x, y) for x, y in zip_longest(a, b, fillvalue=_VECTOR(None))]


def _multiply(builder: Any, a: Parts, b: Parts) -> Parts:
    products = [builder.fmul(x, y) for x in a for y in b]
    if len(products) < 4:
        return products
    return [builder.fsub(products[0], products[3]), builder.fadd(products[1], products[2])]


def _divide(builder: Any, a: Parts, b: Parts) -> Parts:
    return [builder.fdiv(x, b[0]) for x in a]


def _mixed(a: Any, b: Any) -> LanesType | None:
    """What arithmetic gives. Integers are left out: they stand for indices here."""
    suits = any(isinstance(a, first) and isinstance(b, second) for first, second in _OPERANDS)
    return _lanes_of(a, b) if suits else None


def _tuple_of(count: int) -> Callable[[Any, Any], Any]:
    return lambda low, high: types.UniTuple(low, count) if low == high else None


def _stored(row: Any, k: Any, value: Any) -> Any:
    return types.none if value == _lanes_in(row) else None


_SLIDES = [range(m, m + LANES) for m in range(LANES)]
_HALVES = [range(first, 2 * LANES, 2) for first in range(2)]
_ORDINALS = [_VECTOR([float(lane) for lane in range(LANES)])]

_define(lanes.load, lambda row, k: _lanes_in(row), _load)
_define(lanes.store, _stored, _store)
_define(lanes.spread, _lanes_of, lambda _, value: value)
_define(lanes.counting, _lanes_of, lambda builder, first: _add(builder, first, _ORDINALS))
_define(lanes.total, lambda value: value.dtype, _total)
_define(lanes.greater, lambda a, b: a if a == b == _REAL else None, _greater)
_define(lanes.slides, _tuple_of(LANES), partial(_shuffles, _SLIDES))
_define(lanes.unzip, _tuple_of(2), partial(_shuffles, _HALVES))
for _name, _write in (("add", _add), ("sub", _subtract), ("mul", _multiply)):
    _define(getattr(operator, _name), _mixed, _write)
    _define(getattr(operator, f"i{_name}"), _mixed, _write)
_define(operator.truediv, lambda a, b: _mixed(a, b) if _lanes_of(b) == _REAL else None, _divide)


@templates.infer_getattr
class _Attributes(templates.AttributeTemplate):
    key = LanesType

    def generic_resolve(self, kind: LanesType, name: str) -> Any:
        return _REAL if name in _PART_NAMES[: kind.parts] else None

    @templates.bound_function("lanes.conjugate")
    def resolve_conjugate(self, kind: LanesType, *_: Any) -> Any:
        return kind()


@lower_getattr_generic(LanesType)
def _part(context: Any, builder: Any, kind: LanesType, value: Any, name: str) -> Any:
    return _packed(builder, _REAL, [builder.extract_value(value, _PART_NAMES.index(name))])


@lower_builtin("lanes.conjugate", LanesType)
def _conjugate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    real, *imag = _unpacked(context, builder, signature.args[0], values[0])
    return _packed(builder, signature.return_type, [real, *map(builder.fneg, imag)])
