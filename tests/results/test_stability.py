"""The accumulator against AllanTools and against formulas, on frames with a known phase."""

import pickle
from dataclasses import replace

import allantools
import numpy as np
import pytest

from mimo_cfo.results.drift import Estimate, fit_drift
from mimo_cfo.results.stability import Stability, runs
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.oscillators import figures_of, frame, frames_of_phase

PERIOD_S = 16_384 / 20e6
CFO_HZ = 12_005.0


def phase_of(kind, rng, count):
    white = 1e-3 * rng.standard_normal(count)
    if kind == "white phase":
        return white
    return np.cumsum(white if kind == "white frequency" else 1e-2 * np.cumsum(white))


def cfo_frames(cfo_hz, kept=slice(None), std_hz=0.3):
    numbers = np.arange(len(cfo_hz))[kept]
    return [frame(16_384 * int(n), 20e6, float(cfo_hz[n]), cfo_std_hz=std_hz) for n in numbers]


@pytest.mark.parametrize("kind", ["white phase", "white frequency", "random walk"])
def test_deviations_equal_those_of_allantools(kind):
    phase_rad = phase_of(kind, np.random.default_rng(0), 30_000)
    figures = figures_of(frames_of_phase(phase_rad))
    for ours, theirs in ((figures.allan, allantools.oadev), (figures.modified, allantools.mdev)):
        assert ours.tau_s[-1] >= 4096 * PERIOD_S
        expected = theirs(phase_rad / (2 * np.pi), 1 / PERIOD_S, taus=ours.tau_s)[1]
        np.testing.assert_allclose(ours.hz[:11], expected[:11], rtol=1e-5)
        np.testing.assert_allclose(ours.hz[11:], expected[11:], rtol=0.04)


@pytest.mark.parametrize(
    ("kind", "alpha"), [("white phase", 2), ("white frequency", 0), ("random walk", -2)]
)
def test_degrees_of_freedom_agree_with_greenhall(kind, alpha):
    phase_rad = phase_of(kind, np.random.default_rng(1), 8000)
    figures = figures_of(frames_of_phase(phase_rad, std_rad=1e-3 * (alpha == 2)))
    for ours, modified in ((figures.allan, False), (figures.modified, True)):
        for octave in (4, 6):
            expected = allantools.edf_greenhall(alpha, 2, 1 << octave, 8000, True, modified)
            assert ours.freedom[octave] == pytest.approx(expected, rel=0.1)
            interval = allantools.confidence_interval(ours.hz[octave], expected)
            assert (ours.low_hz[octave], ours.high_hz[octave]) == pytest.approx(interval, rel=0.01)


@pytest.mark.parametrize("lost", [0, 0.05])
def test_noise_alone_lies_on_the_floor(lost):
    rng = np.random.default_rng(2)
    results = frames_of_phase(phase_of("white phase", rng, 20_000), std_rad=1e-3)
    figures = figures_of([result for result in results if rng.random() >= lost])
    allan, modified = figures.allan, figures.modified
    np.testing.assert_allclose(allan.floor_hz, np.sqrt(3) * 1e-3 / (2 * np.pi * allan.tau_s), 1e-3)
    np.testing.assert_allclose(allan.hz[:11], allan.floor_hz[:11], rtol=0.04)
    np.testing.assert_allclose(modified.hz[:6], modified.floor_hz[:6], rtol=0.1)
    assert modified.tau_s[-1] >= 4096 * PERIOD_S * 0.99


def test_a_few_far_noisier_frames_do_not_raise_the_floor():
    rng = np.random.default_rng(12)
    results = frames_of_phase(phase_of("white phase", rng, 4000), std_rad=1e-3)
    for result in results[::40]:
        result.phase_rad, result.phase_std_rad = result.phase_rad + rng.normal(0, 0.03), 0.03
    allan = figures_of(results).allan
    np.testing.assert_allclose(
        allan.hz[:8], np.sqrt(3) * 1e-3 / (2 * np.pi * allan.tau_s[:8]), 0.06
    )


def test_a_break_is_no_step_and_a_stepping_timing_is_no_noise():
    time_s = PERIOD_S * np.arange(9000)
    starts = np.rint(16_384.07 * np.arange(9000))
    results = [
        frame(
            int(start),
            20e6,
            CFO_HZ + 400 * t,
            phase_rad=2 * np.pi * (CFO_HZ + 200 * t) * t + n // 3000,
            phase_run=n // 3000,
        )
        for n, (start, t) in enumerate(zip(starts, starts / 20e6, strict=True))
    ]
    figures = figures_of(results)
    assert figures.runs == 3 and figures.longest_run.slots == 3000
    np.testing.assert_allclose(figures.allan.hz, 400 * figures.allan.tau_s / np.sqrt(2), rtol=1e-3)
    assert figures.allan.tau_s[-1] < 1500 * PERIOD_S
    assert figures.drift_hz_per_s.value == pytest.approx(400)
    assert figures.mean_cfo_hz.value == pytest.approx(CFO_HZ + 400 * time_s.mean(), abs=0.01)


def test_frames_without_a_phase_fall_back_on_the_textbook_sum_of_their_cfo():
    y = np.random.default_rng(3).normal(size=100)
    figures = figures_of(cfo_frames(1e5 + y))
    expected = [
        np.mean([(y[j + m : j + 2 * m] - y[j : j + m]).mean() ** 2 / 2 for j in range(101 - 2 * m)])
        for m in (1, 2, 4, 8, 16, 32)
    ]
    np.testing.assert_allclose(figures.allan.hz**2, expected)
    assert figures.method == "from each frame's own CFO"
    assert figures.modified is None and figures.noise is None


def test_the_fallback_averages_white_noise_down_across_missed_frames():
    rng = np.random.default_rng(4)
    figures = figures_of(cfo_frames(rng.normal(1e5, 3, 50_000), rng.random(50_000) > 0.1, 3.0))
    m = 2.0 ** np.arange(1, 7)
    np.testing.assert_allclose(figures.allan.hz[1:7], 3 / np.sqrt(0.9 * m), rtol=0.08)
    np.testing.assert_allclose(figures.allan.hz[:7], figures.allan.floor_hz[:7], rtol=0.08)
    assert figures.mean_cfo_hz.std == pytest.approx(3 / np.sqrt(45_000), rel=0.02)


@pytest.mark.parametrize(
    ("kind", "std_rad"), [("white phase", 1e-3), ("white phase", 1e-4), ("white frequency", 1e-4)]
)
def test_the_mean_and_the_drift_are_as_uncertain_as_they_say(kind, std_rad):
    rng, scores = np.random.default_rng(5), []
    for _ in range(40):
        figures = figures_of(frames_of_phase(phase_of(kind, rng, 600), std_rad=std_rad))
        mean, drift = figures.mean_cfo_hz, figures.drift_hz_per_s
        scores.append(((mean.value - CFO_HZ) / mean.std, drift.value / drift.std))
    mean_score, drift_score = np.sqrt(np.mean(np.square(scores), axis=0))
    assert 0.65 < mean_score < 1.45  # 40 trials know an rms to 11 %
    assert 0.4 < drift_score < 1.45


def test_gates_read_like_a_counter():
    time_s = PERIOD_S * np.arange(5000)
    noise_rad = phase_of("white phase", np.random.default_rng(6), 5000)
    results = frames_of_phase(np.pi * 2.0 * time_s**2 + noise_rad, std_rad=1e-3)
    tenth, second = figures_of(results, gates_s=(0.1, 1.0)).gates
    assert len(tenth.cfo_hz) == 40 and len(second.cfo_hz) == 4
    np.testing.assert_allclose(tenth.std_hz, np.sqrt(2) * 1e-3 / (2 * np.pi * 0.1), rtol=0.02)
    errors = (tenth.cfo_hz - CFO_HZ - 2.0 * tenth.time_s) / tenth.std_hz
    assert 0.65 < errors.std() < 1.35
    np.testing.assert_allclose(second.time_s, [0.5, 1.5, 2.5, 3.5], atol=1e-3)


def test_figures_do_not_depend_on_how_frames_arrive_and_a_copy_stands_still():
    results = frames_of_phase(phase_of("white frequency", np.random.default_rng(7), 5000))
    stability = Stability(Waveform())
    for first in range(0, 5000, 700):
        early = stability.copy()
        stability.add(results[first : first + 700])
        stability.figures()
    assert pickle.dumps(stability.figures()) == pickle.dumps(figures_of(results))
    assert pickle.dumps(early.figures()) == pickle.dumps(figures_of(results[:4900]))


def test_a_retune_starts_afresh_and_bad_frames_do_not_count():
    results = frames_of_phase(np.zeros(300))
    results[200:] = [replace(result, correction_ppm=1.0, cfo_hz=9555.0) for result in results[200:]]
    results[50] = replace(results[50], damaged=True, cfo_hz=0.0, phase_rad=None)
    stability = Stability(None)
    assert stability.figures() is None
    stability.add(results)
    assert (stability.figures().frames, stability.figures().left_out) == (100, 199)
    assert stability.figures(longest=True).mean_cfo_hz.value == pytest.approx(CFO_HZ)


@pytest.mark.parametrize("count", [1, 2, 3, 5, 40])
@pytest.mark.parametrize("has_phase", [True, False])
def test_a_few_frames_give_what_they_can(count, has_phase):
    results = (
        frames_of_phase(np.zeros(40), std_rad=1e-3) if has_phase else cfo_frames([CFO_HZ] * 40)
    )
    figures = figures_of(results[:count])
    assert figures.mean_cfo_hz.value == pytest.approx(CFO_HZ) and figures.mean_cfo_hz.std > 0
    assert (figures.drift_hz_per_s is None) == (count < 5)


def test_memory_stops_growing(monkeypatch):
    monkeypatch.setattr(runs, "MOST_POINTS", 4096)
    phase_rad = phase_of("white frequency", np.random.default_rng(8), 2048 * 48)
    results, stability, sizes = frames_of_phase(phase_rad), Stability(Waveform(), ()), []
    for part in (results[: 2048 * 24], results[2048 * 24 :]):
        stability.add(part)
        sizes.append(len(pickle.dumps(stability._latest)))
    assert sizes[1] < 1.03 * sizes[0]  # Only the coarsest copy of the series is still filling.
    run = stability.figures().longest_run
    turned_rad = 2 * np.pi * CFO_HZ * PERIOD_S * 32 * np.arange(3072)
    np.testing.assert_allclose(
        run.phase_rad() - turned_rad, phase_rad[::32] - phase_rad[0], 0, 1e-5
    )


def with_antennas(rx_rad, tx_rad, rx_hz=0.0):
    wrapped = np.angle(np.exp(1j * np.array([rx_rad, tx_rad]))).T.tolist()
    fields = [{"phase_rx_rad": [0, rx], "phase_tx_rad": [0, tx]} for rx, tx in wrapped]
    return [
        frame(16_384 * n, 20e6, CFO_HZ, cfo_rx_hz=[CFO_HZ, CFO_HZ + rx_hz], **field)
        for n, field in enumerate(fields)
    ]


@pytest.mark.parametrize("apart_hz", [0.001, 200.0, 5000.0])
def test_antennas_drift_apart_at_the_difference_of_their_carriers(apart_hz):
    time_s = PERIOD_S * np.arange(6000)
    noise_rad = 0.005 * np.random.default_rng(9).standard_normal((2, 6000))
    results = with_antennas(
        noise_rad[0] + 2 * np.pi * apart_hz * time_s, noise_rad[1] + 3.14, apart_hz
    )
    rx, tx = figures_of(results[:3000] + results[3400:]).antennas
    assert (rx.name, rx.reference, tx.name) == ("RX 1", "RX 0", "TX 1")
    assert rx.drift_deg_per_s.value == pytest.approx(360 * apart_hz, abs=0.02)
    assert abs(tx.drift_deg_per_s.value) < 4 * tx.drift_deg_per_s.std < 0.03
    assert np.ptp(tx.phase_deg) < 1 and abs(tx.latest_deg) == pytest.approx(179.9, abs=0.5)


def test_a_cable_is_one_path_and_random_phases_have_no_drift():
    phase_rad = np.random.default_rng(10).uniform(-np.pi, np.pi, 500)
    (path,) = figures_of(with_antennas(phase_rad, phase_rad)).antennas
    assert path.name == "TX 1 to RX 1" and path.is_random and path.drift_deg_per_s is None


def test_drift_of_a_wandering_series_is_not_overconfident():
    rng, time_s = np.random.default_rng(11), np.arange(2000.0)
    fits = [fit_drift(time_s, np.cumsum(rng.standard_normal(2000))) for _ in range(200)]
    assert np.median([abs(fit.value) / fit.std for fit in fits]) < 1.6  # Plain least squares: 38.
    assert fit_drift(np.ones(9), np.arange(9.0)) is None


def test_an_estimate_is_written_to_its_uncertainty():
    assert Estimate(12005.00123, 0.00341).text("Hz") == "+12,005.0012 ± 0.0034 Hz"
    assert Estimate(-0.2, 140.0).text("Hz/s") == "+0 ± 140 Hz/s"
