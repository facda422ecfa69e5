"""Helpers for tests of recordings, logs and other files."""

import json
import resource
from contextlib import closing, contextmanager
from unittest.mock import patch

import numpy as np

from mimo_cfo import Waveform, make_frame
from mimo_cfo.radio.recordings.formats import mat_reader, mat_to_npz
from mimo_cfo.radio.recordings.opening import open_recording
from mimo_cfo.results.record import FrameResult


def noise(n_channels, n_samples, seed=0):
    """`(channel, sample)` values that every format from 8 bits up holds exactly."""
    steps = np.random.default_rng(seed).integers(-128, 128, (2, n_channels, n_samples))
    return ((steps[0] + 1j * steps[1]) / 128).astype(np.complex64)


def components(samples):
    """The I and Q values of `(channel, sample)`, in the order of an interleaved file."""
    return np.stack([samples.real.T, samples.imag.T], axis=-1).ravel().astype(float)


def replay(*paths, **options):
    """A recording's info and all its blocks."""
    with closing(open_recording(paths, **options)) as recording:
        return recording.info, list(iter(recording.read, None))


def replayed_samples(*paths, **options):
    return np.hstack([block.samples for block in replay(*paths, **options)[1]])


def foreign_sigmf(folder, data, captures=(), name="capture", **fields):
    """Write a SigMF pair without our writer. Keywords are core fields; None leaves one out."""
    fields = {"datatype": "cf32_le", "sample_rate": 1e6, "version": "1.2.0", **fields}
    document = {
        "global": {f"core:{key}": value for key, value in fields.items() if value is not None},
        "captures": [{f"core:{key}": value for key, value in c.items()} for c in captures],
        "annotations": [],
    }
    (folder / f"{name}.sigmf-data").write_bytes(bytes(data))
    meta = folder / f"{name}.sigmf-meta"
    meta.write_text(json.dumps(document))
    return meta


@contextmanager
def matlab_in_process():
    """Spare a process for each MATLAB file. Only for whole files, since damage can crash SciPy."""

    def convert(path, _n_bytes, npz):
        mat_to_npz.convert(str(path), mat_reader.MAX_VARIABLES, npz)

    with patch.object(mat_reader, "_convert", convert):
        yield


@contextmanager
def disk_full_at(n_bytes):
    """Writes stop short at this file size and then fail, as they do on a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (n_bytes, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def frame_result(index=0, **changes):
    """A plausible record of the `index`-th frame at the default period and rate."""
    start_sample = changes.pop("start_sample", 100 + 16_384 * index)
    values = {
        "start_sample": start_sample,
        "time_s": start_sample / 20e6,
        "cfo_hz": 12_345.6789 + index,
        "cfo_subcarriers": 0.6320987,
        "cfo_ppm": 5.03905,
        "cfo_std_hz": 0.61,
        "cfo_bound_hz": 0.52,
        "cfo_ambiguous": False,
        "cfo_ts0_hz": 12_350.25,
        "cfo_rpbe_hz": None,
        "icfo": 1,
        "fcfo": -0.3679,
        "snr_db": 25.5,
        "snr_rx_db": [28.5, None],
        "clock_error_ppm": -4.25,
        "ber": 0.0,
        "evm_db": [-24.5, None],
        "tx_heard": [0],
        "damaged": False,
        "sample_rate_hz": 20e6,
        "frequency_hz": 2.45e9,
    }
    return FrameResult(**{**values, **changes})


def three_frames(n_channels=1, *, frames=3, cfo_hz=12_345, rate_hz=20e6, snr_db=30):
    """A capture made by formula: `(channel, sample)` complex64, peaking at half of full scale."""
    rng = np.random.default_rng(1)
    sent = np.pad(np.tile(make_frame(Waveform(n_tx=n_channels)), frames), ((0, 0), (1000, 1000)))
    x = np.array([[1, 0.3j], [-0.2, 0.9j]])[:n_channels, :n_channels] @ sent
    x = x * np.exp(2j * np.pi * cfo_hz / rate_hz * np.arange(x.shape[1]))
    x += 0.2 * 10 ** (-snr_db / 20) * rng.normal(size=(*x.shape, 2)) @ [1, 1j] / np.sqrt(2)
    return (0.5 * x / abs(x.view(float)).max()).astype(np.complex64)
