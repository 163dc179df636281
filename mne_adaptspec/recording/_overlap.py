"""Tell which epochs share samples. Their events alone cannot: those count at an unknown rate."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from ._input import Input
from ._spans import Span

Link = tuple[int, int, float]  # an epoch, a later one, and the samples between their starts

_PROBE = 8  # steps between samples that are sought in all other epochs
_FEWEST = 2 * _PROBE  # samples that two epochs must have in common; chance matches none
_ROUNDING = 1e-6  # of the largest value: a few times what single precision loses
_SAME = 1e-3  # of a typical step, where an offset makes that rounding larger
_N_PAIRS = 16  # of the nearest events, from which their rate is learned
_ALIKE = 0.3  # correlation of signs; white series whose grids are half a sample apart keep 0.44
_SURE = 4.5  # standard errors of it, which chance reaches at one shift in 300,000
_CLEARER = 1.5  # times the best match of the same pair in the wrong order
_FLOOR = 0.01  # of the upper quartile of a spectrum; weaker bins hold only what a filter left


def find_starts(data: Input, window: Span) -> np.ndarray:
    """Put the epochs' first samples on one axis, with those that share nothing far apart."""
    length = window[1] - window[0]
    starts, chains = np.zeros(data.n_epochs), np.arange(data.n_epochs)
    if data.n_epochs > 1 and length > _FEWEST:
        series, size = _one_series(data, window)
        steps = np.diff(series)  # these are the same under any baseline
        links = list(_same_samples(steps, _ROUNDING * size))
        if "events" in data.labels:
            links += _near_events(steps, data.labels["events"][:, 0])
        for earlier, later, shift in links:
            if chains[earlier] != chains[later]:
                moved = chains == chains[later]
                starts[moved] += starts[earlier] + shift - starts[later]
                chains[moved] = chains[earlier]
    return starts + chains * (np.ptp(starts) + length)


def _one_series(data: Input, window: Span) -> tuple[np.ndarray, float]:
    """Mix the channels, by weights that no reference cancels. Give the largest value's size too."""
    first = data.read(*window, slice(_N_PAIRS))
    spread = np.abs(np.diff(first)).mean(axis=(0, 2))
    weights = _uneven(len(spread)) / np.where(spread > 0, spread, np.inf)
    series = np.concatenate([weights @ data.read(*window, batch) for batch in data.batches()])
    return series, float(np.median(np.abs(first).max(axis=2) @ np.abs(weights)))


def _uneven(count: int) -> np.ndarray:
    return np.cos(np.arange(count) ** 2.0)


def _same_samples(steps: np.ndarray, rounding: float) -> Iterator[Link]:
    """Link each epoch to the nearest that holds its first samples, and all after them."""
    n_steps = steps.shape[1]
    if not steps.any():
        return
    slack = min(rounding, _SAME * float(np.median(np.abs(steps[steps != 0]))))
    weights = _uneven(_PROBE) / _PROBE
    keys = np.array([np.correlate(row, weights) for row in steps])
    order = np.argsort(keys, axis=None)
    ordered = keys.ravel()[order]
    for later, own in enumerate(steps):
        moving = np.flatnonzero(np.abs(own) > slack)  # blanks match each other anywhere
        if len(moving) < _FEWEST:
            continue
        first, key = moving[0], keys[later, moving[0]]
        found = order[slice(*np.searchsorted(ordered, [key - slack, key + slack]))]
        epochs, shifts = np.divmod(found, keys.shape[1])
        shifts -= first
        is_before = (shifts > 0) | ((shifts == 0) & (epochs < later))
        is_fit = is_before & (epochs != later) & (shifts + moving[_FEWEST - 1] < n_steps)
        epochs, shifts = epochs[is_fit], shifts[is_fit]
        is_fit = np.abs(steps[epochs, shifts + first] - own[first]) <= slack
        for shift, earlier in sorted(zip(shifts[is_fit], epochs[is_fit], strict=True)):
            if np.abs(steps[earlier, shift:] - own[: n_steps - shift]).max() <= slack:
                yield earlier, later, shift
                break


def _near_events(steps: np.ndarray, events: np.ndarray) -> list[Link]:
    """Link epochs that are alike at the shift which their events imply.

    That holds where the samples differ: after epochs were resampled, decimated or filtered.
    """
    order, length = np.argsort(events, kind="stable"), steps.shape[1]
    gaps = np.diff(events[order])
    pairs = np.flatnonzero(gaps > 0)
    if len(pairs) < 2 or length < 4 * _FEWEST:
        return []
    nearest = pairs[np.argsort(gaps[pairs], kind="stable")[:_N_PAIRS]]
    shifts = _best_shifts(steps[order[nearest]], steps[order[nearest + 1]])
    apart, shifts = gaps[nearest][shifts > 0], shifts[shifts > 0]
    agree = np.abs(shifts - np.outer(shifts / apart, apart)) <= 1  # each is rounded to a sample
    if agree.sum(axis=1).max(initial=0) < max(2, len(shifts) / 2):
        return []
    agree = agree[agree.sum(axis=1).argmax()]
    implied = gaps * shifts[agree].sum() / apart[agree].sum()
    if 2 * agree.sum() < np.count_nonzero(implied[nearest] < length - 2 * _FEWEST):
        return []
    pairs = pairs[implied[pairs] < length - _FEWEST]
    alike = _correlations(*_white_signs(steps[order[pairs]], steps[order[pairs + 1]]))
    around = np.round(implied[pairs, np.newaxis]).astype(int) + [-1, 0, 1]
    pairs = pairs[np.take_along_axis(alike, around, axis=1).max(axis=1) > _ALIKE]
    return [(order[k], order[k + 1], implied[k]) for k in pairs]


def _best_shifts(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    """Give the shift at which each pair is most alike, or 0 if it is not alike at any."""
    white = _white_signs(earlier, later)
    sure = np.sqrt(np.arange(earlier.shape[1], 0, -1))  # 1 over a correlation's standard error
    sure[-2 * _FEWEST :] = 0
    forward, backward = _correlations(*white) * sure, _correlations(*white[::-1]) * sure
    best, pairs = forward.argmax(axis=1), np.arange(len(forward))
    is_alike = forward[pairs, best] > np.maximum(_SURE, _ALIKE * sure[best])
    is_alike &= _correlations(np.sign(earlier), np.sign(later))[pairs, best] > _ALIKE / 2
    # What repeats, or is the same in all epochs, is as alike in the wrong order.
    is_alike &= forward[pairs, best] > _CLEARER * backward.max(axis=1)
    return np.where(is_alike, best, 0)


def _white_signs(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    """Whiten, so that no rhythm is alike in many places; as signs, no artefact weighs more."""
    length = earlier.shape[1]
    size = fft.next_fast_len(2 * length, real=True)
    spectra = fft.rfft([earlier, later], size)
    power = np.mean(np.abs(spectra) ** 2, axis=(0, 1))
    spectra /= np.sqrt(power + _FLOOR * np.quantile(power, 0.75) + np.finfo(float).tiny)
    return np.sign(fft.irfft(spectra, size)[..., :length])


def _correlations(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    """Give the mean product, (pair, shift), of what two series of signs have in common."""
    length = earlier.shape[1]
    size = fft.next_fast_len(2 * length, real=True)
    sums = fft.irfft(fft.rfft(earlier, size) * fft.rfft(later, size).conj(), size)
    return sums[:, :length] / np.arange(length, 0, -1)
