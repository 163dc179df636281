"""The words and tables of a report. Whatever comes from a user is escaped here."""

from __future__ import annotations

import html
from collections.abc import Mapping
from importlib.metadata import PackageNotFoundError, version
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..measures._diagnostics import Diagnostics
from ._figure import is_simulated
from ._fits import Fit, TimeVaryingFit

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


# Section, title, and HTML or a figure with its caption
Item: TypeAlias = "tuple[str, str, str | tuple[Figure, str]]"

_MOST_ROWS = 100  # a few screens; the fit gives the whole table
_MOST_TRACES = 12  # a screenful; channels that were fitted alone have several each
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


def paragraph(text: str, alert: str | None = None) -> str:
    """Write a paragraph, or one of Bootstrap's coloured boxes."""
    style = f' class="alert alert-{alert}"' if alert else ""
    return f"<p{style}>{html.escape(text)}</p>"


def summary(fit: Fit, problems: list[str]) -> str:
    """Say what was fitted, what was done to it, and what went wrong."""
    source, parts = fit._source, []
    if is_simulated(fit.info):
        parts.append(paragraph(fit.info["description"], "info"))
    parts += [paragraph(problem, "warning") for problem in problems]
    kind = source.kind.capitalize() + (f" ({source.nave})" if source.nave > 1 else "")
    rows = {"Input": f"{kind} at {fit.info['sfreq']:g} Hz", **fit._describe()}
    parts.append(pairs(rows | {"Channel names": ", ".join(fit.ch_names)}))
    return "".join(parts + [paragraph(note) for note in source.notes])


def segments(fit: TimeVaryingFit) -> str:
    """Tabulate the segments, or the first of very many."""
    table = fit.get_segments(bands={})
    digits = max(0, int(np.ceil(np.log10(fit.info["sfreq"]))))
    seconds = f"{{:z.{digits}f}}".format
    intervals = table["onset_low"].map(seconds) + " to " + table["onset_high"].map(seconds)
    columns = {"Channel": table["channel"]} if "channel" in table else {}
    columns |= {
        "Segment": table["description"],
        "Onset (s)": table["onset"].map(seconds),
        "95% interval (s)": intervals.where(table["starts_at"] == "change", "edge of the data"),
        "P(change)": table["change_probability"],
        "Duration (s)": table["duration"].map(seconds),
    }
    note = "The fit's get_segments() gives the whole table, with band powers."
    if len(fit._spectra.segmentation.spans) > 1:
        note += " Rows are split at bad spans too, which do not count as changes."
    if len(table) > _MOST_ROWS:
        note = f"These are the first {_MOST_ROWS} of {len(table)} rows. {note}"
    return html_table(table[[]].assign(**columns).head(_MOST_ROWS)) + paragraph(note)


def factors(table: pd.DataFrame) -> str:
    """Tabulate the strongest moving factors."""
    names = {
        "factor": "Factor",
        "channel": "Strongest in",
        "freq": "Peak (Hz)",
        "fmin": "From (Hz)",
        "fmax": "To (Hz)",
        "tmin": "From (s)",
        "tmax": "To (s)",
        "share": "Share of power",
        "swing": "Swing (dB)",
        "probability": "Probability",
    }
    shown = table.head(_MOST_TRACES).reset_index().rename(columns=names)
    return html_table(shown) + paragraph(f"The fit's get_factors() lists all {len(table)}.")


def states(table: pd.DataFrame) -> str:
    """Tabulate each recording's states, with their 95% intervals."""
    shown = table.head(_MOST_ROWS)
    columns = {"Recording": shown["recording"], "State": shown["state"]}
    for label in ("Occupancy", "Lifetime (s)", "Interval (s)", "Visits"):
        name = label.split()[0].lower()
        values = shown[[name, f"{name}_low", f"{name}_high"]].to_numpy()
        columns[label] = [
            "" if np.isnan(row[0]) else "{} ({} to {})".format(*map(_format, row)) for row in values
        ]
    note = f"The fit's get_summary() gives all {len(table)} rows."
    return html_table(shown[[]].assign(**columns)) + paragraph(note)


def diagnostics(found: Diagnostics) -> str:
    """Tabulate the checks."""
    verdicts = [paragraph(problem, "warning") for problem in found["problems"]]
    verdicts = verdicts or [paragraph("The checks found no problem.", "success")]
    names = {
        "index": "Quantity",
        "rhat": "R-hat",
        "ess": "Effective size",
        "converged": "Converged",
    }
    partition = dict(found.get("partition", {}))
    rows = {label: partition[key] for key, label in _PARTITION_CHECKS.items() if key in partition}
    for n_states, gain in sorted(found.get("evidence", {}).items()):
        rows[f"Log evidence for {n_states} states over {n_states - 1}"] = gain
    if "n_factors" in found:
        ends = np.unique([found["n_factors"].min(), found["n_factors"].max()])
        rows["Factors of the background"] = " to ".join(map(str, ends))
        rows["Residuals outside their 99% bounds"] = f"{found['residuals']['share_outside']:.1%}"
    table = found["convergence"].reset_index()
    if len(table) > _MOST_TRACES:
        verdicts.append(paragraph(f"These are the worst {_MOST_TRACES} of {len(table)} traces."))
        table = table.nlargest(_MOST_TRACES, "rhat")
    if "misfits" in found and len(found["misfits"]):
        verdicts.append(paragraph("The error is the fit less the data; that of power is in dB."))
        verdicts.append(html_table(found["misfits"].head(_MOST_TRACES)))
    return "".join(verdicts) + html_table(table.rename(columns=names)) + pairs(rows)


def settings(fit: Fit) -> str:
    """List the settings as resolved, and the versions that made the fit and the report."""
    rows = {
        f"{name}: {key}" if key else name: f"{item:.10g}" if isinstance(item, float) else item
        for name, value in fit._settings.items()
        for key, item in (value.items() if isinstance(value, Mapping) else [("", value)])
    }
    return pairs(rows) + paragraph(f"This report was made with {', '.join(_versions())}.")


def _versions() -> list[str]:
    found = []
    for package in _PACKAGES:
        try:
            found.append(f"{package} {version(package)}")
        except PackageNotFoundError:
            found.append(f"{package} (version unknown)")
    return found


def _format(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.3g}"


def pairs(rows: Mapping[str, object]) -> str:
    """Lay out labelled values."""
    body = "".join(
        f"<tr><th>{html.escape(label)}</th><td>{html.escape(_format(value))}</td></tr>"
        for label, value in rows.items()
    )
    return f'<table class="table table-sm w-auto">{body}</table>'


def html_table(table: pd.DataFrame) -> str:
    """Lay out a table, without its index."""
    text = table.to_html(
        index=False,
        border=0,
        justify="left",
        na_rep="",
        float_format=_format,
        classes="table table-striped w-auto",
    )
    return f'<div class="table-responsive" style="max-height: 80vh">{text}</div>'
