import threading

import numpy as np
import pytest

from mimo_cfo.radio.recordings import recorder as recorder_module
from mimo_cfo.radio.recordings.recorder import Recorder
from mimo_cfo.radio.recordings.sigmf_writer import SigmfWriter
from mimo_cfo.radio.source import Block, SourceInfo
from tests.support.recordings import disk_full_at, noise, replay, replayed_samples

INFO = SourceInfo("radio", "test", 1e6, 2)
SAMPLES = noise(2, 1000)
BLOCKS = [Block(SAMPLES[:, start : start + 100], start) for start in range(0, 1000, 100)]


class SlowDisk(SigmfWriter):
    """Writes one block for each `turns.release()`."""

    def __init__(self, path):
        super().__init__(path, INFO)
        self.turns = threading.Semaphore(0)
        self.begun = threading.Semaphore(0)

    def write(self, block):
        self.begun.release()
        assert self.turns.acquire(timeout=20)
        super().write(block)


@pytest.fixture(autouse=True)
def backlog_of_three_blocks(monkeypatch):
    monkeypatch.setattr(recorder_module, "BACKLOG_BYTES", 3 * BLOCKS[0].samples.nbytes)


def test_a_live_recorder_drops_blocks_and_marks_the_gap(tmp_path):
    disk = SlowDisk(tmp_path / "a")
    recorder = Recorder(disk, live=True)
    for block in BLOCKS[:9]:
        recorder.put(block)
    assert recorder.dropped_samples == 600
    disk.turns.release(4)
    assert all(disk.begun.acquire(timeout=20) for _ in range(2))
    recorder.put(BLOCKS[9])
    recorder.close()
    recorder.close()
    found = [(b.start_sample, b.end_sample, b.after_gap) for b in replay(tmp_path / "a")[1]]
    assert found == [(0, 300, False), (900, 1000, True)]
    assert recorder.error is None


def test_any_other_recorder_waits_and_loses_nothing(tmp_path):
    disk = SlowDisk(tmp_path / "a")
    recorder = Recorder(disk, live=False)
    feeder = threading.Thread(target=lambda: [recorder.put(block) for block in BLOCKS])
    feeder.start()
    feeder.join(0.1)
    assert feeder.is_alive()
    disk.turns.release(10)
    feeder.join()
    recorder.close()
    assert recorder.dropped_samples == 0
    np.testing.assert_array_equal(replayed_samples(tmp_path / "a"), SAMPLES)


def test_a_full_disk_is_reported_and_blocks_nobody(tmp_path):
    recorder = Recorder(SigmfWriter(tmp_path / "a", INFO), live=False)
    with disk_full_at(4000):
        for block in BLOCKS:
            recorder.put(block)
        recorder.close()
    assert "a.sigmf-data: File too large" in str(recorder.error)
    assert recorder.dropped_samples == 800
    np.testing.assert_array_equal(replayed_samples(tmp_path / "a"), SAMPLES[:, :200])


def test_writing_goes_on_while_the_cache_waits_for_a_slow_disk(tmp_path):
    disk, waiting, free = SlowDisk(tmp_path / "a"), threading.Event(), threading.Event()
    release_cache = disk.release_cache
    disk.release_cache = lambda: (waiting.set(), free.wait(20), release_cache())
    recorder = Recorder(disk, live=True)
    assert waiting.wait(20)
    for block in BLOCKS:
        recorder.put(block)
        assert disk.begun.acquire(timeout=20)
        disk.turns.release()
    free.set()
    recorder.close()
    assert np.array_equal(replayed_samples(tmp_path / "a.sigmf-meta"), SAMPLES)
