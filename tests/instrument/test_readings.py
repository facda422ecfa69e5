import os
import threading
from contextlib import closing

import numpy as np
import pytest

from mimo_cfo import make_frame
from mimo_cfo.common.settings import as_flags
from mimo_cfo.instrument.readings import other_reading
from mimo_cfo.radio.recordings.choice import RecordingChoice
from mimo_cfo.radio.recordings.opening import open_choice
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.other_tools import words
from tests.support.recordings import noise, three_frames


def advised_flags(paths, n_tx, **settings):
    reading = other_reading(RecordingChoice(tuple(paths), 20e6, **settings), Waveform(n_tx=n_tx))
    return reading and as_flags(reading.settings)


def test_frames_only_at_the_end_of_a_file_per_channel(tmp_path):
    x = np.pad(three_frames(2), ((0, 0), (300_000, 0)))
    paths = [tmp_path / "a.cf32", tmp_path / "b.cf32"]
    for path, row in zip(paths, x, strict=True):
        words(row, 32768, "<i2").tofile(path)
    assert advised_flags(paths, 2) == "--format cs16"


def test_four_interleaved_channels(tmp_path):
    x = np.vstack([three_frames(2), 1j * three_frames(2, snr_db=25)[::-1]])
    x.T.tofile(tmp_path / "a.cf32")
    assert advised_flags([tmp_path / "a.cf32"], 2, n_rx=2) == "--format cf32 --n-rx 4"


@pytest.mark.parametrize(
    "samples",
    [noise(1, 60_000), three_frames(1).conj(), three_frames(1, snr_db=3), three_frames(2)],
    ids=["noise", "swapped", "weak", "one RX of two streams"],
)
def test_a_file_that_is_read_rightly_gets_no_advice(tmp_path, samples):
    samples.tofile(tmp_path / "a.cf32")
    assert advised_flags([tmp_path / "a.cf32"], len(samples)) is None


def test_halves_of_two_swapped_channels_do_not_pass_for_one(tmp_path):
    waveform = Waveform(bare=True)
    x = np.pad(np.tile(make_frame(waveform), 3), ((0, 0), (500, 0))) + noise(2, 49_652) / 300
    words(x.conj(), 32768, "<i2").tofile(tmp_path / "a.cs16")
    choice = RecordingChoice((tmp_path / "a.cs16",), 20e6, n_rx=2)
    assert other_reading(choice, waveform) is None


@pytest.mark.parametrize(
    ("x", "flags"),
    [
        (three_frames(1, frames=8)[:, 1000:-1000], "--format cf32 --n-rx 1"),
        (three_frames(2, frames=4)[:, 1000:-1000], "--format cf32 --n-rx 2 --planar"),
    ],
)
def test_whole_periods_of_one_channel_are_not_taken_for_several(tmp_path, x, flags):
    x.tofile(tmp_path / "a.cs16")
    assert advised_flags([tmp_path / "a.cs16"], len(x)) == flags


def stored(x, dtype):
    if "f" in dtype:
        return np.ascontiguousarray(x.T).view("f4").astype(dtype).tobytes()
    return words(x, 2 ** (8 * np.dtype(dtype).itemsize - 1), dtype).tobytes()


@pytest.mark.parametrize(
    ("name", "content", "n_tx", "flags"),
    [
        ("a.cs16", stored(three_frames(1), ">i2"), 1, "cs16_be --n-rx 1"),
        ("a.cf32", stored(three_frames(2), ">f4"), 2, "cf32_be --n-rx 2"),
        ("a.cf32", three_frames(1).view("f4").reshape(-1, 2).T.tobytes(), 1, "cf32_split --n-rx 1"),
        ("a.iqw", three_frames(1).tobytes(), 1, "cf32 --n-rx 1"),
    ],
    ids=["cs16_be", "cf32_be", "split", "not split"],
)
def test_the_order_of_bytes_and_of_i_and_q(tmp_path, name, content, n_tx, flags):
    (tmp_path / name).write_bytes(content)
    assert advised_flags([tmp_path / name], n_tx) == f"--format {flags}"


def with_bytes_lost(x, dtype, n_lost, sample):
    content, at = stored(x, dtype), sample * 2 * len(x) * np.dtype(dtype).itemsize
    return content[:at] + content[at + n_lost :]


@pytest.mark.parametrize(
    ("name", "dtype", "n_rx", "n_lost", "frame"),
    [
        ("cs16", "<i2", 1, 2, 20),
        ("cs16", "<i2", 2, 1, 7),
        ("cs8", "i1", 2, 3, 38),
        ("cf32", "<f4", 1, 4, 0),
    ],
)
def test_lost_bytes_are_placed_to_the_frame(tmp_path, name, dtype, n_rx, n_lost, frame):
    path = tmp_path / f"a.{name}"
    path.write_bytes(with_bytes_lost(three_frames(n_rx, frames=40), dtype, n_lost, frame * 16_384))
    reading = other_reading(RecordingChoice((path,), 20e6, n_rx=n_rx), Waveform(n_tx=n_rx))
    assert reading.finding.cause == "misread_file"
    sample = int(reading.finding.headline.split("sample ")[1].split()[0].replace(",", ""))
    assert sample == pytest.approx(1000 + frame * 16_384, abs=2)
    assert other_reading(reading.choice, Waveform(n_tx=n_rx)) is None


@pytest.mark.parametrize("late", [-1, 1])
def test_a_radio_whose_q_is_late_or_early_is_no_misread_file(tmp_path, late):
    x = three_frames(1)
    (x.real + 1j * np.roll(x.imag, late)).astype("c8").tofile(tmp_path / "a.cf32")
    assert advised_flags([tmp_path / "a.cf32"], 1) is None


@pytest.mark.parametrize(
    ("dtype", "n_lost", "words_said"),
    [
        ("<i2", 2, "out of step from the frame at sample 328,6"),
        (">i2", 0, "=cs16_be"),
        ("<i2", 0, None),
    ],
)
def test_a_pipe_is_judged_by_its_end(tmp_path, monkeypatch, dtype, n_lost, words_said):
    monkeypatch.setattr("mimo_cfo.radio.recordings.pipe._KEPT_BYTES", 700_000)
    content = with_bytes_lost(three_frames(1, frames=26), dtype, n_lost, 20 * 16_384)
    os.mkfifo(path := tmp_path / "pipe")
    choice = RecordingChoice((path,), 20e6, sample_format="cs16")
    with closing(open_choice(choice)) as source:
        threading.Thread(target=path.write_bytes, args=[content], daemon=True).start()
        list(iter(source.read, None))
    assert source.pipes[0].tail()[0] > 0
    reading = other_reading(choice, Waveform(n_tx=1), source)
    assert words_said in reading.finding.message if words_said else reading is None
