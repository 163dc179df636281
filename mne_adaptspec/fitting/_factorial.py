"""Divide the spectra of a designed experiment among the levels of its factors."""

from collections.abc import Iterator, Mapping, Sequence

import mne
import numpy as np
from mne.utils import logger, warn
from numpy.typing import ArrayLike

from .. import __version__
from .._core._arguments import check_number, optional_count
from .._core._memory import check_draws, check_memory
from .._core._parallel import root_seed
from .._core._types import Picks, Seed, Verbose
from ..models.factorial._chain import count_atoms
from ..models.factorial._columns import (
    Priors,
    Table,
    component_priors,
    factor_columns,
    subject_column,
    table_columns,
)
from ..models.factorial._design import Column, Design
from ..models.factorial._periodogram import Grid, pool_periodograms
from ..recording._input import Input
from ..recording._options import choose_band
from ..recording._overlap import find_starts
from ..recording._recording import prepare_each
from ..recording._source import Instance, Source
from ..recording._stimulation import series_without_stimulation
from ..results._factorial import FactorialPosterior
from ._factorial_chains import sample_channels
from ._repeats import count_once

# Time grows with the channels, so several get shorter chains.
_DRAWS_OF_ONE_CHANNEL, _DRAWS_OF_MANY = 1800, 400
_FEWEST_DRAWS = 20  # ten for each chain, below which R-hat says nothing
_MANY_SPECTRA = 4000  # channels times units: about ten minutes of one core


@mne.verbose
def fit_factorial(
    epochs: mne.BaseEpochs,
    factors: str | Sequence[str] | Mapping[str, Sequence[str]] = "condition",
    *,
    subject: str | None = "auto",
    baseline: bool = False,
    prior: Priors = None,
    priors: Priors = None,
    fmin: float | None = None,
    fmax: float | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    picks: Picks = None,
    subtract_evoked: bool = False,
    n_draws: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> FactorialPosterior:
    """Divide the spectra of epochs among conditions and groups.

    Each epoch's spectrum is the sum of one component for its level of each factor and one of its
    own (Macaro and Prado, 2014). Epochs are taken to be stationary, and each channel is fitted
    alone.

    Parameters
    ----------
    epochs : mne.Epochs
        The data, which are not changed.
    factors : str | list of str | dict
        Names of columns of ``epochs.metadata``. Unless there is such a column, ``"condition"``
        stands for the event names. A dict makes factors of the tags in event names such as
        ``"auditory/left"``: ``{"sense": ["auditory", "visual"], "side": ["left", "right"]}``.
    subject : str | None
        The column that says whose epoch each is. A subject's epochs in one cell of the design then
        share their own component, and contrasts count subjects, not epochs. ``"auto"`` takes the
        column named ``subject``, if there is one. With None, every epoch is independent.
    baseline : bool
        If True, add a component that all epochs share. Its factor is ``"baseline"`` and its level
        is None.
    prior, priors : dict | None
        Two names for one argument.
        A :class:`ComponentPrior` for any of: a factor's name, for all its levels; a
        ``(factor, level)`` pair; ``"baseline"``; and ``"own"``, for the epochs' own components.
    fmin, fmax : float | None
        The band, in Hz. The default is 1 to 45 Hz at M/EEG rates, narrowed to the data's filters.
    tmin, tmax : float | None
        The part of each epoch to use, in seconds.
    picks : str | array-like | slice | None
        The channels, as in MNE. None is the good data channels.
    subtract_evoked : bool
        If True, subtract the average of all the epochs from each.
    n_draws : int | None
        The number of draws kept for each channel, from two chains together. None is 1800 for one
        channel and 400 for more.
    rng : int | numpy.random.Generator | numpy.random.RandomState | None
        The seed. The same seed gives the same result for any ``n_jobs``.
    n_jobs : int | None
        The number of chains and channels run at once, by joblib.
    verbose : bool | str | int | None
        MNE's logging level.

    Returns
    -------
    fit : FactorialPosterior
        The components, the epochs' spectra and the contrasts between levels.

    See Also
    --------
    fit_factorial_array
    """
    if not isinstance(epochs, mne.BaseEpochs):
        raise TypeError(
            f"epochs must be Epochs, got {type(epochs).__name__}. For arrays, use "
            "fit_factorial_array."
        )
    seed, priors = root_seed(rng), _one_of(prior, priors)
    n_draws = optional_count(n_draws, "n_draws", least=_FEWEST_DRAWS)
    if not epochs.preload:  # loading drops rejected epochs, and their metadata
        epochs = epochs.copy().load_data()
    if not len(epochs):
        raise ValueError("There are no epochs left to fit: see epochs.drop_log for why.")
    table = {} if epochs.metadata is None else table_columns(epochs.metadata, len(epochs))
    names = {code: name for name, code in epochs.event_id.items()}
    columns = factor_columns(factors, table, [names[code] for code in epochs.events[:, 2]])
    subjects = subject_column(subject, table, "epochs.metadata", list(columns))
    design = _make_design(columns, subjects, baseline)

    recording = prepare_each(
        epochs,
        None,
        fmin=fmin,
        fmax=fmax,
        tmin=tmin,
        tmax=tmax,
        picks=picks,
        subtract_evoked=subtract_evoked,
    )
    stretches = recording.stretches  # more than one if a gap was blanked in every epoch
    n_times = max(stretch.n_samples for stretch in stretches)
    grid = Grid.for_length(n_times, recording.rate, recording.fmin, recording.fmax)

    def series() -> Iterator[np.ndarray]:
        for stretch in stretches:
            for epoch in stretch.read(0, stretch.n_samples):
                yield epoch * recording.scale[:, np.newaxis]

    source = recording.source
    length = round((source.tmax - source.tmin) * source.info["sfreq"]) + 1
    design, weights = count_once(design, recording.starts, length, source)
    units, weights = np.tile(design.units, len(stretches)), np.tile(weights, len(stretches))
    power, count = pool_periodograms(series(), units, weights, recording.rate, grid)
    return _fit(source, design, grid, power, count, n_times, priors, n_draws, seed, n_jobs)


@mne.verbose
def fit_factorial_array(
    data: ArrayLike | Sequence[ArrayLike],
    sfreq: float,
    design: Table,
    *,
    subject: str | None = "auto",
    baseline: bool = False,
    prior: Priors = None,
    priors: Priors = None,
    fmin: float | None = None,
    fmax: float | None = None,
    n_draws: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> FactorialPosterior:
    """Divide the spectra of single series among the levels of a design.

    Parameters
    ----------
    data : array, shape (n_series, n_times) | list of array
        The series. Those in a list may differ in length.
    sfreq : float
        The sampling rate, in Hz.
    design : pandas.DataFrame | dict
        Columns of labels, with a row for each series. Every column but ``subject`` is a factor.
    subject : str | None
        The column that says whose series each is; see :func:`fit_factorial`. A label means the same
        person wherever it appears.
    baseline : bool
        If True, add a component that all series share. Its factor is ``"baseline"`` and its level
        is None.
    prior, priors : dict | None
        Two names for one argument.
        A :class:`ComponentPrior` for any of: a factor's name, for all its levels; a
        ``(factor, level)`` pair; ``"baseline"``; and ``"own"``, for the series' own components.
    fmin, fmax : float | None
        The band, in Hz. The default is from 0 to the Nyquist frequency.
    n_draws : int | None
        The number of draws kept, from two chains together. None is 1800.
    rng : int | numpy.random.Generator | numpy.random.RandomState | None
        The seed. The same seed gives the same result for any ``n_jobs``.
    n_jobs : int | None
        The number of chains run at once, by joblib.
    verbose : bool | str | int | None
        MNE's logging level.

    Returns
    -------
    fit : FactorialPosterior
        The components, the series' spectra and the contrasts between levels. Its arrays have no
        channel axis.

    See Also
    --------
    fit_factorial
    """
    seed, priors = root_seed(rng), _one_of(prior, priors)
    n_draws = optional_count(n_draws, "n_draws", least=_FEWEST_DRAWS)
    if check_number(sfreq, "sfreq") <= 0:
        raise ValueError(f"sfreq must be positive, got {sfreq}.")
    series = _check_series(data)
    columns = table_columns(design, len(series))
    subjects = subject_column(subject, columns, "design")
    if subjects is not None:
        del columns[subjects[0]]
    layout = _make_design(columns, subjects, baseline)

    info = mne.create_info(1, float(sfreq), "eeg")
    n_times = max(one.size for one in series)
    grid = Grid.for_length(n_times, sfreq, *choose_band(info, fmin, fmax, is_array=True))
    source = Source("array", info, 0.0, n_times, 0.0, (n_times - 1) / sfreq, nave=len(series))
    shortest = min(one.size for one in series)
    heads = Input.from_array([one[:, :shortest] for one in series], sfreq, None)
    layout, weights = count_once(layout, find_starts(heads, (0, shortest)), shortest, source)
    series, notes = series_without_stimulation(series, sfreq, (grid.fmin, grid.fmax))
    power, count = pool_periodograms(series, layout.units, weights, sfreq, grid)
    if len(short := np.flatnonzero(~count[0].any(axis=1)[layout.units])):
        raise ValueError(
            f"Series {short[0]} is too short, at {series[short[0]].size} samples, to have a "
            f"Fourier frequency from {grid.fmin:g} to {grid.fmax:g} Hz. Drop it, or widen the band."
        )
    source.notes.extend(notes)
    return _fit(source, layout, grid, power, count, n_times, priors, n_draws, seed, n_jobs)


def _one_of(prior: Priors, priors: Priors) -> Priors:
    if prior is not None and priors is not None:
        raise TypeError("prior and priors are two names for one argument. Pass only one of them.")
    return priors if prior is None else prior


def _check_series(data: object) -> list[np.ndarray]:
    """Give each series as a (1, time) array of floats."""
    if isinstance(data, Instance) or not np.iterable(data):
        raise TypeError(
            f"data must be an array or a list of arrays, got {type(data).__name__}. For Epochs, "
            "use fit_factorial."
        )
    series = []
    for index, given in enumerate(np.asarray(data) if hasattr(data, "columns") else data):
        values = np.asarray(given)
        if values.dtype.kind not in "fiu":
            raise TypeError(f"Series {index} must hold real numbers, got dtype {values.dtype}.")
        if values.ndim != 1 or not values.size:
            raise ValueError(
                "data must have shape (n_series, n_times), or be a list of 1D arrays, but series "
                f"{index} has shape {values.shape}. For many channels, use fit_factorial."
            )
        if np.ma.is_masked(given) or not np.isfinite(values).all():
            raise ValueError(
                f"Series {index} holds NaN, infinite or masked values. Cut them off: the series "
                "in a list may differ in length."
            )
        if np.ptp(values) == 0:
            raise ValueError(f"Series {index} is flat, and has no spectrum. Drop it.")
        series.append(values.astype(float)[np.newaxis])
    if not series:
        raise ValueError("data holds no series.")
    return series


def _make_design(
    columns: dict[str, Column], subjects: tuple[str, Column] | None, baseline: bool
) -> Design:
    design = Design.from_columns(columns, subjects, baseline)
    n_empty, names = design.empty_cells(limit=5)
    if n_empty:
        warn(
            f"The design has {n_empty} empty cell(s), with no series: {'; '.join(names)}"
            f"{'; ...' * (n_empty > len(names))}. The fit goes on, and relies on the factors "
            "adding up there."
        )
    if subjects is None:
        logger.info(f"Each of the {len(design.units)} series counts as independent of the others.")
    else:
        logger.info(
            f"The {len(design.units)} series are repeats within {design.subjects.max() + 1} "
            f"subjects, from the column {subjects[0]!r}."
        )
    return design


def _fit(
    source: Source,
    design: Design,
    grid: Grid,
    power: np.ndarray,
    count: np.ndarray,
    n_times: int,
    priors: Priors,
    n_draws: int | None,
    seed: int,
    n_jobs: int | None,
) -> FactorialPosterior:
    chosen = component_priors(priors, design, grid, np.median(count.sum(axis=2).max(axis=0)))
    n_channels, n_units = power.shape[:2]
    usual = _DRAWS_OF_ONE_CHANNEL if n_channels == 1 else _DRAWS_OF_MANY
    n_draws = n_draws or usual
    shape = (n_channels, n_draws, len(chosen), count_atoms(n_times, chosen))
    remedy = (
        "Pick fewer channels, or pool trials by naming a column of subjects or runs as subject."
    )
    check_memory((n_channels, min(n_draws, usual), *shape[2:]), np.float64, "The draws", remedy)
    # The atoms, and the spectra of one channel's units and levels, into which results expand them.
    check_draws(n_draws, 8 * len(chosen) * (n_channels * shape[3] + len(grid.freqs)))
    logger.info(f"Keeping {n_draws} draws of {len(chosen)} components in {n_channels} channel(s).")
    if n_channels * n_units > _MANY_SPECTRA:
        logger.info(f"That is {n_channels * n_units} spectra, which will be slow. {remedy}")

    draws, acceptance = sample_channels(design, grid, chosen, power, count, shape, seed, n_jobs)
    settings = {"seed": seed, "version": __version__, "acceptance": acceptance}
    fit = FactorialPosterior(source, draws, settings)
    fit._warn_if_unreliable()
    return fit
