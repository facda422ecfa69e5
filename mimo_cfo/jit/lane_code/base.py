"""The type of lanes, and how an operation on them is defined.

Real lanes are a list of one vector here, and complex lanes a list of two: real and imaginary parts.
"""

import inspect
import operator
from collections.abc import Callable, Iterable
from functools import partial
from itertools import product
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from mimo_cfo.jit.lanes import LANES

Parts = list[Any]
FLOAT, INDEX = ir.FloatType(), ir.IntType(32)
VECTOR = ir.VectorType(FLOAT, LANES)


class LanesType(types.Type):
    def __init__(self, is_complex: bool) -> None:
        super().__init__(f"lanes({'complex64' if is_complex else 'float32'})")
        self.dtype = types.complex64 if is_complex else types.float32
        self.parts = 1 + is_complex


REAL, COMPLEX = LanesType(False), LanesType(True)
SPAN = types.UniTuple(types.intp, 2)
_NUMBERS = types.Float, types.Complex
OPERANDS = [
    (LanesType, LanesType),
    *product([LanesType], _NUMBERS),
    *product(_NUMBERS, [LanesType]),
]


@register_model(LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, ir.ArrayType(VECTOR, kind.parts))


def lanes_of(*kinds: Any) -> LanesType:
    """The lanes that can hold all of these numbers, lanes or arrays."""
    return LanesType(any(isinstance(getattr(k, "dtype", k), types.Complex) for k in kinds))


class Row(NamedTuple):
    floats: Any
    """The address of an array's first number."""
    size: Any
    step: int
    """Floats from one value to the next."""


def unpacked(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """An array as a list of `Row`s, a span as two integers, and a number or lanes as `Parts`."""
    if kind == SPAN:
        return cgutils.unpack_tuple(builder, value)
    if isinstance(kind, LanesType):
        return [builder.extract_value(value, part) for part in range(kind.parts)]
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        floats = builder.bitcast(array.data, FLOAT.as_pointer())
        size = builder.extract_value(array.shape, kind.ndim - 1)
        starts = [floats, builder.gep(floats, [size])][: kind.ndim]
        return [Row(start, size, lanes_of(kind).parts) for start in starts]
    value = context.cast(builder, value, kind, lanes_of(kind).dtype)
    numbers = cgutils.unpack_tuple(builder, value, 2) if lanes_of(kind).parts == 2 else [value]
    return [splat(builder, number) for number in numbers]


def packed(builder: Any, kind: Any, result: Any) -> Any:
    """The reverse, for lanes, a tuple of them, or a number's parts."""
    if isinstance(kind, types.UniTuple):
        result = [packed(builder, kind.dtype, parts) for parts in result]
    if isinstance(kind, types.Complex):
        return cgutils.pack_struct(builder, result)
    return result[0] if kind == types.float32 else cgutils.pack_array(builder, result)


def define(function: Any, returns: Callable[..., Any], write: Callable[..., Any]) -> None:
    """`returns` takes the arguments' types, and gives the result's or None if they do not suit.

    `write` takes an IR builder and the `unpacked` arguments.
    """

    def typer(*kinds: Any) -> Any:
        kinds = tuple(map(types.unliteral, kinds))
        result = returns(*kinds)
        return None if result is None else result(*kinds)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = write(builder, *map(partial(unpacked, context, builder), signature.args, values))
        if signature.return_type == types.none:
            return context.get_dummy_value()
        return packed(builder, signature.return_type, result)

    typer.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
    type_callable(function)(lambda _context: typer)
    is_operator = function.__module__ == operator.add.__module__
    for kinds in OPERANDS if is_operator else [(types.VarArg(types.Any),)]:
        lower_builtin(function, *kinds)(lower)


def index_vector(values: Iterable[int]) -> Any:
    listed = list(values)
    return ir.Constant(ir.VectorType(INDEX, len(listed)), listed)


def splat(builder: Any, number: Any) -> Any:
    vector = builder.insert_element(ir.VectorType(number.type, LANES)(None), number, INDEX(0))
    return builder.shuffle_vector(vector, vector, index_vector([0] * LANES))
