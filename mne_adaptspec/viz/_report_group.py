"""The sections of the report of a regression across fits."""

from collections.abc import Iterator

from . import _report_text as text
from ._figure import is_simulated
from ._fits import GroupFit
from ._group import by_evidence, plot_effects, plot_group_diagnostics
from ._report_text import Item

_MOST_EFFECTS, _MOST_FITS = 15, 10  # rows; the result gives the whole tables


def group_items(fit: GroupFit) -> Iterator[Item]:
    """Yield a summary, each term's maps and clearest effects, the checks and the methods."""
    found = fit.get_diagnostics()
    notes = [text.paragraph(fit.info["description"], "info")] if is_simulated(fit.info) else []
    notes += [text.paragraph(problem, "warning") for problem in found["problems"]]
    notes += [text.pairs(fit._describe() | {"Measure": fit._label} | fit._details())]
    yield "Summary", "The model", "".join(notes + [*map(text.paragraph, fit._source.notes)])
    # Headings are numbered, since MNE takes them as HTML and a term's name is the user's text.
    for number, term in enumerate(fit._tested, start=1):
        table = fit.to_data_frame(term)
        caption = "An effect without a mark may still be there."
        caption += " Each band's seed was chosen for its evidence." * ("target" in table)
        yield "Effects", f"Maps of term {number}", (plot_effects(fit, term, show=False), caption)
        n_found = (table["p_corrected"] <= 0.05).sum()
        note = (
            f"{term} ({fit._meaning(term)}): {n_found} of {len(table)} effects have a corrected p "
            "of at most 0.05. These are the clearest, with pointwise 95% intervals; being chosen "
            "for it, they tend to be overestimated."
        )
        clearest = text.html_table(by_evidence(table).head(_MOST_EFFECTS))
        yield "Effects", f"Table of term {number}", text.paragraph(note) + clearest
    caption = "Weights are alike where people differ more than their fits err."
    yield "Diagnostics", "Weights and residuals", (plot_group_diagnostics(fit, show=False), caption)
    furthest = found["fits"].nlargest(_MOST_FITS, "residual").reset_index()
    yield "Diagnostics", "The fits furthest from the model", text.html_table(furthest)
    yield "Methods", "Methods", text.paragraph(_methods(fit))
    yield "Methods", "Settings and versions", text.settings(fit)


def _methods(fit: GroupFit) -> str:
    settings, described = fit._settings, fit._describe()
    return (
        f"The model {described['Model']} was fitted to {described['Cohort']} with mne-adaptspec, a "
        "plugin for MNE-Python (Gramfort et al., 2013). Each fit was weighted by its posterior "
        "variance plus variances between and within subjects (Paule and Mandel, 1982). Intervals "
        "used errors that were clustered by subject (Bell and McCaffrey, 2002), and were widened "
        "for the shrinkage that unequal amounts of data can cause. For each term, the family-wise "
        f"error over {described['Family']} was controlled by the maximum statistic of up to "
        f"{settings['n_permutations']} sign flips of whole subjects, and for terms between "
        "subjects also of as many permutations, of which the larger p-value was taken."
    )
