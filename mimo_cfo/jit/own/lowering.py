"""Write a kernel's LLVM IR, with its arrays in the memory of `scratch` and passed cheaply."""

from collections.abc import Callable
from itertools import repeat
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, compiler, lowering, typed_passes
from numba.core.compiler_machinery import register_pass
from numba.core.errors import TypingError
from numba.core.registry import cpu_target
from numba.np.numpy_support import as_dtype

from mimo_cfo.jit.scratch import ALLOCATE, FIND_STACK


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
        """Whether it may allocate. Small kernels that do not stay free to vectorise.

        An expression such as `x * 2` allocates in the kernel itself, `np.median` in a routine of
        Numba's, and another kernel may return an array that it made.
        """
        linked = (each for module in self.library.numbas_routines() for each in module.functions)
        if any(each.name.startswith(ALLOCATE) for each in (*self.module.functions, *linked)):
            return True
        calls = (call for block in self.blocks.values() for call in block.find_exprs("call"))
        return any(holds_array(fndesc.calltypes[call].return_type) for call in calls)

    def lower_expr(self, kind: Any, expression: Any) -> Any:
        """Numba casts each value that is returned. Python must find no owner of ours in it."""
        value = super().lower_expr(kind, expression)
        return self._each_array(value, kind, self._unowned) if expression.op == "cast" else value

    def fold_call_args(self, callee: Any, signature: Any, *arguments: Any) -> list[Any]:
        """A kernel is passed each array's address and shape alone, since a plan holds dozens."""
        values = super().fold_call_args(callee, signature, *arguments)
        if not hasattr(getattr(callee, "dispatcher", None), "kernel"):
            return list(values)
        return list(map(self._each_array, values, signature.args, repeat(self._stripped)))

    def extract_function_arguments(self) -> list[Any]:
        values, kinds = super().extract_function_arguments(), self.fndesc.argtypes
        self.fnargs = list(map(self._each_array, values, kinds, repeat(self._completed)))
        return self.fnargs

    def _each_array(self, value: Any, kind: Any, change: Callable[[Any, Any], Any]) -> Any:
        if isinstance(kind, types.Array):
            return change(value, kind)
        if isinstance(kind, types.BaseTuple) and holds_array(kind):
            for index, item_kind in enumerate(kind):
                if holds_array(item_kind):
                    item = self.builder.extract_value(value, index)
                    item = self._each_array(item, item_kind, change)
                    value = self.builder.insert_value(value, item, index)
        return value

    def _unowned(self, array: Any, kind: Any) -> Any:
        return self._with_fields(array, kind, meminfo=cgutils.voidptr_t(None))

    def _stripped(self, array: Any, kind: Any) -> Any:
        model = self.context.data_model_manager[kind]
        needed = ["data", "shape"] if kind.layout == "C" else ["data", "shape", "strides"]
        kept = {name: model.get(self.builder, array, name) for name in needed}
        return self._with_fields(array.type(ir.Undefined), kind, **kept)

    def _completed(self, array: Any, kind: Any) -> Any:
        """Work out again what `_stripped` left out."""
        builder, model = self.builder, self.context.data_model_manager[kind]
        itemsize = cgutils.intp_t(as_dtype(kind.dtype).itemsize)
        count, strides = cgutils.intp_t(1), list[Any]()
        for size in reversed(cgutils.unpack_tuple(builder, model.get(builder, array, "shape"))):
            count, strides = builder.mul(count, size), [builder.mul(count, itemsize), *strides]
        fields = {"parent": cgutils.voidptr_t(None), "nitems": count, "itemsize": itemsize}
        if kind.layout == "C":
            fields["strides"] = cgutils.pack_array(builder, strides, cgutils.intp_t)
        return self._with_fields(self._unowned(array, kind), kind, **fields)

    def _with_fields(self, array: Any, kind: Any, **fields: Any) -> Any:
        model = self.context.data_model_manager[kind]
        for name, value in fields.items():
            array = model.set(self.builder, array, value, name)
        return array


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
