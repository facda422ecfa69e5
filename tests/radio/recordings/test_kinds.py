"""Formats with a header of their own: known by their first bytes, whatever the file's name."""

import gzip
import json
import pickle
from itertools import product

import h5py
import numpy as np
import pytest
import scipy.io
import soundfile

from mimo_cfo.common.errors import InputError
from mimo_cfo.radio.recordings.formats import (
    archive,
    gnuradio_reader,
    iqtar_reader,
    mat_reader,
    text_reader,
)
from mimo_cfo.radio.recordings.formats.kinds import kind_by_content
from mimo_cfo.radio.recordings.opening import open_recording
from tests.support import other_tools as tools
from tests.support.other_tools import CARRIER_HZ, RATE_HZ, saved
from tests.support.recordings import components, foreign_sigmf, matlab_in_process, noise, replay

X = noise(2, 300)
ONE = X[:1]
SETTINGS = {"fs": RATE_HZ, "fc": CARRIER_HZ}


def hdf5(file, x):
    with h5py.File(file, "w") as root:
        root["capture/iq"] = x
        root["capture/iq"].attrs.update(sample_rate=RATE_HZ, center_frequency=CARRIER_HZ)


def decoded(x, **keywords):
    return saved(soundfile.write, components(x).reshape(-1, 2), int(RATE_HZ), **keywords)


FILES = {
    "WAV of SDR#": (ONE, tools.wav(ONE, before=tools.auxi())),
    "WAV, float, 2 channels": (X, tools.wav(X, "<f4", before=tools.auxi())),
    "WAV with a last chunk": (ONE, tools.wav(ONE, "<i4", after=tools.auxi())),
    "RF64": (ONE, tools.wav(ONE, before=tools.auxi(), rf64=True)),
    "SDRangel 16": (ONE, tools.sdrangel(ONE, 16)),
    "SDRangel 24": (ONE, tools.sdrangel(ONE)),
    "MATLAB baseband": (X, tools.matlab_baseband(X)),
    "GNU Radio": (X, tools.gnuradio(X)),
    "GNU Radio 3.8": (ONE, tools.gnuradio(ONE, pair=b"\x07")),
    "iq.tar": (X, tools.iq_tar(X)),
    "iq.tar.gz": (X, gzip.compress(tools.iq_tar(X))),
    "npz": (X, saved(np.savez, x=X, **SETTINGS)),
    "npz, compressed": (X, saved(np.savez_compressed, x=X.T, **SETTINGS)),
    "HDF5": (X, saved(hdf5, X)),
    "MATLAB 4": (X, saved(scipy.io.savemat, {"x": X, **SETTINGS}, format="4")),
    "MATLAB 7": (X, saved(scipy.io.savemat, {"x": X, **SETTINGS}, do_compression=True)),
}


def read(folder, content, name="capture.cf32", **options):
    (folder / name).write_bytes(content)
    info, blocks = replay(folder / name, **options)
    return info, np.hstack([block.samples for block in blocks]), blocks


@pytest.mark.parametrize("kind", FILES)
@matlab_in_process()
def test_samples_rate_and_carrier_under_a_raw_name(tmp_path, kind):
    expected, content = FILES[kind]
    info, samples, blocks = read(tmp_path, content)
    np.testing.assert_array_equal(samples, expected)
    assert (info.sample_rate_hz, info.frequency_hz, info.warnings) == (RATE_HZ, CARRIER_HZ, ())
    assert not any(block.after_gap for block in blocks)


@pytest.mark.parametrize(
    "keywords",
    [
        {"format": "WAV", "subtype": "PCM_24"},
        {"format": "WAVEX", "subtype": "FLOAT"},
        {"format": "RF64", "subtype": "PCM_16"},
        {"format": "W64", "subtype": "DOUBLE"},
        {"format": "WAV", "subtype": "PCM_U8"},
        {"format": "WAV", "subtype": "PCM_16", "endian": "BIG"},
    ],
    ids=str,
)
def test_wav_that_libsndfile_wrote(tmp_path, keywords):
    info, samples, _ = read(tmp_path, decoded(ONE, **keywords), "a.wav")
    np.testing.assert_allclose(samples, ONE, atol=0.012 if "U8" in keywords["subtype"] else 1e-4)
    assert (info.sample_rate_hz, info.warnings) == (RATE_HZ, ())


@pytest.mark.parametrize(
    ("stated", "warning"), [(0, "not closed"), (400, "not closed"), (9000, "cut short")]
)
def test_a_wav_whose_sizes_are_wrong_is_read_to_its_end(tmp_path, stated, warning):
    content = tools.wav(ONE, stated=stated)
    info, samples, _ = read(tmp_path, content, "a.wav")
    np.testing.assert_array_equal(samples, ONE)
    assert warning in info.warnings[0]


def test_a_wav_beyond_4_gb_is_read_whole(tmp_path):
    with (tmp_path / "a.wav").open("wb") as file:
        file.write(tools.wav(ONE))
        file.truncate(file.tell() + (1 << 32))
    recording = open_recording([tmp_path / "a.wav"])
    recording.close()
    assert (recording.info.total_samples, recording.info.warnings) == (300 + (1 << 30), ())


def test_gnu_radio_marks_overflows_and_retuning_also_with_a_detached_header(tmp_path):
    data = ONE.tobytes()
    headers = [
        tools.gnuradio_header(800),
        tools.gnuradio_header(800, 5100 / RATE_HZ),
        tools.gnuradio_header(0, 5100 / RATE_HZ, 915e6),  # a killed flowgraph's last size
    ]
    inline = b"".join(header + data[800 * i :][:800] for i, header in enumerate(headers))
    (tmp_path / "b.dat.hdr").write_bytes(b"".join(headers))
    for _, samples, blocks in (read(tmp_path, inline, "a.dat"), read(tmp_path, data, "b.dat")):
        np.testing.assert_array_equal(samples, ONE)
        assert [(b.start_sample, b.after_gap, b.tuning.frequency_hz) for b in blocks] == [
            (0, False, CARRIER_HZ),
            (5100, True, CARRIER_HZ),
            (5200, True, 915e6),
        ]


def test_a_sigmf_collection_in_an_archive_keeps_the_order_of_its_streams(tmp_path):
    for name, row in zip("ba", X, strict=True):
        foreign_sigmf(tmp_path, row.tobytes(), name=name)
    members = {f"array/{path.name}": path.read_bytes() for path in tmp_path.iterdir()}
    streams = {"collection": {"core:streams": [{"name": "b"}, ["a", "hash"]]}}
    members["array.sigmf-collection"] = json.dumps(streams).encode()
    np.testing.assert_array_equal(read(tmp_path, tools.tar(members), "array.sigmf")[1], X)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"TDSm\x0e\0\0\0", "TDMS.*npTDMS"),
        (b"BLUEEEEIEEEI", "BLUE.*sigmf_convert"),
        (b"{TYPE: SMU-WV,0}", "R&S waveform"),
        (b"# Created by Octave 8.4", "save with -v7"),
        (pickle.dumps(X, 4), "pickle"),
        (gzip.compress(X.tobytes()), "gunzip"),
        (tools.tar({"x.bin": b""}), "Unpack"),
        (tools.iq_tar(X, "polar"), "Export them from the instrument as complex"),
        (saved(soundfile.write, np.zeros(99), 48_000, format="WAV"), "real-valued"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_container_that_is_not_read_is_named_even_with_a_format(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content, sample_format="cf32", sample_rate_hz=1e6)


@pytest.mark.parametrize(
    ("module", "limit", "content"),
    [
        (mat_reader, "MAX_UNPACKED_BYTES", FILES["MATLAB 7"][1]),
        (mat_reader, "MAX_VARIABLES", FILES["MATLAB 7"][1]),
        (archive, "MAX_MEMBERS", FILES["npz"][1]),
        (archive, "MAX_MEMBERS", FILES["iq.tar"][1]),
        (iqtar_reader, "MAX_XML_BYTES", FILES["iq.tar"][1]),
        (gnuradio_reader, "MAX_SEGMENTS", FILES["GNU Radio"][1]),
        (text_reader, "MAX_TEXT_BYTES", b"1,2\n" * 50),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_limit_is_named(tmp_path, monkeypatch, module, limit, content):
    monkeypatch.setattr(module, limit, 2)
    with pytest.raises(InputError, match="limit of 2 "):
        read(tmp_path, content)


def test_an_hdf5_group_that_holds_itself_ends_at_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("mimo_cfo.radio.recordings.formats.hdf5_reader.MAX_VARIABLES", 100)
    with h5py.File(tmp_path / "a.h5", "w") as root:
        root["a"] = root["b"] = root
    with pytest.raises(InputError, match="limit of 100 "):
        replay(tmp_path / "a.h5")


def resampled_gnuradio(true_hz, **keywords):
    """The headers state 20 MS/s, and their times follow the true rate."""
    return b"".join(
        tools.gnuradio_header(100 * 16, first / true_hz, n_channels=2, **keywords)
        + X.T[first : first + 100].tobytes()
        for first in (0, 100, 200)
    )


@pytest.mark.parametrize("true_hz", [10e6, 30.72e6, 20e6 / 3])
def test_gnu_radio_after_a_resampler_has_the_rate_of_its_own_times(tmp_path, true_hz):
    info, samples, blocks = read(tmp_path, resampled_gnuradio(true_hz, epoch_s=0))
    np.testing.assert_array_equal(samples, X)
    assert (info.sample_rate_hz, len(blocks)) == (pytest.approx(true_hz, rel=1e-8), 1)
    assert "states 20 MS/s" in info.warnings[0]


def test_a_radios_times_may_be_bursts_so_the_user_chooses_the_rate(tmp_path):
    info, _, blocks = read(tmp_path, resampled_gnuradio(5e6))
    assert (info.sample_rate_hz, [block.start_sample for block in blocks]) == (2e7, [0, 400, 800])
    assert "`sample_rate_hz=5000000`" in info.warnings[0]
    info, _, blocks = read(tmp_path, resampled_gnuradio(5e6), sample_rate_hz=5e6)
    assert (info.warnings, len(blocks)) == ((), 1)


@pytest.mark.parametrize("n_channels", [1, 2])
@pytest.mark.parametrize(("packet_samples", "order"), [(64, ">"), (360, "<"), (2236, ">")])
def test_vita_49_is_named(tmp_path, n_channels, packet_samples, order):
    content = tools.vita49(noise(n_channels, 30_000), packet_samples, order, context=n_channels > 1)
    with pytest.raises(InputError, match="VITA 49"):
        read(tmp_path, content, sample_format="ci16_be", sample_rate_hz=1e6)


def test_weak_noise_does_not_pass_for_packets():
    rng = np.random.default_rng(0)
    for dtype, counts, _ in product(("i1", "<i2", ">i2"), (0.3, 1, 3, 30), range(20)):
        values = np.rint(counts * rng.normal(size=1 << 16)).astype(dtype)
        assert kind_by_content(values.tobytes()[: 1 << 16], "noise") is None


@pytest.mark.parametrize("degrees", [False, True])
@pytest.mark.parametrize("in_db", [False, True])
@pytest.mark.parametrize("save", [np.save, np.savetxt, lambda f, a: f.write(a.astype("f4").data)])
def test_magnitudes_and_phases_are_known_by_their_values(tmp_path, save, in_db, degrees):
    x = noise(1, 3000)[0] / 2 + 1e-3
    table = np.c_[20 * np.log10(abs(x)) if in_db else abs(x), np.angle(x, degrees)]
    with pytest.raises(InputError, match="is polar"):
        read(tmp_path, saved(save, table), sample_rate_hz=1e6)


def test_all_of_i_and_then_all_of_q(tmp_path):
    content = np.r_[ONE[0].real, ONE[0].imag]
    info, samples, _ = read(tmp_path, content.tobytes(), "a.iqw", sample_rate_hz=1e6)
    np.testing.assert_array_equal(samples, ONE)
    assert "cf32_split" in info.notes[0]
    options = {"sample_rate_hz": 1e6, "sample_format": "cs16_be_split"}
    counts = (content * 32768).astype(">i2").tobytes()
    np.testing.assert_array_equal(read(tmp_path, counts, **options)[1], ONE)
    with pytest.raises(InputError, match="two equal halves"):
        read(tmp_path, counts[:-2], **options)
    with pytest.raises(InputError, match="only a raw file"):
        read(tmp_path, tools.wav(ONE), **options)


@pytest.mark.parametrize("shape", [(6, 1, 1, 2, 4000), (1, 1, 1, 2, 4000), (2, 1, 4, 4000)])
def test_a_sounders_axes_are_not_taken_for_channels(tmp_path, shape):
    with pytest.raises(InputError, match=r"real array with the axes \(.*4000\)"):
        read(tmp_path, saved(hdf5, np.ones(shape, "i2")))
