"""`lanes.spans` as two integers, since Numba's generators are slow to compile and to run."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import lower_builtin, models, register_model, type_callable

from mimo_cfo.jit import lanes
from mimo_cfo.jit.lane_code.base import SPAN
from mimo_cfo.jit.lanes import LANES


class _SpansType(types.SimpleIteratorType):
    """What `spans` returns: the address of the next span."""

    def __init__(self) -> None:
        super().__init__("spans", SPAN)


@register_model(_SpansType)
class _SpansModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _SpansType) -> None:
        super().__init__(manager, kind, ir.ArrayType(cgutils.intp_t, 2).as_pointer())


@type_callable(lanes.spans)
def _type_spans(_context: Any) -> Any:
    return lambda size: _SpansType()(types.intp)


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
