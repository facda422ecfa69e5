"""Reading flat out, in long blocks."""

import gzip
import os
import tarfile

import numpy as np
import pytest

from mimo_cfo.common.errors import InputError
from mimo_cfo.radio.recordings.opening import open_recording
from mimo_cfo.radio.source import large_block_samples
from tests.support.recordings import foreign_sigmf, noise

LARGE_BLOCK_SAMPLES = large_block_samples(2)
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
    got = read_all(tmp_path / "a.bin", sample_format="ci16_be", n_rx=2)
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


def test_samples_in_hand_outlive_a_file_that_is_shortened(tmp_path):
    SAMPLES[0].tofile(tmp_path / "a.cf32")
    recording = opened(tmp_path / "a.cf32")
    block = recording.read()
    os.truncate(tmp_path / "a.cf32", 0)
    np.testing.assert_array_equal(block.samples, SAMPLES[:1, :LARGE_BLOCK_SAMPLES])
    with pytest.raises(InputError, match="shortened while it was read"):
        recording.read()
    recording.close()
