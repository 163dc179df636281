"""Features of spectra whose values are known exactly."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mne_adaptspec.measures._aperiodic import fit_background, highest_peaks
from mne_adaptspec.measures._features import all_peaks, response_peaks, summarize_features
from mne_adaptspec.measures._quantiles import interval
from tests.benchmarks.people import KNEE, bell, density

FREQS = np.linspace(1, 45, 177)
FULL_WIDTH = np.sqrt(8 * np.log(2))  # of a Gaussian at half its height, in standard deviations


def curve(kind, *truth):
    return 10 * np.log10(density(kind, FREQS, *truth))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    kind=st.sampled_from(["none", "alpha", "added", "beta"]),
    exponent=st.floats(0, 3),
    centre=st.floats(8, 13),
    height=st.floats(3, 25),
    offset=st.floats(-26, 6),
)
def test_peaks_do_not_move_the_background(kind, exponent, centre, height, offset):
    found = fit_background(curve(kind, exponent, centre, height) + 10 * offset, FREQS, knee=False)
    assert_allclose([found.exponent, found.offset], [exponent, offset], atol=0.02)
    assert found.error < 0.1


@pytest.mark.parametrize("kind, most", [("alpha", 0.005), ("resonance", 0.03)])
def test_a_plain_line_is_misled_where_the_fit_is_not(kind, most):
    values = curve(kind, 1.5, 10.0, 12.0)
    plain = -np.polyfit(10 * np.log10(FREQS), values, 1)[0]
    assert abs(fit_background(values, FREQS, knee=False).exponent - 1.5) < most
    assert abs(plain - 1.5) > 0.1


def test_a_notch_and_a_line_are_left_out():
    values = curve("none", 1.0, 10, 0) - 25 * bell(FREQS, 40, 0.6) + 20 * bell(FREQS, 20, 0.2)
    assert_allclose(fit_background(values, FREQS, knee=False).exponent, 1.0, atol=0.01)


@pytest.mark.parametrize("exponent", [1.5, 2.5, 4.0])
def test_the_knee_is_in_hertz(exponent):
    values = curve("knee", exponent, 11.0, 10.0)
    found = fit_background(values, FREQS, knee=True)
    assert_allclose([found.exponent, found.knee, found.offset], [exponent, KNEE, 0], atol=0.05)
    assert fit_background(values, FREQS, knee=False).error > 10 * found.error


def test_without_a_bend_the_knee_lies_below_the_band():
    found = fit_background(curve("alpha", 2.0, 10.0, 10.0), FREQS, knee=True)
    assert found.knee < 0.5 and abs(found.exponent - 2) < 0.01


def test_an_excess_that_runs_to_the_edge_is_no_peak():
    """Blinks: leaving out all below their ripple would let the line fall far under the data."""
    blinks = 12 / (1 + (FREQS / 5) ** 4) + 2 * bell(FREQS, 3, 0.4)
    found = fit_background(curve("none", 1.0, 10, 0) + blinks, FREQS, knee=False)
    assert found.exponent > 1.5 and found.residuals[0] < 6


def test_curves_do_not_affect_each_other_and_nan_stays_nan():
    curves = np.array([curve("resonance", 2, 9, 14), FREQS * np.nan, curve("beta", 1, 11, 5)])
    for knee in (False, True):
        together = fit_background(curves, FREQS, knee=knee).exponent
        assert np.isnan(together[1])
        assert together[2] == fit_background(curves[2], FREQS, knee=knee).exponent


def test_a_peak_is_measured_between_the_grid_points():
    rises = 8 * bell(FREQS, 10.1, 1.0) + 3 * bell(FREQS, 21.3, 2.0)
    for band, truth in [((7, 14), (10.1, 8, 1)), ((13, 30), (21.3, 3, 2)), ((1, 45), (10.1, 8, 1))]:
        found = highest_peaks(rises, FREQS, band, 2.0)
        assert_allclose(found, np.multiply(truth, [1, 1, FULL_WIDTH]), atol=0.02)
    assert np.isnan(highest_peaks(rises, FREQS, (13, 30), 4.0)).all()
    assert np.isnan(highest_peaks(rises, FREQS, (11, 15), 2.0)).all()  # only a flank
    assert np.isnan(highest_peaks(FREQS, FREQS, (1, 45), 2.0)).all()  # only an edge


def test_the_probability_of_a_peak_is_the_share_of_the_draws_that_have_it():
    heights = np.r_[1.5, np.full(6, 3.0), np.full(14, 0.8)]
    draws = 9 * bell(FREQS, 10, 1) + heights[:, None] * bell(FREQS, 25, 2)
    value, _, _, probability = summarize_features(all_peaks(draws, FREQS, 2.0), True, 0.9)
    assert_allclose(value[:2], [[10, 25], [9, 3]], atol=0.01)
    assert_allclose(probability[0], [1, 0.3])


def test_intervals_are_those_of_the_draws_that_have_a_value():
    draws = np.random.default_rng(0).normal(size=(101, 3))
    draws[0], draws[61:, 1], draws[1:, 2] = 0.1, np.nan, np.nan
    value, low, high, probability = summarize_features(draws, np.array([False, True, True]), 0.8)
    assert_allclose([low[0], high[0]], interval(draws[1:, 0], 0.8))
    assert_allclose([low[1], high[1]], interval(draws[1:61, 1], 0.8))
    assert_allclose(value, [0.1, np.median(draws[1:61, 1]), np.nan])
    assert_allclose(probability, [1, 0.6, 0])


def test_a_response_is_not_the_alpha_that_was_there_before():
    before = density("added", FREQS, 1.0, 10.0, 20.0)
    after = before + 0.3 * bell(FREQS, 22, 3)
    found = {s: response_peaks(after, before, FREQS, (8, 45), 2.0, s) for s in ("db", "power")}
    assert_allclose(found["power"], [22, 10 * np.log10(1 + 0.3 * 22), 3 * FULL_WIDTH], atol=0.02)
    assert_allclose(found["db"][0], 22 + 3**2 / 22, atol=0.05)
    for scale in found:
        assert np.isnan(response_peaks(1.2 * before, before, FREQS, (8, 45), 2.0, scale)).all()
