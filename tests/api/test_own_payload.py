"""The user's own payload, through links that are built here from formulas and by the simulator."""

import numpy as np
import pytest

import mimo_cfo
from mimo_cfo import InputError, Waveform
from tests.support.stand_ins import StandIn

OWN = Waveform(payload="own")
NOISE_DB = -30
TWO_RADIOS = {"cfo_hz": 47_300, "clock_error_ppm": 20, "snr_db": -NOISE_DB, "delay_samples": 300.4}


def qam_grid(waveform, seed=1):
    shape = waveform.payload_symbols, waveform.n_tx, 2 * (7 * waveform.fft_size // 16), 2
    return np.random.default_rng(seed).choice([-3, -1, 1, 3], shape) @ [1, 1j] / 10**0.5


def through_link(waveform, payload, frames=3, **changes):
    sent = np.tile(mimo_cfo.make_frame(waveform, payload), frames)
    return mimo_cfo.simulate_link(sent, "20M", **TWO_RADIOS | changes)


def error_db(found, expected):
    return 10 * np.log10(np.mean(abs(found - expected) ** 2) / np.mean(abs(expected) ** 2))


def test_the_frame_keeps_its_first_two_symbols_and_sends_samples_as_given():
    samples = np.array([[0.5, 0.25j, 0], [-1, 0, 0.1]])
    frame = mimo_cfo.make_frame(payload=samples)
    assert np.array_equal(frame[:, :2176], mimo_cfo.make_frame()[:, :2176])
    assert np.allclose(frame[:, 2176:2179], samples) and not frame[:, 2179:].any()


def test_a_grid_of_the_known_points_gives_the_known_frame():
    (known,) = mimo_cfo.frame_arrays(mimo_cfo.make_frame(), "20M")
    frame = mimo_cfo.make_frame(OWN, np.nan_to_num(known.sent))
    assert np.allclose(frame, mimo_cfo.make_frame(), atol=1e-6)


@pytest.mark.parametrize(
    ("settings", "link"),
    [
        ({}, {}),
        ({}, {"dc_dbc": -10, "rx_skew_samples": (0, 200), "clock_error_ppm": -20}),
        ({"n_tx": 1, "payload_symbols": 128}, {}),
        ({"frame_period": 14144}, {"phase_noise_mask_dbc": (-70, -80, -90, -95, -100, -125)}),
        ({"frame_period": 100_000}, {}),
        ({"n_tx": 3, "fft_size": 256, "prefix": 32}, {"cfo_hz": 0, "filter_bandwidth": 0.95}),
    ],
)
def test_every_frames_grid_comes_back_within_3_db_of_the_noise(settings, link):
    waveform = Waveform(payload="own", **settings)
    grid = qam_grid(waveform)
    frames = mimo_cfo.frame_arrays(through_link(waveform, grid, **link), "20M", waveform)
    assert len(frames) == 3 and np.isnan(frames[0].sent).all()
    assert max(error_db(frame.constellation, grid) for frame in frames) < NOISE_DB + 1.5


@pytest.mark.parametrize("frames", [1, 3])
def test_samples_come_back_as_the_channel_says_by_an_exact_formula(frames):
    """Tones can be sampled at any instant, so this link shares no interpolator with the code."""
    waveform, rng, clock = Waveform(payload="own", n_tx=1), np.random.default_rng(2), 20e-6
    tones = rng.choice(np.arange(-440, 440), 12, replace=False)
    levels = 0.2 / 12**0.5 * np.exp(2j * np.pi * rng.random(12))
    known = mimo_cfo.make_frame(waveform)[0, :2176].reshape(2, -1)[:, 64:]
    spectra = np.fft.fft(known) / 1024

    def tone_sum(times, bins, amplitudes):
        return np.exp(2j * np.pi / 1024 * np.outer(times, bins)) @ amplitudes

    n = np.arange(16384 * frames + 500)
    times = (n - 200.3) * (1 + clock)
    times = np.where((times < 0) | (times > 16384 * frames), 16000, times % 16384)
    received = tone_sum(times - 2176, tones, levels) * ((times >= 2176) & (times < 14144))
    for s, spectrum in enumerate(spectra):
        inside = times // 1088 == s
        bins = np.fft.fftfreq(1024, 1 / 1024)
        received[inside] = tone_sum(times[inside] - 1088 * s - 64, bins, spectrum)
    noise = rng.normal(size=(n.size, 2)) @ [1, 1j] * 0.2 * 10 ** (NOISE_DB / 20) / 2**0.5
    found = mimo_cfo.frame_arrays(received * np.exp(0.0148j * n) + noise, "20M", waveform)
    assert len(found) == frames
    for frame in found:
        expected = tone_sum(np.arange(11968), tones, levels * frame.channel[0, 0, tones + 448])
        assert error_db(frame.payload_samples[0, 8:-8], expected[8:-8]) < NOISE_DB + 1.5


def test_the_results_do_not_depend_on_the_blocks():
    received = through_link(OWN, qam_grid(OWN), frames=6, channel="paper", fading="held")
    whole = mimo_cfo.frame_arrays(received, "20M", OWN)
    receiver, pieces = mimo_cfo.Receiver("20M", OWN, arrays=True), []
    cuts = np.sort(np.random.default_rng(3).integers(received.shape[1], size=150))
    for block in np.split(received, cuts, axis=1):
        receiver.push(block)
        pieces += receiver.arrays
    receiver.flush()
    assert len(whole) == 6
    for one, other in zip(whole, pieces + receiver.arrays, strict=True):
        assert one.result == other.result
        assert np.array_equal(one.payload_samples, other.payload_samples)


@pytest.mark.parametrize("change", ["lost samples", "another channel"])
def test_a_neighbour_that_cannot_be_trusted_is_not_used(change):
    received = through_link(OWN, grid := qam_grid(OWN), frames=2)
    if change == "lost samples":
        received = np.delete(received, np.s_[15000:15002], axis=1)
    else:
        received[1, 15000:] *= 1j
    frames = mimo_cfo.frame_arrays(received, "20M", OWN)
    assert [error_db(frame.constellation, grid) < NOISE_DB + 3 for frame in frames] == [True] * 2


def hard_payloads():
    n, rng = np.arange(OWN.own_samples), np.random.default_rng(4)
    return {
        "grid": qam_grid(OWN),
        "loud tone": 0.45 * np.exp(0.3j * n) * np.ones((2, 1)),
        "short and faint": 0.01 * rng.normal(size=(2, 500)),
        "loud noise": 0.6 * np.exp(2j * np.pi * rng.random((2, n.size))),
        "training": 0.28 * np.tile(mimo_cfo.training_symbol(), 11),
    }


@pytest.mark.parametrize("name", hard_payloads())
def test_no_finding_blames_the_link_whatever_the_payload(name):
    received = through_link(OWN, hard_payloads()[name], frames=8, gain_db=-10)
    frames = mimo_cfo.estimate_cfo(received, "20M", OWN)
    assert [(f.damaged, f.interfered, f.evm_db) for f in frames] == [(False, False, None)] * 8
    assert mimo_cfo.diagnose(received, "20M", OWN).findings == ()
    # A receiver that was not told says that the payload differs, and nothing else.
    assert [f.cause for f in mimo_cfo.diagnose(received, "20M").findings] == ["other_payload"]


@pytest.mark.parametrize(
    ("payload", "words"),
    [
        (np.zeros((2, 11969)), "11,969 samples.*room for 11,968.*payload_symbols=12"),
        (np.zeros((129, 2, 896)), "129 symbols.*room for 11.*most is 128"),
        (np.full((2, 9), 2j), "magnitude of 2, and the limit is 1. Lower it by 6.1 dB"),
        (np.ones((1, 2, 896)), "too loud.*scramble"),
        (np.full((1, 2, 896), 1e300), "too loud"),
        (np.zeros((100, 2)), r"\(2, 1 to 11968\).*\(1 to 11, 2, 896\), not \(100, 2\)"),
        (np.zeros((2, 0)), "shaped"),
        (0.5, "shaped"),
        ([[0], [0, 0]], "one length"),
        ([[np.nan], [0]], "NaN"),
        ("hello", "numbers"),
    ],
)
def test_a_payload_is_refused_with_the_limit(payload, words):
    with pytest.raises(InputError, match=words):
        mimo_cfo.make_frame(OWN, payload)


def test_a_payload_needs_a_waveform_with_room_for_it():
    with pytest.raises(InputError, match="payload=own"):
        mimo_cfo.make_frame(Waveform(), np.zeros((2, 9)))
    with pytest.raises(InputError, match="needs room"):
        Waveform(payload="own", bare=True)


def test_an_instrument_needs_a_payload_and_returns_only_the_latest():
    with mimo_cfo.Instrument("sim-cable", OWN, sim="delay_samples=60000") as link:
        with pytest.raises(InputError, match="nothing to send"):
            link.transmit()
        for seed in (1, 2):
            link.transmit(payload=(grid := qam_grid(OWN, seed)))
            point = link.measure(frames=2, arrays=True)
            assert [error_db(f.constellation, grid) < -33 for f in point.arrays] == [True] * 2


@pytest.mark.filterwarnings("error")
def test_a_stream_that_is_not_heard_is_blank():
    grid = qam_grid(OWN)
    points = mimo_cfo.frame_arrays(through_link(OWN, grid, n_rx=1), "20M", OWN)[0].constellation
    assert np.isnan(points[:, 1]).all() and error_db(points[:, 0], grid[:, 0]) < NOISE_DB + 1.5


def test_real_uhd_receives_another_radios_payload(tmp_path):
    waveform = Waveform(payload="own", n_tx=1)
    np.save(tmp_path / "grid.npy", grid := qam_grid(waveform))
    mimo_cfo.make_frame(waveform, grid).tofile(tmp_path / "air.cf32")
    radio = StandIn("b210", tmp_path, play=tmp_path / "air.cf32", air_hz=2.45e9 + 3e3)
    program = """if True:
        import sys, numpy as np, mimo_cfo
        waveform = mimo_cfo.Waveform(payload="own", n_tx=1)
        with mimo_cfo.Instrument("b210", waveform, sample_rate_hz=1e6, frequency_hz=2.45e9) as rx:
            point = rx.measure(frames=4, arrays=True)
        errors = [frame.constellation - np.load(sys.argv[1]) for frame in point.arrays]
        print(point.summary["cfo_hz"], point.summary["snr_db"], np.mean(np.abs(errors) ** 2))
    """
    cfo_hz, snr_db, error = map(float, radio.python(program, tmp_path / "grid.npy").split())
    assert cfo_hz == pytest.approx(3e3, abs=10) and 10 * np.log10(error) < -snr_db < -25


def test_an_rx_that_does_not_hear_the_frame_has_no_say_in_the_grid():
    waveform, rng = Waveform(payload="own", n_tx=1), np.random.default_rng(0)
    grid = qam_grid(waveform)
    sent = np.tile(mimo_cfo.make_frame(waveform, grid), 12)
    heard = mimo_cfo.simulate_link(sent, "20M", snr_db=30)[0]
    other = 0.1 * rng.standard_normal((len(heard), 2)) @ [1, 1j]
    other[np.arange(len(other)) % waveform.frame_period < 2400] *= 0.1  # quiet in the known symbols
    frames = mimo_cfo.frame_arrays([heard, other], "20M", waveform)
    assert len(frames) == 12
    assert max(error_db(frame.constellation, grid) for frame in frames) < NOISE_DB + 1.5
