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
from numba.core import cgutils, config
from numba.core.datamodel import models, register_default
from numba.core.imputils import RefType, iternext_impl, lower_builtin, lower_getattr_generic
from numba.core.registry import cpu_target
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
_SPAN = types.UniTuple(types.intp, 2)
_NUMBERS = types.Float, types.Complex
_OPERANDS = [
    (LanesType, LanesType),
    *product([LanesType], _NUMBERS),
    *product(_NUMBERS, [LanesType]),
]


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
    """An array as a list of `_Row`s, a span as two integers, and a number or lanes as `Parts`."""
    if kind == _SPAN:
        return cgutils.unpack_tuple(builder, value)
    if isinstance(kind, LanesType):
        return [builder.extract_value(value, part) for part in range(kind.parts)]
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        floats = builder.bitcast(array.data, _FLOAT.as_pointer())
        size = builder.extract_value(array.shape, kind.ndim - 1)
        starts = [floats, builder.gep(floats, [size])][: kind.ndim]
        return [_Row(start, size, _lanes_of(kind).parts) for start in starts]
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
            kinds = tuple(map(types.unliteral, kinds))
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


def _intrinsic(builder: Any, name: str, returns: Any, *values: Any) -> Any:
    signature = ir.FunctionType(returns, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}")
    return builder.call(function, values)


def _access(builder: Any, row: _Row, span: Any, stored: Any = None) -> Any:
    """Load or store a row's values as one vector, in which a complex value is one element."""
    first, end = span
    element = ir.DoubleType() if row.step == 2 else _FLOAT
    vector, floats = ir.VectorType(element, LANES), ir.VectorType(_FLOAT, row.step * LANES)
    start = builder.gep(builder.bitcast(row.floats, element.as_pointer()), [first])
    address, name = builder.bitcast(start, vector.as_pointer()), f"v{LANES}f{32 * row.step}.p0"
    left, result = builder.sub(end, first), cgutils.alloca_once(builder, vector)
    if config.BOUNDSCHECK:
        _check_bounds(builder, row, first, end)
    # The first test is the same all through a loop, so LLVM makes a copy of it with no test at all.
    is_even = builder.icmp_signed("==", builder.and_(left, left.type(LANES - 1)), left.type(0))
    is_whole = builder.or_(is_even, builder.icmp_signed(">=", left, left.type(LANES)))
    value = stored and builder.bitcast(stored, vector)
    with builder.if_else(is_whole, likely=True) as (whole, cut):
        with whole:
            if value:
                builder.store(value, address, align=_ALIGNMENT)
            else:
                builder.store(builder.load(address, align=_ALIGNMENT), result)
        with cut:
            limit = _splat(builder, builder.trunc(left, _INDEX), LANES)
            inside = builder.icmp_signed("<", _indices(range(LANES)), limit)
            place = address, _INDEX(_ALIGNMENT), inside
            if value:
                _intrinsic(builder, f"masked.store.{name}", ir.VoidType(), value, *place)
            else:
                part = _intrinsic(builder, f"masked.load.{name}", vector, *place, vector(None))
                builder.store(part, result)
    return builder.bitcast(builder.load(result), floats)


def _check_bounds(builder: Any, row: _Row, first: Any, end: Any) -> None:
    """As unsigned numbers, a negative `first` is past the end too."""
    is_empty, is_over = (
        builder.icmp_unsigned(">=", first, end),
        builder.icmp_unsigned(">", end, row.size),
    )
    with builder.if_then(builder.or_(is_empty, is_over)):
        call_conv = cpu_target.target_context.call_conv
        call_conv.return_user_exc(builder, IndexError, ("A span is out of bounds.",))


def _load(builder: Any, rows: list[_Row], span: Any) -> Parts:
    vectors, step = [_access(builder, row, span) for row in rows], rows[0].step
    orders = [_indices(range(part, step * LANES, step)) for part in range(step)]
    return [builder.shuffle_vector(floats, floats, order) for floats in vectors for order in orders]


def _store(builder: Any, rows: list[_Row], span: Any, value: Parts) -> None:
    if len(rows) < len(value):
        order = _indices(lane + part for lane in range(LANES) for part in (0, LANES))
        value = [builder.shuffle_vector(*value, order)]
    for row, floats in zip(rows, value, strict=True):
        _access(builder, row, span, floats)


def _total(builder: Any, value: Parts) -> Parts:
    """Add the halves, again and again. From the first step on, all parts share one vector."""
    vectors, width = (value[0], value[-1]), LANES
    while width > 1:
        half, starts = width // 2, range(0, len(value) * width, width)
        orders = ([start + n + side for start in starts for n in range(half)] for side in (0, half))
        summed = builder.fadd(*(builder.shuffle_vector(*vectors, _indices(o)) for o in orders))
        vectors, width = (summed, summed), half
    return [builder.extract_element(vectors[0], _INDEX(part)) for part in range(len(value))]


def _picked(order: range, builder: Any, low: Parts, high: Parts) -> Parts:
    return [builder.shuffle_vector(*pair, _indices(order)) for pair in zip(low, high, strict=True)]


def _slides(builder: Any, low: Parts, high: Parts) -> list[Parts]:
    return [_picked(range(m, m + LANES), builder, low, high) for m in range(LANES)]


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


def _stored(row: Any, span: Any, value: Any) -> Any:
    return types.none if (span, value) == (_SPAN, _lanes_in(row)) else None


_ORDINALS = [_VECTOR([float(lane) for lane in range(LANES)])]

_define(lanes.load, lambda row, span: _lanes_in(row) if span == _SPAN else None, _load)
_define(lanes.store, _stored, _store)
_define(lanes.spread, _lanes_of, lambda _, value: value)
_define(lanes.counting, _lanes_of, lambda builder, first: _add(builder, first, _ORDINALS))
_define(lanes.total, lambda value: value.dtype, _total)
_define(lanes.greater, lambda a, b: a if a == b == _REAL else None, _greater)
_define(lanes.slides, lambda a, b: types.UniTuple(a, LANES) if a == b else None, _slides)
_define(lanes.evens, lambda a, b: a if a == b else None, partial(_picked, range(0, 2 * LANES, 2)))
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


class _SpansType(types.SimpleIteratorType):
    """What `spans` returns: the address of the next span."""

    def __init__(self) -> None:
        super().__init__("spans", _SPAN)


@register_default(_SpansType)
class _SpansModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _SpansType) -> None:
        super().__init__(manager, kind, ir.ArrayType(cgutils.intp_t, 2).as_pointer())


@templates.infer_global(lanes.spans)
class _SpansTemplate(templates.ConcreteTemplate):
    cases = (_SpansType()(types.intp),)


@lower_builtin(lanes.spans, types.intp)
def _begin_spans(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    first = cgutils.pack_array(builder, [cgutils.intp_t(0), values[0]])
    return cgutils.alloca_once_value(builder, first)


@lower_builtin("iternext", _SpansType)
@iternext_impl(RefType.UNTRACKED)
def _next_span(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    span = builder.load(values[0])
    first, end = cgutils.unpack_tuple(builder, span)
    result.set_valid(builder.icmp_signed("<", first, end))
    result.yield_(span)
    following = builder.add(first, first.type(LANES))
    builder.store(builder.insert_value(span, following, 0), values[0])


@templates.infer_global(lanes.prefetch)
class _PrefetchTemplate(templates.ConcreteTemplate):
    cases = (types.none(types.intp),)


@lower_builtin(lanes.prefetch, types.intp)
def _prefetch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    to_read, second_level, of_data = _INDEX(0), _INDEX(2), _INDEX(1)
    address = builder.inttoptr(values[0], cgutils.voidptr_t)
    _intrinsic(builder, "prefetch.p0", ir.VoidType(), address, to_read, second_level, of_data)
    return context.get_dummy_value()
