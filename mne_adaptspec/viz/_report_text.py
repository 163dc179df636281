"""The words and tables of a report. Whatever comes from a user is escaped here."""

from __future__ import annotations

import html
from collections.abc import Mapping
from importlib.metadata import PackageNotFoundError, version
from typing import TYPE_CHECKING, Any

import numpy as np

from ..posterior._display import count
from ._figure import is_simulated

if TYPE_CHECKING:
    import pandas as pd

    from ..posterior._spectral import SpectralPosterior

_MOST_ROWS = 100
_PACKAGES = ("mne-adaptspec", "mne", "mne-connectivity", "numpy", "scipy", "numba", "matplotlib")
_PARTITION_CHECKS = {
    "birth_acceptance": "Acceptance rate of births",
    "death_acceptance": "Acceptance rate of deaths",
    "relocate_acceptance": "Acceptance rate of relocations",
    "n_jumps": "Births and deaths proposed",
    "n_jumps_accepted": "Births and deaths accepted",
    "visit_error": "Largest departure of SAMC's visits from equal shares",
    "run_gap": "Gap between two runs' probabilities of the number of segments",
    "inflation": "Inflation of the evidence under no change",
}
_REFERENCES = (
    "Bhattacharya, A., & Dunson, D. B. (2011). Sparse Bayesian infinite factor models. "
    "Biometrika, 98, 291–306.",
    "Gramfort, A., et al. (2013). MEG and EEG data analysis with MNE-Python. "
    "Frontiers in Neuroscience, 7, 267.",
    "Li, Z., Rosen, O., Ferrarelli, F., & Krafty, R. T. (2020). Adaptive Bayesian spectral "
    "analysis of high-dimensional nonstationary time series. Preprint.",
    "Liang, F., Liu, C., & Carroll, R. J. (2007). Stochastic approximation in Monte Carlo "
    "computation. Journal of the American Statistical Association, 102, 305–320.",
    "Rosen, O., Wood, S., & Stoffer, D. S. (2012). AdaptSPEC: Adaptive spectral estimation for "
    "nonstationary time series. Journal of the American Statistical Association, 107, 1575–1589.",
)


def paragraph(text: str, alert: str | None = None) -> str:
    """Write a paragraph, or one of Bootstrap's coloured boxes."""
    style = f' class="alert alert-{alert}"' if alert else ""
    return f"<p{style}>{html.escape(text)}</p>"


def summary(fit: SpectralPosterior, problems: list[str]) -> str:
    """Say what was fitted, what was done to it, and what went wrong."""
    source, parts = fit._source, []
    if is_simulated(fit.info):
        parts.append(paragraph(fit.info["description"], "info"))
    parts += [paragraph(problem, "warning") for problem in problems]
    kind = source.kind.capitalize() + (f" ({source.nave})" if source.nave > 1 else "")
    rows = {"Input": f"{kind} at {fit.info['sfreq']:g} Hz", **fit._describe()}
    parts.append(_pairs(rows | {"Channel names": ", ".join(fit.ch_names)}))
    return "".join(parts + [paragraph(note) for note in source.notes])


def segments(fit: SpectralPosterior) -> str:
    """Tabulate the segments, or the first of very many."""
    table = fit.get_segments(bands={})
    digits = max(0, int(np.ceil(np.log10(fit.info["sfreq"]))))
    seconds = f"{{:z.{digits}f}}".format
    intervals = table["onset_low"].map(seconds) + " to " + table["onset_high"].map(seconds)
    columns = {
        "Segment": table["description"],
        "Onset (s)": table["onset"].map(seconds),
        "95% interval (s)": intervals.where(table["starts_at"] == "change", "edge of the data"),
        "P(change)": table["change_probability"],
        "Duration (s)": table["duration"].map(seconds),
    }
    note = "The fit's get_segments() gives the whole table, with band powers."
    if len(fit._segmentation.spans) > 1:
        note += " Rows are split at bad spans too, which do not count as changes."
    if len(table) > _MOST_ROWS:
        note = f"These are the first {_MOST_ROWS} of {len(table)} rows. {note}"
    return _table(table[[]].assign(**columns).head(_MOST_ROWS)) + paragraph(note)


def diagnostics(found: Mapping[str, Any]) -> str:
    """Tabulate the checks."""
    verdicts = [paragraph(problem, "warning") for problem in found["problems"]]
    names = {
        "index": "Quantity",
        "rhat": "R-hat",
        "ess": "Effective size",
        "converged": "Converged",
    }
    partition, factors = found["partition"], found["n_factors"]
    rows = {label: partition[key] for key, label in _PARTITION_CHECKS.items() if key in partition}
    rows["Number of factors"] = " to ".join(map(str, np.unique([factors.min(), factors.max()])))
    outside = found["residuals"]["share_outside"]
    rows["Residuals outside their 99% bounds"] = f"{outside:.1%}"
    return (
        "".join(verdicts or [paragraph("The checks of convergence found no problem.", "success")])
        + _table(found["convergence"].reset_index().rename(columns=names))
        + _pairs(rows)
    )


def settings(fit: SpectralPosterior) -> str:
    """List the settings as resolved, and the versions that made the fit and the report."""
    rows = {
        f"{name}: {key}" if key else name: f"{item:.10g}" if isinstance(item, float) else item
        for name, value in fit._settings.items()
        for key, item in (value.items() if isinstance(value, Mapping) else [("", value)])
    }
    return _pairs(rows) + paragraph(f"This report was made with {', '.join(_versions())}.")


def methods(fit: SpectralPosterior) -> str:
    """Describe the analysis in words that could go into a paper."""
    source, given = fit._source, fit._settings
    text = (
        f"The time-varying spectral matrix of {count(len(fit.ch_names), 'channel')} was estimated "
        f"from {fit.fmin:g} to {fit.fmax:g} Hz with mne-adaptspec, a plugin for MNE-Python "
        "(Gramfort et al., 2013). "
    )
    if source.kind == "epochs" and source.nave > 1:
        text += f"The {source.nave} epochs were pooled as replicates that share one partition. "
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
    text += (
        f"Estimates are measures of the mean matrix over {count(fit._draws.n_draws, 'draw')}, and "
        "credible intervals are pointwise quantiles of the draws."
    )
    cited = [reference for reference in _REFERENCES if f"{reference.split(',')[0]} " in text]
    references = "".join(f"<li>{html.escape(reference)}</li>" for reference in cited)
    return f"{paragraph(text)}<ul>{references}</ul>"


def _versions() -> list[str]:
    found = []
    for package in _PACKAGES:
        try:
            found.append(f"{package} {version(package)}")
        except PackageNotFoundError:
            found.append(f"{package} (version unknown)")
    return found


def _format(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.3g}"


def _pairs(rows: Mapping[str, Any]) -> str:
    body = "".join(
        f"<tr><th>{html.escape(label)}</th><td>{html.escape(_format(value))}</td></tr>"
        for label, value in rows.items()
    )
    return f'<table class="table table-sm w-auto">{body}</table>'


def _table(table: pd.DataFrame) -> str:
    text = table.to_html(
        index=False,
        border=0,
        justify="left",
        na_rep="",
        float_format=_format,
        classes="table table-striped w-auto",
    )
    return f'<div class="table-responsive">{text}</div>'
