"""Regress a measure across fits."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import mne
import numpy as np
from threadpoolctl import threadpool_limits

from .._core._arguments import check_band, check_count, check_flag
from .._core._memory import check_memory
from .._core._parallel import root_seed, run_tasks
from .._core._text import list_names, plain_label
from .._core._types import Band, Limits, Picks, Seed, Verbose
from ..measures._connections import Indices
from ..measures._features import Features
from ..models.group._precision import fit_precision
from ..models.group._regression import regress
from ..recording._source import Source
from ..results._contrast import SLIP
from ..results._group import GroupPosterior
from ..results._group_parts import Cohort
from ..results._periodic import BEFORE_PULSE, RESPONSE
from ._cohort import NATURAL, Member, Plan, channel_problems, check_fits, lay_out, survey
from ._formula import PERSONS, make_design
from ._settings import versions

if TYPE_CHECKING:
    import pandas as pd

_FEWEST_PERMUTATIONS = 20  # with fewer, no p-value reaches 0.05
_COPIES = 6  # of the table of all fits and cells: its values, their spreads and their smoothing


@mne.verbose
def fit_group(
    fits: Iterable[Member],
    design: pd.DataFrame,
    formula: str,
    *,
    subject: str | None = None,
    measure: str = "power",
    bands: Mapping[str, Band] | None = None,
    window: Limits | None = None,
    baseline: Limits | None = None,
    picks: Picks = None,
    indices: Indices | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
    knee: bool = False,
    min_height: float = 2.0,
    n_permutations: int = 2000,
    thin: bool = True,
    rng: Seed = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> GroupPosterior:
    """Regress power, connectivity or a feature across fits, and test each term by permutation.

    Parameters
    ----------
    fits : list of result | list of path-like
        Fits from :func:`fit_adaptspec` or :func:`fit_univariate`, or their files, which are read
        one at a time. Channels are matched by name, and each counts in the fits that have it.
    design : pandas.DataFrame
        A row for each fit, in the same order. Rows that lack a value which is used are left out,
        with a warning.
    formula : str
        The terms, such as ``"~ group + age"`` or ``"~ group * session"``. It runs no code: see
        :doc:`/groups` for the calls that it knows, and for how levels are compared.
    subject : str | None
        The column that says which rows are one person. None takes each row for another.
    measure : str
        In each band: ``"power"`` (in dB), ``"relative_power"``, ``"peak_frequency"``,
        ``"peak_height"`` or ``"peak_width"``; or for pairs ``"coh"``, ``"coh2"``, ``"imcoh"``,
        ``"pcoh"``, ``"psi"``, ``"gc"``, ``"gc_tr"``, ``"cgc"``, ``"pdc"`` or ``"dtf"``. Or any
        name in :doc:`/features`, such as ``"exponent"``, or ``"natural_frequency"``.
    bands : dict | None
        Names and edges of bands. None takes the usual ones within the band that all fits have.
    window : tuple of float | None
        The start and the end, in seconds, over which each fit is averaged. None is all of it.
    baseline : tuple of float | None
        A window whose measure is subtracted in each fit. For ``"natural_frequency"`` both are as
        in :meth:`SpectralPosterior.get_natural_frequency`.
    picks : str | int | list | None
        The channels, among those of all fits in order of appearance. None is all.
    indices : tuple | None
        ``(seeds, targets)``, for a measure of pairs. None is all pairs of ``picks``.
    fmin, fmax : float | None
        The range of the total power, the edges, the entropy and the background, in Hz. None is
        the edge of the band that all fits have.
    knee : bool
        Whether the background may flatten below some frequency.
    min_height : float
        The least height of a peak, in dB. A fit that probably has none counts as missing there.
    n_permutations : int
        The number of rearrangements. Few subjects have fewer, and all of their flips are tried.
    thin : bool
        Whether to read only one draw from each of a fit's blocks, which takes a fifth of the time.
    rng : int | numpy.random.Generator | numpy.random.RandomState | None
        The random seed of the rearrangements.
    n_jobs : int | None
        The number of jobs that read the fits, as in joblib.
    verbose : bool | str | int | None
        The level of MNE's logger during the call.

    Returns
    -------
    group : GroupPosterior
        Each term's effect in each band and channel, with intervals and corrected p-values.
    """
    members, labels = check_fits(fits)
    table = _check_table(design, members)
    n_permutations = check_count(n_permutations, "n_permutations", least=_FEWEST_PERMUTATIONS)
    if not isinstance(measure, str):
        raise TypeError(f"measure must be one name, got {measure!r}.")
    seed, thin = root_seed(rng), check_flag(thin, "thin")
    model = make_design(table, formula, subject, labels)
    members, labels = [members[row] for row in model.rows], [labels[row] for row in model.rows]

    common = survey(members, labels, measure)
    band = check_band(fmin, fmax, *common.band)
    known = Features(band, bands, check_flag(knee, "knee") or measure == "knee", min_height)
    layout, wanted = lay_out(common, known, measure, picks, indices)
    problems = model.problems + _repeated(members, labels)
    problems += channel_problems(common, layout, labels)
    if measure == NATURAL:
        window = RESPONSE if window is None else window
        baseline = BEFORE_PULSE if baseline is None else baseline
    plan = Plan(layout, known, wanted, window, baseline, thin)

    shape = len(members), int(np.prod(layout.shape))
    check_memory((_COPIES, *shape), float, "The cohort's table", "Ask for fewer bands or pairs.")
    found, seconds = np.empty((2, *shape)), np.empty(len(members))
    tasks = zip(members, common.places, labels, strict=True)
    taken = run_tasks(plan.take, tasks, n_tasks=len(members), n_jobs=n_jobs, title="Reading fits")
    for row, (own, amount) in enumerate(taken):
        found[:, row], seconds[row] = own, amount
    if np.isnan(found[0]).all():
        raise ValueError(f"No fit has a value of '{measure}': none has a probable peak there.")
    cohort = Cohort(model.rows, labels, model.subjects, seconds, *found)
    if measure.endswith("power") and "(dB)" in layout.label:
        problems += _slips(cohort)

    with threadpool_limits(1):
        precision = fit_precision(cohort.values, cohort.spreads, seconds)
        owners = np.array(model.subjects)
        regression = regress(cohort.values, precision, model.columns, owners, n_permutations, seed)
    settings = {
        "formula": formula,
        "subject": subject,
        "measure": measure,
        "window": _listed(window),
        "baseline": _listed(baseline),
        "knee": known.knee,
        "min_height": known.min_height,
        "n_permutations": n_permutations,
        "thin": thin,
        "seed": seed,
        "versions": versions(),
    }
    source = Source("group", common.info, 0.0, 0, 0.0, 0.0)
    result = GroupPosterior(
        source, band, layout, model.terms, cohort, regression, problems, settings
    )
    result._warn_if_unreliable()
    return result


def _check_table(design: pd.DataFrame, members: list[Member]) -> pd.DataFrame:
    """Refuse a table of another length, or one whose people are not those of the files' names."""
    import pandas as pd

    if not isinstance(design, pd.DataFrame | Mapping):
        raise TypeError(
            f"design must be a pandas DataFrame, got {type(design).__name__}. Read a file with "
            "pandas.read_csv(fname, sep='\\t')."
        )
    table = pd.DataFrame(design)
    if len(table) != len(members) or not members:
        raise ValueError(
            f"The design has {len(table)} rows, and there are {len(members)} fits. It needs one "
            "row for each fit, in their order."
        )
    names = [Path(each).name if isinstance(each, str | os.PathLike) else "" for each in members]
    matches = (re.match(r"sub-[A-Za-z0-9]+", name) for name in names)
    people = [match and plain_label(match[0], "sub") for match in matches]
    for name, column in [(table.index.name, table.index), *table.items()]:
        stated = [plain_label(str(each), "sub") for each in column]
        wrong = [row for row, own in enumerate(people) if own and own != stated[row]]
        if name in PERSONS and wrong and set(stated) & set(people):
            raise ValueError(
                f"fits[{wrong[0]}] is {names[wrong[0]]}, but that row of the design has {name} "
                f"{list(column)[wrong[0]]}. Put the fits in the order of the rows."
            )
    return table


def _repeated(members: list[Member], labels: list[str]) -> list[str]:
    keys = [
        Path(each).resolve() if isinstance(each, str | os.PathLike) else id(each)
        for each in members
    ]
    counts = Counter(keys)
    names = list(
        dict.fromkeys(label for label, key in zip(labels, keys, strict=True) if counts[key] > 1)
    )
    return [f"A fit that is given twice counts twice: {list_names(names)}."] if names else []


def _slips(cohort: Cohort) -> list[str]:
    levels = np.ma.median(np.ma.masked_invalid(cohort.values), axis=1)
    typical = np.quantile(levels.compressed(), 0.5, method="lower")
    names = [
        cohort.labels[row]
        for row in np.flatnonzero(np.ma.filled(abs(levels - typical) > SLIP, False))
    ]
    if not names:
        return []
    return [
        f"The power of {list_names(names)} differs from the rest by over {SLIP:g} dB, as data in "
        "other units would, such as microvolts for volts. If so, rescale and fit again."
    ]


def _listed(window: Limits | None) -> list[float | None] | None:
    return None if window is None else [None if end is None else float(end) for end in window]
