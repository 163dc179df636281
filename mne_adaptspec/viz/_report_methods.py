"""A fit described in words that could go into a paper."""

import html
from typing import cast

from .._core._text import count
from ._fits import Fit, TimeVaryingFit
from ._report_text import paragraph

_REFERENCES = (
    "Bhattacharya, A., & Dunson, D. B. (2011). Sparse Bayesian infinite factor models. "
    "Biometrika, 98, 291–306.",
    "Gramfort, A., et al. (2013). MEG and EEG data analysis with MNE-Python. "
    "Frontiers in Neuroscience, 7, 267.",
    "Li, Z., Rosen, O., Ferrarelli, F., & Krafty, R. T. (2020). Adaptive Bayesian spectral "
    "analysis of high-dimensional nonstationary time series. Preprint.",
    "Liang, F., Liu, C., & Carroll, R. J. (2007). Stochastic approximation in Monte Carlo "
    "computation. Journal of the American Statistical Association, 102, 305–320.",
    "Macaro, C., & Prado, R. (2014). Spectral decompositions of multiple time series: A Bayesian "
    "non-parametric approach.",
    "Rosen, O., Wood, S., & Stoffer, D. S. (2012). AdaptSPEC: Adaptive spectral estimation for "
    "nonstationary time series. Journal of the American Statistical Association, 107, 1575–1589.",
)


def methods_paragraph(fit: Fit) -> str:
    """Describe the analysis, and list the papers that the description cites."""
    subject, describe = "time-varying spectral matrix of {} was", _factor_model
    if fit._model == "univariate":
        subject, describe = "time-varying spectra of {} were", _univariate_model
    elif fit._model == "factorial":
        subject, describe = "spectra of {} were", _factorial_model
    elif fit._model == "states":
        subject, describe = "recurring states of {} were", _state_model
    text = (
        f"The {subject.format(count(len(fit.ch_names), 'channel'))} estimated from {fit.fmin:g} to "
        f"{fit.fmax:g} Hz with mne-adaptspec, a plugin for MNE-Python (Gramfort et al., 2013). "
    )
    is_pooled = fit._model not in ("factorial", "states") and fit._source.kind == "epochs"
    if is_pooled and fit._source.nave > 1:
        text += (
            f"The {fit._source.nave} epochs were pooled as replicates that share one partition. "
        )
    text += describe(fit)
    cited = [reference for reference in _REFERENCES if f"{reference.split(',')[0]} " in text]
    references = "".join(f"<li>{html.escape(reference)}</li>" for reference in cited)
    return f"{paragraph(text)}<ul>{references}</ul>"


def _factor_model(fit: Fit) -> str:
    text, given = "", fit._settings
    n_draws = cast(TimeVaryingFit, fit)._spectra.n_draws
    search = "stochastic approximation Monte Carlo (Liang et al., 2007)"
    shrinkage = "multiplicative gamma process shrinkage (Bhattacharya & Dunson, 2011)"
    if given.get("max_segments") == 1:
        text += "No change points were sought: the data were taken as one stationary segment. "
    else:
        shortest = given.get("min_duration")
        length = f" of at least {shortest:.3g} s" if shortest else ""
        text += (
            f"Time was divided into an unknown number of segments{length} (Rosen et al., 2012), "
            f"and the partition was sampled by {search}"
        )
        if given.get("model") == "paper":
            text += ", jointly with the spectra. "
        else:
            text += (
                " from an autoregressive evidence with each segment's parameters integrated out. "
                "The spectra were then sampled given those partitions, and did not inform them. "
            )
    if given.get("model") == "paper":
        text += (
            "Each segment's matrix followed the frequency-domain factor model of Li et al. (2020), "
            f"with spline loadings under {shrinkage} and a Whittle likelihood. "
        )
    else:
        text += (
            "Each segment's matrix was modelled, under a Whittle likelihood, by smooth log spectra "
            "of spatial components, whose coherence followed the frequency-domain factor model of "
            f"Li et al. (2020) with {shrinkage}. "
        )
        if given.get("versions", {}).get("mne-adaptspec") != "0.1.0":  # which had only those curves
            text += "Sparse terms in bands of every width let both depart from those curves. "
            if given.get("max_segments") != 1:
                text += (
                    "Rhythms and bursts were added to this background as factors, each with a "
                    "complex pattern, a band, and a gain that followed a Markov chain over time. "
                )
    text += (
        f"Estimates are measures of the mean matrix over {count(n_draws, 'draw')}, and "
        "credible intervals are pointwise quantiles of the draws."
    )
    return text


def _univariate_model(fit: Fit) -> str:
    partition = (
        "as one stationary segment"
        if fit._settings["max_segments"] == 1
        else f"with an unknown number of segments of at least {fit._settings['min_duration']:.3g} s"
    )
    return (
        f"Each channel was fitted alone, {partition}, by AdaptSPEC (Rosen et al., 2012). A "
        "segment's log spectrum was a smooth curve under a Whittle likelihood. Estimates are the "
        "exponential of the posterior mean of the log spectrum, and credible intervals are "
        "pointwise quantiles of the draws."
    )


def _state_model(fit: Fit) -> str:
    given = fit._settings
    number = "given" if given["n_states"] else f"chosen by evidence, up to {given['max_states']}"
    return (
        "Each recording was first set against its own background. "
        * given["standardize"]
        + f"The path followed a hidden semi-Markov model with visits of at least "
        f"{given['min_duration']:.3g} s, in which a state was an autoregression of "
        f"{count(given['n_lags'], 'lag')} on {count(given['n_components'], 'spatial component')}. "
        f"The number of states was {number}, and the paths were drawn by Gibbs sampling. Each "
        "state's spectral matrix was then fitted to its visits, by a stationary form of the "
        "frequency-domain factor model of Li et al. (2020)."
    )


def _factorial_model(fit: Fit) -> str:
    return (
        "Each channel was fitted alone, and each series was taken to be stationary. Its spectrum "
        "was the sum of a component for its level of each factor and one of its own, with "
        "Bernstein-Dirichlet priors and a Whittle likelihood (Macaro & Prado, 2014). Estimates are "
        "posterior means, and credible intervals are pointwise quantiles of the draws."
    )
