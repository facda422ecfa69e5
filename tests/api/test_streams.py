import os
from pathlib import Path

import numpy as np
import pytest

import mimo_cfo
from tests.support.recordings import three_frames
from tests.support.soapy import device_args, was_silenced_and_closed


@pytest.mark.parametrize(
    ("name", "keywords", "cause"),
    [
        ("missing.cf32", {}, "does not exist"),
        ("x.cf32", {}, "sample rate"),
        ("x.cf32", {"sample_rate_hz": "2 MB"}, "`sample_rate_hz`: '2 MB'"),
        ("x.cf32", {"sample_rate_hz": 1e6, "n_rx": 1.5}, "n_rx"),
    ],
)
def test_a_bad_recording_fails_at_the_call(tmp_path, name, keywords, cause):
    (tmp_path / "x.cf32").write_bytes(bytes(80))
    with pytest.raises(mimo_cfo.InputError, match=cause):
        mimo_cfo.read_frames(tmp_path / name, **keywords)


def test_the_flags_of_rx_are_keywords(tmp_path):
    x = three_frames(2)
    np.savez(tmp_path / "x.npz", tx=mimo_cfo.make_frame(), rx=x)
    (2048 * x).tofile(tmp_path / "x.bin")
    expected = mimo_cfo.estimate_cfo(x, 20e6)
    frames = mimo_cfo.read_frames(tmp_path / "x.npz", sample_rate_hz="20M", variable="rx")
    assert list(frames) == expected
    assert "from rx" in frames.notes[0]
    layout = {"sample_format": "complex64", "n_rx": 2, "planar": True, "full_scale": "2.048k"}
    frames = mimo_cfo.read_frames([tmp_path / "x.bin"], sample_rate_hz=2e7, arrays=True, **layout)
    for frame, same in zip(frames, expected, strict=True):
        assert frame == same == frames.arrays.result


def test_an_empty_result_has_its_reason_and_a_warning_is_raised(tmp_path):
    np.save(tmp_path / "x.npy", three_frames(2).conj())
    with pytest.warns(UserWarning, match="20M was probably meant"):
        frames = mimo_cfo.read_frames(tmp_path / "x.npy", sample_rate_hz=20)
    assert list(frames) == []
    assert frames.diagnosis().findings[0].cause == "swapped_iq"


def test_a_misread_raw_file_is_told_so(tmp_path):
    three_frames(2).tofile(tmp_path / "x.cf32")
    frames = mimo_cfo.read_frames(tmp_path / "x.cf32", sample_rate_hz=20e6, n_rx=2)
    assert list(frames) == []
    assert "`planar=True`" in frames.diagnosis().findings[0].message


@pytest.mark.parametrize("n_read", [0, 1])
def test_a_dropped_stream_closes_its_file(tmp_path, n_read):
    def is_open():
        return str(path) in [os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()]

    np.save(path := tmp_path / "x.npy", three_frames(2))
    frames = mimo_cfo.read_frames(path, sample_rate_hz=20e6)
    for _ in range(n_read):
        next(frames)
    assert is_open()
    del frames
    assert not is_open()


def test_a_released_log_is_read_and_a_missing_one_fails_at_once():
    frames = mimo_cfo.read_log(str(Path(__file__).parents[1] / "stored/version1/log.csv"))
    assert [frame.start_sample for frame in frames] == [50, 750, 2850]
    with pytest.raises(mimo_cfo.InputError, match="missing"):
        mimo_cfo.read_log("missing.jsonl")


def test_leaving_the_loop_closes_the_radio(soapy_driver, tmp_path):
    mimo_cfo.make_frame().T.tofile(tmp_path / "frame.cf32")
    log = tmp_path / "events.jsonl"
    device = device_args(playback=tmp_path / "frame.cf32", cfo_hz=-777, buffer_ms=2000, log=log)
    for frame in mimo_cfo.receive_frames(device=device, sample_rate_hz=1e6):
        assert frame.cfo_hz == pytest.approx(-777, abs=0.01)
        break
    assert was_silenced_and_closed(log)


@pytest.mark.parametrize(("duration_s", "count"), [(0, 0), (-0.5, 0), (1e12, 2), (np.inf, 2)])
def test_any_duration_is_taken_as_in_the_releases(duration_s, count):
    frames = mimo_cfo.receive_frames(duration_s=duration_s)
    assert len(list(zip(range(2), frames, strict=False))) == count
