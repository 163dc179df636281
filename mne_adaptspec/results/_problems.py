"""What each model warns of: what is wrong with a fit, and what to change."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from .._core._text import count, list_names
from ..measures._convergence import Convergence, summarize_traces, unconverged
from ..measures._factorial import identified_traces
from ..measures._grids import band_grid
from ..measures._sines import sine_problems
from ..models.factorial._draws import FactorialDraws
from ..models.factorial._identification import find_unidentified
from ..models.gibbs._stored import Misfits
from ..partition._chain import PartitionDiagnostics

# The other traces are of hyperparameters, which mix slowly but hardly move the spectrum.
_JUDGED_IN_CHANNEL = ("log_likelihood", "mean_log_power")
_MOST_NAMED = 2  # misfits in a warning, which is then still a few lines


class ChannelChain(NamedTuple):
    """What is judged of one channel that was fitted alone."""

    name: str | None  # None for an array
    traces: Mapping[str, np.ndarray]
    partition: PartitionDiagnostics


def factor_problems(
    convergence: Mapping[str, Convergence], partition: PartitionDiagnostics, limit: int | None
) -> list[str]:
    """Judge either factor model; ``limit`` is its ``max_segments``."""
    problems = []
    if failed := unconverged(convergence):
        problems.append(
            f"The sampler has not converged in {failed}, so the estimates may be biased and the "
            "intervals wrong. Fit again with a larger n_draws, and see plot_diagnostics."
        )
    if limit != 1 and partition.get("at_max_segments"):
        problems.append(
            f"The number of segments presses against max_segments{f'={limit}' if limit else ''}, "
            "so changes may have been missed. Raise max_segments, or raise min_duration if short "
            "segments are of no interest."
        )
    if stuck := partition.get("n_stuck_windows"):
        where = f" in {stuck} of its {partition['n_windows']} windows" * (
            partition["n_windows"] > 1
        )
        problems.append(
            f"The search for change points never added or removed one{where}, so the number of "
            "segments and its probability rest on a coarse first guess. Compare with a fit that "
            "has another rng or min_duration."
        )
    if partition.get("mixed") is False:
        problems.append(
            "The sampler has not converged over the number of segments, so its probabilities "
            "and the change points are unreliable. Fit again with a larger n_draws, fewer "
            "channels or a smaller max_segments, or with model='default'."
        )
    return problems


def misfit_problems(misfits: Misfits, ch_names: Sequence[str]) -> list[str]:
    """Speak once of all the places where the fit and the periodograms disagree."""
    if not (n_places := len(misfits.measures)):
        return []
    places = []
    for measure, band, span, channels, (fitted, seen), n_failed in islice(
        zip(*misfits, strict=True), _MOST_NAMED
    ):
        first, second = (ch_names[index] for index in channels)
        where = f"{band[0]:.3g} to {band[1]:.3g} Hz, {span[0]:z.2f} to {span[1]:z.2f} s"
        if measure == 0:
            what = f"power of {first} is {abs(seen):.1f} dB too {'low' if seen > 0 else 'high'}"
        else:
            name = "coherence" if measure == 1 else "imaginary coherency"
            what = f"{name} of {first} and {second} is {fitted:z.2f}, and the data's {seen:z.2f}"
        others = f"; {count(n_failed - 1, 'more pair' if measure else 'more channel')}"
        places.append(f"the {what} ({where}{others * int(n_failed > 1)})")
    return [
        f"The fit departs from the data's periodogram in {count(n_places, 'place')}, where its "
        f"intervals may be too narrow. Most clearly, {', and '.join(places)}. See "
        'get_diagnostics()["misfits"]. If the cause is an artefact, annotate it as bad. If not, '
        "fit a narrower band, a shorter time or fewer channels, or lower min_duration."
    ]


def channel_problems(chains: Sequence[ChannelChain], limit: int | None) -> list[str]:
    """Speak once for all chains that have not converged, and once for all that want more room."""

    def where(names: Iterable[str | None]) -> str:
        named = [name for name in names if name is not None]
        return f" in {list_names(named)}" if named else ""

    problems, failures = [], {}
    for chain in chains:
        judged = {name: chain.traces[name] for name in _JUDGED_IN_CHANNEL}
        if failure := unconverged(summarize_traces(judged)):
            failures[chain.name] = failure
    if failures:
        n_iterations = max(chain.partition["n_iterations"] for chain in chains)
        detail = f": {next(iter(failures.values()))}" if len(failures) == 1 else ""
        problems.append(
            f"The sampler may not have converged{where(failures)}{detail}. Try "
            f"n_iterations={4 * n_iterations}, or a longer min_duration."
        )
    if pressed := [chain.name for chain in chains if chain.partition["at_max_segments"]]:
        problems.append(
            f"The number of segments presses against max_segments={limit}{where(pressed)}. "
            "Raise it, or pass None."
        )
    return problems


def factorial_problems(draws: FactorialDraws, ch_names: list[str]) -> list[str]:
    """Name components that are not identified, chains that disagree, and a missed sinusoid."""
    problems = []
    by_reason: dict[str, list[str]] = {}
    for component, reason in find_unidentified(draws).items():
        by_reason.setdefault(reason, []).append(draws.design.name(component))
    if by_reason:
        cases = "; ".join(f"{list_names(names)} ({why})" for why, names in by_reason.items())
        problems.append(
            f"Some components are not identified by the data: {cases}. Compare levels with "
            "get_contrast, which is identified, or constrain the components with prior=."
        )

    summaries = [
        summarize_traces(identified_traces(draws, channel)) for channel in range(len(ch_names))
    ]
    failed = {name: unconverged(one) for name, one in zip(ch_names, summaries, strict=True)}
    if names := [name for name in failed if failed[name]]:
        where = failed[names[0]] if len(ch_names) == 1 else list_names(names)
        problems.append(
            f"The chains have not converged for {where}. Raise n_draws; see get_diagnostics."
        )
    return problems + _factorial_sines(draws, ch_names)


def _factorial_sines(draws: FactorialDraws, ch_names: list[str]) -> list[str]:
    """Compare the means over the units, of the periodograms and of the fit."""
    grid, seen = draws.grid, np.isfinite(draws.periodogram)
    density = np.nansum(draws.periodogram, axis=1) / np.maximum(seen.sum(axis=1), 1)

    def fitted(fmin: float, fmax: float, channels: np.ndarray) -> np.ndarray:
        freqs, weights = band_grid([(fmin, fmax)], grid.fmin, grid.fmax)
        by_unit = [
            [spectra.mean(axis=0) @ weights[0] for spectra in draws.sample_units(channel, freqs)]
            for channel in channels
        ]
        return np.mean(by_unit, axis=1, where=draws.fitted[channels])

    power = density * np.gradient(grid.freqs)
    return sine_problems(grid.freqs, power, (grid.fmin, grid.fmax), fitted, ch_names)
