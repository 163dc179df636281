"""Run independent tasks through joblib, with the same result for any number of jobs."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias, TypeVar

import joblib
import numpy as np
from threadpoolctl import ThreadpoolController

from ._progress import progress
from ._types import Seed

Result = TypeVar("Result")
Task: TypeAlias = tuple[object, ...]  # the arguments of one call

# The first part of a task's key, which keeps the stages' random numbers apart. A new value would
# change what every seed gives.
SEARCH_STREAM, DEFAULT_STREAM, EPOCH_STREAM, TEMPLATE_STREAM = 101, 102, 103, 104
TRIAL_STREAM, PAPER_STREAM, UNIVARIATE_STREAM = 105, 107, 201  # likewise
STATE_STREAM, GROUP_STREAM = 301, 401  # likewise
_BATCH = 4  # tasks for each job, so that few jobs wait for the last


def root_seed(rng: Seed) -> int:
    """Turn the user's ``rng`` into one integer that reproduces the fit when given as ``rng``."""
    if isinstance(rng, int | np.integer) and not isinstance(rng, bool) and rng >= 0:
        return int(rng)
    try:
        return int(np.random.default_rng(rng).integers(2**31))
    except (TypeError, ValueError):
        raise TypeError(
            "rng must be None, a non-negative integer, a numpy Generator or a RandomState, "
            f"got {rng!r}."
        ) from None


def task_rng(seed: int, *key: int) -> np.random.Generator:
    """Give the task named by ``key`` a random stream of its own."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def run_tasks(
    function: Callable[..., Result],
    tasks: Iterable[Task],
    *,
    n_tasks: int,
    n_jobs: int | None,
    title: str | None,
    allow_threads: bool = True,
) -> Iterator[Result]:
    """Yield ``function(*task)`` in order, under a progress bar if there is a ``title``.

    ``tasks`` is consumed a few at a time, so it may read data as it goes. Every task runs with one
    BLAS thread, wherever it runs: rounding then does not depend on ``n_jobs``. Tasks that change
    what a process shares, such as its warnings' filters, must not ``allow_threads``.
    """
    calls = (joblib.delayed(_single_threaded)(function, *task) for task in tasks)
    backend = joblib.parallel.get_active_backend()[0]
    if getattr(backend, "uses_threads", False) and not allow_threads:
        n_jobs = 1
    if backend.supports_return_generator:
        results = joblib.Parallel(n_jobs=n_jobs, return_as="generator", max_nbytes=None)(calls)
    else:
        results = _in_batches(calls, n_jobs)
    yield from results if title is None else progress(results, title, total=n_tasks)


def _in_batches(calls: Iterator[object], n_jobs: int | None) -> Iterator[object]:
    """Bound the memory on a back end that can only return a list."""
    size = _BATCH * joblib.effective_n_jobs(n_jobs)
    with joblib.Parallel(n_jobs=n_jobs, max_nbytes=None) as parallel:
        while batch := list(itertools.islice(calls, size)):
            yield from parallel(batch)


def _single_threaded(function: Callable[..., Result], *args: object) -> Result:
    with _thread_pools().limit(limits=1):
        return function(*args)


@functools.cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads the BLAS that compiled kernels call)

    return ThreadpoolController()
