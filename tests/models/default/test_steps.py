"""Changes of power too small for a cut of their own: beside one, and at any time in a segment."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_adaptspec import fit_adaptspec_array
from mne_adaptspec.models.default import _blocks, _envelope, _smoothing
from mne_adaptspec.models.default._axis import envelope_basis
from mne_adaptspec.models.default._courses import draw_courses
from mne_adaptspec.models.default._local import local_spectrum, taper
from tests.benchmarks.fidelity import step_hits
from tests.models.default.test_stages import PLAIN, WHOLE, coloured

BASIS = envelope_basis(PLAIN, 16)
CELLS = (BASIS.edges[1:] + BASIS.edges[:-1]) / 2


def contrast_scores(density, inside, n_repeats=40):
    """Give the errors of a contrast across a cut, over its posterior standard deviation."""
    rng, scores = np.random.default_rng(0), []
    for _ in range(n_repeats):
        series = [coloured(rng, each, 1000, 2) for each in (np.ones_like, density)]
        spectra = [local_spectrum(each, WHOLE, drift=False) for each in series]
        envelope = _envelope.fit_envelope(spectra, BASIS, True, rng)
        draws = np.array([BASIS.values[inside] @ envelope.draw(rng) for _ in range(40)])
        steps = (draws[:, 1] - draws[:, 0]).mean(axis=1)
        scores.append((steps.mean(axis=0) - np.log(density(CELLS[inside])).mean()) / steps.std(0))
    return np.sqrt(np.mean(np.square(scores)))


@pytest.fixture
def without_steps(monkeypatch):
    fit = _envelope.fit_steps

    def none(*args):
        steps = fit(*args)
        return steps._replace(from_bands=0 * steps.from_bands)

    return lambda: monkeypatch.setattr(_envelope, "fit_steps", none)


def test_a_contrast_of_two_segments_has_the_noise_of_both(monkeypatch, without_steps):
    """Their departures from the pooled curve are one number, and must not be drawn as two."""
    whole = (lambda freqs: np.full_like(freqs, 10.0)), CELLS > 0
    assert 0.75 < contrast_scores(*whole) < 1.2
    without_steps()
    assert 0.75 < contrast_scores(*whole) < 1.2
    monkeypatch.setattr(_envelope, "smooth", lambda *args: _smoothing.smooth(*args[:3]))
    assert contrast_scores(*whole) > 1.25


def test_a_small_step_in_one_band_survives_at_a_cut(without_steps):
    band = (lambda freqs: 1 + 0.6 * (np.abs(freqs - 0.2) < 0.025)), np.abs(CELLS - 0.2) < 0.025
    assert contrast_scores(*band) < 1.8
    without_steps()
    assert contrast_scores(*band) > 2.5


def test_weights_are_drawn_together_only_if_they_come_in_kinds():
    noise = np.random.default_rng(0).standard_normal((200, 1, 24))

    def moved(truth):
        return np.array([_smoothing._draw_together(truth + each, np.ones(1)) for each in noise])

    kinds, degrees = np.repeat([-8.0, 0, 8], 8), np.array([-6.0, -4, -2, 0, 2, 4, 6])
    assert np.std(moved(kinds) - kinds) < 0.55
    noise = noise[..., :7]
    assert moved(degrees)[..., -1].mean() > 5.4


def test_a_course_keeps_the_mean_and_the_measured_slope():
    courses = draw_courses(2000, np.random.default_rng(0)).astype(float)
    cosine, seen = -np.cos(np.linspace(0, np.pi, courses.shape[1])), taper(courses.shape[1]) ** 2
    cosine /= np.sqrt(np.average(cosine**2, weights=seen))
    assert_allclose(np.average(courses, 1, seen), 0, atol=2e-3)
    assert_allclose(np.average(courses * cosine, 1, seen), 1, atol=2e-3)
    assert np.corrcoef(courses.mean(axis=0), cosine)[0, 1] > 0.95
    assert draw_courses(0, np.random.default_rng(0)).shape == (0, courses.shape[1])


@pytest.mark.slow
def test_short_windows_around_a_small_step_hold_it(monkeypatch):
    def covered():
        cases = [step_hits(seed, 2, 20, False, 6, "anywhere", n_draws=32) for seed in range(5)]
        return np.mean(cases, axis=0)[0]

    assert covered() > 0.85
    monkeypatch.setattr(_blocks, "draw_courses", lambda count, rng: None)
    assert covered() < 0.8


def test_a_change_of_coherence_is_not_lent_away_among_many_segments():
    rng, pieces = np.random.default_rng(0), []
    for index, coherence in enumerate([0.5, 0.1, 0.5, 0.5]):
        own, shared = rng.normal(size=(4, 800)), rng.normal(size=800)
        pieces.append(
            (1 + 2 * (index % 2)) * (own * (1 - coherence) ** 0.5 + shared * coherence**0.5)
        )
    fit = fit_adaptspec_array(np.hstack(pieces), 100.0, n_draws=32, rng=0)
    found = fit.get_band_coherence(5, 45, times=[4, 12])[np.tril_indices(4, -1)].mean(axis=0)
    assert_allclose(found, [0.5, 0.1], atol=0.07)
