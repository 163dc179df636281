"""Read an inverse operator or a beamformer as a spatial filter over the fitted channels."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import mne
import numpy as np

from .._core._arguments import check_number
from ..recording._source import Source
from ._estimates import SourceMap
from ._filter import SpatialFilter, filter_of_sources
from ._labels import Labels, pool_labels

if TYPE_CHECKING:
    from mne.beamformer import Beamformer
    from mne.minimum_norm import InverseOperator

    from ._estimates import Estimate

    Inverse: TypeAlias = InverseOperator | Beamformer

_ORIENTATIONS = (None, "normal", "max-power")
_UNITS = {"MNE": "Am", "eLORETA": "Am", "dSPM": "dSPM", "sLORETA": "sLORETA"}
_SENSORS = {"mag", "grad", "ref_meg", "eeg", "seeg", "ecog", "dbs"}
_LEAK = 1e-3  # of a typical direction's gain; a projector that both share leaves only rounding
_LISTED = 8  # channels in a message


class InverseOptions(NamedTuple):
    """The arguments of `SpectralPosterior.apply_inverse`."""

    labels: Labels | None
    method: str | None
    lambda2: float | None
    pick_ori: str | None
    mode: str
    src: mne.SourceSpaces | None


def filter_of_inverse(
    inverse: Inverse, source: Source, options: InverseOptions, root: Callable[[], np.ndarray]
) -> SpatialFilter:
    """Give the filter. ``root`` gives that of the fitted channels' covariance."""
    if options.pick_ori not in _ORIENTATIONS:
        raise ValueError(
            f"pick_ori must be None, 'normal' or 'max-power', got {options.pick_ori!r}."
        )
    if isinstance(inverse, mne.minimum_norm.InverseOperator):
        names = list(inverse["eigen_fields"]["col_names"])
        estimate, unit, name = _of_minimum_norm(inverse, _probe(source, names), options)
        src = inverse["src"] if options.src is None else options.src
    elif isinstance(inverse, mne.beamformer.Beamformer):
        names, src = list(inverse["ch_names"]), options.src
        estimate, unit, name = _of_beamformer(inverse, _probe(source, names), options)
    else:
        raise TypeError(
            "inverse must come from mne.minimum_norm.make_inverse_operator or "
            f"mne.beamformer.make_lcmv, got {type(inverse).__name__}. For a matrix of weights, use "
            "apply_spatial_filter."
        )
    kernel = estimate.data.reshape(len(estimate.data), -1, len(names))
    _check_projectors(kernel.reshape(-1, len(names)), names, source.info)
    rows = np.zeros((*kernel.shape[:2], source.info["nchan"]))
    rows[..., [source.info["ch_names"].index(name) for name in names]] = kernel

    sources, note = SourceMap.of(estimate, unit), f"Applied {name} to every draw."
    if options.pick_ori == "max-power":
        rows = filter_of_sources(rows, sources, source.info, root(), note).weights[:, None]
        note += " Each source is taken along its strongest orientation."
    if options.labels is not None:
        is_normal = options.pick_ori != "max-power" and inverse.get("pick_ori") != "max-power"
        weights, sources, mode = pool_labels(
            rows, sources, options.labels, options.mode, src, root, is_normal=is_normal
        )
        rows, note = weights[:, None], f"{note} Labels are pooled by {mode}."
    elif rows.shape[1] > 1:
        note += " Power sums the orientations; connectivity takes each source's strongest."
    return filter_of_sources(
        rows, sources, source.info, root() if rows.shape[1] > 1 else None, note
    )


def _probe(source: Source, names: list[str]) -> mne.Evoked:
    """Give the identity as data, so that a linear inverse returns its own weights."""
    fitted = dict(zip(source.info["ch_names"], source.info.get_channel_types(), strict=True))
    if missing := [name for name in names if name not in fitted]:
        listed = ", ".join(missing[:_LISTED]) + ", ..." * (len(missing) > _LISTED)
        raise ValueError(
            f"The inverse uses {len(missing)} channel(s) that the fit lacks: {listed}. They were "
            "bad, flat or not picked. Make the inverse from fit.info, or fit those channels too."
        )
    if odd := {fitted[name] for name in names} - _SENSORS:
        raise ValueError(
            f"The fit's channels are of type {', '.join(sorted(odd))}, and an inverse takes the "
            "potentials and fields as recorded. Fit those."
        )
    picks = [source.info["ch_names"].index(name) for name in names]
    info = mne.pick_info(source.info, picks, verbose="error")
    nave = source.nave if source.kind == "evoked" else 1
    return mne.EvokedArray(np.eye(len(names)), info, nave=nave, verbose="error")


def _of_minimum_norm(
    inverse: InverseOperator, probe: mne.Evoked, options: InverseOptions
) -> tuple[Estimate, str, str]:
    method = "dSPM" if options.method is None else options.method
    if method not in _UNITS:
        raise ValueError(f"method must be one of {', '.join(_UNITS)}, got {method!r}.")
    lambda2 = 1 / 9 if options.lambda2 is None else check_number(options.lambda2, "lambda2")
    if lambda2 < 0:
        raise ValueError(f"lambda2 must not be negative, got {lambda2}.")
    normals = np.vstack([space["nn"] for space in inverse["src"]])
    if options.pick_ori == "normal" and len(normals) > 1 and (normals == normals[0]).all():
        raise ValueError("Sources in a volume have no normal. Use pick_ori='max-power' or None.")
    pick_ori = None
    if inverse["source_ori"] == mne.io.constants.FIFF.FIFFV_MNE_FREE_ORI:
        pick_ori = "normal" if options.pick_ori == "normal" else "vector"
    estimate = mne.minimum_norm.apply_inverse(
        probe, inverse, lambda2, method, pick_ori, verbose="warning"
    )
    return estimate, _UNITS[method], f"{method} with lambda2={lambda2:.3g}"


def _of_beamformer(
    filters: Beamformer, probe: mne.Evoked, options: InverseOptions
) -> tuple[Estimate, str, str]:
    if filters["kind"] != "LCMV":
        raise ValueError(
            f"A {filters['kind']} beamformer holds at its own frequencies only. Use make_lcmv, or "
            "give get_csd to mne.beamformer.apply_dics_csd."
        )
    if options.method is not None or options.lambda2 is not None:
        raise ValueError("method and lambda2 are for a minimum-norm inverse, not a beamformer.")
    if filters["is_free_ori"]:
        if options.pick_ori == "normal":
            raise ValueError("For a beamformer, give pick_ori='normal' to make_lcmv.")
        filters = copy.copy(filters)
        filters["pick_ori"] = "vector"  # or MNE would take the norm of the orientations
    estimate = mne.beamformer.apply_lcmv(probe, filters, verbose="warning")
    unit = "Am" if filters["weight_norm"] is None else f"LCMV {filters['weight_norm']}"
    return estimate, unit, "an LCMV beamformer"


def _check_projectors(kernel: np.ndarray, names: list[str], info: mne.Info) -> None:
    """Refuse an inverse that expects signal in a direction which the data have lost."""
    for projector in info["projs"]:
        columns = projector["data"]["col_names"]
        shared = [name for name in columns if name in names]
        own = kernel[:, [names.index(name) for name in shared]]
        for vector in projector["data"]["data"][:, [columns.index(name) for name in shared]]:
            typical = np.linalg.norm(own) * np.linalg.norm(vector) / np.sqrt(max(len(shared), 1))
            if np.linalg.norm(own @ vector) > _LEAK * typical:
                raise ValueError(
                    f"The fitted data had the projector '{projector['desc']}' applied, and the "
                    "inverse was made without it. Make the inverse from fit.info."
                )
