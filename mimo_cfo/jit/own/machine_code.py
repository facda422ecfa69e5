"""The second half of compiling: LLVM optimises one function's IR and makes machine code of it.

Numba would copy every callee into each caller and optimise it there again. Here only small
callees are copied, so that they can be inlined, and the rest are called by name.

A helper process does this. It runs on another core meanwhile, and has LLVM options of its own:
they cannot be undone once set, and would change the user's own Numba code. It needs no Numba, so
it starts in a tenth of a second.
"""

import pickle
import sys
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import llvmlite.binding as llvm

from mimo_cfo.jit import processes

# LLVM inlines functions of up to about 60 instructions, and a few times that where it can tell
# that much of the body falls away. Offering it longer ones only costs time.
_LONGEST_INLINED_LINES = 300
# Numba's mark on code that holds an address in this process, which no other process can use.
_PROCESS_BOUND = "numba.dynamic.globals"
_LLVM_OPTIONS = (
    # Before a vectorised loop, LLVM tests that its arrays do not overlap. By default it makes one
    # test for all turns of an outer loop. Rows of one array fail that, and are then not vectorised.
    "-hoist-runtime-checks=false",
    # It would unroll loops of unknown length. Ours run over a few antennas, and that slows them.
    "-unroll-runtime=false",
    # Let it copy loops this long for rows that fill their lanes. Its own limit is 50.
    "-unswitch-threshold=400",
)


class OptimiserJob(NamedTuple):
    symbol: str
    """The one function that others may call."""
    modules: list[str]
    """Its unoptimised LLVM IR."""
    linked: list[bytes]
    """Bitcode of the small kernels and the Numba routines that it calls."""
    processor: str
    features: str


class MachineCode(NamedTuple):
    object_file: bytes
    inline_bitcode: bytes | None
    """The optimised function for its callers to inline, or None if it is too long for that."""
    cacheable: bool


def build(job: OptimiserJob) -> MachineCode:
    machine = _target_machine(job.processor, job.features)
    module = llvm.parse_assembly("")
    module.triple, module.data_layout = llvm.get_process_triple(), str(machine.target_data)
    for part in (*map(llvm.parse_assembly, job.modules), *map(llvm.parse_bitcode, job.linked)):
        module.link_in(part)
    _hide_private_names(module, job.symbol)
    _optimise(module, machine)
    module.verify()
    inline_bitcode = None
    if str(module.get_function(job.symbol)).count("\n") <= _LONGEST_INLINED_LINES:
        copy = module.clone()
        copy.get_function(job.symbol).linkage = "available_externally"
        inline_bitcode = copy.as_bitcode()
    cacheable = not any(value.name.startswith(_PROCESS_BOUND) for value in module.global_variables)
    return MachineCode(machine.emit_object(module), inline_bitcode, cacheable)


@cache
def _target_machine(processor: str, features: str) -> llvm.TargetMachine:
    """Set up as Numba's is, since Numba's engine loads the code."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(
        processor, features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True
    )


def _optimise(module: llvm.ModuleRef, machine: llvm.TargetMachine) -> None:
    """A cheap round brings loops into the form that the full round can vectorise."""
    for is_full in (False, True):
        tuning = llvm.create_pipeline_tuning_options(speed_level=3 if is_full else 0)
        tuning.loop_vectorization, tuning.slp_vectorization = is_full, False
        builder = llvm.create_pass_builder(machine, tuning)
        passes = builder.getModulePassManager()
        if not is_full:
            passes.add_loop_rotate_pass()
            passes.add_instruction_combine_pass()
            passes.add_jump_threading_pass()
        passes.run(module, builder)


def _hide_private_names(module: llvm.ModuleRef, symbol: str) -> None:
    """Numba numbers its routines anew in each process, and `scratch` overrides some. So their names
    must not meet on loading."""
    for value in (*module.functions, *module.global_variables):
        is_numbas = value.name.startswith(("_ZN", "NRT_", "nrt_")) and symbol not in value.name
        is_copy = value.linkage == llvm.Linkage.available_externally  # of a kernel, for inlining
        if is_numbas and not (value.is_declaration or is_copy):
            value.linkage = "internal"


class Helper:
    """Builds jobs in the helper process, or in this one if that cannot start or dies.

    Code built here lacks the options and is a little slower, so it stays out of the cache.
    """

    def __init__(self) -> None:
        self._process = processes.start(__name__, serve.__name__)

    def build(self, job: OptimiserJob) -> MachineCode:
        if (process := self._process) and process.stdin and process.stdout:
            try:
                pickle.dump(job, process.stdin)
                process.stdin.flush()
                return MachineCode(*pickle.load(process.stdout))
            except (OSError, EOFError, pickle.UnpicklingError):
                self.close()
        return build(job)._replace(cacheable=False)

    def close(self) -> None:
        process, self._process = self._process, None
        processes.stop(process)


def serve() -> None:
    """Answer each job on standard input, until it ends."""
    for option in _LLVM_OPTIONS:
        llvm.set_option("", option)
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    with suppress(EOFError):
        while True:
            pickle.dump(build(pickle.load(sys.stdin.buffer)), answers)
            answers.flush()
