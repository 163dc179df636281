"""Fits whose draws are known in closed form, so that every measure of them has an exact value."""

import mne
import numpy as np

from mne_adaptspec import SpectralPosterior
from mne_adaptspec.models.gibbs._expansion import Expansion
from mne_adaptspec.models.gibbs._stored import Misfits, Residuals
from mne_adaptspec.partition._segmentation import Segmentation
from mne_adaptspec.recording._source import Source

SFREQ = 100.0
NAMES = ["Fz", "C3", "C4", "Oz", "P7", "P8"]


def var_spectrum(coefficients, noise, freqs, sfreq=SFREQ):
    """The one-sided spectral matrix (freq, channel, channel) of a vector autoregression."""
    lags = np.arange(1, len(coefficients) + 1)
    delays = np.exp(-2j * np.pi * np.outer(freqs, lags) / sfreq)
    transfer = np.linalg.inv(np.eye(len(noise)) - np.einsum("fk,kab->fab", delays, coefficients))
    return 2 / sfreq * transfer @ noise @ transfer.conj().swapaxes(1, 2)


def random_var(seed, n_channels=None):
    n_channels = n_channels or len(NAMES)
    rng = np.random.default_rng(seed)
    coefficients = rng.normal(size=(2, n_channels, n_channels)) * 0.35 / np.sqrt(n_channels)
    root = np.eye(n_channels) + 0.3 * rng.normal(size=(n_channels, n_channels))
    return lambda freqs: 1e-10 * var_spectrum(coefficients, root @ root.T, freqs)


class KnownDraws:
    """Draw ``d`` of segment ``s`` is ``M S_s(f) M*``, with a matrix ``M = mixing[d, s]``."""

    def __init__(self, spectra, segmentation, mixing):
        self.spectra, self.segmentation, self.mixing = spectra, segmentation, mixing
        self.n_draws, _, self.n_channels, _ = mixing.shape
        self.blocks = np.arange(self.n_draws)
        self.chunk_starts = np.array([0.0, 7.0])
        self.steps, self.chains = np.empty(0), np.empty(0, int)
        self.chunks, self.misfits = {}, Misfits()
        rng = np.random.default_rng(0)
        self.traces = {"log_likelihood": rng.normal(size=(40, 1)) * 50 + rng.normal(size=(40, 10))}
        self.n_factors = np.full(40, 2)
        self.residuals = Residuals(
            freqs=np.arange(1.0, 401) / 10,
            ratio=rng.gamma(8, 1 / 8, (400, self.n_channels)),
            count=np.full(400, 8),
        )

    def sample(self, freqs, times, channels=None, weights=None, durations=None):
        assert self.segmentation.fitted(times).all()
        spectra = np.array([spectrum(freqs) for spectrum in self.spectra])
        if weights is not None:
            spectra = np.einsum("bf,sfij->sbij", weights, spectra)
        mixing = self.mixing[:, :, None, slice(None) if channels is None else channels]
        matrices = mixing @ spectra @ mixing.conj().swapaxes(-1, -2)
        return matrices[:, np.searchsorted(self.segmentation.change_points, times, side="right")]

    def mean(self, freqs, times, channels=None, weights=None, durations=None):
        return self.sample(freqs, times, channels, weights).mean(axis=0)

    def sample_power(self, freqs, times, channels=None, weights=None, durations=None):
        return np.einsum("...ii->...i", self.sample(freqs, times, channels, weights)).real

    def mean_pieces(self, freqs, times, channels=None):
        yield np.arange(len(times)), slice(0, len(freqs)), self.mean(freqs, times, channels)

    def expansions(self, freqs, times, channels, weights, pairs, scratch, *, pool):
        """A knot for each segment, and no factors."""
        segments = np.searchsorted(self.segmentation.change_points, times, side="right")
        _, firsts, index = np.unique(segments, return_index=True, return_inverse=True)
        spread = np.eye(len(firsts))[:, None, index].repeat(self.n_draws, axis=1)
        by_freq = self.sample(freqs, times[firsts], channels, weights).swapaxes(0, 2)
        for column, matrices in enumerate(by_freq):
            packed, size = matrices.real + matrices.imag, matrices.shape[-1]
            knots = np.dstack(
                [
                    np.einsum("...ii->...i", packed),
                    packed[..., pairs.ravel(), pairs[:, ::-1].ravel()],
                ]
            )
            factors = np.empty((0, self.n_draws, size), complex), spread[:0]
            terms = Expansion(knots, spread, *factors, self.blocks, pairs, np.ones(size))
            yield np.arange(len(times)), column, terms

    def mean_power(self, freqs, times, channels=None, weights=None, durations=None):
        return self.sample_power(freqs, times, channels, weights).mean(axis=0)


def known_fit(
    spectra=None,
    *,
    kind="raw",
    cuts=(4.0,),
    spans=((0.0, 10.0),),
    band=(0.0, 50.0),
    n_draws=1,
    spread=0.05,
    seed=0,
    info=None,
    n_times=1000,
    first_time=0.0,
    first_samp=0,
    diagnostics=None,
    settings=None,
):
    """With one draw, the fit is exactly ``spectra``: a function of frequency for each segment."""
    spectra = spectra or [random_var(index) for index in range(len(cuts) + 1)]
    n_channels = spectra[0](np.ones(1)).shape[-1]
    if info is None:
        info = mne.create_info(NAMES[:n_channels], SFREQ, "eeg").set_montage("colin27_1020")
    last = first_time + (n_times - 1) / info["sfreq"]
    source = Source(kind, info, first_time, n_times, first_time, last, first_samp)
    shifts = [-0.1] * 10 + [0.0] * 80 + [0.1] * 10
    segmentation = Segmentation.from_draws(
        spans, [np.add(cuts, shift) for shift in shifts], diagnostics=diagnostics
    )
    noise = np.random.default_rng(seed).normal(size=(n_draws, len(spectra), n_channels, n_channels))
    mixing = np.eye(n_channels) + spread * (n_draws > 1) * noise
    draws = KnownDraws(spectra, segmentation, mixing)
    return SpectralPosterior(source, *band, segmentation, draws, settings or {})
