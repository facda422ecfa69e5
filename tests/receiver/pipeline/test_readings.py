import numpy as np
import pytest

from mimo_cfo import make_frame
from mimo_cfo.common.settings import as_flags
from mimo_cfo.radio.recordings.choice import RecordingChoice
from mimo_cfo.receiver.pipeline.readings import other_reading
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
