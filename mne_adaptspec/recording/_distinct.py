"""Choose among overlapping epochs, so that a fit that takes them as independent is right."""

import numpy as np
from scipy import fft, special

from ._input import Input
from ._spans import Span

SLIGHT = 1.1  # times too narrow, at which a 95% interval still holds 92%
_N_GAPS = 20  # least distances between epochs that are tried
_N_BLOCKS = 8  # of an epoch, among which power is compared
_CHANCE = 1e-3  # that steady data seem to follow their events


def keep_distinct(data: Input, starts: np.ndarray, window: Span, fmax: float) -> np.ndarray:
    """Narrow ``data`` to epochs that share few samples of the ``window``, and give their indices.

    Where power follows the events, no segment spans the whole epoch, and a time course needs every
    event that it can have. Epochs may then overlap by half.
    """
    length, n_epochs = window[1] - window[0], data.n_epochs
    kept = choose_distinct(starts, length)
    if len(kept) == n_epochs:
        return kept
    more = choose_distinct(starts, length / 2)
    factor = np.sqrt(count_uses(starts[more], length).mean())
    rest = ""
    if len(more) > len(kept) and _follows_events(data.some(more), window, fmax, factor):
        kept = more
        if factor > SLIGHT:
            rest = (
                " As power follows the events, they may overlap by half. Only intervals that rest "
                f"on more than half of an epoch are then too narrow, by up to {factor:.1f} times."
            )
    if len(kept) < n_epochs or rest:
        share = distinct_samples(starts[kept], length) / distinct_samples(starts, length)
        data.note(
            f"The epochs overlap, or repeat. So that samples do not count twice, {len(kept)} of "
            f"the {n_epochs} were fitted, which hold {share:.0%} of the distinct samples.{rest} "
            "To use all, fit the Raw, or narrow tmin and tmax until the epochs lie apart.",
            is_warning=True,
        )
    data.keep(kept)
    return kept


def choose_distinct(starts: np.ndarray, length: float) -> np.ndarray:
    """Give the epochs whose mean is most precise, among the choices that overlap only slightly."""
    order = np.argsort(starts, kind="stable")
    if count_uses(starts, length).mean() <= SLIGHT**2 and np.all(np.diff(starts[order]) > 0):
        return np.arange(len(starts))
    gaps = np.linspace(length, 0, _N_GAPS + 1)
    choices = [order[_spaced(starts[order].tolist(), length, gap)] for gap in gaps]
    worth = [len(kept) / count_uses(starts[kept], length).mean() for kept in choices]
    return np.sort(choices[int(np.argmax(worth))])


def count_uses(starts: np.ndarray, length: float) -> np.ndarray:
    """Give how many epochs hold a sample of each, on average.

    The mean of these is the variance of a mean over the epochs, over that of independent ones.
    """
    ordered = np.sort(starts)
    sums = np.r_[0, np.cumsum(ordered)]
    first, own, last = (np.searchsorted(ordered, starts + by) for by in (-length, 0, length))
    distances = starts * (2 * own - first - last) + sums[first] + sums[last] - 2 * sums[own]
    return last - first - distances / length


def distinct_samples(starts: np.ndarray, length: float) -> float:
    """Count the samples that are in any epoch."""
    return float(length + np.minimum(np.diff(np.sort(starts)), length).sum())


def _spaced(starts: list[float], length: float, gap: float) -> list[int]:
    """Take each epoch in turn, if it is a ``gap`` from the last and the overlap stays slight."""
    kept, shared = [0], 0.0
    for index, start in enumerate(starts):
        if start - starts[kept[-1]] < max(gap - 0.5, 0.5):
            continue
        added = 0.0
        for other in reversed(kept):
            if start - starts[other] >= length:
                break
            added += 2 * (1 - (start - starts[other]) / length)
        if shared + added <= (SLIGHT**2 - 1) * (len(kept) + 1):
            kept.append(index)
            shared += added
    return kept


def _follows_events(data: Input, window: Span, fmax: float, factor: float) -> bool:
    """Tell whether power in any channel and octave depends on the time, by Friedman's test."""
    size = (window[1] - window[0]) // _N_BLOCKS
    n_bins = min(round(fmax * size / data.sfreq), size // 2) + 1
    if n_bins < 2:
        return False
    octaves = np.r_[0, 2 ** np.arange(int(np.log2(n_bins - 1)) + 1)]
    taper = np.sin(np.pi * (np.arange(size) + 0.5) / size)
    total = np.zeros(())
    for batch in data.batches():
        values = data.read(window[0], window[0] + _N_BLOCKS * size, batch)
        blocks = values.reshape(*values.shape[:2], _N_BLOCKS, size)
        blocks = blocks - blocks.mean(axis=-1, keepdims=True)
        power = np.add.reduceat(np.abs(fft.rfft(blocks * taper)[..., :n_bins]) ** 2, octaves, -1)
        logs = np.log(power + np.finfo(float).tiny)
        logs = np.concatenate([logs, logs.mean(axis=1, keepdims=True)], axis=1)
        ranks = np.sign(logs[:, :, :, None] - logs[:, :, None]).sum(axis=3) / 2  # about their mean
        total = total + ranks.sum(axis=0)
    statistic = 12 * np.sum(total**2, axis=1) / (data.n_epochs * _N_BLOCKS * (_N_BLOCKS + 1))
    chance = special.chdtrc(_N_BLOCKS - 1, statistic.max() / factor**2) * statistic.size
    return bool(chance < _CHANCE)
