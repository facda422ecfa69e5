"""Every reader, on seeded damage to its headers: it reads the file or refuses it in words."""

import gzip
import json
from contextlib import closing
from itertools import islice

import numpy as np
import pytest
import scipy.io

from mimo_cfo.common.errors import InputError
from mimo_cfo.radio.recordings.opening import open_recording
from tests.radio.recordings.test_kinds import FILES, ONE, X, decoded
from tests.support import other_tools as tools
from tests.support.other_tools import saved

METADATA = json.dumps(
    {
        "global": {"core:datatype": "cf32_le", "core:sample_rate": 1e6, "core:num_channels": 2},
        "captures": [
            {"core:sample_start": 0, "core:header_bytes": 16, "core:frequency": 1e9},
            {"core:sample_start": 9, "core:global_index": 99, "core:datetime": "2026-01-01T00:00Z"},
        ],
    }
).encode()
ARCHIVE = tools.tar({"a.sigmf-meta": METADATA, "a.sigmf-data": X.tobytes()})
INTACT = {
    "x.wav": FILES["WAV of SDR#"][1],
    "x.rf64": FILES["RF64"][1],
    "x.w64": decoded(ONE, format="W64", subtype="PCM_24"),
    "x.sdriq": FILES["SDRangel 24"][1],
    "x.bb": FILES["MATLAB baseband"][1],
    "x.meta": FILES["GNU Radio"][1],
    "x.iq.tar": FILES["iq.tar"][1],
    "x.npy": saved(np.save, X),
    "x.npz": saved(np.savez, x=X[:, :9], fs=1e6),
    "packed.npz": saved(np.savez_compressed, x=X[:, :9], fs=1e6),
    "x.h5": FILES["HDF5"][1],
    "x.csv": b"# fs = 1e6\nt (s),I,Q\n" + b"".join(b"%de-6,0.5,-1\n" % n for n in range(30)),
    "a.sigmf-meta": METADATA,
    "x.sigmf-collection": b'{"collection": {"core:streams": [{"name": "a"}, ["a", "0"]]}}',
    "x.sigmf": ARCHIVE,
    "x.sigmf.gz": gzip.compress(ARCHIVE, mtime=0),
    "x.mat": saved(scipy.io.savemat, {"s": {"x": X[:, :9], "fs": 1e6}}),
}
HEADER_BYTES = {"x.h5": 3000, "x.iq.tar": 1100, "x.sigmf": 900, "x.npz": 900, "x.mat": 400}
EXTREMES = [b"\0\0\0\0", b"\xff\xff\xff\xff", b"\xff\xff\xff\x7f", b"\0\0\xf8\x7f", b"9e99", b"-"]


def damaged(intact, header_bytes, rng):
    """Cut short, or with one to three places overwritten."""
    data, reach = bytearray(intact), min(header_bytes, len(intact))
    if rng.random() < 0.2:
        return data[: rng.integers(reach)]
    for place in rng.integers(reach, size=rng.integers(1, 4)):
        new = rng.bytes(1) if rng.random() < 0.6 else EXTREMES[rng.integers(len(EXTREMES))]
        data[place : place + len(new)] = new
    return data


def is_refused(path):
    try:
        with closing(open_recording([path], sample_rate_hz=1e6)) as recording:
            for block in islice(iter(recording.read, None), 5):
                assert block.samples.dtype == np.complex64
                assert len(block.samples) == recording.info.n_channels
    except InputError as error:
        assert path.parent.name in str(error) or path.name in str(error)
        return True
    return False


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", INTACT)
def test_damage_gives_a_clear_error_or_samples(tmp_path, name):
    (tmp_path / "a.sigmf-meta").write_bytes(METADATA)
    (tmp_path / "a.sigmf-data").write_bytes(X.tobytes())
    path, rng = tmp_path / name, np.random.default_rng(1)
    path.write_bytes(INTACT[name])
    assert not is_refused(path)
    trials, refused = 8 if name == "x.mat" else 150, 0  # Each MATLAB file takes a process.
    for _ in range(trials):
        path.write_bytes(damaged(INTACT[name], HEADER_BYTES.get(name, 250), rng))
        refused += is_refused(path)
    assert refused > trials / 20
