import os
import subprocess
import sys
import tracemalloc
from contextlib import closing
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from mimo_cfo.common.errors import InputError
from mimo_cfo.radio.recordings.opening import open_recording
from mimo_cfo.radio.source import BLOCK_SAMPLES
from tests.support.recordings import (
    components,
    foreign_sigmf,
    matlab_in_process,
    noise,
    replay,
    replayed_samples,
)

RATE = {"sample_rate_hz": 1e6}


def raw(suffix, dtype, scale):
    def save(folder, x):
        (components(x) * scale).astype(dtype).tofile(folder / f"x{suffix}")
        return [folder / f"x{suffix}"]

    return save


def file_per_channel(folder, x):
    for channel, row in enumerate(x):
        row.tofile(folder / f"{channel}.cfile")
    return [folder / f"{channel}.cfile" for channel in range(len(x))]


def sigmf_per_channel(folder, x):
    return [foreign_sigmf(folder, row.tobytes(), name=str(i)) for i, row in enumerate(x)]


def npy(arrange):
    def save(folder, x):
        np.save(folder / "x.npy", arrange(x))
        return [folder / "x.npy"]

    return save


def mat(arrange, compress=False):
    def save(folder, x):
        variables = {"note": "text", "rx": arrange(x), "setup": {"gain": 3}, "t": np.arange(5.0)}
        scipy.io.savemat(folder / "x.mat", variables, do_compression=compress)
        return [folder / "x.mat"]

    return save


def mat73(arrange, component="<f8", scale=1):
    def save(folder, x):
        stored = arrange(x).T * scale  # MATLAB's column-major arrays appear transposed in HDF5.
        with h5py.File(folder / "x.mat", "w", userblock_size=512) as file:
            pairs = np.rec.fromarrays(
                [stored.real, stored.imag], [("real", component), ("imag", component)]
            )
            file.create_dataset("rx", data=pairs, compression="lzf")
            file["Fs"] = [[1e6]]
            file.create_group("#refs#")
        with (folder / "x.mat").open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
        return [folder / "x.mat"]

    return save


FORMATS = {
    "cf32": raw(".cf32", "<f4", 1),
    "cs16": raw(".CS16", "<i2", 32768),
    "cs8": raw(".cs8", "i1", 128),
    "file per channel": file_per_channel,
    "sigmf per channel": sigmf_per_channel,
    "npy rows": npy(np.squeeze),
    "npy columns": npy(lambda x: x.T.copy()),
    "npy column-major big-endian": npy(lambda x: x.T.astype(">c16", order="F")),
    "mat rows": mat(lambda x: x),
    "mat columns": mat(lambda x: x.T.astype(complex)),
    "mat compressed rows": mat(lambda x: x.astype(complex), compress=True),
    "mat compressed columns": mat(lambda x: x.T, compress=True),
    "mat 7.3 rows": mat73(lambda x: x),
    "mat 7.3 int16 columns": mat73(lambda x: x.T, "<i2", 32768),
}
every_format = pytest.mark.parametrize("save", FORMATS.values(), ids=FORMATS)


@every_format
@settings(derandomize=True, deadline=None, max_examples=5, database=None)
@given(n_channels=st.integers(1, 8), n_samples=st.integers(9, 300), position=st.integers(0, 8))
@matlab_in_process()
def test_every_format_gives_the_same_samples(
    tmp_path_factory, save, n_channels, n_samples, position
):
    x = noise(n_channels, n_samples)
    paths = save(tmp_path_factory.mktemp("format"), x)
    with closing(open_recording(paths, n_rx=n_channels, **RATE)) as recording:
        assert (recording.info.total_samples, recording.info.warnings) == (n_samples, ())
        assert set(paths) <= set(recording.files)
        whole = recording.read()
        assert (recording.position, recording.read()) == (n_samples, None)
        recording.seek(position)
        rest = recording.read()
    assert (whole.samples.dtype, whole.start_sample, whole.after_gap) == (np.complex64, 0, False)
    np.testing.assert_array_equal(whole.samples, x)
    assert (rest.start_sample, rest.after_gap) == (position, True)
    np.testing.assert_array_equal(rest.samples, x[:, position:])


@pytest.mark.parametrize("name", [name for name in FORMATS if not name.startswith("mat c")])
def test_every_format_streams(tmp_path, name):
    x = np.tile(noise(2, 1001), 12 * BLOCK_SAMPLES // 1000)
    paths = FORMATS[name](tmp_path, x)
    open_recording(paths, **RATE).close()  # So that imports are not counted.
    tracemalloc.start()
    try:
        with closing(open_recording(paths, n_rx=2, **RATE)) as recording:
            for block in iter(recording.read, None):
                assert np.array_equal(block.samples, x[:, block.start_sample : block.end_sample])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert block.end_sample == x.shape[1]
    assert peak < 0.7 * x.nbytes


def test_a_damaged_hdf5_type_is_refused_before_it_is_read(tmp_path):
    (path,) = FORMATS["mat 7.3 rows"](tmp_path, noise(2, 20))
    exponent_bias = b"\x34\x0b\x00\x34\xff\x03"
    path.write_bytes(path.read_bytes().replace(exponent_bias, exponent_bias[:-2] + b"\x01\x03", 1))
    with pytest.raises(InputError, match="damaged"):
        replay(path)


def test_rtl_sdr_samples_are_centred(tmp_path):
    (tmp_path / "x.bin").write_bytes(bytes([0, 255, 127, 128]))
    samples = replayed_samples(tmp_path / "x.bin", sample_format="cu8", **RATE)
    np.testing.assert_array_equal(samples * 128, [[-127.5 + 127.5j, -0.5 + 0.5j]])


@matlab_in_process()
def test_files_that_matlab_itself_wrote_read_as_in_scipy():
    """SciPy's own examples: either byte order, compressed or not."""
    paths = sorted(Path(scipy.io.matlab.__file__).parent.glob("tests/data/testcomplex_[5-7]*.mat"))
    if not paths:
        pytest.skip("this SciPy comes without its example files")
    for path in paths:
        expected = scipy.io.loadmat(path)["testcomplex"].astype(np.complex64)
        np.testing.assert_array_equal(replayed_samples(path, **RATE), expected)


def test_a_mat_file_can_state_its_rate_and_carrier(tmp_path):
    variables = {"rx": noise(2, 5000), "h": noise(2, 64), "Fs": 2e7, "center_freq": 915_000_000}
    scipy.io.savemat(tmp_path / "x.mat", variables, do_compression=True)
    info, _ = replay(tmp_path / "x.mat")
    assert (info.sample_rate_hz, info.frequency_hz, info.total_samples) == (2e7, 915e6, 5000)
    assert "took the samples from rx; 20 MS/s from Fs" in info.notes[0]
    assert replay(*FORMATS["mat 7.3 rows"](tmp_path, noise(1, 9)))[0].sample_rate_hz == 1e6


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"a": np.ones(9), "b": np.ones(9)}, r"no complex array.* a \(1, 9\), b"),
        ({"a": noise(1, 9), "b": noise(1, 9)}, "several arrays.* a .* b .*`variable`"),
        ({"a": noise(9, 99)}, "9 channels"),
        ({"a": noise(2, 12).reshape(2, 3, 4)}, "3 dimensions"),
        ({"a": noise(1, 9), "fs": 20}, "does not state its sample rate"),
    ],
)
@matlab_in_process()
def test_an_unusable_mat_file_is_explained(tmp_path, variables, cause):
    scipy.io.savemat(tmp_path / "x.mat", variables)
    with pytest.raises(InputError, match=cause):
        replay(tmp_path / "x.mat")


@pytest.mark.parametrize(
    ("array", "cause"), [(np.ones(9), "real-valued"), (np.array([{}]), "objects")]
)
def test_an_unusable_npy_file_is_explained(tmp_path, array, cause):
    np.save(tmp_path / "x.npy", array)
    with pytest.raises(InputError, match=cause):
        replay(tmp_path / "x.npy", **RATE)


@pytest.mark.parametrize("name", ["cs16", "file per channel", "npy rows", "npy columns"])
def test_a_last_sample_cut_short_gives_a_warning(tmp_path, name):
    x = noise(2, 50)
    paths = FORMATS[name](tmp_path, x)
    os.truncate(paths[-1], paths[-1].stat().st_size - 1)
    info, (block,) = replay(*paths, n_rx=2, **RATE)
    np.testing.assert_array_equal(block.samples, x[:, :-1])
    assert "cut short" in info.warnings[0]


def test_flags_override_the_file(tmp_path):
    x = noise(3, 50)
    captures = [{"sample_start": 0, "frequency": 1e9}]
    meta = foreign_sigmf(tmp_path, x.T.tobytes(), captures, num_channels=3)
    info, (block,) = replay(meta, sample_rate_hz=2e6, frequency_hz=2e9, n_rx=2)
    assert (info.sample_rate_hz, info.n_channels, block.tuning.frequency_hz) == (2e6, 2, 2e9)
    assert "states 1 MS/s" in info.warnings[0]
    np.testing.assert_array_equal(block.samples, x[:2])


@pytest.mark.parametrize(
    ("names", "options", "cause"),
    [
        (["a.cf32"], {}, "`sample_rate_hz"),
        (["a.dat"], RATE, "`sample_format"),
        (["a.f32"], RATE, "real-valued"),
        (["a.cf32"], {"sample_format": "cs12", **RATE}, "'cs12' is unknown"),
        (["a.npy"], RATE, "not a NumPy"),
        (["a.mat"], RATE, "not a MATLAB"),
        (["a.sigmf"], RATE, "not a SigMF archive"),
        (["a.cf32"], {"n_rx": 9, **RATE}, "1 to 8"),
        (["a.cf32", "b.cf32"], {"n_rx": 3, **RATE}, "holds only 2"),
        (["a.cf32", "a.cf32"], RATE, "named twice"),
    ],
)
def test_bad_input_is_explained(tmp_path, names, options, cause):
    for name in names:
        (tmp_path / name).write_bytes(b"12345678" * 2)
    with pytest.raises(InputError, match=cause):
        replay(*(tmp_path / name for name in names), **options)


def test_what_is_no_file_is_explained(tmp_path):
    os.mkfifo(tmp_path / "pipe.cf32")
    for name, cause in [("pipe.cf32", "a pipe"), (".", "a folder"), ("x.cf32", "does not exist")]:
        with pytest.raises(InputError, match=cause):
            replay(tmp_path / name, **RATE)


def test_a_file_that_shrinks_while_it_is_read(tmp_path):
    (path,) = FORMATS["cf32"](tmp_path, noise(1, 50))
    with closing(open_recording([path], **RATE)) as recording:
        os.truncate(path, 8)
        with pytest.raises(InputError, match="ends early"):
            recording.read()


def test_sigmf_replay_imports_no_heavy_library(tmp_path):
    program = (
        "import sys; from mimo_cfo.radio.recordings.opening import open_recording;"
        "open_recording(sys.argv[1:]).read(); print({'sigmf', 'scipy', 'h5py'} & set(sys.modules))"
    )
    meta = foreign_sigmf(tmp_path, noise(1, 9).tobytes())
    assert subprocess.check_output([sys.executable, "-c", program, meta], text=True) == "set()\n"


def test_raw_recordings_from_other_software(shared_data):
    scaling = {".cs16": ("<i2", 0, 32768), ".cs8": ("i1", 0, 128), ".cu8": ("u1", 127.5, 128)}
    paths = list((shared_data / "recordings").glob("*.c*"))
    assert paths
    for path in paths:
        dtype, middle, scale = scaling[path.suffix]
        samples = replayed_samples(path, n_rx=8 if "8ch" in path.name else 1, **RATE)
        expected = (np.fromfile(path, dtype) - float(middle)) / scale
        np.testing.assert_array_equal(components(samples), expected)
