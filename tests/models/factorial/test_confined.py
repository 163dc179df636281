"""Differences that are confined to a few channels."""

import itertools

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from mne_adaptspec import fit_factorial
from mne_adaptspec.measures._confined import Pool, average_models, find_pools
from mne_adaptspec.measures._contrast import discoveries
from mne_adaptspec.models.factorial import _patches as model
from mne_adaptspec.models.factorial._design import Design
from mne_adaptspec.models.factorial._sensors import Noise, count_steps, fit_noise, nearness
from mne_adaptspec.simulation._head import CAP_19, CAP_64, Head
from tests.models.factorial import examples

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
STEPS = np.abs(np.subtract.outer(np.arange(9.0), np.arange(9.0)))  # sets have up to 3 of the 9
NOISE = Noise(0.5 + 0.3 * nearness(STEPS, 2) + 0.2 * np.eye(9), 6.0)
SKIRTS = np.eye(9), nearness(STEPS, model.SKIRT)
POSITIONS = Head(CAP_64, 100.0, "").electrodes
GROUPS = Design.from_columns({"group": np.repeat([0, 1], 8)}, None, False)


def confined_priors(largest):
    """Yield every set, the size of its effect, their prior probability, and the covariance."""
    for k in range(1, largest + 1):
        for channels in itertools.combinations(range(9), k):
            chance = 0.0
            for order in itertools.permutations(channels):
                path = 1 / 9
                for i in range(1, k):
                    pull = np.exp(-(STEPS[list(order[:i])] ** 2)).sum(axis=0)
                    pull[list(order[:i])] = 0
                    path *= (1 - model.JUMP) * pull[order[i]] / pull.sum() + model.JUMP / (9 - i)
                chance += path / k / (1 + 1 / 2 + 1 / 3 + 1 / 4) / len(model.SIZES)
            inside = np.isin(range(9), channels)
            shape = np.outer(inside, inside) * model.effect_shape(STEPS, model.PATCH_REACH)
            spill = model.SPILL * model.effect_shape(STEPS, model.PATCH_REACH)
            for size, skirt in itertools.product(model.SIZES, SKIRTS):
                yield inside, model.CONFINED * chance / 2, size**2 * (skirt @ shape @ skirt + spill)


def test_probabilities_and_draws_match_the_sum_over_all_sets():
    measured = np.array([0.5, 0.2, 0.9, 3.6, 3.2, 1.2, 0.1, 0.6, 0.4])

    def evidence(effect):
        return stats.multivariate_t(shape=NOISE.scale + effect, df=6).pdf(measured)

    inside, prior, effect = map(np.array, zip(*confined_priors(4), strict=True))
    weight = prior * [evidence(one) for one in effect]
    spread = [s**2 * model.effect_shape(STEPS, r) for s in model.SIZES for r in model.REACHES]
    total = weight.sum() + model.ABSENT * evidence(0)
    total += model.WIDESPREAD * np.mean([evidence(one) for one in spread])
    weight *= inside.sum(axis=1) < 4
    exact = model.Patches(measured, NOISE, STEPS, n_kept=84)
    assert 0.3 < exact.confined < 0.9
    assert exact.confined == pytest.approx(weight.sum() / total, rel=1e-6)
    weight /= weight.sum()
    assert_allclose(exact.membership(), weight @ inside, rtol=1e-6)
    pruned = model.Patches(measured, NOISE, STEPS)
    assert_allclose(pruned.membership(), weight @ inside, atol=0.01)

    solved = np.linalg.inv(NOISE.scale + effect)
    means = effect @ solved @ measured
    scale = (6 + solved @ measured @ measured) / (6 + 9 - 2)
    variances = scale[:, None] * np.einsum("sii->si", effect - effect @ solved @ effect)
    draws = exact.sample(100_000, np.random.default_rng(0))
    assert_allclose(draws.mean(axis=0), weight @ means, atol=0.01)
    assert_allclose((draws**2).mean(axis=0), weight @ (means**2 + variances), rtol=0.08)


@pytest.mark.parametrize("peak, low, high", [(3.0, 0.1, 0.5), (3.8, 0.5, 0.9), (7, 0.95, 1)])
def test_a_likely_patch_enters_the_draws_and_a_sure_one_narrows_the_selection(peak, low, high):
    measured = np.array([0.5, 0.2, 0.9, peak, peak - 0.4, 1.2, 0.1, 0.6, 0.4])
    patches, alone = model.Patches(measured, NOISE, STEPS), np.full((1000, 9), 50.0)
    assert low < patches.confined < high
    draws, tails = average_models(alone, np.arange(9), [Pool(np.arange(9), patches)], 0)
    assert np.mean(draws != 50) == pytest.approx((low >= 0.5) * patches.confined, abs=1e-3)
    assert discoveries(tails, 0.05)[0] == (high < 1)


def rank_p_value(assumed):
    """An effect from the prior, data given it, then draws: the effect's rank must be uniform."""
    rng = np.random.default_rng(0)
    inside, prior, effect = map(np.array, zip(*confined_priors(3), strict=True))
    ranks = []
    for which in rng.choice(len(prior), 150, p=prior / prior.sum()):
        scale = np.sqrt(6 / rng.chisquare(6))
        truth = scale * rng.multivariate_normal(np.zeros(9), effect[which])
        measured = truth + scale * rng.multivariate_normal(np.zeros(9), NOISE.scale)
        draws = model.Patches(measured, assumed, STEPS).sample(50, rng)
        misfit = np.linalg.norm(
            np.linalg.solve(NOISE.scale, (measured - [truth, *draws]).T), axis=0
        )
        ranks.append((np.sum(misfit[1:] < misfit[0]) + rng.random()) / 51)
    return stats.kstest(ranks, "uniform").pvalue


def test_joint_distribution():
    assert rank_p_value(NOISE) > 0.01


def test_joint_distribution_test_catches_noise_taken_for_independent():
    assert rank_p_value(NOISE._replace(scale=np.eye(9))) < 1e-4


def test_the_noise_is_learned_from_few_subjects():
    steps = count_steps(POSITIONS)
    truth = 4 + nearness(steps, 2) + 0.1 * np.eye(64)
    truth[20, 20] += 5
    errors = np.random.default_rng(0).multivariate_normal(np.zeros(64), truth / 12, 12)
    found = fit_noise(errors, 12, steps).scale
    apart = np.diag(np.linalg.inv(truth)) / np.diag(np.linalg.inv(found))  # given the others
    assert 0.6 < apart.min() and np.median(apart) < 1.4


def subjects(seed):
    """Band power in dB, which differs between people far more than between their channels."""
    covariance = 9 + nearness(count_steps(POSITIONS), 2) + 0.2 * np.eye(64)
    return np.random.default_rng(seed).multivariate_normal(np.zeros(64), covariance, 16)


@pytest.mark.parametrize("positions", [POSITIONS, np.full((64, 3), np.nan)])
def test_two_patches_of_opposite_sign_among_64_channels(positions):
    effect = 2.5 * np.isin(CAP_64, ["C3", "C1", "CP3"]) - 2.5 * np.isin(CAP_64, ["C4", "CP4"])
    power = subjects(0) + np.outer(GROUPS.codes == 0, effect)
    ((_, patches),) = find_pools(GROUPS, (0, 1), power, ["eeg"] * 64, positions)
    assert patches.confined > 0.99
    assert_array_equal(patches.membership() > 0.5, effect != 0)
    assert_allclose(patches.sample(200, np.random.default_rng(0)).mean(axis=0), effect, atol=0.7)


def test_the_peak_of_an_effect_that_fades_is_not_lowered():
    steps, errors = count_steps(POSITIONS[20:44]), []
    effect = 4 / (1 + 2 * steps[10] ** 2)
    for seed in range(6):
        power = subjects(seed)[:, 20:44] + np.outer(GROUPS.codes == 0, effect)
        ((_, patches),) = find_pools(GROUPS, (0, 1), power, ["eeg"] * 24, POSITIONS[20:44])
        assert patches.is_likely and patches.membership().argmax() == 10
        errors.append(patches.sample(200, np.random.default_rng(0))[:, 10].mean() - 4)
    assert abs(np.mean(errors)) < 0.3


@pytest.mark.parametrize("n_channels", [0, 24, 64])
def test_no_effect_or_a_wide_one_is_not_confined(n_channels):
    power = subjects(1)
    power[:8, :n_channels] += 6
    ((_, patches),) = find_pools(GROUPS, (0, 1), power, ["eeg"] * 64, POSITIONS)
    assert patches.confined < 0.05


def test_only_like_channels_with_noise_to_see_are_pooled():
    power, kinds = subjects(2)[:, :24], ["eeg"] * 12 + ["mag"] * 9 + ["eog"] * 3
    power[0, 0] = np.nan
    pools = find_pools(GROUPS, (0, 1), power, kinds, POSITIONS[:24])
    assert [list(pool.channels) for pool in pools] == [list(range(1, 12)), list(range(12, 21))]
    assert not list(find_pools(GROUPS, (0, 1), power[[1] * 16], kinds, POSITIONS[:24]))
    pairs = Design.from_columns({"group": [0, 0, 1, 1]}, None, False)
    assert not list(find_pools(pairs, (0, 1), power[1:5], kinds, POSITIONS[:24]))


def test_a_fit_finds_three_neighbours_that_differ_less_than_people_do():
    rng, names = np.random.default_rng(0), CAP_19[-12:]
    subject, patch = np.repeat(np.arange(8), 20), np.isin(names, ["O1", "O2", "Pz"])
    gain = np.tile([-4.5, -1.5, 1.5, 4.5], 2)[subject, None] + 3 * np.outer(subject < 4, patch)
    data = 1e-5 * 10 ** (gain[..., None] / 20) * rng.standard_normal((160, 12, 32))
    table = pd.DataFrame({"subject": subject, "group": subject // 4})
    epochs = mne.EpochsArray(data, Head(names, 32.0, "").info, metadata=table)
    fit = fit_factorial(epochs, "group", fmin=2, fmax=14, n_draws=20, rng=0)
    assert not fit.get_contrast("group", 0, 1, pool_channels=False).get_mask().any()
    contrast = fit.get_contrast("group", 0, 1)
    assert_array_equal(contrast.get_mask(), patch)
    assert_allclose(contrast.difference, 3 * patch, atol=0.6)
    assert np.all((contrast.lower < 3 * patch) & (3 * patch < contrast.upper))
    assert np.all(contrast.upper - contrast.lower < 2)
    reverse = fit.get_contrast("group", 1, 0, picks=["O2", "C3"])
    assert_allclose(reverse.lower, -contrast.upper[[11, 1]])
    assert list(reverse.get_mask()) == [True, False]


def test_a_patch_added_to_real_subjects(data_dir):
    epochs = examples.read_erp_groups(data_dir)
    alpha = np.abs(np.fft.rfft(epochs.get_data())[..., 8:14]).reshape(20, 5, 64, -1) ** 2
    patch, group = np.isin(epochs.ch_names, ["P3", "P1", "CP3", "CP1"]), np.tile([0, 1], 10)
    power = 10 * np.log10(alpha.mean(axis=(1, 3))) + 3 * np.outer(group == 0, patch)
    positions = np.array([channel["loc"][:3] for channel in epochs.info["chs"]])
    design = Design.from_columns({"group": group}, None, False)
    ((_, patches),) = find_pools(design, (0, 1), power, ["eeg"] * 64, positions)
    assert_array_equal(patches.confined * patches.membership() > 0.9, patch)
