"""Samples taken at one rate, delivered at the sender's."""

import numpy as np
import pytest
from scipy import signal

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.tuning import Tuning
from mimo_cfo.radio.recordings.opening import open_recording
from mimo_cfo.radio.resampled import ResampledSource
from mimo_cfo.radio.source import Block, Source, SourceInfo
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.impaired import with_noise
from tests.support.signals import RATE_HZ, SPACING_HZ, cable, column, periodic, receive

TONE_HZ = np.array([[1.1e6], [-7.3e6]])


class Listed(Source):
    def __init__(self, blocks, rate_hz, kind="recording"):
        self.info, self._blocks = SourceInfo(kind, "listed", rate_hz, 2), iter(blocks)

    def read(self):
        return next(self._blocks, None)


def tones(first, count, rate_hz):
    return np.exp(2j * np.pi * TONE_HZ * np.arange(first, first + count) / rate_hz).astype("c8")


def delivered(source):
    return [block for block in iter(source.read, None) if block.samples.size]


def joined(blocks):
    return np.hstack([block.samples for block in blocks])


@pytest.mark.parametrize("ratio", [1 / 1.001, 1.001, 1.28, 4])
@pytest.mark.parametrize("size", [300, 65_536])
def test_tones_keep_their_frequency_phase_and_time(ratio, size):
    rate_hz = ratio * RATE_HZ
    blocks = [Block(tones(at, size, rate_hz), at) for at in range(0, 100_000, size)]
    out = joined(delivered(ResampledSource(Listed(blocks, rate_hz), RATE_HZ)))
    assert out.shape[1] == pytest.approx(blocks[-1].end_sample / ratio, abs=1)
    assert abs(out - tones(0, out.shape[1], RATE_HZ))[:, 500:-500].max() < 2e-3


@pytest.mark.parametrize("ratio", [0.5, 0.999, 1.28, 4])
def test_frames_are_measured(ratio):
    waveform = Waveform()
    sent, starts = periodic(waveform, 4, cable(2), 0.61)
    sent = with_noise(np.random.default_rng(0), waveform, sent, 30)
    taken = signal.resample(sent, round(ratio * sent.shape[1]), axis=1)
    source = Listed([Block(taken, 0)], RATE_HZ * taken.shape[1] / sent.shape[1])
    resampled = ResampledSource(source, RATE_HZ)
    results = receive(waveform, joined(delivered(resampled)))
    np.testing.assert_allclose(column(results, "start_sample"), starts, atol=2)
    np.testing.assert_allclose(column(results, "cfo_hz"), 0.61 * SPACING_HZ, atol=1)
    np.testing.assert_allclose(column(results, "clock_error_ppm"), 0, atol=0.5)
    is_whole = column(results, "evm_db").max() < -28
    assert is_whole == (ratio > 0.875) == (not resampled.info.warnings)


def test_gaps_and_retunes_stay_where_they_were():
    first, second = Tuning(1e9), Tuning(2e9)
    ones = np.ones((2, 4001), np.complex64)
    blocks = [
        Block(ones, 0, False, first),
        Block(ones[:, :0], 9000, False, first),  # A radio gives this while it waits.
        Block(2 * ones[:, :10], 10_000, True, first),
        Block(2 * ones[:, 10:], 10_010, False, first),
        Block(3 * ones, 14_001, True, second),  # Nobody knows how long this gap was.
    ]
    source = ResampledSource(Listed(blocks, 2 * RATE_HZ, "radio"), RATE_HZ)
    out = delivered(source)
    gaps = [i for i, block in enumerate(out) if block.after_gap]
    parts = out[: gaps[0]], out[gaps[0] : gaps[1]], out[gaps[1] :]
    assert (source.live, len(gaps)) == (True, 2)
    assert [part[0].start_sample for part in parts] == [0, 5000, parts[1][-1].end_sample]
    assert [{block.tuning for block in part} for part in parts] == [{first}, {first}, {second}]
    for level, part in enumerate(parts, 1):
        assert joined(part).shape[1] == pytest.approx(2000.5, abs=0.5)
        np.testing.assert_allclose(joined(part)[:, 200:-200], level, atol=1e-3)


def test_a_seek_goes_straight_to_its_place(tmp_path):
    np.save(tmp_path / "tones.npy", tones(0, 200_000, 2 * RATE_HZ))
    recording = open_recording([tmp_path / "tones.npy"], sample_rate_hz=2 * RATE_HZ)
    source = ResampledSource(recording, RATE_HZ)
    source.read()
    source.seek(70_000)
    out = delivered(source)
    source.close()
    assert (out[0].start_sample, out[0].after_gap) == (70_000, True)
    assert out[-1].end_sample == source.info.total_samples == 100_000
    assert abs(joined(out) - tones(70_000, 30_000, RATE_HZ))[:, 500:-500].max() < 2e-3


@pytest.mark.parametrize("sent_rate_hz", [4.9e6, 81e6, 0, float("nan")])
def test_rates_too_far_apart_are_refused(sent_rate_hz):
    with pytest.raises(InputError, match="within 4 times"):
        ResampledSource(Listed([], RATE_HZ), sent_rate_hz)
