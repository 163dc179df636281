"""Fit recurring states."""

from collections.abc import Hashable, Sequence
from typing import TypeAlias

import mne
import numpy as np
from mne.utils import logger
from threadpoolctl import threadpool_limits

from .._core._arguments import check_count, check_flag, check_number, optional_count
from .._core._parallel import STATE_STREAM, root_seed, run_tasks, task_rng
from .._core._types import Picks, Seed, Verbose
from ..models.states._directions import find_directions
from ..models.states._emissions import Series
from ..models.states._model import StateModel, choose_steps, most_directions
from ..models.states._sampler import Sweep, run_chain
from ..models.states._search import find_states
from ..models.states._signals import choose_basis, choose_view
from ..recording._together import as_list, common_band, number_people, prepare_together
from ..results._state_series import lay_steps, read_signals, survey_people
from ..results._states import Labelled, StatePosterior
from ._settings import versions
from ._state_spectra import fit_spectra

Recordings: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs | Sequence[mne.io.BaseRaw | mne.BaseEpochs]

_MOST_STATES = 64  # a path is stored in bytes, and the search's time grows with their number
# The most directions by default, and the principal axes among which they are found. More would
# leave room for fewer lags, and between people only broad patterns carry over.
_IN_ONE_PERSON, _ACROSS_PEOPLE = (8, 32), (4, 16)
_VISIT_SECONDS, _VISIT_SAMPLES = 0.5, 20  # the default least length, and the signals' samples in it
_FEWEST_SAMPLES = 100  # of the signals, below which not even one state has a spectrum
_N_CHAINS, _BURN_IN, _N_SWEEPS, _N_PATHS = 2, 5, 20, 4  # 160 paths; a chain starts near its mode
_KEPT_DRAWS = 10  # of the states, for new recordings; they differ far less than the paths do
_STATE_DRAWS = 80  # of each state's spectral matrix: two beyond each end of a 95% interval


@mne.verbose
def fit_states(
    inst: Recordings,
    *,
    n_states: int | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
    picks: Picks = None,
    min_duration: float | None = None,
    max_states: int = 8,
    n_components: int | None = None,
    subjects: Sequence[Hashable] | None = None,
    standardize: bool | None = None,
    reject_by_annotation: bool = True,
    n_draws: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> StatePosterior:
    """Find the states to which recordings return, when each holds, and its spectral matrix.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs | list
        The data, which are not changed. Several recordings share their states, and must have one
        sampling rate. Each epoch counts as a recording, with a path of its own.
    n_states : int | None
        The number of states. None chooses it from the data.
    fmin, fmax : float | None
        The band, in Hz, by default as for :func:`fit_adaptspec`. Nothing outside it counts.
    picks : str | array-like | slice | None
        The channels to fit. By default, the good data channels that all recordings have.
    min_duration : float | None
        The shortest visit, in seconds. The default is 0.5 s, or more for a band under 20 Hz wide.
        Set it to the scale of interest, such as 20 s for sleep.
    max_states : int
        The most states that are chosen.
    n_components : int | None
        The most spatial components from which the path is found. The default is 8, or 4 across
        people. The states' spectra are of all channels.
    subjects : list | None
        The person, by any name, of each item of a list. By default each is another person.
    standardize : bool | None
        Whether each person is set against their own background, and states are sought that many
        share. None does so if there are several. See :doc:`/states`.
    reject_by_annotation : bool
        Whether to leave out spans of a Raw that are annotated as bad.
    n_draws : int | None
        The posterior draws of each state's spectral matrix. The default is 80.
    rng : int | numpy.random.Generator | numpy.random.RandomState | None
        The random seed. The same seed gives the same result for any ``n_jobs``.
    n_jobs : int | None
        The number of jobs, as in joblib.
    verbose : bool | str | int | None
        The level of MNE's logger during the call.

    Returns
    -------
    states : StatePosterior
        The posterior of the paths and of the states, which are numbered by falling occupancy.
    """
    items, seed = as_list(inst), root_seed(rng)
    n_states, max_states = (
        optional_count(n_states, "n_states"),
        check_count(max_states, "max_states"),
    )
    if (n_states or max_states) > _MOST_STATES:
        raise ValueError(
            f"At most {_MOST_STATES} states can be fitted, got {n_states or max_states}."
        )
    n_draws = optional_count(n_draws, "n_draws") or _STATE_DRAWS
    if min_duration is not None and check_number(min_duration, "min_duration") <= 0:
        raise ValueError(f"min_duration must be positive, got {min_duration}.")
    people = number_people(subjects, len(items))
    standardize = (
        bool(people.any()) if standardize is None else check_flag(standardize, "standardize")
    )
    size, searched = _ACROSS_PEOPLE if standardize and people.any() else _IN_ONE_PERSON
    size = optional_count(n_components, "n_components") or size
    band = common_band(items, picks, fmin, fmax)
    with threadpool_limits(1):
        members = prepare_together(items, picks, band, reject_by_annotation)
        seconds = sum(np.diff(m.recording.spans).sum() * m.recording.n_epochs for m in members)
        if (n_samples := 2 * (band[1] - band[0]) * seconds) < _FEWEST_SAMPLES:
            needed = seconds * _FEWEST_SAMPLES / n_samples
            raise ValueError(
                f"Too little data: states in this band need {needed:.3g} s or more, and there are "
                f"{seconds:.3g} s. Use longer data, or a wider band."
            )
        longest = max(np.diff(member.recording.spans).max() for member in members)
        if min_duration is not None and min_duration > longest * (1 + 1e-9):
            raise ValueError(
                f"The longest good span, of {longest:.3g} s, is too short for "
                f"min_duration={min_duration:g} s. Lower min_duration, or use longer data."
            )
        surveys = survey_people(members, people, band)
        searched = max(size, int(np.clip(n_samples / len(surveys) / _FEWEST_SAMPLES, 1, searched)))
        basis = choose_basis(surveys, band, searched, standardize=standardize)
        views = [choose_view(basis, surveys[each] if standardize else None) for each in people]
        sequences = read_signals(members, basis, views)
        least = (min_duration or max(_VISIT_SECONDS, _VISIT_SAMPLES / basis.rate)) * basis.rate
        signals = [each.signals for each in sequences]
        directions = find_directions(signals, round(least), min(size, most_directions(n_samples)))
        steps = choose_steps(least, directions.shape[1], list(map(len, signals)))
        timeline = lay_steps(sequences, members, directions, steps)
        owners = people[[each.member for each in timeline.sequences]][timeline.owners] * standardize
        freedom, evidence, sweeps = _sample(
            timeline.series, owners, n_states, max_states, seed, n_jobs
        )

        kept = [each.parameters for each in sweeps[:: len(sweeps) // _KEPT_DRAWS]]
        filters, dynamics = zip(*kept, strict=True)
        leaving, onward = map(np.array, zip(*dynamics, strict=True))
        model = StateModel(
            basis, directions, steps, freedom, np.array(filters, np.float32), leaving, onward
        )
        paths = np.concatenate([each.paths for each in sweeps])
        order = np.argsort(-np.bincount(paths[::10].ravel(), None, len(leaving[0])), kind="stable")
        model, paths = model.reordered(order), np.argsort(order).astype(np.int8)[paths]
        settings = {
            "n_states": n_states,
            "max_states": max_states,
            "fmin": band[0],
            "fmax": band[1],
            "min_duration": steps.size * steps.least / basis.rate,
            "n_components": directions.shape[1],
            "n_lags": steps.order,
            "standardize": standardize,
            "reject_by_annotation": reject_by_annotation,
            "n_draws": n_draws,
            "seed": seed,
            "versions": versions(),
        }
        labelled = Labelled.of(members, timeline.paths(paths, len(order)))
        factors = [member.scale / view.sizes for member, view in zip(members, views, strict=True)]
        level = np.exp(np.mean(np.log(factors)))  # keeps the samples near 1 in single precision
        samples = timeline, members, [own / level for own in factors], basis.sizes * level
        spectra = fit_spectra(*samples, paths, len(order), labelled.sources[0], settings, n_jobs)
    logger.info(f"Found {len(order)} state(s), with rng={seed}.")
    if n_states is None and len(order) == max_states:
        note = f"The search stopped at max_states={max_states}, and the data may hold more."
        labelled.sources[0].notes.append(note)
        logger.info(note)
    trace = np.reshape([each.log_likelihood for each in sweeps], (_N_CHAINS, -1))
    result = StatePosterior(labelled, model, spectra, evidence, {"log_likelihood": trace}, settings)
    result._warn_if_unreliable()
    return result


def _sample(
    series: Series,
    people: np.ndarray,
    n_states: int | None,
    most: int,
    seed: int,
    n_jobs: int | None,
) -> tuple[float, dict[int, float], list[Sweep]]:
    """Give the weights' freedom, the gain of each number of states, and the chains' sweeps."""
    found, evidence = find_states(series, people, n_states, most, task_rng(seed, STATE_STREAM, 0))
    if n_states is not None and found.prior.n_states < n_states:
        raise ValueError(
            f"The data are too short for n_states={n_states}: no state could be split beyond "
            f"{found.prior.n_states}. Lower n_states or min_duration."
        )
    start = series, found.prior, found.path, found.weights, _BURN_IN, _N_SWEEPS, _N_PATHS
    tasks = [(*start, task_rng(seed, STATE_STREAM, 1, chain)) for chain in range(_N_CHAINS)]
    chains = run_tasks(run_chain, tasks, n_tasks=len(tasks), n_jobs=n_jobs, title="Sampling states")
    return found.prior.freedom, evidence, [each for chain in chains for each in chain]
