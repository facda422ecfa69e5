"""Long reads are mapped into memory; they must give what short, copied reads give."""

import gzip
import os
import signal
import subprocess
import sys
import tarfile

import numpy as np
import pytest

from mimo_cfo.errors import InputError
from mimo_cfo.radio.recordings.opening import open_recording
from mimo_cfo.radio.source import LARGE_BLOCK_SAMPLES
from mimo_cfo.receiver.dsp.receiver import Receiver
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.recordings import foreign_sigmf, noise, three_frames

SAMPLES = noise(2, LARGE_BLOCK_SAMPLES + 100_001)


def opened(path, **description):
    recording = open_recording([path], sample_rate_hz=1e6, **description)
    recording.block_samples = LARGE_BLOCK_SAMPLES
    return recording


def read_all(path, **description):
    recording = opened(path, **description)
    recording.seek(3)
    blocks = [block.samples for block in iter(recording.read, None)]
    recording.close()
    assert len(blocks) == 2
    return np.hstack(blocks)


def test_raw_integers_and_numpy(tmp_path):
    integers = (SAMPLES.T.copy().view(np.float32) * 1000).astype(">i2")
    integers.tofile(tmp_path / "a.bin")
    got = read_all(tmp_path / "a.bin", sample_format="ci16_be", n_channels=2)
    np.testing.assert_array_equal(got, (integers / 32768).view(complex).T[:, 3:])
    np.save(tmp_path / "a.npy", SAMPLES)
    np.testing.assert_array_equal(read_all(tmp_path / "a.npy"), SAMPLES[:, 3:])


def test_archives_plain_and_compressed(tmp_path):
    meta = foreign_sigmf(tmp_path, SAMPLES.T.tobytes(), num_channels=2)
    with tarfile.open(tmp_path / "a.sigmf", "w") as archive:
        for path in (meta, meta.with_suffix(".sigmf-data")):
            archive.add(path, f"capture/{path.name}")
    (tmp_path / "b.sigmf.gz").write_bytes(gzip.compress((tmp_path / "a.sigmf").read_bytes(), 1))
    for path in (meta, tmp_path / "a.sigmf", tmp_path / "b.sigmf.gz"):
        np.testing.assert_array_equal(read_all(path), SAMPLES[:, 3:])


def test_a_file_shortened_before_the_read_is_named(tmp_path):
    SAMPLES[0].tofile(tmp_path / "a.cf32")
    recording = opened(tmp_path / "a.cf32")
    os.truncate(tmp_path / "a.cf32", 80_000)
    with pytest.raises(InputError, match="ends early"):
        recording.read()
    recording.close()


def test_a_file_shortened_under_the_receiver_is_an_error_and_no_bus_error(tmp_path):
    x = three_frames(2, frames=12)
    x.T.tofile(tmp_path / "a.cf32")
    recording = opened(tmp_path / "a.cf32", n_channels=2)
    block = recording.read()
    assert not block.samples.flags.writeable  # so it is mapped
    os.truncate(tmp_path / "a.cf32", 16 * 65_536)
    receiver = Receiver(Waveform(), 2, 20e6)
    frames = receiver.process(block).results + receiver.flush().results
    assert [(frame.ber, frame.damaged) for frame in frames] == [(0, False)] * 4
    np.testing.assert_array_equal(block.samples[:, :65_536], x[:, :65_536])
    assert not block.samples[:, 65_536:].any()
    with pytest.raises(InputError, match=r"a\.cf32 was shortened while it was read"):
        recording.close()
    recording.close()


def test_a_bus_error_in_other_memory_still_ends_the_program(tmp_path):
    program = """
import mmap, os, resource, sys
from mimo_cfo.radio.recordings.mapping import map_bytes
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
file = open(sys.argv[1], "rb")
ours, other = map_bytes(file, 0, 9), mmap.mmap(file.fileno(), 9, prot=mmap.PROT_READ)
os.truncate(sys.argv[1], 0)
print(ours[0], flush=True)
print(other[0])
"""
    (tmp_path / "a").write_bytes(b"123456789")
    command = [sys.executable, "-c", program, tmp_path / "a"]
    done = subprocess.run(command, capture_output=True, timeout=120)
    assert (done.stdout, done.returncode) == (b"0\n", -signal.SIGBUS)
