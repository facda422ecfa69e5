"""MATLAB, .npz and HDF5 files share one way to find the samples, the rate and the carrier."""

import h5py
import numpy as np
import pytest
import scipy.io

from mimo_cfo.radio.recordings.choice import RecordingChoice, SettingError
from mimo_cfo.radio.recordings.opening import unstated
from tests.support.recordings import matlab_in_process, noise, replay, replayed_samples

X = noise(2, 1200)


def save_mat(path, variables):
    nested = {}
    for name, value in variables.items():
        outer, _, inner = name.partition(".")
        nested[outer] = nested.get(outer, {}) | {inner: value} if inner else value
    scipy.io.savemat(path, nested, appendmat=False)


def save_npz(path, variables):
    with path.open("wb") as file:
        np.savez(file, **variables)


def save_hdf5(path, variables):
    with h5py.File(path, "w") as root:
        for name, value in variables.items():
            root[name.replace(".", "/")] = value


@pytest.fixture(params=[save_mat, save_npz, save_hdf5])
def saving(request, tmp_path):
    def save(variables):
        request.param(tmp_path / "a.dat", variables)
        return tmp_path / "a.dat"

    with matlab_in_process():
        yield save


@pytest.mark.parametrize(
    "variables",
    [
        {"rx.samples": X.T, "rx.Fs": 2e7, "tx.fs": 1e7, "t": np.arange(1200.0)},
        {"I": X.real, "Q": X.imag, "SampleRate": 20_000_000},
        {"data_re": X.real.T, "data_im": X.imag.T, "XDelta": 5e-8},
        {"ch1": X[1], "ch0": X[0], "h": noise(2, 64), "samp_rate": 2e7},
        {"I1": X[0].real, "Q1": X[0].imag, "I2": X[1].real, "Q2": X[1].imag, "fs_hz": 2e7},
        {"iq": np.stack([X.real, X.imag], axis=-1), "fs": 2e7},
        {"iq": (np.stack([X.real, X.imag], axis=-1) * 32768).astype("i2"), "fs": 2e7},
    ],
    ids=lambda variables: ",".join(variables),
)
def test_layouts(saving, variables):
    info, (block,) = replay(saving(variables))
    np.testing.assert_array_equal(block.samples, X)
    assert (info.sample_rate_hz, info.warnings) == (2e7, ())


def test_several_candidates_are_listed_and_one_is_chosen_by_name(saving):
    path = saving({"snr10": X[0], "snr20": X[1], "rx.samples": X, "fs": 2e7})
    with pytest.raises(SettingError, match=r"several arrays.*`variable`") as caught:
        replay(path)
    assert sorted(caught.value.options) == ["rx.samples", "snr10", "snr20"]
    assert "--" not in caught.value.problem
    assert unstated(RecordingChoice((path,))) == {"variable": caught.value.options}
    for name, expected in [("rx.samples", X), ("rx", X), ("snr20,snr10", X[::-1])]:
        np.testing.assert_array_equal(replayed_samples(path, variable=name), expected)
    with pytest.raises(SettingError, match=r"no array 'tx'.*snr10"):
        replay(path, variable="tx")


def test_two_rates_are_not_guessed_between(saving):
    path = saving({"x": X, "fs": 2e7, "sample_rate": 1e7})
    with pytest.raises(SettingError, match=r"several sample rates \(10 MS/s, 20 MS/s\)"):
        replay(path)
    assert replay(path, sample_rate_hz=1e7)[0].sample_rate_hz == 1e7


@matlab_in_process()
def test_a_matlab_cell_of_channels(tmp_path):
    cell = np.empty(2, object)
    cell[:] = list(X)
    scipy.io.savemat(tmp_path / "a.mat", {"rx": cell, "fs": 2e7})
    np.testing.assert_array_equal(replayed_samples(tmp_path / "a.mat"), X)
