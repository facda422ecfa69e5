import os
import threading
from contextlib import closing

import numpy as np
import pytest

from mimo_cfo.common.errors import InputError
from mimo_cfo.radio.recordings.choice import RecordingChoice
from mimo_cfo.radio.recordings.opening import open_choice
from tests.support import other_tools as tools
from tests.support.recordings import noise

X = noise(2, 150_000)


def fifos(folder, count=1):
    paths = tuple(folder / f"rx{channel}" for channel in range(count))
    for path in paths:
        os.mkfifo(path)
    return paths


def write_in_turn(paths, contents, piece_bytes):
    """One thread for all the pipes, as a flowgraph may have. It waits for the reader."""

    def write():
        files = [path.open("wb", buffering=0) for path in paths]
        for first in range(0, max(map(len, contents)), piece_bytes):
            for file, content in zip(files, contents, strict=True):
                file.write(content[first : first + piece_bytes])
        for file in files:
            file.close()

    threading.Thread(target=write, daemon=True).start()


def received(source):
    with closing(source):
        blocks = list(iter(source.read, None))
    assert [block.start_sample for block in blocks[1:]] == [b.end_sample for b in blocks[:-1]]
    return np.hstack([block.samples for block in blocks])


def test_interleaved_channels_in_pieces_that_split_samples(tmp_path):
    paths = fifos(tmp_path)
    source = open_choice(RecordingChoice(paths, 1e6, None, 2, "cs16", full_scale=2048))
    assert source.read().samples.shape == (2, 0)  # no writer yet, which is not the end
    assert source.stalled_s > 0
    write_in_turn(paths, [tools.words(X, 2048, "<i2").tobytes() + b"abc"], 4099)
    np.testing.assert_array_equal(received(source), X)


def test_a_pipe_per_channel_whose_writer_runs_far_ahead_on_one(tmp_path):
    paths = fifos(tmp_path, 2)
    write_in_turn(paths, [row.tobytes() for row in X], X[0].nbytes)
    source = open_choice(RecordingChoice(paths, 1e6, sample_format="cf32"))
    np.testing.assert_array_equal(received(source), X)


@pytest.mark.parametrize("settings", [{}, {"sample_rate_hz": 2e7, "sample_format": "cs16"}])
def test_a_wav_header_is_not_read_as_samples(tmp_path, settings, monkeypatch):
    monkeypatch.setattr("mimo_cfo.radio.recordings.opening._HEADER_WAIT_S", 100)
    paths = fifos(tmp_path)
    write_in_turn(paths, [tools.wav(X[:1], before=tools.auxi(), stated=0xFFFF_FFFF)], 1000)
    source = open_choice(RecordingChoice(paths, **settings))
    assert source.info.sample_rate_hz == 2e7
    assert settings or source.info.frequency_hz == 2.45e9
    np.testing.assert_array_equal(received(source), X[:1])


@pytest.mark.parametrize(
    ("content", "settings", "cause"),
    [
        (bytes(800), {"sample_rate_hz": 1e6}, "`sample_format"),
        (bytes(800), {"sample_format": "cu8"}, "`sample_rate_hz"),
        (tools.saved(np.save, X[:, :9]), {"sample_rate_hz": 1, "sample_format": "cf32"}, "NumPy"),
        (tools.wav(X[:, :9]), {"sample_rate_hz": 2e7, "sample_format": "cf32"}, "WAV header"),
        (tools.wav(X[:1, :9]), {"sample_rate_hz": 1e7, "sample_format": "cs16"}, "20 MS/s"),
        (tools.vita49(X[:1, :9000], 360), {"sample_rate_hz": 1e7, "sample_format": "cs16"}, "VITA"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_a_pipe_cannot_give_is_explained(tmp_path, content, settings, cause):
    paths = fifos(tmp_path)
    write_in_turn(paths, [content], 1000)
    with pytest.raises(InputError, match=cause):
        received(open_choice(RecordingChoice(paths, **settings)))
