import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from mimo_cfo.receiver.dsp.paper.eigen import leading_eigenvectors
from mimo_cfo.receiver.dsp.paper.icfo import icfo_candidates
from mimo_cfo.receiver.dsp.paper.rpbe import (
    fcfo_from_roots,
    paper_estimate,
    paper_plan,
    paper_roots,
)
from mimo_cfo.transmitter.waveform import Waveform
from tests.support import paper_reference as reference

SYSTEMS = {
    "2x2": (Waveform(), 2),
    "3x2": (Waveform(combs=(2, 6, 11)), 2),
    "1x1": (Waveform(n_tx=1), 1),
    "8x8": (Waveform(n_tx=8), 8),
    "8x1": (Waveform(n_tx=8), 1),
    "comb 0": (Waveform(combs=(0, 5, 15)), 2),
    "Q=2": (Waveform(n_tx=1, comb_spacing=2), 1),
    "Q=5": (Waveform(fft_size=320, comb_spacing=5), 3),
    "Q=15, odd N": (Waveform(n_tx=3, fft_size=945, comb_spacing=15), 2),
    "Q=17": (Waveform(n_tx=4, fft_size=1088, comb_spacing=17), 2),
    "Q=32, comb 0": (Waveform(combs=(0, 9), comb_spacing=32), 2),
    "Q=128": (Waveform(n_tx=3, fft_size=8192, comb_spacing=128), 3),
}
each_system = pytest.mark.parametrize(("waveform", "n_rx"), SYSTEMS.values(), ids=SYSTEMS)


def estimate(waveform, symbol):
    metric = np.empty(waveform.comb_spacing)
    return *paper_estimate(paper_plan(waveform), symbol, metric), metric


def test_candidates_are_the_papers_half_open_range():
    assert list(icfo_candidates(4)) == [-1, 0, 1, 2]
    assert list(icfo_candidates(5)) == [-1, 0, 1, 2, 3]


@each_system
def test_equals_the_plain_reference(waveform, n_rx):
    rng = np.random.default_rng(1)
    for snr_db in np.repeat([-10, -5, 0, 10, 30, 60], 1 if waveform.comb_spacing > 32 else 8):
        cfo = rng.uniform(-0.5, 0.5) * waveform.comb_spacing
        symbol = reference.noisy_symbol(rng, waveform, n_rx, cfo, snr_db)
        icfo, fcfo, metric = estimate(waveform, symbol)
        wanted_icfo, wanted_fcfo, wanted_metric = reference.estimate(waveform, symbol)
        assert icfo == wanted_icfo
        assert fcfo == pytest.approx(wanted_fcfo, abs=1e-5, nan_ok=True)
        assert metric == pytest.approx(wanted_metric, abs=1e-6)


@each_system
@pytest.mark.parametrize("level", [1e-5, 1, 3e4])
def test_is_exact_without_noise(waveform, n_rx, level):
    rng = np.random.default_rng(2)
    for whole in icfo_candidates(waveform.comb_spacing)[[0, 1, -1]]:
        for fraction in (-0.3, 0.0, 0.02, 0.25):
            symbol = level * reference.noisy_symbol(rng, waveform, n_rx, whole + fraction, np.inf)
            assert estimate(waveform, symbol)[:2] == (whole, pytest.approx(fraction, abs=1e-5))


@each_system
def test_real_and_complex_polynomials_have_the_same_roots(waveform, n_rx):
    symbol = reference.noisy_symbol(np.random.default_rng(3), waveform, n_rx, 1.2, 5)
    a = reference.matrix_a(waveform, symbol, 1)
    re, im = paper_roots(paper_plan(waveform), symbol, 1)
    found = [np.concatenate([re + 1j * im, re - 1j * im])]
    if waveform.comb_spacing <= 20:
        found.append(reference.real_polynomial_roots(a))
    wanted = reference.complex_polynomial_roots(a)
    for roots in found:
        distance = abs(roots[:, None] - wanted) / (1 + abs(wanted) ** 2)
        assert roots.size == 2 * waveform.comb_spacing - 2
        assert distance[linear_sum_assignment(distance)].max() < 1e-5


@each_system
@pytest.mark.parametrize("value", [0, np.nan, np.inf])
def test_silent_or_invalid_input_has_no_fraction(waveform, n_rx, value):
    symbol = np.zeros((n_rx, waveform.fft_size), np.complex64)
    symbol[0, 5] = value
    _, fcfo, metric = estimate(waveform, symbol)
    assert np.isnan(fcfo)
    assert not metric.any()


@each_system
def test_degenerate_input_ends_with_a_fraction_in_range_or_none(waveform, n_rx):
    n = np.arange(waveform.fft_size)
    for row in (n == 0, n >= 0, np.exp(0.3j * n), n % 2):
        fcfo = estimate(waveform, np.tile(row, (n_rx, 1)).astype(np.complex64))[1]
        assert np.isnan(fcfo) or abs(fcfo) < 0.75


@pytest.mark.parametrize(
    ("betas", "wanted"), [((4.1, 11.3), 0.2), ((4.7, 7), 0.7), ((4.8, 7), np.nan)]
)
def test_only_the_flattest_roots_near_a_comb_are_averaged(betas, wanted):
    roots = np.array([1 / np.tan(np.pi * np.array([11, *betas]) / 16), [-0.3, -0.1, -0.2]])
    assert fcfo_from_roots(roots, np.array([4, 11]), 16) == pytest.approx(wanted, nan_ok=True)


@pytest.mark.parametrize(
    "values", [[2, 1], [5, 5, 1, 1, 1], [1, 1e-6] + [0] * 14, list(range(33, 0, -1))]
)
def test_eigenvectors_span_the_leading_space(values):
    basis = np.linalg.qr(np.random.default_rng(4).standard_normal((len(values),) * 2))[0]
    vectors = np.empty((2, len(values)))
    leading_eigenvectors(basis * values @ basis.T, vectors)
    assert vectors.T @ vectors == pytest.approx(basis[:, :2] @ basis[:, :2].T, abs=1e-7)
