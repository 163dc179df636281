"""The methods of a fit that take it to other channels, and to source space."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, partial
from typing import TYPE_CHECKING

import mne
import numpy as np
from mne.utils import logger
from numpy.typing import ArrayLike

from .._core._arguments import check_band, check_quantile, is_pair
from .._core._types import Limits, Quantile
from ..measures._quantiles import summarize
from ..measures._spectra import fitted_pieces
from ._contrast import check_window
from ._estimates import with_sources
from ._filter import covariance_root, filter_of_weights
from ._inverse import InverseOptions, filter_of_inverse
from ._labels import Labels
from ._quantiles import per_quantile
from ._times import time_grid

if TYPE_CHECKING:
    from ._estimates import Estimate
    from ._inverse import Inverse
    from ._spectral import SpectralPosterior


def apply_spatial_filter(
    fit: SpectralPosterior, weights: ArrayLike, names: Sequence[str]
) -> SpectralPosterior:
    """Map every draw to weighted sums of the channels, exactly and with no new fit.

    Parameters
    ----------
    fit : SpectralPosterior
        The fit.
    weights : array, shape (n_outputs, n_channels)
        Real weights, with the columns in the order of ``ch_names``.
    names : list of str
        The outputs' names. One that is a channel's keeps that channel's position.

    Returns
    -------
    filtered : SpectralPosterior
        A new result, with the same change points and draws, whose channels are the outputs.

    See Also
    --------
    apply_inverse
    """
    return fit._through(filter_of_weights(weights, names, fit.info, fit._filter))


def apply_inverse(
    fit: SpectralPosterior,
    inverse: Inverse,
    labels: Labels | None = None,
    *,
    method: str | None = None,
    lambda2: float | None = None,
    pick_ori: str | None = None,
    mode: str = "auto",
    band: Limits | None = None,
    src: mne.SourceSpaces | None = None,
) -> SpectralPosterior:
    """Map every draw to sources or to labels, exactly and with no new fit.

    Parameters
    ----------
    fit : SpectralPosterior
        The fit.
    inverse : mne.minimum_norm.InverseOperator | mne.beamformer.Beamformer
        A minimum-norm operator or an LCMV beamformer. Every channel that it uses must have been
        fitted, and it must have the fit's projectors.
    labels : list of mne.Label | dict | path-like | tuple | None
        Regions, which each become one channel: labels on a surface; a dict from names to masks
        over the sources, or to their positions; or for a volume an atlas, as in
        :func:`mne.extract_label_time_course` with ``mri_resolution=False``. None keeps the sources.
    method : "dSPM" | "MNE" | "sLORETA" | "eLORETA" | None
        For a minimum-norm operator. None is ``"dSPM"``, as in MNE.
    lambda2 : float | None
        Its regularisation. None is 1/9, as in MNE.
    pick_ori : "normal" | "max-power" | None
        For sources of free or loose orientation: keep only the surface's normal, or each source's
        strongest orientation. With None, power is the sum over the orientations, and connectivity
        takes the strongest.
    mode : "auto" | "mean" | "mean_flip" | "pca_flip"
        How a label's sources are pooled, as in MNE. ``"auto"`` is ``"mean_flip"`` for MNE's labels
        of sources along a surface's normals, and otherwise ``"pca_flip"``.
    band : tuple of float | None
        The band, in Hz, in which the strongest orientation and the component of ``"pca_flip"`` are
        found. None is the fitted band.
    src : mne.SourceSpaces | None
        A beamformer's source space, which ``"mean_flip"`` and an atlas need.

    Returns
    -------
    sources : SpectralPosterior
        A new result, with the same change points and draws. Its channels are the sources, in MNE's
        order and units and with names such as ``"lh-1024"``, or else the labels.

    See Also
    --------
    get_stc, apply_spatial_filter

    Notes
    -----
    The intervals take the inverse as given. See :doc:`/sources`.
    """
    if fit._filter is not None:
        raise ValueError(
            "An inverse takes the sensors. Apply it to the fit that this one came from."
        )
    if band is not None and not is_pair(band):
        raise TypeError(f"band must be a pair (fmin, fmax) in Hz, got {band!r}.")
    edges = check_band(*((None, None) if band is None else band), fit.fmin, fit.fmax)
    options = InverseOptions(labels, method, lambda2, pick_ori, mode, src)
    root = cache(partial(covariance_root, fit._spectra, edges))
    spatial = filter_of_inverse(inverse, fit._source, options, root)
    logger.info(" ".join(spatial.notes))
    return fit._through(spatial)


def get_stc(
    fit: SpectralPosterior,
    fmin: float,
    fmax: float,
    *,
    window: Limits | None = None,
    decim: int | None = None,
    quantile: Quantile = None,
) -> Estimate | list[Estimate]:
    """Get the power in a band as a source estimate, to plot, morph or save.

    Parameters
    ----------
    fit : SpectralPosterior
        The fit.
    fmin, fmax : float
        The band, in Hz.
    window : tuple of float | None
        Average over the fitted times from a start to an end, in seconds, where None is the end of
        the fit. Without a window the result runs over time, and is NaN where nothing was fitted.
    decim : int | None
        The step between those times, in input samples. None is the default time axis.
    quantile : float | sequence of float | None
        A posterior quantile, such as 0.025. None is the point estimate.
        A sequence gives a list of results in its order, from one pass over the draws.

    Returns
    -------
    stc : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate | list
        The power, in the square of the inverse's unit. A label's is given to each of its sources,
        and sources in no label have 0.

    See Also
    --------
    apply_inverse, Contrast.get_stc
    """
    sources, spectra, quantile = with_sources(fit._sources), fit._spectra, check_quantile(quantile)
    freqs, weights = spectra.band_grid([(fmin, fmax)])
    if window is None:
        times, decim = time_grid(fit._source, spectra.segmentation.spans, decim)
        axis = times[0], decim / fit.info["sfreq"]
        power = fit._power(freqs, times, quantile, None, weights)[..., 0, :]
    elif decim is not None:
        raise ValueError("A window gives one time, so it takes no decim.")
    else:
        limits = check_window(fit, window, "window")
        pieces = fitted_pieces(spectra.segmentation, limits)
        axis = pieces[0, 0], pieces[-1, 1] - pieces[0, 0]
        if quantile is None:
            power = spectra.window_power(limits, freqs, weights).T
        else:
            draws = spectra.window_draws(limits, freqs, weights)[1:]
            power = np.swapaxes(summarize(draws, quantile), -1, -2)
    return per_quantile(
        quantile, power, lambda one: sources.estimate(sources.paint(fit.ch_names, one), *axis)
    )
