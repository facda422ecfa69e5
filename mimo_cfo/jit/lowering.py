"""Write a kernel's LLVM IR for the memory of `scratch`: count no references, and free on return."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, compiler, lowering, typed_passes
from numba.core.compiler_machinery import register_pass
from numba.core.errors import TypingError
from numba.core.registry import cpu_target

from mimo_cfo.jit.scratch import FIND_STACK


def holds_array(kind: Any) -> bool:
    """Whether a Numba type refers to memory that Numba itself would count references to."""
    return bool(cpu_target.target_context.data_model_manager[kind].contains_nrt_meminfo())


class _Lower(lowering.Lower):
    def incref(self, kind: Any, value: Any) -> None:
        """`scratch` ignores the counts, and leaving them out here shortens the compilation."""

    decref = incref

    def lower_normal_function(self, fndesc: Any) -> None:
        for kind in fndesc.typemap.values():
            if isinstance(kind, types.List | types.Set | types.ListType | types.DictType):
                raise TypingError(f"A kernel can make arrays and tuples, but no {kind}.")
        super().lower_normal_function(fndesc)
        if not holds_array(fndesc.restype) and self._makes_array(fndesc):
            self._free_on_return()

    def _free_on_return(self) -> None:
        builder = ir.IRBuilder()
        builder.position_at_start(self.function.entry_basic_block)
        signature = ir.FunctionType(cgutils.intp_t.as_pointer(), [])
        stack = builder.call(cgutils.get_or_insert_function(self.module, signature, FIND_STACK), [])
        top = builder.load(stack)
        for block in self.function.blocks:
            if isinstance(block.terminator, ir.Ret):
                builder.position_before(block.terminator)
                builder.store(top, stack)

    def _makes_array(self, fndesc: Any) -> bool:
        """Whether some call gives it an array. Small kernels without one stay free to vectorise."""
        calls = (call for block in self.blocks.values() for call in block.find_exprs("call"))
        return any(holds_array(fndesc.calltypes[call].return_type) for call in calls)

    def lower_expr(self, kind: Any, expression: Any) -> Any:
        """Numba casts each value that is returned. Python must find no owner of ours in it."""
        value = super().lower_expr(kind, expression)
        return self._without_owner(value, kind) if expression.op == "cast" else value

    def _without_owner(self, value: Any, kind: Any) -> Any:
        if isinstance(kind, types.Array):
            field = self.context.data_model_manager[kind].get_field_position("meminfo")
            return self.builder.insert_value(value, value.type.elements[field](None), field)
        if holds_array(kind):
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
