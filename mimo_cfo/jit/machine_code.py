"""The second half of compiling: LLVM optimises one function's IR and makes machine code of it.

Numba would copy every callee into each caller and optimise it there again. Here only small
callees are copied, so that they can be inlined, and the rest are called by name.
Run as a program, this module is the helper process that does such jobs on another core.
"""

import pickle
import sys
from contextlib import suppress
from typing import NamedTuple

import llvmlite.binding as llvm
from numba.core.registry import cpu_target

from mimo_cfo.jit import processes

# LLVM inlines functions of up to about 60 instructions, and a few times that where it can tell
# that much of the body falls away. Offering it longer ones only costs time.
_LONGEST_INLINED_LINES = 300
# Numba's mark on code that holds an address in this process, which no other process can use.
_PROCESS_BOUND = "numba.dynamic.globals"

# Before a vectorised loop, LLVM tests that its arrays do not overlap. By default it makes one test
# for all turns of an outer loop. Rows of one array fail that, and run an element at a time.
llvm.set_option("", "-hoist-runtime-checks=false")
# It would also unroll loops of unknown length. Ours run over a few antennas, and that slows them.
llvm.set_option("", "-unroll-runtime=false")
# Let it copy loops this long for rows that fill their lanes. Its own limit is 50.
llvm.set_option("", "-unswitch-threshold=400")


class OptimiserJob(NamedTuple):
    symbol: str
    """The one function that others may call."""
    modules: list[str]
    """Its unoptimised LLVM IR."""
    linked: list[bytes]
    """Bitcode of the small kernels and the Numba routines that it calls."""


class MachineCode(NamedTuple):
    object_file: bytes
    inline_bitcode: bytes | None
    """The optimised function for its callers to inline, or None if it is too long for that."""
    cacheable: bool


def build(job: OptimiserJob) -> MachineCode:
    """Optimise with Numba's own passes, for the processor that Numba targets."""
    codegen = cpu_target.target_context.codegen()
    library = codegen.create_library(job.symbol)
    module = library._final_module
    module.data_layout = codegen._data_layout
    for part in (*map(llvm.parse_assembly, job.modules), *map(llvm.parse_bitcode, job.linked)):
        module.link_in(part)
    _hide_private_names(module, job.symbol)
    library._optimize_final_module()
    module.verify()
    inline_bitcode = None
    if str(module.get_function(job.symbol)).count("\n") <= _LONGEST_INLINED_LINES:
        copy = module.clone()
        copy.get_function(job.symbol).linkage = "available_externally"
        inline_bitcode = copy.as_bitcode()
    cacheable = not any(value.name.startswith(_PROCESS_BOUND) for value in module.global_variables)
    return MachineCode(codegen._tm.emit_object(module), inline_bitcode, cacheable)


def _hide_private_names(module: llvm.ModuleRef, symbol: str) -> None:
    """Numba numbers its routines anew in each process, and `scratch` overrides some. So their names
    must not meet on loading."""
    for value in (*module.functions, *module.global_variables):
        is_numbas = value.name.startswith(("_ZN", "NRT_", "nrt_")) and symbol not in value.name
        is_copy = value.linkage == llvm.Linkage.available_externally  # of a kernel, for inlining
        if is_numbas and not (value.is_declaration or is_copy):
            value.linkage = "internal"


class Helper:
    """Builds jobs in a second process, or in this one if that process cannot start or dies."""

    def __init__(self) -> None:
        self._process = processes.start(serve)

    def build(self, job: OptimiserJob) -> MachineCode:
        if (process := self._process) and process.stdin and process.stdout:
            try:
                pickle.dump(job, process.stdin)
                process.stdin.flush()
                return MachineCode(*pickle.load(process.stdout))
            except (OSError, EOFError, pickle.UnpicklingError):
                self.close()
        return build(job)

    def close(self) -> None:
        process, self._process = self._process, None
        processes.stop(process)


def serve() -> None:
    """Answer each job on standard input, until it ends."""
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    with suppress(EOFError):
        while True:
            pickle.dump(build(pickle.load(sys.stdin.buffer)), answers)
            answers.flush()
