import json
import subprocess
import sys
import time
from contextlib import closing
from dataclasses import replace
from datetime import datetime, timezone
from pathlib import Path

import numpy as np
import pytest
import sigmf
from hypothesis import given, settings
from hypothesis import strategies as st

from mimo_cfo.common.errors import MimoCfoError
from mimo_cfo.common.outputs import OutputFile
from mimo_cfo.common.tuning import Tuning
from mimo_cfo.radio.conditions import Conditions
from mimo_cfo.radio.recordings.sigmf_writer import SigmfSink, SigmfWriter, sigmf_paths
from mimo_cfo.radio.source import Block, SourceInfo
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.recordings import disk_full_at, noise, replay, replayed_samples

START = datetime(2025, 3, 4, 5, 6, 7, tzinfo=timezone.utc)
INFO = SourceInfo(
    "radio",
    "Émetteur",
    1e3,
    2,
    2.45e9,
    Conditions(serial="31A", rx_gain_db=31.5),
    started_at=START,
    waveform=Waveform().to_dict(),
)


def record(path, blocks, info=INFO):
    with closing(SigmfWriter(path, info)) as writer:
        for block in blocks:
            writer.write(block)
    return sigmf_paths(path)[0]


def per_sample(blocks):
    """Each sample's index, whether a gap precedes it, and its carrier, however blocks are cut."""
    rows, gap = [], False
    for block in blocks:
        gap |= block.after_gap
        for index in range(block.start_sample, block.end_sample):
            rows.append((index, gap, block.tuning.frequency_hz))
            gap = False
    return rows


@pytest.mark.parametrize("name", ["a.1.sigmf-meta", "a.1.sigmf-data", "a.1"])
def test_either_file_or_the_stem_names_the_pair(name):
    assert sigmf_paths(Path(name)) == (Path("a.1.sigmf-meta"), Path("a.1.sigmf-data"))


@pytest.mark.filterwarnings("error::DeprecationWarning:sigmf")
def test_the_sigmf_library_validates_and_reads_it(tmp_path):
    x = noise(2, 400)
    blocks = [
        Block(x[:, :100], 40),
        Block(x[:, 100:200], 140),
        Block(x[:, 200:300], 1540, after_gap=True),
        Block(x[:, 300:], 1640, after_gap=True, tuning=Tuning(915e6)),
    ]
    recording = sigmf.fromfile(record(tmp_path / "a", blocks))
    recording.validate()
    np.testing.assert_array_equal(recording.read_samples().T, x)
    assert recording.get_global_field("core:hw") == "Émetteur"
    keys = ("core:sample_start", "core:global_index", "core:frequency", "core:datetime")
    assert [tuple(map(capture.get, keys)) for capture in recording.get_captures()] == [
        (0, 40, 2.45e9, "2025-03-04T05:06:07.000000Z"),
        (200, 1540, 2.45e9, "2025-03-04T05:06:08.500000Z"),
        (300, 1640, 915e6, None),
    ]


def test_settings_come_back(tmp_path):
    info, _ = replay(record(tmp_path / "a", [Block(noise(2, 10), 0)]))
    read = {"kind": "recording", "name": "a.sigmf-meta", "total_samples": 10, "origin": "radio"}
    read["notes"] = ("The carrier of a.sigmf-meta is 2.45 GHz, from its metadata.",)
    assert info == replace(INFO, **read)
    assert Waveform.from_dict(info.waveform) == Waveform()


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(
    n_channels=st.integers(1, 8),
    first=st.integers(0, 1 << 36),
    steps=st.lists(
        st.tuples(
            st.integers(0, 40),
            st.sampled_from([None, None, 0, 1, 5_000_000]),
            st.sampled_from([2.45e9, 2.45e9, 915e6]),
        ),
        max_size=10,
    ).filter(lambda steps: any(count for count, _, _ in steps)),
)
def test_any_stream_replays_as_it_was_recorded(tmp_path_factory, n_channels, first, steps):
    blocks, position = [], first
    for seed, (count, lost, frequency_hz) in enumerate(steps):
        samples = noise(n_channels, count, seed)
        blocks.append(
            Block(samples, position + (lost or 0), lost is not None, Tuning(frequency_hz))
        )
        position = blocks[-1].end_sample
    path = tmp_path_factory.mktemp("stream") / "a"
    _, replayed = replay(record(path, blocks, replace(INFO, n_channels=n_channels)))
    assert per_sample(replayed) == per_sample(blocks)
    np.testing.assert_array_equal(
        *(np.hstack([block.samples for block in b]) for b in (blocks, replayed))
    )


def test_a_name_like_y_cf32_is_the_file_of_samples(tmp_path):
    x = noise(2, 50)
    meta = record(tmp_path / "y.cf32", [Block(x, 0)])
    assert {path.name for path in tmp_path.iterdir()} == {"y.cf32", "y.cf32.sigmf-meta"}
    np.testing.assert_array_equal(np.fromfile(tmp_path / "y.cf32", "<c8"), x.T.ravel())
    np.testing.assert_array_equal(sigmf.fromfile(meta).read_samples().T, x)
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(replayed_samples(path), x)


@pytest.mark.parametrize("name", ["y.cs16", "y.wav", "y.npy"])
def test_a_name_that_promises_another_format_is_refused(name):
    with pytest.raises(MimoCfoError, match=r"Name it like y\.sigmf-meta or y\.cf32"):
        sigmf_paths(Path(name))


def test_a_recording_that_never_began_leaves_no_file_and_keeps_an_older_one(tmp_path):
    record(tmp_path / "a", [])
    assert not list(tmp_path.iterdir())
    x = noise(2, 50)
    record(tmp_path / "a", [Block(x, 0)])
    record(tmp_path / "a", [])
    with disk_full_at(2000), pytest.raises(MimoCfoError, match="too large"):
        record(tmp_path / "a", [Block(noise(2, 500), 0)])
    np.testing.assert_array_equal(replayed_samples(tmp_path / "a"), x)
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("n_tx", [2.0, "2"])
def test_a_waveform_that_another_tool_saved_again_opens(tmp_path, n_tx):
    meta = record(tmp_path / "a", [Block(noise(2, 10), 0)])
    document = json.loads(meta.read_text())
    document["global"]["mimo_cfo:waveform"] |= {"n_tx": n_tx, "frame_version": "1"}
    meta.write_text(json.dumps(document))
    assert Waveform.from_dict(replay(meta)[0].waveform) == Waveform()


def test_the_sink_writes_one_capture_from_sample_zero(tmp_path):
    x = noise(2, 300)
    with closing(SigmfSink(tmp_path / "tx.sigmf-meta", INFO)) as sink:
        sink.write(x[:, :100])
        sink.write(x[:, 100:].astype(np.complex128))
    _, (block,) = replay(tmp_path / "tx.sigmf-meta")
    assert (block.start_sample, block.after_gap) == (0, False)
    np.testing.assert_array_equal(block.samples, x)


@pytest.mark.parametrize(("count", "full_file"), [(100, "sigmf-data"), (1, "sigmf-meta")])
def test_a_full_disk_leaves_whole_blocks_and_their_gaps(tmp_path, count, full_file):
    blocks = [Block(noise(2, count, i), 1000 * i, i > 0, Tuning(2.45e9)) for i in range(100)]
    with disk_full_at(5000), pytest.raises(MimoCfoError, match=f"a.{full_file}: File too large"):
        record(tmp_path / "a", blocks)
    info, replayed = replay(tmp_path / "a")
    assert len(replayed) >= 3
    assert per_sample(replayed) == per_sample(blocks[: len(replayed)])
    assert not info.warnings
    assert len(list(tmp_path.iterdir())) == 2
    sigmf.fromfile(tmp_path / "a.sigmf-meta").validate()


def test_no_write_that_a_kill_could_cut_spoils_the_metadata(tmp_path, monkeypatch):
    pages = []
    overwrite = OutputFile.overwrite

    def watched(file, offset, data):
        pages.append((offset // 4096, (offset + len(data) - 1) // 4096))
        overwrite(file, offset, data)

    monkeypatch.setattr(OutputFile, "overwrite", watched)
    meta, data = sigmf_paths(tmp_path / "a")
    with closing(SigmfWriter(meta, INFO)) as writer:
        for index in range(200):
            writer.write(Block(noise(2, 1), 10 * index, after_gap=True))
            assert len(json.loads(meta.read_text())["captures"]) == index + 1
    assert pages[-1][0] > 4
    assert all(first == last for first, last in pages)
    assert " " * 10 not in meta.read_text()
    assert set(tmp_path.iterdir()) == {meta, data}


def test_a_killed_writer_leaves_a_recording_with_its_gaps(tmp_path):
    program = """
import sys, numpy as np
from mimo_cfo.radio.recordings.sigmf_writer import SigmfWriter
from mimo_cfo.radio.source import Block, SourceInfo
writer = SigmfWriter(sys.argv[1], SourceInfo("radio", "test", 1e6, 3))
for start in range(0, 10**7, 1000):
    writer.write(Block(np.tile(start + np.arange(333, dtype="c8"), (3, 1)), start, start > 0))
input()
"""
    meta, data = sigmf_paths(tmp_path / "a")
    with subprocess.Popen([sys.executable, "-c", program, meta], stdin=subprocess.PIPE) as child:
        while child.poll() is None and not (data.exists() and data.stat().st_size > 200_000):
            time.sleep(0.001)
        child.kill()
    sigmf.validate.validate(json.loads(meta.read_text()))
    rows = per_sample(replay(meta)[1])
    assert len(rows) > 8000
    np.testing.assert_array_equal(replayed_samples(meta)[2], [index for index, _, _ in rows])
    assert all(gap == (index > 0 and index % 1000 == 0) for index, gap, _ in rows)
