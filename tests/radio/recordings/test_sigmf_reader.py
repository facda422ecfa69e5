import json
import tarfile
import zipfile

import numpy as np
import pytest
import sigmf

from mimo_cfo.common.errors import InputError
from mimo_cfo.radio.recordings.formats.sigmf_metadata import MAX_METADATA_BYTES
from tests.support.recordings import components, foreign_sigmf, noise, replay, replayed_samples

X = noise(1, 300)
DATA = X.tobytes()
WIDE_TYPES = ("cf32", "cf64", "ci32", "ci16", "cu32", "cu16")


@pytest.mark.parametrize(
    "datatype", ["ci8", "cu8", *(f"{t}_{order}" for t in WIDE_TYPES for order in ("le", "be"))]
)
def test_every_complex_type(tmp_path, datatype):
    x = noise(3, 200)
    kind, bits = datatype[1], int(datatype[2:].split("_")[0])
    half_range = 1 if kind == "f" else 2 ** (bits - 1)
    values = (components(x) + (kind == "u")) * half_range
    dtype = f"{'>' if datatype.endswith('be') else '<'}{kind}{bits // 8}"
    meta = foreign_sigmf(tmp_path, values.astype(dtype), datatype=datatype, num_channels=3)
    half_step = (0.5 + 0.5j) / half_range if kind == "u" else 0
    samples = replayed_samples(meta)
    assert samples.dtype == np.complex64
    np.testing.assert_allclose(samples, x + half_step, atol=1e-9)


@pytest.mark.parametrize(
    "suffixes", [[".sigmf-meta"], [".sigmf-data"], [""], [".sigmf-data", ".sigmf-meta"]]
)
def test_by_any_of_its_names(tmp_path, suffixes):
    foreign_sigmf(tmp_path, DATA, name="essai n°2.4 été")
    paths = [tmp_path / f"essai n°2.4 été{suffix}" for suffix in suffixes]
    np.testing.assert_array_equal(replayed_samples(*paths), X)


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_archives_are_read_in_place(tmp_path, suffix):
    meta = foreign_sigmf(tmp_path, DATA)
    archive = tmp_path / f"packed{suffix}"
    is_zip = suffix.endswith("zip")
    with (
        zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED)
        if is_zip
        else tarfile.open(archive, f"w:{suffix[7:]}")
    ) as packer:
        for path in (meta, meta.with_suffix(".sigmf-data")):
            (packer.write if is_zip else packer.add)(path, f"folder/{path.name}")
            path.unlink()
    np.testing.assert_array_equal(replayed_samples(archive), X)
    assert list(tmp_path.iterdir()) == [archive]
    archive.write_bytes(archive.read_bytes()[:-11_000] or archive.read_bytes()[:700])
    with pytest.raises(InputError, match="packed"):
        replay(archive)


def test_an_archive_made_by_the_sigmf_library(tmp_path):
    sigmf.fromfile(foreign_sigmf(tmp_path, DATA)).archive(str(tmp_path / "packed.sigmf"))
    np.testing.assert_array_equal(replayed_samples(tmp_path / "packed.sigmf"), X)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings_and_unknown_extensions(tmp_path, encoding):
    meta = foreign_sigmf(tmp_path, DATA, author="Zoé", extensions=[{"name": "other"}])
    document = json.loads(meta.read_text())
    document["global"] |= {"other:setting": [1], "core:num_channels": None}
    meta.write_text(json.dumps(document, ensure_ascii=False, indent=1), encoding, newline="\r\n")
    np.testing.assert_array_equal(replayed_samples(meta), X)


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ({"frequency": 1e9}, {"frequency": 1e9}, []),
        ({"frequency": 1e9}, {}, []),
        ({"global_index": 10**15}, {"global_index": 10**15 + 100}, []),
        ({"global_index": 500}, {}, []),
        ({"datetime": "2024-01-01T00:00:00Z"}, {"datetime": "2024-01-01T00:00:01Z"}, []),
        ({"datetime": "yesterday"}, {"datetime": 7}, []),
        ({"datetime": "2024-01-01T00:00:00Z"}, {"datetime": "2024-01-01T00:01:00Z"}, [100]),
        ({}, {"global_index": 1000}, [1000]),
        ({"global_index": 10**15}, {"global_index": 10**15 + 150}, [150]),
        ({"global_index": 900}, {"global_index": 0}, [100]),
        ({"frequency": 1e9}, {"frequency": 2e9}, [100]),
    ],
)
def test_which_captures_are_gaps(tmp_path, first, second, expected):
    captures = [{"sample_start": 0, **first}, {"sample_start": 100, **second}]
    _, blocks = replay(foreign_sigmf(tmp_path, DATA, captures))
    assert [(b.start_sample, b.after_gap) for b in blocks] == [
        (0, False),
        *((start, True) for start in expected),
    ]


def test_captures_of_a_split_recording_count_from_its_offset(tmp_path):
    captures = [{"sample_start": 5000, "frequency": 1e9}, {"sample_start": 5100, "frequency": 2e9}]
    _, blocks = replay(foreign_sigmf(tmp_path, DATA, captures, offset=5000))
    assert [(b.start_sample, b.tuning.frequency_hz) for b in blocks] == [(0, 1e9), (100, 2e9)]


def test_a_non_conforming_dataset(tmp_path):
    captures = [{"sample_start": 0, "header_bytes": 4}, {"sample_start": 100, "header_bytes": 3}]
    meta = foreign_sigmf(tmp_path, b"", captures, dataset="other.dat", trailing_bytes=9)
    (tmp_path / "other.dat").write_bytes(b"head" + DATA[:800] + b"mid" + DATA[800:] + b"123456789")
    info, (block,) = replay(meta)
    np.testing.assert_array_equal(block.samples, X)
    assert not info.warnings


def test_a_last_sample_cut_short_gives_a_warning(tmp_path):
    info, (block,) = replay(foreign_sigmf(tmp_path, DATA[:-3]))
    np.testing.assert_array_equal(block.samples, X[:, :-1])
    assert "cut short" in info.warnings[0]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"datatype": "rf32_le"}, "real-valued"),
        ({"datatype": "cf24"}, "unknown core:datatype 'cf24'"),
        ({"datatype": None}, "core:datatype is missing"),
        ({"sample_rate": None}, "`sample_rate_hz"),
        ({"sample_rate": 0}, "cannot be 0 S/s"),
        ({"sample_rate": "fast"}, "core:sample_rate cannot be 'fast'"),
        ({"num_channels": 10**9}, "1 to 8"),
        ({"extensions": [{"name": "mimo_cfo", "version": "2.0.0"}]}, "Upgrade"),
    ],
)
def test_bad_fields_are_named(tmp_path, fields, cause):
    with pytest.raises(InputError, match=cause):
        replay(foreign_sigmf(tmp_path, DATA, **fields))


@pytest.mark.parametrize("text", ["", "{", "[]", "[" * 100_000, '{"global": 3}'], ids=len)
def test_broken_metadata_is_named(tmp_path, text):
    meta = foreign_sigmf(tmp_path, DATA)
    meta.write_text(text)
    with pytest.raises(InputError, match=r"capture\.sigmf-meta"):
        replay(meta)


def test_huge_metadata_is_refused(tmp_path):
    meta = foreign_sigmf(tmp_path, DATA)
    with meta.open("r+b") as file:
        file.truncate(MAX_METADATA_BYTES + 1)
    with pytest.raises(InputError, match="over the limit"):
        replay(meta)


def test_a_missing_half_is_named(tmp_path):
    meta = foreign_sigmf(tmp_path, DATA)
    data = meta.with_suffix(".sigmf-data").rename(tmp_path / "lone.sigmf-data")
    with pytest.raises(InputError, match=r"capture\.sigmf-data is missing"):
        replay(meta)
    with pytest.raises(InputError, match=r"lone\.sigmf-meta is missing"):
        replay(data)
    np.testing.assert_array_equal(replayed_samples(data, sample_format="cf32", sample_rate_hz=1), X)


def test_recordings_from_other_software(shared_data):
    meta = shared_data / "sigmf/V16-beacon-NB-IoT-uplink.sigmf-meta"
    info, _ = replay(meta)
    assert (info.sample_rate_hz, info.frequency_hz) == (640e3, 832_344_126)
    assert info.started_at.isoformat() == "2025-11-15T17:34:32.232000+00:00"
    np.testing.assert_array_equal(replayed_samples(meta)[0], sigmf.fromfile(meta).read_samples())
    info, _ = replay(shared_data / "sigmf/sigmf_logo.sigmf-meta")
    assert (info.n_channels, "taken as I and Q" in info.notes[0]) == (1, True)
