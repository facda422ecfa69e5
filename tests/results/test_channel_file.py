from contextlib import closing

import numpy as np
import pytest

from mimo_cfo.common.errors import InputError, MimoCfoError
from mimo_cfo.results.channel_file import ChannelWriter
from tests.support.recordings import disk_full_at, frame_result, noise


def frame(index, band=21):
    channel = noise(6, band, index).reshape(3, 2, band)
    subcarriers = np.arange(band) - band // 2
    return [frame_result(index)], subcarriers, [channel]


def test_numpy_opens_it_after_every_frame(tmp_path):
    with closing(ChannelWriter(tmp_path / "h.npy")) as writer:
        for index in range(12):
            assert len(np.load(tmp_path / "h.npy")) == index
            writer.write(*frame(index))
    frames = np.load(tmp_path / "h.npy", mmap_mode="r")
    np.testing.assert_array_equal(frames["channel"], [frame(i)[2][0] for i in range(12)])
    np.testing.assert_array_equal(frames["subcarriers"][11], np.arange(-10, 11))
    last = frame_result(11)
    assert frames[11].item()[:4] == (2, last.start_sample, last.time_s, last.cfo_hz)


def test_a_full_disk_leaves_the_whole_frames(tmp_path):
    with closing(ChannelWriter(tmp_path / "h.npy")) as writer, disk_full_at(2000):
        writer.write(*frame(0))
        with pytest.raises(MimoCfoError, match=r"h\.npy"):
            writer.write(*frame(1))
    np.testing.assert_array_equal(np.load(tmp_path / "h.npy")["channel"], frame(0)[2])


def test_a_wrong_name_or_a_changed_shape_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"\.npy"):
        ChannelWriter(tmp_path / "h.mat")
    with closing(ChannelWriter(tmp_path / "h.npy")) as writer:
        writer.write(*frame(0))
        with pytest.raises(MimoCfoError, match="shape changed"):
            writer.write(*frame(1, band=1))
