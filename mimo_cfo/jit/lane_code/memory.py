"""Moving lanes between registers and memory."""

from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from mimo_cfo.jit import lanes
from mimo_cfo.jit.lane_code.base import (
    COMPLEX,
    FLOAT,
    INDEX,
    REAL,
    SPAN,
    LanesType,
    Parts,
    Row,
    define,
    index_vector,
    splat,
)
from mimo_cfo.jit.lanes import LANES

_ALIGNMENT = 4  # in bytes: a row may begin at any float
_ROWS = {(types.float32, 1): REAL, (types.complex64, 1): COMPLEX, (types.float32, 2): COMPLEX}


def _lanes_in(row: Any) -> LanesType | None:
    """What `load` gives for an array of this type, if it takes it."""
    is_contiguous = isinstance(row, types.Array) and row.layout == "C"
    return _ROWS.get((row.dtype, row.ndim)) if is_contiguous else None


def _intrinsic(builder: Any, name: str, returns: Any, *values: Any) -> Any:
    signature = ir.FunctionType(returns, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}")
    return builder.call(function, values)


def _access(builder: Any, row: Row, span: Any, stored: Any = None) -> Any:
    """Load or store a row's values as one vector, in which a complex value is one element."""
    first, end = span
    element = ir.DoubleType() if row.step == 2 else FLOAT
    vector, floats = ir.VectorType(element, LANES), ir.VectorType(FLOAT, row.step * LANES)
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
            limit = splat(builder, builder.trunc(left, INDEX))
            inside = builder.icmp_signed("<", index_vector(range(LANES)), limit)
            place = address, INDEX(_ALIGNMENT), inside
            if value:
                _intrinsic(builder, f"masked.store.{name}", ir.VoidType(), value, *place)
            else:
                part = _intrinsic(builder, f"masked.load.{name}", vector, *place, vector(None))
                builder.store(part, result)
    return builder.bitcast(builder.load(result), floats)


def _check_bounds(builder: Any, row: Row, first: Any, end: Any) -> None:
    """As unsigned numbers, a negative `first` is past the end too."""
    from numba.core.registry import cpu_target  # It is not public, and only debugging needs it.

    is_empty = builder.icmp_unsigned(">=", first, end)
    is_over = builder.icmp_unsigned(">", end, row.size)
    with builder.if_then(builder.or_(is_empty, is_over)):
        call_conv = cpu_target.target_context.call_conv
        call_conv.return_user_exc(builder, IndexError, ("A span is out of bounds.",))


def _load(builder: Any, rows: list[Row], span: Any) -> Parts:
    vectors, step = [_access(builder, row, span) for row in rows], rows[0].step
    orders = [index_vector(range(part, step * LANES, step)) for part in range(step)]
    return [builder.shuffle_vector(floats, floats, order) for floats in vectors for order in orders]


def _store(builder: Any, rows: list[Row], span: Any, value: Parts) -> None:
    if len(rows) < len(value):
        order = index_vector(lane + part for lane in range(LANES) for part in (0, LANES))
        value = [builder.shuffle_vector(*value, order)]
    for row, floats in zip(rows, value, strict=True):
        _access(builder, row, span, floats)


def _stored(row: Any, span: Any, value: Any) -> Any:
    return types.none if (span, value) == (SPAN, _lanes_in(row)) else None


define(lanes.load, lambda row, span: _lanes_in(row) if span == SPAN else None, _load)
define(lanes.store, _stored, _store)


@type_callable(lanes.prefetch)
def _type_prefetch(_context: Any) -> Any:
    return lambda address: types.none(types.intp)


@lower_builtin(lanes.prefetch, types.intp)
def _prefetch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    to_read, second_level, of_data = INDEX(0), INDEX(2), INDEX(1)
    address = builder.inttoptr(values[0], cgutils.voidptr_t)
    _intrinsic(builder, "prefetch.p0", ir.VoidType(), address, to_read, second_level, of_data)
    return context.get_dummy_value()
