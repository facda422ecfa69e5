"""Spare kernels the counting of references to the arrays that they are given.

Numba counts each array in each argument up and down again in every call, and a plan holds dozens.
But the caller keeps the arguments alive, so unless a view of one can outlive the call, a kernel
may treat them as memory that nobody owns. LLVM then removes the counting.
"""

from typing import Any

from numba import types
from numba.core import compiler, lowering, typed_passes
from numba.core.compiler_machinery import register_pass
from numba.core.registry import cpu_target


def can_borrow(argument_types: tuple[Any, ...], return_type: Any) -> bool:
    """Whether no array can leave the call, either returned or put into a list or the like."""
    return not _is_counted(return_type) and all(map(_holds_only_arrays, argument_types))


def _is_counted(kind: Any) -> bool:
    return bool(cpu_target.target_context.data_model_manager[kind].contains_nrt_meminfo())


def _holds_only_arrays(kind: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return all(map(_holds_only_arrays, kind))
    return isinstance(kind, types.Array) or not _is_counted(kind)


class _Lower(lowering.Lower):
    """Writes a function's LLVM IR."""

    def extract_function_arguments(self) -> list[Any]:
        values, kinds = super().extract_function_arguments(), self.fndesc.argtypes
        if can_borrow(kinds, self.fndesc.restype):
            values = list(map(self._without_owner, values, kinds))
        self.fnargs = values
        return list(values)

    def _without_owner(self, value: Any, kind: Any) -> Any:
        if isinstance(kind, types.Array):
            field = self.context.data_model_manager[kind].get_field_position("meminfo")
            return self.builder.insert_value(value, value.type.elements[field](None), field)
        if _is_counted(kind):
            for index, item_kind in enumerate(kind):
                item = self._without_owner(self.builder.extract_value(value, index), item_kind)
                value = self.builder.insert_value(value, item, index)
        return value


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "mimo_cfo_lowering"
    lowering_class = _Lower


class Compiler(compiler.Compiler):
    """Numba's compiler, with that one step exchanged."""

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, description)
            for step, description in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]
