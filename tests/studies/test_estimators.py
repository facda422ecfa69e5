import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from mimo_cfo.receiver.dsp.paper.rpbe import paper_plan
from mimo_cfo.studies import variants
from mimo_cfo.studies.appendix import appendix_curves
from mimo_cfo.studies.figures import make_system
from mimo_cfo.studies.scoring import ESTIMATORS, TrialErrors, score, tally
from mimo_cfo.studies.trials import Trials
from mimo_cfo.transmitter.waveform import Waveform
from tests.support import paper_reference as reference

each_parity = pytest.mark.parametrize(
    "waveform", [Waveform(n_tx=3), Waveform(fft_size=576, comb_spacing=9)], ids=["Q=16", "Q=9"]
)


@each_parity
@pytest.mark.parametrize(
    "estimate",
    [variants.rpbe, variants.line_search, variants.complex_polynomial, variants.derivative_roots],
)
def test_every_form_recovers_a_clean_offset(waveform, estimate):
    rng = np.random.default_rng(1)
    for cfo in (-3.3, 0.0, 0.41, waveform.comb_spacing - waveform.comb_spacing // 2 - 0.2):
        symbol = reference.noisy_symbol(rng, waveform, 2, cfo, 80)
        assert estimate(paper_plan(waveform), symbol) == pytest.approx(cfo, abs=1e-4)


@each_parity
def test_line_search_finds_the_maximum_of_equation_4(waveform):
    symbol = reference.noisy_symbol(np.random.default_rng(2), waveform, 2, -2.4, -5)
    best = minimize_scalar(lambda x: -reference.comb_share(waveform, symbol, x), bounds=(-3, -2))
    assert variants.line_search(paper_plan(waveform), symbol) == pytest.approx(best.x, abs=2e-5)


@each_parity
def test_derivative_form_equals_rooting_the_real_derivative(waveform):
    q = waveform.comb_spacing
    symbol = reference.noisy_symbol(np.random.default_rng(3), waveform, 2, 1.2, 5)
    roots = reference.real_polynomial_roots(reference.matrix_a(waveform, symbol, 1))
    f = np.poly(roots).real
    flat = np.array([g.real for g in np.roots(np.polyder(f)) if g.imag == 0])
    chosen = flat[np.argsort(np.polyval(f, flat) / (1 + flat**2) ** (q - 1))[: waveform.n_tx]]
    wanted = 1 + np.mean(q / np.pi * np.arctan2(1, chosen)) - np.mean(waveform.combs)
    assert variants.derivative_roots(paper_plan(waveform), symbol) == pytest.approx(wanted)


def test_trials_follow_equation_1_at_the_stated_snr():
    trials = Trials(make_system(), snr_db=7, seed=1, batch=0, count=100)
    signal = noise = 0
    for symbol, taps, cfo in zip(trials.symbols, trials.taps, trials.cfos, strict=True):
        clean = reference.clean_symbol(trials.system.waveform, taps, cfo)
        clean *= 0.1 / np.sqrt(1 + 10**-0.7)
        signal += np.mean(abs(clean) ** 2)
        noise += np.mean(abs(symbol - clean) ** 2)
    assert noise / 100 == pytest.approx(0.01 / (1 + 10**0.7), rel=0.01)
    assert 10 * np.log10(signal / noise) == pytest.approx(7, abs=0.5)


def test_mse_meets_theory():
    """600 trials put 3 standard errors at 0.9 dB."""
    trials = Trials(make_system(), snr_db=15, seed=2, batch=0, count=600)
    # Two copies of n samples, a lag d apart, give N^3 / (6 n d^2) times the bound.
    wanted_db = {
        "line-search": 0,
        "receiver": 0,
        "rpbe": 1.3,
        "van-zelst": 10 * np.log10(8 / 6),
        "mody": 10 * np.log10(16 / 6),
    }
    for name, found in score(trials, {name: ESTIMATORS[name] for name in wanted_db}).items():
        assert (found.inliers, found.false_frames) == (600, 0), name
        assert found.above_crb_db == pytest.approx(wanted_db[name], abs=0.9), name


def test_the_papers_estimator_wraps_below_minus_seven_and_a_half():
    trials = Trials(make_system(max_cfo=8), snr_db=30, seed=3, batch=0, count=200)
    found = score(trials, {"rpbe": ESTIMATORS["rpbe"]})["rpbe"]
    assert found.outliers == np.sum(trials.cfos < -7.5) > 0


def test_outliers_and_misses_are_counted_apart():
    found = tally(TrialErrors(np.array([0.1, np.nan]), 1), np.full(2, 0.01))
    found += tally(TrialErrors(np.array([-0.3, 16.0])), np.full(2, 0.03))
    assert (found.trials, found.missed, found.outliers, found.false_frames) == (4, 1, 1, 1)
    assert found.mse_inliers == pytest.approx(0.05)
    assert found.mse_with_outliers == pytest.approx(256.1 / 3)
    assert found.above_crb_db == pytest.approx(10 * np.log10(0.05 / 0.02))


def test_standard_error_is_that_of_a_gaussian_variance():
    errors = 0.01 * np.random.default_rng(4).standard_normal(20_000)
    found = tally(TrialErrors(errors), np.ones(errors.size))
    assert found.standard_error_db == pytest.approx(0.0434, rel=0.05)


@pytest.mark.parametrize("paths", [2, 4, 1000])
def test_the_interval_of_a_short_run_holds_the_truth(paths):
    """An efficient estimator under Rayleigh fading: its true MSE is the mean of the bounds."""
    rng, runs, held, widths_db = np.random.default_rng(5), 600, 0, []
    for _ in range(runs):
        bounds = 1e-6 / rng.gamma(paths, 1 / paths, 30)
        found = tally(TrialErrors(np.sqrt(bounds) * rng.standard_normal(30)), bounds)
        held += found.mse_low < found.average_crb < found.mse_high
        widths_db.append(10 * np.log10(found.mse_high / found.mse_low))
    assert 0.925 < held / runs < 0.99
    if paths == 1000:  # Chi-squared with 30 degrees of freedom spans 16.79 to 46.98.
        assert np.median(widths_db) == pytest.approx(10 * np.log10(46.98 / 16.79), abs=0.1)


@pytest.mark.parametrize("name", ["own", "cross", "zeta"])
def test_appendix_formulas_equal_their_matrices(name):
    curves = appendix_curves()
    assert curves[f"{name}_formula"] == pytest.approx(curves[name], rel=1e-6)
