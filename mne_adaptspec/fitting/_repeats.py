"""Have a factorial fit count once the samples that its series share."""

from dataclasses import replace

import numpy as np
from mne.utils import warn

from ..models.factorial._design import Design
from ..recording._distinct import SLIGHT, choose_distinct, count_uses
from ..recording._source import Source


def count_once(
    design: Design, starts: np.ndarray, length: int, source: Source
) -> tuple[Design, np.ndarray]:
    """Give the design to fit, and the weight of each series' periodogram.

    A subject's series share a spectrum, so weights are enough. Without subjects, a contrast rests
    on how the series of a cell differ, and only those that lie apart can show that.
    """
    has_subjects = len(np.unique(design.subjects)) < len(starts)
    cells = np.unique(design.codes, axis=0, return_inverse=True)[1].ravel()[design.units]
    groups = design.units if has_subjects else cells
    uses, nearest = np.ones(len(starts)), np.arange(len(starts))
    for group in np.unique(groups):
        own = np.flatnonzero(groups == group)
        uses[own] = count_uses(starts[own], length)
        if not has_subjects:
            kept = own[choose_distinct(starts[own], length)]
            nearest[own] = kept[np.abs(starts[own, None] - starts[kept]).argmin(axis=1)]
    if has_subjects:
        weights = 1 / uses
        note = f"they weigh as much as {weights.sum():.0f}."
        is_told = uses.mean() > SLIGHT**2
    else:
        weights = 1.0 * (nearest == np.arange(len(starts)))
        kept, units = np.unique(design.units[nearest], return_inverse=True)
        codes, subjects = design.codes[kept], np.arange(len(kept))
        design = replace(design, codes=codes, subjects=subjects, units=units)
        note = (
            f"{len(kept)} were fitted, and count as subjects. Each of the others is given the "
            "spectrum of the nearest of those in its cell."
        )
        is_told = len(kept) < len(starts)
    if is_told:
        source.notes.append(
            f"The {len(starts)} series overlap, or repeat. So that samples do not count twice, "
            + note
        )
        warn(source.notes[-1])
    return design, weights
