"""How far a factorial fit can be trusted."""

from typing import Any

import numpy as np
from mne.utils import warn

from ..factorial._draws import FactorialDraws
from ..factorial._identification import find_unidentified, shared_share
from ..recording._screen import list_names
from ._convergence import summarize_traces, unconverged


def diagnose(draws: FactorialDraws, ch_names: list[str], freqs: np.ndarray) -> dict[str, Any]:
    """Give the diagnostics. The arrays are (series, channel)."""
    design = draws.design
    traces = {
        name if len(ch_names) == 1 else f"{ch_name}: {name}": trace
        for channel, ch_name in enumerate(ch_names)
        for name, trace in _traces(draws, channel).items()
    }
    rhat, ess = np.full((2, *draws.fitted.shape), np.nan)
    for channel in range(len(ch_names)):
        for unit, values in enumerate(draws.sample_units(channel, freqs)):
            rows = summarize_traces({str(j): draws.by_chain(v) for j, v in enumerate(values.T)})
            rhat[channel, unit] = np.max([row["rhat"] for row in rows.values()])
            ess[channel, unit] = np.min([row["ess"] for row in rows.values()])
    return {
        "traces": traces,
        "convergence": summarize_traces(traces),
        "unidentified": {design.shared[c]: why for c, why in find_unidentified(draws).items()},
        "series_rhat": rhat.T[design.units],
        "series_ess": ess.T[design.units],
        "shared_share": shared_share(draws).T[design.units],
    }


def warn_if_unreliable(draws: FactorialDraws, ch_names: list[str]) -> None:
    """Warn of components that are not identified, and of chains that disagree."""
    by_reason: dict[str, list[str]] = {}
    for component, reason in find_unidentified(draws).items():
        by_reason.setdefault(reason, []).append(draws.design.name(component))
    if by_reason:
        cases = "; ".join(f"{list_names(names)} ({why})" for why, names in by_reason.items())
        warn(
            f"Some components are not identified by the data: {cases}. Compare levels with "
            "get_contrast, which is identified, or constrain the components with priors=."
        )

    summaries = [summarize_traces(_traces(draws, channel)) for channel in range(len(ch_names))]
    failed = {name: unconverged(one) for name, one in zip(ch_names, summaries, strict=True)}
    if names := [name for name in failed if failed[name]]:
        where = failed[names[0]] if len(ch_names) == 1 else list_names(names)
        warn(f"The chains have not converged for {where}. Raise n_draws; see get_diagnostics.")


def _traces(draws: FactorialDraws, channel: int) -> dict[str, np.ndarray]:
    """Give identified quantities: the fit, and the mean log spectrum of each level's units."""
    design = draws.design
    levels = np.array(
        [np.log(v).mean(axis=1) for v in draws.sample_units(channel, draws.grid.freqs)]
    )
    traces = {"log_likelihood": draws.log_likelihood[channel]}
    for component in range(len(design.shared)):
        units = design.units_with(component)
        if len(units := units[draws.fitted[channel, units]]):
            traces[f"log_power[{design.name(component)}]"] = levels[units].mean(axis=0)
    return {name: draws.by_chain(trace) for name, trace in traces.items()}
