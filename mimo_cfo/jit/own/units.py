"""Units of machine code: built in the background, kept in the cache, loaded into this process.

A unit is one kernel for one set of argument types, or the entry through which Python calls it.
Everything here runs under Numba's compiler lock, except `Builder._build`.
"""

import pickle
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import llvmlite.binding as llvm
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from mimo_cfo.jit import cache, processor
from mimo_cfo.jit.own.machine_code import Helper, MachineCode, OptimiserJob
from mimo_cfo.jit.own.translate import Draft


@dataclass(eq=False)
class Unit:
    key: str
    symbol: str
    callees: list["Unit"]
    pickled_facts: bytes
    code: Future[MachineCode]
    loaded: bool = False

    @property
    def facts(self) -> Any:
        """A kernel's return type, or an entry's Python objects. A warm start reads few of them."""
        return pickle.loads(self.pickled_facts)


_units: dict[str, Unit] = {}


def find(key: str) -> Unit | None:
    """The unit from memory or the cache. None if it or anything that it calls is missing."""
    if key not in _units and (stored := cache.read(key)):
        symbol, callee_keys, facts, built = pickle.loads(stored)
        callees = [unit for name in callee_keys if (unit := find(name))]
        if len(callees) == len(callee_keys):
            code: Future[MachineCode] = Future()
            code.set_result(built)
            _units[key] = Unit(key, symbol, callees, facts, code)
    return _units.get(key)


def load(unit: Unit) -> None:
    """Make the unit and everything that it calls runnable in this process."""
    context = cpu_target.target_context
    rtsys.initialize(context)
    engine = context.codegen()._engine._ee

    def add(unit: Unit) -> None:
        if not unit.loaded:
            for callee in unit.callees:
                add(callee)
            engine.add_object_file(llvm.ObjectFileRef.from_data(unit.code.result().object_file))
            unit.loaded = True

    add(unit)
    engine.finalize_object()


def loaded() -> list[Unit]:
    """Every unit that is runnable in this process, for a profiler."""
    return [unit for unit in _units.values() if unit.loaded]


def address(unit: Unit) -> int:
    """Where a loaded unit's function is."""
    return int(cpu_target.target_context.codegen()._engine.get_function_address(unit.symbol))


class Builder:
    """Makes machine code of drafts, in the order given, while the caller translates the next.

    Callees are submitted before their callers, so a job never waits for a later one.
    """

    def __init__(self) -> None:
        self._helper = Helper()
        self._thread = ThreadPoolExecutor(1, "mimo-cfo-compile")
        self._submitted: list[Unit] = []

    def submit(self, key: str, draft: Draft, facts: Any) -> Unit:
        callees = [_units[name] for name in dict.fromkeys(draft.callees)]
        target = processor.NAME, processor.FEATURES
        job = OptimiserJob(draft.symbol, draft.modules, draft.routines(), *target)
        pickled_facts = pickle.dumps(facts)
        code = self._thread.submit(self._build, key, job, callees, pickled_facts)
        _units[key] = Unit(key, draft.symbol, callees, pickled_facts, code)
        self._submitted.append(_units[key])
        return _units[key]

    def wait(self) -> None:
        for unit in self._submitted:
            unit.code.result()

    def close(self) -> None:
        """Stop, and forget the units that an error or an interruption left unbuilt."""
        self._thread.shutdown(cancel_futures=True)
        self._helper.close()
        for unit in self._submitted:
            if unit.code.cancelled() or unit.code.exception():
                del _units[unit.key]
        cache.prune()

    def _build(self, key: str, job: OptimiserJob, callees: list[Unit], facts: bytes) -> MachineCode:
        small = [code for unit in callees if (code := unit.code.result().inline_bitcode)]
        job = job._replace(linked=job.linked + small)
        built = self._helper.build(job)
        if built.cacheable:
            stored = (job.symbol, [unit.key for unit in callees], facts, built)
            cache.write(key, pickle.dumps(stored))
        return built
