"""A real linear map from the fitted channels to new ones, as a fit keeps it."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._core._types import Limits, State
from ..measures._matrix_spectra import MatrixSpectra
from ..recording._info import info_from_state, info_to_state
from ..recording._input import check_names
from ._estimates import SourceMap


@dataclass(frozen=True, eq=False)
class SpatialFilter:
    """The outputs, with the ``rows`` and ``weights`` of a `FilteredSpectra`."""

    info: mne.Info
    rows: np.ndarray
    weights: np.ndarray
    notes: list[str]
    sources: SourceMap | None = None

    def to_state(self) -> State:
        """Give plain values, for a file."""
        return {
            "info": info_to_state(self.info),
            "rows": self.rows,
            "weights": self.weights if self.rows.shape[1] > 1 else None,
            "notes": self.notes,
            "sources": self.sources and self.sources.to_state(),
        }

    @classmethod
    def from_state(cls, state: State) -> "SpatialFilter":
        """Undo `to_state`."""
        rows, weights, sources = state["rows"], state["weights"], state["sources"]
        return cls(
            info_from_state(state["info"]),
            rows,
            rows[:, 0] if weights is None else weights,
            list(state["notes"]),
            None if sources is None else SourceMap.from_state(sources),
        )


def filter_of_weights(
    weights: ArrayLike, names: Sequence[str], info: mne.Info, earlier: SpatialFilter | None
) -> SpatialFilter:
    """Check the user's weights over the channels of ``info``, which ``earlier`` may have made."""
    matrix = np.asarray(weights)
    if matrix.dtype.kind not in "fiub":
        raise TypeError(
            f"weights must be an array of real numbers, got dtype {matrix.dtype}. Complex weights, "
            "as of DICS, hold at one frequency only: apply those to get_csd."
        )
    if matrix.ndim != 2 or matrix.shape[1] != info["nchan"] or not len(matrix):
        raise ValueError(
            f"weights must have shape (n_outputs, {info['nchan']}), with a column for each of "
            f"ch_names, got {matrix.shape}. Bad and flat channels were not fitted."
        )
    if not np.isfinite(matrix).all():
        raise ValueError("weights must be finite.")
    names = check_names(names, len(matrix), "names")
    if not (used := matrix != 0).any(axis=1).all():
        raise ValueError(
            f"All weights of '{names[used.any(axis=1).argmin()]}' are 0. Leave it out."
        )
    types = np.array(info.get_channel_types())
    kinds = [own[0] if (own == own[0]).all() else "misc" for own in map(types.__getitem__, used)]
    matrix = matrix.astype(float) if earlier is None else matrix @ earlier.weights
    notes = [*(earlier.notes if earlier else []), "Applied a spatial filter to every draw."]
    return SpatialFilter(output_info(info, names, kinds), matrix[:, None], matrix, notes)


def filter_of_sources(
    rows: np.ndarray, sources: SourceMap, info: mne.Info, root: np.ndarray | None, note: str
) -> SpatialFilter:
    """Take each source with several ``rows`` along its strongest orientation under ``root``."""
    weights = rows[:, 0]
    if rows.shape[1] > 1:
        signals = rows @ root
        directions = np.linalg.eigh(signals @ signals.swapaxes(1, 2))[1][..., -1]
        largest = np.take_along_axis(directions, np.abs(directions).argmax(1)[:, None], 1)
        weights = np.einsum("so,soc->sc", directions * np.sign(largest), rows)
    outputs = output_info(info, sources.names, ["misc"] * len(rows))
    return SpatialFilter(outputs, rows, weights, [note], sources)


def covariance_root(spectra: MatrixSpectra, band: Limits) -> np.ndarray:
    """Give R, for which ``R @ R.T`` is the channels' covariance in a band, over the whole fit."""
    covariance = spectra.window_matrices((-np.inf, np.inf), band, sample=False)[0].real
    sizes = np.sqrt(np.maximum(np.diag(covariance), np.finfo(float).tiny))
    values, vectors = np.linalg.eigh(covariance / np.outer(sizes, sizes))
    return sizes[:, None] * vectors * np.sqrt(np.maximum(values, 0))


def output_info(info: mne.Info, names: list[str], types: list[str]) -> mne.Info:
    """Replace the channels. One with the name and the type of an old one keeps its place."""
    kinds = zip(info["chs"], info.get_channel_types(), strict=True)
    old = {(channel["ch_name"], kind): channel for channel, kind in kinds}
    new = mne.create_info(names, info["sfreq"], list(map(str, types)), verbose="error")["chs"]
    channels = [old.get((own["ch_name"], kind), own) for own, kind in zip(new, types, strict=True)]
    own = {"chs": channels, "ch_names": names, "nchan": len(names), "projs": [], "comps": []}
    return mne.Info(copy.deepcopy({**info, **own, "bads": []}))
