"""The first half of compiling: Numba works out a function's types and writes LLVM IR for it."""

from functools import partial
from types import FunctionType
from typing import Any

from numba.core import cgutils, compiler, funcdesc
from numba.core.codegen import JITCodeLibrary
from numba.core.environment import Environment
from numba.core.pythonapi import PythonAPI
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from mimo_cfo.jit import scratch
from mimo_cfo.jit.family import OPTIONS
from mimo_cfo.jit.lane_code import arithmetic, memory  # noqa: F401 (they register with Numba)
from mimo_cfo.jit.own import spans  # noqa: F401 (and so does this)
from mimo_cfo.jit.own.lowering import Compiler, holds_array


class Draft(JITCodeLibrary):
    """Stands where Numba expects a library of code, and only collects what is put into it."""

    def __init__(self, symbol: str) -> None:
        super().__init__(cpu_target.target_context.codegen(), symbol)
        self.symbol = symbol
        self.modules: list[str] = []
        self.callees: list[str] = []
        """The keys of the kernels that the code calls."""
        self.own_routines: list[bytes] = []
        """Bitcode that takes the place of some of Numba's."""

    def add_ir_module(self, ir_module: Any) -> None:
        self.modules.append(cgutils.normalize_ir_text(str(ir_module)))

    def routines(self) -> list[bytes]:
        """Bitcode of what the code calls besides kernels, such as Numba's `np.zeros`."""
        return [module.as_bitcode() for module in self.numbas_routines()] + self.own_routines

    def numbas_routines(self) -> list[Any]:
        """The LLVM modules that hold those of them that are Numba's."""
        return [
            library._get_module_for_linking() for library in dict.fromkeys(self._linking_libraries)
        ]


def translate(function: FunctionType, signature: tuple[Any, ...], key: str) -> tuple[Draft, Any]:
    """The IR of `function` for these argument types, and its Numba return type."""
    flags = compiler.Flags()
    cpu_target.options.parse_as_flags(flags, {**OPTIONS, "nopython": True})
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    draft = Draft(_symbol(key))
    draft.own_routines.append(scratch.routines())
    contexts = (cpu_target.typing_context, cpu_target.target_context)
    result = Compiler(*contexts, draft, signature, None, flags, {}).compile_extra(function)
    # Numba's name for the function differs between processes, and cached callers need it fixed.
    draft.modules = [ir.replace(result.fndesc.mangled_name, draft.symbol) for ir in draft.modules]
    return draft, result.signature.return_type


def describe(function: FunctionType, signature: tuple[Any, ...], returns: Any, key: str) -> Any:
    """The record from which Numba writes a call to a compiled kernel."""
    code = function.__code__
    return funcdesc.FunctionDescriptor(
        native=True,
        modname=function.__module__,
        qualname=function.__qualname__,
        unique_name=key,
        doc="",
        typemap=None,
        restype=returns,
        calltypes=None,
        args=code.co_varnames[: len(signature)],
        kws=(),
        mangler=lambda *_, **__: _symbol(key),
        argtypes=signature,
        env_name=f"environment_{key}",
    )


def translate_entry(descriptor: Any) -> tuple[Draft, list[Any]]:
    """The IR through which Python calls a kernel, and the Python objects that this IR needs."""
    context = cpu_target.target_context
    context.refresh()
    # Numba's runtime makes an owner for each array passed, and is needed only to return one.
    context = context.subtarget(enable_nrt=holds_array(descriptor.restype))
    context.get_python_api = partial(_EntryApi, context)
    draft = Draft(descriptor.llvm_cpython_wrapper_name)
    environment = Environment({})
    with context.push_code_library(draft):
        context.create_cpython_wrapper(draft, descriptor, environment, None, release_gil=True)
    draft.add_linking_library(rtsys.library)
    return draft, environment.consts


class _EntryApi(PythonAPI):
    """Keeps the classes of a kernel's results at hand, where Numba would unpickle them each time.

    Unpickling runs Python code, in which a Ctrl-C from during the kernel is raised. Numba does not
    expect that: it loses the exception, and for a named tuple it crashes.
    """

    def get_env_manager(self, *arguments: Any) -> Any:
        self._constants = super().get_env_manager(*arguments)
        return self._constants

    def serialize_object(self, value: Any) -> int:
        return int(self._constants.add_const(value))

    def unserialize(self, pickled: Any) -> Any:
        if not isinstance(pickled, int):  # It is an exception that the kernel raised.
            return super().unserialize(pickled)
        value = self._constants.read_const(pickled)
        self.incref(value)
        return value


def _symbol(key: str) -> str:
    """Numba derives the entry's name from this one, and expects C++'s mangling."""
    return f"_ZN6kernel{len(key)}{key}E"
