"""The result of a regression across fits."""

from __future__ import annotations

from typing import TYPE_CHECKING, Self

import numpy as np

from .._core._arguments import check_fraction
from .._core._text import count, list_names
from .._core._types import Band, Picks, State
from ..measures._diagnostics import Diagnostics, convergence_frame
from ..models.group._regression import Effects, Regression
from ..recording._source import Source
from ..viz._group import plot_effect_topomap, plot_effects, plot_group_diagnostics
from ._base import Result
from ._group_parts import INTERCEPT, Cohort, Layout, Term
from ._methods import as_method

if TYPE_CHECKING:
    import pandas as pd

_USUAL_ALPHA = 0.05  # a design that cannot reach it is warned of
_NOTABLE_WIDENING = 0.1  # of the typical interval; less costs little power


class GroupPosterior(Result):
    """Each term's effect on a measure, in each band and channel, across a cohort of fits.

    Get one from :func:`fit_group` or :func:`read_adaptspec`.

    Notes
    -----
    The intervals are pointwise, and are for the population. The p-values are two-sided, and are
    corrected over all bands and channels or pairs of one term. See :doc:`/groups`.
    """

    _KIND = "group"

    def __init__(
        self,
        source: Source,
        band: Band,
        layout: Layout,
        terms: list[Term],
        cohort: Cohort,
        regression: Regression,
        problems: list[str],
        settings: State,
    ) -> None:
        super().__init__(source, band, settings)
        self._layout, self._terms, self._cohort = layout, terms, cohort
        self._regression, self._input_problems = regression, problems

    @property
    def measure(self) -> str:
        """What was regressed."""
        return self._layout.measure

    @property
    def terms(self) -> dict[str, str]:
        """The name of each term, and what its effect means, such as ``"patient − control"``."""
        return {term.name: term.meaning for term in self._terms}

    @property
    def bands(self) -> dict[str, Band]:
        """The names and edges of the bands. A feature of the whole spectrum has one, ``"all"``."""
        edges = [(low, high) for low, high in self._layout.edges.tolist()]
        return dict(zip(self._layout.bands, edges, strict=True))

    def to_data_frame(self, term: str | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """Get a term's effects, with a row for each band and channel or pair.

        Parameters
        ----------
        term : str | None
            One of ``terms``. None gives all but the intercept, with a column ``term``.
        level : float
            The probability of the intervals.

        Returns
        -------
        table : pandas.DataFrame
            ``band`` and ``channel``, and for a pair its ``target``. Then the ``effect``, in the
            measure's unit, with its ``lower`` and ``upper`` limits; ``p_corrected``;
            ``p_uncorrected``; and the ``n_subjects`` who have a value there. Where they do not
            determine the effect, it is NaN.
        """
        import pandas as pd

        level = check_fraction(level, "level", 0.95)
        if term is None:
            tables = {name: self.to_data_frame(name, level=level) for name in self._tested}
            return pd.concat(tables, names=["term"]).reset_index("term").reset_index(drop=True)
        index = self._term(term)
        effects = Effects(*(each[index] for each in self._regression.effects))
        lower, upper = effects.interval(level)
        return self._cells().assign(
            effect=effects.effect,
            lower=lower,
            upper=upper,
            p_corrected=effects.p_corrected,
            p_uncorrected=effects.p_uncorrected,
            n_subjects=self._regression.n_subjects,
        )

    def get_values(self) -> pd.DataFrame:
        """Get what was regressed, with a row for each fit, band and channel or pair.

        Returns
        -------
        values : pandas.DataFrame
            ``fit`` is the position of its row in the design, so ``design.iloc[values["fit"]]``
            lines up with the table. Then come the ``band``, the ``channel`` and any ``target``, the
            ``value``, and its posterior standard deviation, ``sd``.
        """
        cohort, cells = self._cohort, self._cells()
        table = cells.iloc[np.tile(np.arange(len(cells)), len(cohort.rows))].reset_index(drop=True)
        table.insert(0, "fit", cohort.rows.repeat(len(cells)))
        return table.assign(value=cohort.values.flatten(), sd=cohort.spreads.flatten())

    def get_diagnostics(self, *, picks: Picks = None) -> Diagnostics:
        """Check the regression. Each fit has its own diagnostics, which are not repeated here.

        Parameters
        ----------
        picks : str | int | list | None
            The channels of ``"variance"``. None is all.

        Returns
        -------
        diagnostics : dict
            ``"problems"`` lists what it warned of. ``"fits"`` is a table of each one's ``label``,
            ``subject``, ``seconds`` of data, mean share of the ``weight``, and ``residual``: a root
            mean square that should be near 1. ``"variance"`` has, for each band and channel, the
            standard deviation ``between`` subjects, and that ``within`` one, between their fits.
            Nothing is sampled, so ``"convergence"`` and ``"traces"`` are empty.
        """
        import pandas as pd

        cohort, found = self._cohort, self._regression
        fits = {"label": cohort.labels, "subject": cohort.subjects, "seconds": cohort.seconds}
        fits |= {"weight": found.weights, "residual": found.residuals}
        variance = self._cells().assign(between=found.between, within=found.within)
        is_picked = variance["channel"].isin(np.array(self.ch_names)[self._picks(picks)])
        return {
            "problems": self._problems(),
            "convergence": convergence_frame({}),
            "traces": {},
            "fits": pd.DataFrame(fits, index=pd.Index(cohort.rows, name="fit")),
            "variance": variance[is_picked].reset_index(drop=True),
        }

    plot_topomap = as_method(plot_effect_topomap)
    plot = as_method(plot_effects)
    plot_diagnostics = as_method(plot_group_diagnostics)  # type: ignore[assignment]  # no sampler

    @property
    def _tested(self) -> list[str]:
        return [name for name in self.terms if name != INTERCEPT] or [INTERCEPT]

    @property
    def _label(self) -> str:
        return self._layout.label + ", less the baseline" * self._is_baselined

    @property
    def _is_baselined(self) -> bool:
        return self._settings["baseline"] is not None and self.measure != "natural_frequency"

    @property
    def _parity(self) -> int:
        return self._layout.parity

    def _meaning(self, term: str) -> str:
        return self._terms[self._term(term)].meaning

    def _term(self, name: str) -> int:
        for names in zip(*(term[:2] for term in self._terms), strict=True):
            if name in names:
                return names.index(name)
        raise ValueError(f"There is no term {name!r}. The terms are: {', '.join(self.terms)}.")

    def _cells(self) -> pd.DataFrame:
        import pandas as pd

        layout, names = self._layout, np.array(self.ch_names, object)
        places = np.tile(names[layout.places].T, len(layout.bands))
        bands = np.array(layout.bands, object).repeat(len(layout.places))
        return pd.DataFrame(
            {"band": bands, **dict(zip(("channel", "target"), places, strict=False))}
        )

    def _describe(self) -> dict[str, str]:
        cohort, layout = self._cohort, self._layout
        places = count(len(layout.places), "pair" if layout.has_pairs else "channel")
        people = count(len(set(cohort.subjects)), "subject")
        return {
            "Model": f"{self.measure} ~ {self._settings['formula'].strip(' ~')}",
            "Cohort": f"{count(len(cohort.rows), 'fit')} of {people}",
            "Family": f"{count(len(layout.bands), 'band')} of {places}",
        }

    def _details(self) -> dict[str, str]:
        return {f"Term {name}": self.terms[name] for name in self._tested}

    def _problems(self) -> list[str]:
        problems, found = list(self._input_problems), self._regression
        for name in self._tested:
            index = self._term(name)
            is_known = np.isfinite(found.effects.effect[index])
            if not is_known.all():
                where = self._cells()[~is_known]
                problems.append(
                    f"{name} is NaN in {(~is_known).sum()} of {len(is_known)} rows "
                    f"({list_names(list(dict.fromkeys(where['channel'])))}): too few subjects have "
                    "a value there. Each level needs two."
                )
            if not is_known.any():
                continue
            if found.least_p[index] > _USUAL_ALPHA:
                problems.append(
                    f"So few subjects cannot give {name} a p below {found.least_p[index]:.2g}."
                )
            shares = (found.effects.allowance[index] / found.effects.error[index])[is_known]
            widening = np.median(np.hypot(1, shares)) - 1
            if widening > _NOTABLE_WIDENING and INTERCEPT in self.terms and name != INTERCEPT:
                problems.append(
                    f"The amount of data differs with {name}, and short fits are shrunk more. To "
                    f"allow for that, its errors were typically enlarged by {widening:.0%}, which "
                    "costs power. Fits of equal length need no allowance."
                )
        return problems

    def _to_state(self) -> State:
        regression = self._regression._asdict() | {"effects": self._regression.effects._asdict()}
        return {
            "source": self._source.to_state(),
            "band": self._band,
            "layout": self._layout._asdict(),
            "terms": self._terms,
            "cohort": self._cohort._asdict(),
            "regression": regression,
            "problems": self._input_problems,
            "settings": self._settings,
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        effects = Effects(**state["regression"]["effects"])
        return cls(
            Source.from_state(state["source"]),
            state["band"],
            Layout(**state["layout"]),
            [Term(*each) for each in state["terms"]],
            Cohort(**state["cohort"]),
            Regression(**{**state["regression"], "effects": effects}),
            state["problems"],
            state["settings"],
        )
