"""The threads: limits, losses, overload and the files they write."""

import gc
import threading
import weakref
from itertools import chain, repeat

import numpy as np
import pytest

from mimo_cfo import make_frame, read_frames
from mimo_cfo.common.errors import MimoCfoError, RadioLostError
from mimo_cfo.radio.recordings.opening import open_recording
from mimo_cfo.radio.source import BLOCK_SAMPLES, Block
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.receiver.pipeline import reader
from mimo_cfo.results.logs import read_log
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.command import wait_until
from tests.support.recordings import disk_full_at, replayed_samples
from tests.support.runs import ListedSource, finished, run_on, run_through
from tests.support.signals import cable, column, receive, scatter

FULL = Waveform()


def periodic(cfos):
    rng = np.random.default_rng(1)
    return scatter(rng, FULL, [cable(2)] * len(cfos), cfos, 25, gaps=(2240, 2240))


def test_the_threads_give_what_the_receiver_gives(tmp_path):
    samples, _ = periodic(np.linspace(-30, 30, 40))
    run = run_through(samples, FULL, log=tmp_path / "log.csv")
    results = receive(FULL, samples)
    assert run.take_results() == list(read_log(tmp_path / "log.csv")) == results
    assert (run.error, run.lately.locked, run.totals.missed) == (None, True, 0)
    assert run.totals.cfo_hz.std == pytest.approx(np.std(column(results, "cfo_hz"), ddof=1))


@pytest.mark.parametrize(("limits", "count"), [({"frames": 7}, 7), ({"duration_s": 0.005}, 6)])
def test_a_limited_recording_replays_to_the_same_log(tmp_path, limits, count):
    outputs = {"record": tmp_path / "run.sigmf-meta", "channels": tmp_path / "h.npy"}
    results = run_through(periodic([1.5] * 30)[0], FULL, **outputs, **limits).take_results()
    assert len(results) == len(np.load(outputs["channels"])) == count
    assert list(read_frames(outputs["record"])) == results


def test_corrected_samples_have_no_cfo_left(tmp_path):
    samples, starts = periodic(np.linspace(-30, 30, 12))
    outputs = {"corrected": tmp_path / "corrected.sigmf-meta"}
    run_through(samples, FULL, **outputs)
    np.testing.assert_allclose(abs(replayed_samples(outputs["corrected"])), abs(samples), rtol=1e-4)
    again = list(read_frames(outputs["corrected"]))
    np.testing.assert_array_equal(column(again, "start_sample"), starts)
    np.testing.assert_allclose(column(again, "cfo_hz"), 0, atol=0.1)


def test_a_gap_is_counted_and_so_are_the_frames_in_it():
    samples, starts = periodic([1.5] * 12)
    blocks = [Block(samples[:, :60_000], 0), Block(samples[:, 110_000:], 110_000, after_gap=True)]
    run = run_through(blocks, FULL)
    assert column(run.take_results(), "start_sample").tolist() == [*starts[:3], *starts[7:]]
    assert (run.reader.gaps, run.reader.lost_samples) == (1, 50_000)
    assert run.totals.missed == 4


def test_bursts_at_irregular_times_are_not_counted_as_missed():
    rng = np.random.default_rng(2)
    samples, _ = scatter(rng, FULL, [cable(2)] * 8, [0] * 8, 20, gaps=(20_000, 70_000))
    totals = run_through(samples, FULL).totals
    assert (totals.frames, totals.missed) == (8, 0)


def test_overload_sheds_redraws_then_payloads_then_blocks(monkeypatch):
    samples = np.tile(make_frame(), 4)
    source = ListedSource((Block(samples, i * BLOCK_SAMPLES) for i in range(150)), kind="radio")
    run, measure, behind = run_on(source, FULL), StreamReceiver.measure, []

    def stalled(receiver, block, detail, demodulate=True):
        if run.state == "running" and block:
            source.drained.wait()
            behind.append((run.processor.behind, not demodulate))
        return measure(receiver, block, detail, demodulate)

    monkeypatch.setattr(StreamReceiver, "measure", stalled)
    finished(run)
    assert list(dict.fromkeys(behind[1:])) == [(True, True), (True, False), (False, False)]
    assert run.losses.dropped_samples + run.publisher.samples == 150 * BLOCK_SAMPLES
    assert 0 < run.losses.dropped_samples < 30 * BLOCK_SAMPLES
    results = run.take_results()
    assert run.totals.without_payload == sum(r.evm_db is None for r in results) > 0
    assert {result.start_sample % 16_384 for result in results} == {0}


def test_the_frame_limit_ends_a_run_whose_source_has_gone_quiet():
    nothing = Block(np.zeros((2, 0), np.complex64), 4 * 16_384)
    blocks = chain([Block(np.tile(make_frame(), 4), 0)], repeat(nothing))
    run = run_on(ListedSource(blocks), FULL, frames=2)
    finished(run)
    assert (run.totals.frames, run.error) == (2, None)


def test_a_read_that_never_returns_is_a_lost_radio(monkeypatch):
    monkeypatch.setattr(reader, "_STUCK_S", 0.2)
    release = threading.Event()

    def blocks():
        yield Block(make_frame(), 0)
        release.wait()

    run = run_on(ListedSource(blocks(), kind="radio"), FULL)
    finished(run)
    release.set()
    assert isinstance(run.error, RadioLostError)
    assert (run.totals.frames, run.connection.source.closed) == (1, True)


@pytest.mark.parametrize(("output", "name"), [("log", "a.jsonl"), ("record", "a.sigmf-meta")])
def test_a_full_disk_ends_the_run_and_names_the_file(tmp_path, output, name):
    samples, _ = periodic([1.5] * 30)
    receive(FULL, samples)  # so that the compiler's cache is not what fills the disk
    with disk_full_at(5000):
        run = run_through(samples, FULL, **{output: tmp_path / name})
    assert f"Cannot write {tmp_path / 'a.'}" in str(run.error)


def test_seeking_back_counts_and_writes_nothing_twice(tmp_path):
    samples, starts = periodic([1.5] * 40)
    blocks = [Block(samples[:, :60_000], 0), Block(samples[:, 110_000:], 110_000, after_gap=True)]
    run_through(blocks, FULL, record=tmp_path / "a.sigmf-meta")
    recording = open_recording([tmp_path / "a.sigmf-meta"])
    outputs = {"log": tmp_path / "log.csv", "record": tmp_path / "copy.sigmf-meta"}
    run, read, seeks = run_on(recording, FULL, **outputs), recording.read, [9, 0]

    def read_then_seek():
        block = read()
        if seeks and recording.position > 200_000:
            run.reader.seek(seeks.pop())
        return block

    recording.read = read_then_seek
    run.reader.speed = 1e3
    finished(run)
    assert len(run.take_results()) > 50
    assert column(list(read_log(outputs["log"])), "start_sample").tolist() == [
        *starts[:3],
        *starts[7:],
    ]
    assert (run.totals.frames, run.totals.missed, run.reader.gaps) == (36, 4, 1)
    assert run.publisher.samples == samples.shape[1] - 50_000
    copies = [replayed_samples(tmp_path / f"{name}.sigmf-meta") for name in ("a", "copy")]
    np.testing.assert_array_equal(*copies)


def test_a_log_can_begin_and_end_during_a_run(tmp_path):
    samples, starts = periodic([1.5] * 12)

    def blocks():
        yield Block(samples[:, :70_000], 0)
        wait_until(lambda: run.totals.frames == 4)
        run.outputs.change_log(tmp_path / "a.csv")
        yield Block(samples[:, 70_000:140_000], 70_000)
        wait_until(lambda: run.totals.frames == 8)
        run.outputs.change_log(None)
        yield Block(samples[:, 140_000:], 140_000)

    run = run_on(ListedSource(blocks()), FULL)
    finished(run)
    assert column(list(read_log(tmp_path / "a.csv")), "start_sample").tolist() == [*starts[4:8]]
    with pytest.raises(MimoCfoError, match="run is over"):
        run.outputs.change_log(tmp_path / "b.csv")


def test_outputs_that_cannot_all_open_leave_everything_as_it_was(tmp_path):
    (tmp_path / "old.csv").write_text("precious")
    outputs = {
        "log": tmp_path / "old.csv",
        "channels": tmp_path / "h.npy",
        "record": tmp_path / "absent/a",
    }
    (tmp_path / "absent").mkdir()
    run = run_on(ListedSource([]), FULL, force=True, **outputs)
    (tmp_path / "absent").rmdir()
    with pytest.raises(MimoCfoError, match="absent"), run:
        run.start()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_a_failed_live_run_keeps_nothing_alive():
    def blocks():
        raise RadioLostError("gone")
        yield

    run = run_on(ListedSource(blocks(), kind="radio"), FULL)
    finished(run)
    assert isinstance(run.error, RadioLostError)
    alive = weakref.ref(run)
    del run
    wait_until(lambda: (gc.collect(), alive())[1] is None, 10)
