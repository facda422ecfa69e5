"""The threads: limits, losses, overload and the files they write."""

import threading

import numpy as np
import pytest

from mimo_cfo import make_frame, read_frames
from mimo_cfo.errors import RadioLostError
from mimo_cfo.radio.source import BLOCK_SAMPLES, Block
from mimo_cfo.receiver.dsp.receiver import Receiver
from mimo_cfo.receiver.pipeline import ring
from mimo_cfo.receiver.pipeline.exports import OutputPaths
from mimo_cfo.receiver.pipeline.pipeline import Pipeline
from mimo_cfo.results.logs import read_log
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.recordings import disk_full_at, replayed_samples
from tests.support.signals import cable, column, receive, scatter

FULL = Waveform()


def periodic(cfos):
    rng = np.random.default_rng(1)
    return scatter(rng, FULL, [cable(2)] * len(cfos), cfos, 25, gaps=(2240, 2240))


def test_the_threads_give_what_the_receiver_gives(run_pipeline, tmp_path):
    samples, _ = periodic(np.linspace(-30, 30, 40))
    pipeline = run_pipeline(samples, FULL, OutputPaths(log=tmp_path / "log.csv"))
    results = receive(FULL, samples)
    assert pipeline.take_results() == list(read_log(tmp_path / "log.csv")) == results
    assert (pipeline.error, pipeline.health.reason, pipeline.tally.missed) == (None, None, 0)
    assert pipeline.tally.cfo_hz.std == pytest.approx(np.std(column(results, "cfo_hz"), ddof=1))


@pytest.mark.parametrize(("limits", "count"), [({"max_frames": 7}, 7), ({"duration_s": 0.005}, 6)])
def test_a_limited_recording_replays_to_the_same_log(run_pipeline, tmp_path, limits, count):
    outputs = OutputPaths(record=tmp_path / "run.sigmf-meta", channels=tmp_path / "h.npy")
    results = run_pipeline(periodic([1.5] * 30)[0], FULL, outputs, **limits).take_results()
    assert len(results) == len(np.load(outputs.channels)) == count
    assert list(read_frames(outputs.record)) == results


def test_corrected_samples_have_no_cfo_left(run_pipeline, tmp_path):
    samples, starts = periodic(np.linspace(-30, 30, 12))
    outputs = OutputPaths(corrected=tmp_path / "corrected.sigmf-meta")
    run_pipeline(samples, FULL, outputs)
    np.testing.assert_allclose(abs(replayed_samples(outputs.corrected)), abs(samples), rtol=1e-4)
    again = list(read_frames(outputs.corrected))
    np.testing.assert_array_equal(column(again, "start_sample"), starts)
    np.testing.assert_allclose(column(again, "cfo_hz"), 0, atol=0.1)


def test_a_gap_is_counted_and_so_are_the_frames_in_it(run_pipeline):
    samples, starts = periodic([1.5] * 12)
    blocks = [Block(samples[:, :60_000], 0), Block(samples[:, 110_000:], 110_000, after_gap=True)]
    pipeline = run_pipeline(blocks, FULL)
    assert column(pipeline.take_results(), "start_sample").tolist() == [*starts[:3], *starts[7:]]
    assert (pipeline.capture.gaps, pipeline.capture.lost_samples) == (1, 50_000)
    assert pipeline.tally.missed == 4


def test_bursts_at_irregular_times_are_not_counted_as_missed(run_pipeline):
    rng = np.random.default_rng(2)
    samples, _ = scatter(rng, FULL, [cable(2)] * 8, [0] * 8, 20, gaps=(20_000, 70_000))
    tally = run_pipeline(samples, FULL).tally
    assert (tally.frames, tally.missed) == (8, 0)


def test_overload_sheds_redraws_then_payloads_then_blocks(listed_source, monkeypatch):
    samples = np.tile(make_frame(), 4)
    source = listed_source((Block(samples, i * BLOCK_SAMPLES) for i in range(150)), kind="radio")
    pipeline, process, behind = Pipeline(source, FULL, watched=True), Receiver.process, []

    def stalled(receiver, block, **options):
        if pipeline.state == "running":
            source.drained.wait()
            behind.append((pipeline.behind, not options["demodulate"]))
        return process(receiver, block, **options)

    monkeypatch.setattr(Receiver, "process", stalled)
    pipeline.start()
    assert pipeline.wait(300)
    assert list(dict.fromkeys(behind[1:])) == [(True, True), (True, False), (False, False)]
    assert pipeline.dropped_samples + pipeline.samples == 150 * BLOCK_SAMPLES
    assert 0 < pipeline.dropped_samples < 30 * BLOCK_SAMPLES
    results = pipeline.take_results()
    assert pipeline.tally.without_payload == sum(r.evm_db is None for r in results) > 0
    assert {result.start_sample % 16_384 for result in results} == {0}


def test_a_read_that_never_returns_is_a_lost_radio(listed_source, monkeypatch):
    monkeypatch.setattr(ring, "_STUCK_S", 0.2)
    release = threading.Event()

    def blocks():
        yield Block(make_frame(), 0)
        release.wait()

    pipeline = Pipeline(listed_source(blocks(), kind="radio"), FULL)
    pipeline.start()
    assert pipeline.wait(300)
    release.set()
    assert isinstance(pipeline.error, RadioLostError)
    assert (pipeline.tally.frames, pipeline.source.closed) == (1, True)


@pytest.mark.parametrize(("output", "name"), [("log", "a.jsonl"), ("record", "a.sigmf-meta")])
def test_a_full_disk_ends_the_run_and_names_the_file(run_pipeline, tmp_path, output, name):
    samples, _ = periodic([1.5] * 30)
    receive(FULL, samples)  # so that the compiler's cache is not what fills the disk
    with disk_full_at(5000):
        pipeline = run_pipeline(samples, FULL, OutputPaths(**{output: tmp_path / name}))
    assert f"Cannot write {tmp_path / 'a.'}" in str(pipeline.error)
