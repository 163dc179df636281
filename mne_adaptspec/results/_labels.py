"""Pool the sources of each label into one signal, by a linear map."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import mne
import numpy as np
from numpy.typing import ArrayLike

from ..recording._input import check_names
from ._estimates import SourceMap

if TYPE_CHECKING:
    from ._estimates import Estimate

# MNE's labels, its forms of a volume's atlas, or the sources of each name.
Labels: TypeAlias = "Mapping[str, ArrayLike] | Sequence[Any] | mne.Label | str | os.PathLike[str]"

_MODES = ("auto", "mean", "mean_flip", "pca_flip")
_PROBES = 4096  # sources at a time: 250 MiB for 8,000


def pool_labels(
    rows: np.ndarray,
    sources: SourceMap,
    labels: Labels,
    mode: str,
    src: mne.SourceSpaces | None,
    root: Callable[[], np.ndarray],
    *,
    is_normal: bool,
) -> tuple[np.ndarray, SourceMap, str]:
    """Give the labels' weights, their map and the mode, from rows (source, orientation, channel).

    ``is_normal`` tells whether a source of one orientation lies along its surface's normal.
    """
    if mode not in _MODES:
        raise ValueError(f"mode must be one of {', '.join(_MODES)}, got {mode!r}.")
    if isinstance(labels, mne.Label | mne.BiHemiLabel):
        labels = [labels]
    groups = _groups(labels, sources, src)
    if empty := [name for name, members in groups.items() if not len(members)]:
        raise ValueError(f"No source lies in the label(s) {', '.join(empty)}. Leave them out.")
    is_scalar = rows.shape[1] == 1
    can_flip = is_scalar and src is not None and sources.kind != "volume"
    can_flip &= not isinstance(labels, Mapping)
    if mode == "auto":
        mode = "mean_flip" if can_flip and is_normal else "pca_flip"
    if mode != "pca_flip" and not is_scalar:
        raise ValueError(
            f"mode='{mode}' needs one orientation for each source. Give pick_ori, or use "
            "mode='pca_flip'."
        )
    if mode == "mean_flip" and not can_flip:
        raise ValueError(
            "mode='mean_flip' needs MNE's labels on a surface, and for a beamformer its src. Give "
            "those, or use mode='pca_flip'."
        )
    weights = np.array([rows[members, 0].mean(axis=0) for members in groups.values()])
    if can_flip and mode != "mean":
        weights = _extract(sources.estimate(rows[:, 0]), labels, src, "mean_flip")
    if mode == "pca_flip":
        scale = root()
        pairs = zip(groups.values(), weights, strict=True)
        weights = np.array([_strongest(rows[members], mean, scale) for members, mean in pairs])
    return weights, sources.pooled(groups), mode


def _strongest(rows: np.ndarray, mean: np.ndarray, root: np.ndarray) -> np.ndarray:
    """Give the first component, with the sources' mean power and the sign of their ``mean``."""
    flat = rows.reshape(-1, rows.shape[2])
    left, sizes, right = np.linalg.svd(flat @ root, full_matrices=False)
    sign = -1 if right[0] @ (mean @ root) < 0 else 1
    return sign * np.linalg.norm(sizes) / sizes[0] / np.sqrt(len(rows)) * (left[:, 0] @ flat)


def _groups(
    labels: Labels, sources: SourceMap, src: mne.SourceSpaces | None
) -> dict[str, np.ndarray]:
    """Give each label's name and its sources."""
    if isinstance(labels, Sequence | Mapping) and not len(labels):
        raise ValueError("labels is empty. Give None to keep every source.")
    if isinstance(labels, Mapping):
        check_names(list(labels), len(labels), "The keys of labels")
        return {name: _members(name, own, sources.n_sources) for name, own in labels.items()}
    if src is None and sources.kind != "surface":
        raise ValueError("A beamformer does not hold its source space. Give src=forward['src'].")
    if sources.kind == "volume":
        return _of_atlas(labels, sources, src)
    if not isinstance(labels, Sequence) or not all(
        isinstance(label, mne.Label | mne.BiHemiLabel) for label in labels
    ):
        raise TypeError("labels must be a list of mne.Label, or a dict of each name's sources.")
    return _of_surface(list(labels), sources, src)


def _of_surface(
    labels: list[mne.Label], sources: SourceMap, src: mne.SourceSpaces | None
) -> dict[str, np.ndarray]:
    subjects = {label.subject for label in labels} - {None}
    if sources.subject is not None and subjects - {sources.subject}:
        raise ValueError(
            f"The labels are of {', '.join(sorted(subjects))}, and the sources of "
            f"{sources.subject}. Morph them with mne.morph_labels."
        )
    starts = np.cumsum([0, *map(len, sources.vertices)])
    names = [label.name or f"label {index}" for index, label in enumerate(labels)]
    members = [_of_label(label, sources.vertices, starts) for label in labels]
    for index in range(2, len(sources.vertices)):  # each volume is a label, as in MNE
        names.append((src and src[index].get("seg_name")) or f"vol{index - 2}")
        members.append(np.arange(starts[index], starts[index + 1]))
    return dict(zip(check_names(names, len(names), "labels"), members, strict=True))


def _of_label(label: mne.Label, vertices: list[np.ndarray], starts: np.ndarray) -> np.ndarray:
    halves = [label.lh, label.rh] if label.hemi == "both" else [label]
    sides = [(int(half.hemi == "rh"), half.vertices) for half in halves]
    return np.hstack([starts[i] + np.flatnonzero(np.isin(vertices[i], own)) for i, own in sides])


def _members(name: str, chosen: ArrayLike, n_sources: int) -> np.ndarray:
    array = np.asarray(chosen)
    if array.dtype == bool and array.shape == (n_sources,):
        return np.flatnonzero(array)
    if array.size and (array.dtype.kind not in "iu" or array.min() < 0 or array.max() >= n_sources):
        raise ValueError(
            f"labels['{name}'] must be a mask over the {n_sources} sources, or their positions "
            "from 0 in MNE's order, which are not their vertex numbers."
        )
    return np.unique(array).astype(int)


def _of_atlas(
    labels: Labels, sources: SourceMap, src: mne.SourceSpaces | None
) -> dict[str, np.ndarray]:
    """Give each region the sources whose nearest voxel it holds."""
    atlas, regions = (
        labels if isinstance(labels, tuple | list) and len(labels) == 2 else (labels, None)
    )
    if not isinstance(atlas, str | os.PathLike):
        raise TypeError(
            "In a volume, labels must be a dict of each name's sources, an atlas's file, or a pair "
            "of that file and its regions."
        )
    names = mne.get_volume_labels_from_aseg(atlas) if regions is None else regions
    names = [names] if isinstance(names, str) else names
    # MNE tells a region's sources only by their values, so read them off an identity in pieces.
    found = []
    for start in range(0, sources.n_sources, _PROBES):
        probes = np.eye(sources.n_sources, min(_PROBES, sources.n_sources - start), -start)
        found.append(_extract(sources.estimate(probes), (atlas, names), src, "mean") > 0)
    groups = dict(zip(names, map(np.flatnonzero, np.hstack(found)), strict=True))
    return groups if regions is not None else {k: own for k, own in groups.items() if len(own)}


def _extract(
    estimate: Estimate, labels: Labels, src: mne.SourceSpaces | None, mode: str
) -> np.ndarray:
    return mne.extract_label_time_course(
        estimate, labels, src, mode, "ignore", mri_resolution=False, verbose="warning"
    )
