"""The simulations and the data of Macaro and Prado (2014), and real EEG."""

from functools import partial

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from mne_adaptspec import ComponentPrior, fit_factorial, fit_factorial_array
from tests.models.factorial import examples
from tests.models.factorial.examples import FLAT, FREQS, MISSED_PEAK, ONE_WAY, SFREQ, TWO_WAY, peak

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
BANDS = {"all": ComponentPrior(band=(0, 1.5)), "A": ComponentPrior(band=(1.5, 4)), "own": FLAT}


def fit_example(example, priors, n_draws=100, seed=10):
    data, design = example.simulate(seed)
    fit = fit_factorial_array(data, SFREQ, design, priors=priors, n_draws=n_draws, rng=0)
    error = 10 * np.log10(fit.get_psd(FREQS) / example.true_psd(design))
    assert np.sqrt(np.mean(error**2)) < 2
    return fit, design


@pytest.mark.parametrize("priors", [None, examples.with_free_degrees(ONE_WAY.priors), BANDS])
def test_one_way(priors):
    fit, _ = fit_example(ONE_WAY, priors)
    assert peak(fit.get_component("A", 1, FREQS)) == pytest.approx(2.006, abs=0.08)
    assert peak(fit.get_component("A", 2, FREQS)) == pytest.approx(2.566, abs=0.08)
    assert peak(fit.get_component("all", 0, FREQS)) < 0.15
    assert bool(fit.get_diagnostics([1])["unidentified"]) == (priors is None)
    if priors is BANDS:
        assert not fit.get_component("A", 1, FREQS[FREQS < 1.5]).any()


def test_degree_40_finds_the_best_polynomial_of_that_degree():
    """It is too blunt for the second peak: its best fit to the true spectrum peaks elsewhere."""
    from scipy.stats import beta

    order = np.arange(1, 41)[:, None]
    basis = np.vstack([beta(order, 41 - order).pdf(FREQS / np.pi), np.ones(len(FREQS))])
    truth, weights = ONE_WAY.true_psd({"all": [0], "A": [2]})[0], np.ones(41)
    for _ in range(3000):  # multiplicative steps that raise the expected Whittle likelihood
        weights *= basis @ (truth / (weights @ basis) ** 2) / (basis @ (1 / (weights @ basis)))
    best = peak(weights @ basis, 1)
    assert best - 2.566 > 0.08
    fit, _ = fit_example(ONE_WAY, ONE_WAY.priors)
    assert peak(fit.get_component("A", 2, FREQS)) == pytest.approx(best, abs=0.08)


@pytest.mark.parametrize("priors", [None, examples.with_free_degrees(TWO_WAY.priors)])
@pytest.mark.parametrize("seed", [10, 11])
def test_two_way(priors, seed):
    fit, design = fit_example(TWO_WAY, priors, 300, seed)  # with fewer, a broad peak's top wanders
    power = np.abs(np.fft.rfft(TWO_WAY.simulate(seed)[0], 2 * (len(FREQS) - 1))) ** 2
    for (factor, level), true in {("A", 2): 0.625, ("B", 1): 0, ("B", 2): 2.094}.items():
        # These peaks are 0.2 wide, and each level has only one realisation, with a peak of its own.
        has = np.array(design[factor]) == level
        own = peak(gaussian_filter1d(power[has].mean(0) - power[~has].mean(0), 20))
        assert own == pytest.approx(true, abs=0.15)
        found = peak(fit.get_component(factor, level, FREQS))
        assert found == pytest.approx(own, abs=0.1)
        if abs(own - true) < 0.05:  # else the realisation alone uses up most of this tolerance
            assert found == pytest.approx(true, abs=0.1)
    assert bool(fit.get_diagnostics([1])["unidentified"]) == (priors is None)


def test_a_peak_that_the_prior_leaves_out_goes_to_the_own_components():
    fit, design = fit_example(MISSED_PEAK, MISSED_PEAK.priors)
    own, has_peak = fit.get_own_components([2.094])[:, 0], np.array(design["A"]) == 2
    assert own[has_peak].min() > 5 * own[~has_peak].max()
    assert fit.get_component("A", 2, [2.094])[0] < 0.01 * own[has_peak].min()
    assert peak(fit.get_component("A", 2, FREQS)) == pytest.approx(0.698, abs=0.08)


def test_interaction_is_found_in_its_cell_alone():
    rng = np.random.default_rng(0)
    design = {"A": np.repeat([0, 1], 6), "B": np.tile(np.repeat([0, 1], 3), 2)}
    data = rng.standard_normal((12, 200))
    data[9:] += [examples.autoregression(examples.resonance(0.9, 4), 200, rng) for _ in range(3)]
    fit = fit_factorial_array(data, SFREQ, design, n_draws=60, rng=0)
    found = [
        [fit.get_interaction({"A": a, "B": b}, [np.pi / 2])[0] for b in (0, 1)] for a in (0, 1)
    ]
    assert found[1][1] > 3
    assert max(found[0] + found[1][:1]) < 0.3
    upper, lower = fit.get_interaction({"A": 1, "B": 1}, [np.pi / 2], quantile=[0.9, 0.1])
    assert lower[0] < found[1][1] < upper[0]


@pytest.mark.parametrize("priors", [None, examples.FMRI_PRIORS])
def test_fmri_brush_peaks_at_the_stimulus_period(data_dir, priors):
    data, design = examples.read_fmri(data_dir)
    fit = fit_factorial_array(data, 0.5, design, priors=priors, n_draws=60, rng=0)
    freqs = np.arange(1, 64) / 256
    brush = fit.get_component("stimulus", "Brush", freqs)
    # The paper's blunt polynomial peaks midway to the next Fourier frequency: the two tie to 1%.
    assert freqs[brush.argmax()] in ([1 / 64] if priors is None else [1 / 64, 5 / 256])
    assert brush[freqs == 1 / 64] > 0.95 * brush.max()
    assert brush[freqs == 1 / 64] > 3 * brush[np.isin(freqs, [1 / 128, 1 / 32])].min()


def test_real_eeg_band_power_matches_the_periodograms(data_dir):
    epochs = examples.read_erp_groups(data_dir).pick(["CZ", "O1"])
    fit = fit_factorial(epochs, "group", n_draws=60, rng=0)
    welch = epochs.compute_psd("welch", n_fft=256, fmin=6, fmax=30, picks="O1").get_data()
    error = 10 * np.log10(
        fit.get_psd(np.arange(6, 31))[::5, 1].sum(-1) / welch.reshape(20, 5, -1).mean(1).sum(-1)
    )
    assert abs(error.mean()) < 0.5 and error.std() < 1
    assert np.isfinite(fit.get_contrast("group", "alcoholic", "control").lower).all()


@pytest.mark.parametrize("duration, degree, kept", [(1, None, 1), (4, None, 1), (4, 1024, 0)])
def test_a_narrow_peak_at_each_subject_s_own_frequency_keeps_its_height(duration, degree, kept):
    prior = None if degree is None else {"own": ComponentPrior(degree=degree, concentration=4)}
    score = partial(examples.score_narrow_alpha, duration, 0.3, n_draws=100, prior=prior)
    error, covered, _ = np.hstack([score(seed) for seed in (50, 51, 52)])
    assert (abs(error.mean()) < 0.8) == (covered.mean() > 0.7) == kept
