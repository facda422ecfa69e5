"""Inside a user's program, nothing of ours crashes or hangs, and nothing of theirs changes.

Each program has a process of its own, since a failure would take the tests down with it.
"""

import copy
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import mimo_cfo
from mimo_cfo.common.blas import one_blas_thread
from mimo_cfo.receiver.diagnosis.diagnoser import Diagnoser
from mimo_cfo.receiver.dsp.plan import make_plan

_MEASURE = """
import numpy as np
import mimo_cfo

def measure(fft_size=1024):
    waveform = mimo_cfo.Waveform(fft_size=fft_size)
    samples = mimo_cfo.correct_cfo(mimo_cfo.make_frame(waveform), -5000, 20e6)
    return round(mimo_cfo.estimate_cfo(samples, 20e6, waveform)[0].cfo_hz)
"""


def run(program, before="", given=b"", **variables):
    done = subprocess.run(
        [sys.executable, "-c", before + _MEASURE + program],
        input=given,
        capture_output=True,
        cwd=Path(__file__).parents[2],
        env=os.environ | variables,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


@pytest.fixture(scope="module")
def stream():
    """Four frames. The last ends with the samples, so only `flush` gives it."""
    waveform, frame = mimo_cfo.Waveform(), mimo_cfo.make_frame()
    period = np.pad(frame, ((0, 0), (waveform.frame_period - frame.shape[1], 0)))
    samples = mimo_cfo.correct_cfo(np.tile(period, 4), -5000, 20e6)
    samples += np.random.default_rng(0).normal(0, 0.003, samples.shape)
    mimo_cfo.estimate_cfo(samples, 20e6)  # The programs then find their kernels in the cache.
    return samples


def test_a_receiver_goes_on_alike_as_a_copy_and_in_another_process(stream):
    def finish(receiver):
        frames = receiver.push(rest) + receiver.flush()
        return [(f.start_sample, round(f.cfo_hz, 1)) for f in frames], receiver.diagnosis().findings

    first, rest = np.array_split(stream, [stream.shape[1] * 5 // 8], axis=1)
    rest = np.concatenate([rest, stream[:, : stream.shape[1] // 5]], axis=1)  # and a cut frame
    receiver = mimo_cfo.Receiver(20e6, arrays=True)
    receiver.push(first)
    program = """
import pickle, sys
receiver, rest = pickle.load(sys.stdin.buffer)
receiver.push(rest[:, :100])
pickle.dump(receiver, sys.stdout.buffer)
"""
    travelled = pickle.loads(run(program, given=pickle.dumps((receiver, rest))))
    receiver.push(rest[:, :100])
    rest = rest[:, 100:]
    copies = [copy.deepcopy(receiver), copy.copy(receiver), travelled]
    expected = finish(receiver)
    assert len(expected[0]) >= 2
    assert [finish(each) for each in copies] == [expected] * 3


def test_threads_that_share_a_receiver_take_turns(stream):
    receiver = mimo_cfo.Receiver(20e6)
    with ThreadPoolExecutor(4) as threads:
        found = sum(map(len, threads.map(receiver.push, [stream] * 40)))
    assert found + len(receiver.flush()) == 4 * 40


def test_spoiling_a_frames_arrays_leaves_the_receivers_tables_alone(stream):
    tables = [
        table
        for stage in make_plan(mimo_cfo.Waveform())
        for table in stage
        if isinstance(table, np.ndarray)
    ]
    for array in vars(mimo_cfo.frame_arrays(stream, 20e6)[0]).values():
        if isinstance(array, np.ndarray) and array.flags.writeable:
            assert not any(np.may_share_memory(array, table) for table in tables)


def test_the_users_fftw_keeps_its_wisdom_and_its_threads_do_not_reach_a_forked_worker(stream):
    program = """
import multiprocessing, pyfftw
pyfftw.builders.fft(np.ones(1 << 16, np.complex64), threads=4, planner_effort="FFTW_ESTIMATE")()
wisdom = pyfftw.export_wisdom()
measure(4096)
assert pyfftw.export_wisdom() == wisdom
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(*pool.map_async(measure, [4096, 2048]).get(60))
"""
    assert run(program).split() == [b"5000"] * 2


def test_the_user_may_plan_and_fork_while_another_thread_of_ours_plans(tmp_path):
    program = """
import multiprocessing, threading, pyfftw
from mimo_cfo.receiver.dsp.runtime.fft import FORWARD, plan_fft
ours = threading.Thread(target=lambda: [plan_fft(size, FORWARD) for size in range(96, 288, 8)])
ours.start()
while ours.is_alive():
    pyfftw.forget_wisdom()
    pyfftw.builders.fft(np.ones(120, np.complex64), planner_effort="FFTW_MEASURE")
    child = multiprocessing.get_context("fork").Process(target=plan_fft, args=(8, FORWARD))
    child.start()
    child.join(30)
    child.kill()
    assert child.exitcode == 0
"""
    run(program, XDG_CACHE_HOME=str(tmp_path))


def test_a_fork_waits_for_another_thread_to_finish_compiling(tmp_path):
    program = """
import faulthandler, os, threading
from mimo_cfo.jit import progress
from mimo_cfo.receiver.dsp.runtime.vectors import energy
faulthandler.dump_traceback_later(60, exit=True)
values, begun = np.ones(3, np.complex64), threading.Event()
def compile_it():
    with progress.watching(lambda _: begun.set()):
        energy(values)
threading.Thread(target=compile_it).start()
begun.wait()
if not os.fork():
    os._exit(int(energy(values)))
print(os.waitstatus_to_exitcode(os.wait()[1]))
"""
    assert run(program, XDG_CACHE_HOME=str(tmp_path), MIMO_CFO_COMPILER="own").strip() == b"3"


def test_greenlets_may_measure_in_turn(stream):
    program = """
import gc
first, second = measure(), gevent.spawn(measure).get()
gevent.sleep(0.01)  # The second greenlet's memory is freed only now.
gc.collect()
print(first, second, measure())
"""
    assert run(program, "import gevent.monkey; gevent.monkey.patch_all()").split() == [b"5000"] * 3


def test_the_program_may_end_while_a_daemon_thread_measures(stream):
    program = """
import threading, time
samples = np.tile(mimo_cfo.make_frame(), 200)
def work():
    while True:
        mimo_cfo.estimate_cfo(samples, 20e6)
measure()
threading.Thread(target=work, daemon=True).start()
time.sleep(0.2)
"""
    run(program)


def test_the_users_own_numba_code_compiles_to_the_same_instructions(tmp_path):
    program = """
def instructions():
    @numba.njit
    def user(x):
        total = 0.0
        for i in range(x.size):
            total = 0.5 * total + x[i]
        return total
    user(np.ones(3))
    return [line.split()[0] for line in user.inspect_asm(*user.signatures).split("\\n\\t")]

from mimo_cfo.receiver.dsp.runtime.vectors import energy
import numba
before = instructions()
mimo_cfo.Receiver, energy(np.ones(3, np.complex64))
assert len(instructions()) == len(before)
assert numba.njit(lambda x: x @ x)(np.ones(3)) == 3  # This needs the SciPy that we hid from it.
print(len(before))
"""
    alone = program.replace("from mimo_cfo", "energy = len  # ").replace("mimo_cfo.Receiver, ", "")
    assert run(program, XDG_CACHE_HOME=str(tmp_path)) == run(alone)


def test_the_diagnosis_has_one_blas_thread_and_the_user_gets_theirs_back(stream, monkeypatch):
    def threads():
        return min(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")

    monkeypatch.setattr(Diagnoser, "conclude", lambda _: threads())
    with threadpool_limits(2):
        assert (mimo_cfo.diagnose(stream, 20e6), threads()) == (1, 2)
        first, second = one_blas_thread(), one_blas_thread()  # as two threads that overlap
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert threads() == 1
        second.__exit__(None, None, None)
        assert threads() == 2
