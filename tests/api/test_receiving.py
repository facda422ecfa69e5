"""The receiver on arrays. Signals are made here by formula, not by the simulator."""

import numpy as np
import pytest

import mimo_cfo
from tests.support.recordings import three_frames

MIXING = np.array([[1, 0.3j], [-0.2, 0.9j]])


def test_one_channel_may_be_a_plain_vector_at_any_scale():
    waveform = mimo_cfo.Waveform(n_tx=1)
    samples = 30_000 * mimo_cfo.make_frame(waveform)[0].astype(complex)
    shifted = mimo_cfo.correct_cfo(samples, 1500, 2e6)
    (frame,) = mimo_cfo.estimate_cfo(shifted, 2e6, waveform, frequency_hz=1e9)
    assert shifted.shape == samples.shape
    assert (frame.cfo_hz, frame.cfo_ppm) == pytest.approx((-1500, -1.5), abs=1e-3)


@pytest.mark.parametrize(
    ("samples", "rate_hz", "cause"),
    [
        (np.zeros(5000), 1e6, "complex"),
        (np.zeros((5000, 2), complex), 1e6, "transpose"),
        (np.zeros((2, 2, 50), complex), 1e6, "channel, sample"),
        (np.zeros((9, 5000), complex), 1e6, "1 to 8"),
        (np.zeros(5000, complex), 0, "sample rate"),
    ],
)
def test_bad_samples_are_named(samples, rate_hz, cause):
    with pytest.raises(mimo_cfo.InputError, match=cause):
        mimo_cfo.estimate_cfo(samples, rate_hz)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda x: mimo_cfo.estimate_cfo(x, "fast"), "sample_rate_hz: 'fast' is not"),
        (lambda x: mimo_cfo.estimate_cfo(x, None), "sample_rate_hz: None is not"),
        (lambda x: mimo_cfo.estimate_cfo(x, 1e6, {"n_tx": 1}), "waveform must be"),
        (lambda x: mimo_cfo.estimate_cfo(x, 1e6, frequency_hz=-1), "frequency_hz must be"),
        (lambda x: mimo_cfo.estimate_cfo("a.npy", 1e6), "read_frames"),
        (lambda x: mimo_cfo.estimate_cfo([x, x[1:]], 1e6), "one length"),
        (lambda x: mimo_cfo.correct_cfo(x, np.nan, 1e6), "cfo_hz"),
        (lambda x: mimo_cfo.Receiver(1e6).push(x, lost_samples=-1), "lost_samples"),
        (lambda x: mimo_cfo.Receiver(1e6).push(np.stack([x, x], 1)), "transpose"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(mimo_cfo.InputError, match=cause):
        call(np.zeros(100, complex))


def test_pushing_a_reused_buffer_in_any_pieces_gives_the_same_frames():
    x = three_frames(2)
    whole = mimo_cfo.estimate_cfo(x, 20e6, frequency_hz=2.45e9)
    assert [frame.cfo_hz for frame in whole] == pytest.approx([12_345] * 3, abs=1)
    receiver = mimo_cfo.Receiver("20 MS/s", frequency_hz="2.45G")
    buffer = np.empty_like(x)
    for seed in range(2):
        cuts = sorted([0, 1, *np.random.default_rng(seed).integers(x.shape[1], size=40)])
        frames = []
        for piece in np.split(x, cuts, axis=1):
            buffer[:, : piece.shape[1]] = piece
            frames += receiver.push(buffer[:, : piece.shape[1]])
            buffer[:] = 0
        assert frames + receiver.flush() == whole
        assert (receiver.diagnosis().findings, receiver.diagnosis().locked) == ((), True)
        with pytest.raises(mimo_cfo.InputError, match=r"2 channel.*this block 1"):
            receiver.push(x[0])
        receiver.reset()


@pytest.mark.parametrize(("lost", "last_start"), [(500, 33_768), (None, 33_268)])
def test_no_frame_is_built_across_lost_samples(lost, last_start):
    x, receiver = three_frames(2), mimo_cfo.Receiver(20e6)
    frames = receiver.push(x[:, :20_000]) + receiver.push(x[:, 20_500:], lost_samples=lost)
    frames += receiver.flush()
    assert [(f.start_sample, f.damaged) for f in frames] == [(1000, False), (last_start, False)]


def test_a_frames_arrays_are_the_channel_and_the_points_that_were_sent():
    sent = mimo_cfo.make_frame()
    x = MIXING @ np.tile(sent, 2)
    x = x * np.exp(2j * np.pi * 30e3 / 20e6 * np.arange(x.shape[1]))
    frames = mimo_cfo.frame_arrays(x, 20e6)
    assert [frame.result.start_sample for frame in frames] == [0, 16_384]
    for frame in frames:
        start, length = frame.result.start_sample, mimo_cfo.Waveform().frame_samples
        np.testing.assert_allclose(frame.samples, x[:, start : start + length], atol=1e-6)
        turn = np.exp(2j * np.pi * 30e3 / 20e6 * start)
        expected = turn * MIXING @ sent[:, :length]
        np.testing.assert_allclose(frame.corrected_samples, expected, atol=1e-3)
        relative = np.moveaxis(frame.channel / frame.channel[0, 0], -1, 0)
        np.testing.assert_allclose(relative, np.broadcast_to(MIXING, relative.shape), atol=0.01)
        assert np.nanmean(abs(frame.sent) ** 2) == pytest.approx(1)
        assert np.nanmax(abs(frame.constellation - frame.sent)) < 0.05


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (np.zeros_like, "no_signal"),
        (np.conj, "swapped_iq"),
        (lambda x: np.clip(8 * x.view("f4"), -1, 1).view("c8"), "clipping"),
    ],
)
def test_findings_say_why(spoil, cause):
    assert mimo_cfo.diagnose(spoil(three_frames(2)), 20e6).findings[0].cause == cause
