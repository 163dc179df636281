"""Stack the results of epochs that were fitted one by one.

An epoch may lack channels that were flat in it, or be None as a whole. What it lacks is NaN. Pass
``info``, of all channels at the input's rate, if all epochs may lack some.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import mne
import numpy as np

from .._core._memory import check_memory
from ..measures._batches import blank
from ..measures._connections import Connections
from ._tfr import METHOD, decimated_info

if TYPE_CHECKING:
    from mne.time_frequency import BaseTFR, EpochsTFR

    from ._containers import EpochSpectroTemporalConnectivity, SpectroTemporalConnectivity

One = TypeVar("One", bound="BaseTFR | SpectroTemporalConnectivity")  # the result of one epoch


def stack_tfrs(
    tfrs: Sequence[BaseTFR | None],
    events: np.ndarray,
    event_id: dict[str, int],
    *,
    info: mne.Info | None = None,
    **kwargs: Any,
) -> EpochsTFR:
    """Make an EpochsTFR. It takes ``kwargs``: ``metadata``, ``selection`` and ``drop_log``."""
    from ._gapped import GappedEpochsTFR

    fullest = _fullest(tfrs)
    if info is None:
        info = fullest.info
    else:
        info = decimated_info(info, round(info["sfreq"] / fullest.info["sfreq"]))
    data = _stack(tfrs, info["ch_names"], lambda tfr: (tfr.ch_names, tfr.data))
    times, freqs = fullest.times, fullest.freqs
    return GappedEpochsTFR(
        info, data, times, freqs, method=METHOD, events=events, event_id=event_id, **kwargs
    )


def stack_connectivity(
    results: Sequence[SpectroTemporalConnectivity | None],
    events: np.ndarray,
    event_id: dict[str, int],
    *,
    info: mne.Info | None = None,
    **kwargs: Any,
) -> EpochSpectroTemporalConnectivity:
    """Make an EpochSpectroTemporalConnectivity of one method. It takes ``metadata``.

    Connections are matched between epochs by their channels' names.
    """
    from ._containers import EpochSpectroTemporalConnectivity

    fullest = _fullest(results)
    info = fullest.info if info is None else info
    rows = _named_connections(fullest)
    known = set(rows)
    for result in filter(None, results):
        extra = [row for row in _named_connections(result) if row not in known]
        rows += extra
        known.update(extra)
    data = _stack(results, rows, lambda con: (_named_connections(con), con.get_data("raveled")))
    return EpochSpectroTemporalConnectivity(
        data,
        fullest.freqs,
        fullest.times,
        info=info,
        indices=Connections.parse(list(zip(*rows, strict=True)), info["ch_names"]).as_indices(),
        method=fullest.method,
        quantile=fullest.attrs["quantile"],
        events=events,
        event_id=event_id,
        **kwargs,
    )


def _fullest(results: Sequence[One | None]) -> One:
    present = [result for result in results if result is not None]
    if not present:
        raise ValueError("No epoch could be fitted.")
    return max(present, key=lambda result: result.info["nchan"])


def _named_connections(result: SpectroTemporalConnectivity) -> list[tuple[Hashable, ...]]:
    names = result.names
    sides = [
        [tuple(names[i] for i in np.ma.compressed(group)) for group in side]
        if np.ndim(side) > 1
        else [names[i] for i in side]
        for side in result.indices
    ]
    return list(zip(*sides, strict=True))


def _stack(
    results: Sequence[One | None],
    rows: Sequence[Hashable],
    unpack: Callable[[One], tuple[Sequence[Hashable], np.ndarray]],
) -> np.ndarray:
    """Place each epoch's named rows, which ``unpack`` gives with their data."""
    present = {index: result for index, result in enumerate(results) if result is not None}
    first = unpack(next(iter(present.values())))[1]
    shape = (len(results), len(rows), *first.shape[1:])
    check_memory(shape, first.dtype, "The result for all epochs", "Raise decim or ask for less.")
    stacked = blank(shape, complex if np.iscomplexobj(first) else float)
    places = {row: place for place, row in enumerate(rows)}
    for index, result in present.items():
        names, data = unpack(result)
        stacked[index, [places[name] for name in names]] = data
    return stacked
