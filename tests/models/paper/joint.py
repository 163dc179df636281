"""The published model written out plainly, in the paper's own symbols."""

import numpy as np
from scipy import stats

from mne_adaptspec import PaperPrior
from mne_adaptspec.models.paper._sampler import PaperState
from mne_adaptspec.models.paper._segment import Parameters
from tests.partition.oracles import draw_edges

# No value is a default or equals another, so that a mix-up shows.
PRIOR = PaperPrior(
    n_basis=2,
    degrees_of_freedom=5.0,
    noise_scale=0.8,
    smoothing_scale=1.7,
    first_shape=4.0,
    later_shape=2.5,
)


def draw_parameters(rng, n_factors, n_channels, prior=PRIOR):
    shapes = [prior.first_shape] + [prior.later_shape] * (n_factors - 1)
    psi = np.cumprod(rng.gamma([shapes, shapes]), axis=1)[..., None]
    tau = prior.smoothing_scale * rng.standard_t(
        prior.degrees_of_freedom, (2, n_factors, n_channels)
    )
    variance = [np.ones(n_channels) / psi[0]]
    variance += [tau[0] ** 2 / psi[0] / (2 * np.pi * s) for s in range(1, prior.n_basis)]
    variance += [tau[1] ** 2 / psi[1] / (2 * np.pi * s) for s in range(1, prior.n_basis + 1)]
    return Parameters(rng.normal(0, np.sqrt([variance])), tau**2 / psi, psi[..., 0])


def draw_state(rng, n_times, min_samples, max_segments, n_factors, n_channels):
    count = 1 + rng.integers(max_segments)
    return PaperState(
        draw_edges(n_times, count, min_samples, rng),
        [draw_parameters(rng, n_factors, n_channels) for _ in range(count)],
        (PRIOR.noise_scale * rng.standard_t(PRIOR.degrees_of_freedom, n_channels)) ** 2,
    )


def loadings(coefficients, n_times):
    """Give (..., bin, channel, factor) at every frequency of the full transform."""
    n_basis = coefficients.shape[-3] // 2
    angles = 2 * np.pi * np.outer(np.arange(n_times) / n_times, np.arange(n_basis + 1))
    waves = np.c_[np.ones(n_times), 2**0.5 * np.cos(angles[:, 1:-1])]
    waves = np.c_[waves, 1j * 2**0.5 * np.sin(angles[:, 1:])]
    return np.einsum("km,...mqp->...kpq", waves, coefficients)


def simulate(rng, state, n_trials):
    """Filter white factors circularly: for such data Whittle's likelihood is exact."""
    parts = []
    for own, n_times in zip(state.parameters, np.diff(state.edges), strict=True):
        filters = loadings(own.coefficients[0], n_times)
        factors = np.fft.fft(rng.standard_normal((n_trials, filters.shape[2], n_times)))
        parts.append(np.fft.ifft(np.einsum("kpq,nqk->npk", filters, factors)).real)
    data = np.concatenate(parts, axis=2)
    return data + rng.standard_normal(data.shape) * np.sqrt(state.noise_variance)[:, None]


def log_likelihood(data, coefficients, noise_variance):
    """Give the Gaussian log density of one segment, but for a constant a sample."""
    filters = loadings(coefficients, data.shape[2])
    matrices = filters @ filters.conj().swapaxes(-1, -2) + np.diag(noise_variance)
    values = np.fft.fft(data, norm="ortho")
    squares = np.einsum("npk,...kpq,nqk->...", values.conj(), np.linalg.inv(matrices), values)
    return -(len(data) * np.linalg.slogdet(matrices)[1].sum(axis=-1) + squares.real) / 2


def scores(changes):
    """Give each column's mean in standard errors."""
    return np.mean(changes, axis=0) / stats.sem(changes)


def summarize(state, data):
    spans = zip(state.edges[:-1], state.edges[1:], state.parameters, strict=True)
    likelihood = sum(
        log_likelihood(data[..., start:stop], own.coefficients[0], state.noise_variance)
        for start, stop, own in spans
    )
    ends = [
        np.log(np.abs(part)).mean(axis=-1).ravel()
        for own in (state.parameters[0], state.parameters[-1])
        for part in (*own[:2], own.precision[..., None])
    ]
    cuts = len(state.edges), state.edges[1], state.edges[-2]
    return np.r_[*cuts, likelihood, np.log(state.noise_variance), *ends]
