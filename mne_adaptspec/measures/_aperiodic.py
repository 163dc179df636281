"""The aperiodic background of a spectrum, and the peaks that stand above it.

Curves are rows of decibels over evenly spaced frequencies. The background is that of Donoghue et
al. (2020): ``10 ** offset / (knee ** exponent + f ** exponent)``, with or without the knee.
"""

import math
from typing import NamedTuple

import numpy as np

from .._core._jit import kernel

_DECIBELS = 10 / math.log(10)  # in one unit of a natural log
# dB. A lower bump hardly tilts the line, and leaving out a draw's ripple would lower it.
_LEAST_PEAK = 1.0
_LEAST_NOTCH = 6.0  # dB: deeper than any trough between rhythms, as a filter's notch is
_REACH = 3.0  # half-widths that are left out on each side: a Gaussian has then fallen to 0.2%
_MOST_TAIL = 1.5  # of a resonance's; above 1, since a fit lowers a sharp peak but not its tails
_LEAST_KEPT = 0.2  # of the frequencies; fewer would be the two ends alone
# Of leaving out and fitting again; most curves are settled after three. In the last few rounds
# frequencies can only come back, which ends a cycle between two answers at the fuller one.
_ROUNDS, _FREE_ROUNDS = 9, 6
_STEPS, _SETTLED = 30, 1e-4  # of the knee's search, and the relative gain at which it stops
_LOWEST_KNEE = 0.1  # of the lowest frequency; there it no longer bends the band
_STEEPEST = 12.0  # an exponent beyond any but a filter's, which keeps the powers finite


class Background(NamedTuple):
    """Each has the curves' leading axes."""

    exponent: np.ndarray
    offset: np.ndarray
    knee: np.ndarray  # in Hz; 0 if none was fitted
    error: np.ndarray  # the root mean square of the residuals away from peaks, in dB
    residuals: np.ndarray  # (..., freq) the curves less the background, in dB


def fit_background(curves: np.ndarray, freqs: np.ndarray, *, knee: bool) -> Background:
    """Fit each curve by least squares, without the frequencies of its own peaks and notches."""
    flat = np.ascontiguousarray(curves, float).reshape(-1, len(freqs))
    found, residuals = np.full((len(flat), 4), np.nan), np.full(flat.shape, np.nan)
    scratch = np.empty((2, len(freqs)), bool), np.zeros((2, len(freqs))), np.empty((4, 3))
    _fit_all(flat, np.array([freqs, np.log(freqs)]), knee, found, residuals, *scratch)
    level, exponent, bend, error = found.T.reshape(4, *curves.shape[:-1])
    return Background(
        exponent, level / 10, np.exp(bend) * knee, error, residuals.reshape(curves.shape)
    )


def highest_peaks(
    curves: np.ndarray, freqs: np.ndarray, band: tuple[float, float], least: float | np.ndarray
) -> np.ndarray:
    """Give the frequency, height and width (3, ...) of each curve's highest peak in a band.

    A peak reaches ``least``, which may differ for each value, and falls by half of that on both
    sides before the curve rises above it or ends. The width is taken at half the height. A curve
    without a peak gives NaN.
    """
    flat = np.ascontiguousarray(curves, float).reshape(-1, len(freqs))
    floors = np.broadcast_to(np.asarray(least, float), curves.shape).reshape(flat.shape).copy()
    step, found = freqs[1] - freqs[0], np.full((len(flat), 3), np.nan)
    _measure_all(flat, floors, (band[0] - freqs[0]) / step, (band[1] - freqs[0]) / step, found)
    found = found * [step, 1, step] + [freqs[0], 0, 0]
    return found.T.reshape(3, *curves.shape[:-1])


@kernel
def _fit_all(
    curves: np.ndarray,
    axes: np.ndarray,
    has_knee: bool,
    found: np.ndarray,
    residuals: np.ndarray,
    masks: np.ndarray,
    rows: np.ndarray,
    work: np.ndarray,
) -> None:
    freqs, logs, kept, proposed = axes[0], axes[1], masks[0], masks[1]
    tails, bare = rows[0], rows[1]
    for row in range(len(curves)):
        curve, own, left = curves[row], found[row], residuals[row]
        if not math.isfinite(curve.sum()):
            continue
        kept[:], share, turn, is_bent = True, 0.0, 0, False
        while True:
            for j in range(len(curve)):
                bare[j] = curve[j] - share * tails[j]
            if is_bent:
                _fit_knee(bare, logs, kept, own, left, work)
            else:
                _fit_line(bare, logs, kept, own, left)
            squares = n_fitted = 0.0
            for j in range(len(curve)):
                squares, n_fitted = squares + kept[j] * left[j] ** 2, n_fitted + kept[j]
                left[j] += share * tails[j]
            own[3], turn = math.sqrt(squares / n_fitted), turn + 1
            proposed[:], tails[:] = True, 0.0
            for sign in (1.0, -1.0):
                _leave_out(left, freqs, sign, proposed, tails)
            n_kept = n_changed = 0
            for j in range(len(curve)):
                proposed[j] |= kept[j] and turn >= _FREE_ROUNDS
                n_kept += proposed[j]
                n_changed += proposed[j] != kept[j]
            if n_changed and turn < _ROUNDS and n_kept >= _LEAST_KEPT * len(curve):
                for j in range(len(curve)):
                    kept[j] = proposed[j]
                # A knee's bend is too like a tail for both to be fitted.
                share = 0.0 if has_knee else _tail_share(left, tails, logs, kept)
            elif has_knee and not is_bent:  # only now, or it would bend to a peak that is still in
                turn, is_bent = 0, True
            else:
                break


@kernel
def _tail_share(left: np.ndarray, tails: np.ndarray, logs: np.ndarray, kept: np.ndarray) -> float:
    """Regress on the tails beside a line: a resonance has all of them, and a Gaussian peak none."""
    n = x = t = y = xx = xt = xy = tt = ty = 0.0
    for j in range(len(left)):
        if kept[j]:
            n, x, t, y = n + 1, x + logs[j], t + tails[j], y + left[j]
            xx, xt, xy = xx + logs[j] ** 2, xt + logs[j] * tails[j], xy + logs[j] * left[j]
            tt, ty = tt + tails[j] ** 2, ty + tails[j] * left[j]
    xx, xt, xy = xx - x * x / n, xt - x * t / n, xy - x * y / n
    spread = tt - t * t / n - xt * xt / xx
    share = (ty - t * y / n - xt * xy / xx) / spread if spread > 0 else 0.0
    return min(max(share, 0.0), _MOST_TAIL)


@kernel
def _fit_line(
    curve: np.ndarray, logs: np.ndarray, kept: np.ndarray, own: np.ndarray, left: np.ndarray
) -> None:
    n = x = y = xx = xy = 0.0
    for j in range(len(curve)):
        weight = 1.0 if kept[j] else 0.0
        n, x, y = n + weight, x + weight * logs[j], y + weight * curve[j]
        xx, xy = xx + weight * logs[j] ** 2, xy + weight * logs[j] * curve[j]
    slope = (n * xy - x * y) / (n * xx - x * x)
    own[0], own[1], own[2] = (y - slope * x) / n, -slope / _DECIBELS, logs[0]
    for j in range(len(curve)):
        left[j] = curve[j] - own[0] - slope * logs[j]


@kernel
def _fit_knee(
    curve: np.ndarray,
    logs: np.ndarray,
    kept: np.ndarray,
    own: np.ndarray,
    left: np.ndarray,
    work: np.ndarray,
) -> None:
    """Take Gauss-Newton steps in the exponent and the log knee, halving one that overshoots.

    The level is solved for at each. The last pass is at the best values, to leave their residuals.
    """
    low, high = logs[0] + math.log(_LOWEST_KNEE), logs[-1]
    own[1] = min(max(own[1], 0.0), _STEEPEST)
    best, d_exponent, d_bend, is_last = np.inf, 0.0, 0.0, False
    for step in range(_STEPS):
        if is_last or step == _STEPS - 1:
            is_last, d_exponent, d_bend = True, 0.0, 0.0
        exponent = min(max(own[1] + d_exponent, 0.0), _STEEPEST)
        bend = min(max(own[2] + d_bend, low), high)
        level = _centred_products(curve, logs, kept, exponent, bend, left, work)
        if is_last:
            own[0] = level
            for j in range(len(curve)):
                left[j] -= level
            return
        is_last = abs(best - work[2, 2]) <= _SETTLED * work[2, 2]
        if work[2, 2] > best:
            d_exponent, d_bend = d_exponent / 2, d_bend / 2
            continue
        best, own[1], own[2] = work[2, 2], exponent, bend
        aa, ab, bb = work[0, 0] + 1e-9, work[0, 1], work[1, 1] + 1e-9
        d_bend = (aa * work[1, 2] - ab * work[0, 2]) / (aa * bb - ab * ab)
        d_bend = min(max(d_bend, -1.0, low - bend), 1.0, high - bend)
        d_exponent = (work[0, 2] - ab * d_bend) / aa


@kernel
def _centred_products(
    curve: np.ndarray,
    logs: np.ndarray,
    kept: np.ndarray,
    exponent: float,
    bend: float,
    left: np.ndarray,
    work: np.ndarray,
) -> float:
    """Sum the products of the two derivatives and the residual, and give the residual's mean."""
    work[:] = 0.0
    n = 0
    for j in range(len(curve)):
        ratio = math.exp(exponent * (bend - logs[j]))
        left[j] = curve[j] + _DECIBELS * (exponent * logs[j] + math.log(1 + ratio))
        if kept[j]:
            share = ratio / (1 + ratio)
            by_exponent = -_DECIBELS * (logs[j] + share * (bend - logs[j]))
            terms = (by_exponent, -_DECIBELS * share * exponent, left[j] - curve[0])
            n += 1
            for a in range(3):
                work[3, a] += terms[a]
                for b in range(a, 3):
                    work[a, b] += terms[a] * terms[b]
    for a in range(3):
        for b in range(a, 3):
            work[a, b] -= work[3, a] * work[3, b] / n
    return curve[0] + work[3, 2] / n


@kernel
def _leave_out(
    left: np.ndarray, freqs: np.ndarray, sign: float, kept: np.ndarray, tails: np.ndarray
) -> None:
    """Unmark each peak of ``sign * left``, as far as it reaches and stays above the background.

    ``tails`` become, in dB, those of a resonance with the highest peak's height and width.
    """
    least, highest = _LEAST_PEAK if sign > 0 else _LEAST_NOTCH, 0.0
    for top in range(1, len(left) - 1):
        height = sign * left[top]
        if height < least or height < sign * left[top - 1] or height <= sign * left[top + 1]:
            continue
        below, above = _flank(left, sign, top, -1), _flank(left, sign, top, 1)
        # A ripple on an excess that runs to the edge is background, or the line would fall away.
        first, last = 0, len(left) - 1
        while first < top and sign * left[first] > height / 2:
            first += 1
        while last > top and sign * left[last] > height / 2:
            last -= 1
        if first == top or last == top or min(below[0], above[0]) < least / 2:
            continue
        for way, (_, distance, is_halved) in ((-1, below), (1, above)):
            for j in range(top, top + way * int(1 + distance * (_REACH if is_halved else 1)), way):
                if not first < j < last or sign * left[j] <= 0 or freqs[j] < freqs[top] / 2:
                    break
                kept[j] = False
        if sign > 0 and height > highest:
            highest, ratio = height, math.exp(height / _DECIBELS)
            damping = min(below[1], above[1]) ** 2 / math.sqrt(ratio)  # a squared half-width
            for j in range(len(left)):
                lean = 2 * freqs[j] / (freqs[j] + freqs[top])  # over a falling background
                rise = (ratio - 1) * lean * damping / (damping + (j - top) ** 2)
                tails[j] = _DECIBELS * rise / math.sqrt(1 + rise)  # nearly log(1 + rise)


@kernel
def _flank(curve: np.ndarray, sign: float, top: int, way: int) -> tuple[float, float, bool]:
    """Go down from a maximum to half its height, or else to the trough before higher ground.

    Gives the fall, the distance in steps, and whether half was reached.
    """
    height = sign * curve[top]
    lowest, trough, j = height, top, top + way
    while 0 <= j < len(curve) and sign * curve[j] <= height:
        value = sign * curve[j]
        if value <= height / 2:
            over = (height / 2 - value) / (sign * curve[j - way] - value)
            return height - value, abs(j - top) - over, True
        if value < lowest:
            lowest, trough = value, j
        j += way
    return height - lowest, float(abs(trough - top)), False


@kernel
def _measure_all(
    curves: np.ndarray, floors: np.ndarray, low: float, high: float, found: np.ndarray
) -> None:
    for row in range(len(curves)):
        curve, best = curves[row], 0.0
        for top in range(1, len(curve) - 1):
            before, height, after = curve[top - 1], curve[top], curve[top + 1]
            if not (height >= max(floors[row, top], before) and height > max(after, best)):
                continue
            shift = (after - before) / (2 * (2 * height - before - after))  # of a parabola
            below, above = _flank(curve, 1.0, top, -1), _flank(curve, 1.0, top, 1)
            if min(below[0], above[0]) < floors[row, top] / 2:
                continue
            centre = _centre(curve, top, min(below[1], above[1]))
            if not low <= centre < high:
                continue
            width = below[1] + above[1]
            if below[2] != above[2]:  # a neighbour or the edge hides one side
                width = 2 * (below[1] + shift if below[2] else above[1] - shift)
            best = height
            found[row, 0], found[row, 2] = centre, width
            found[row, 1] = height + shift * (after - before) / 4


@kernel
def _centre(curve: np.ndarray, top: int, half_width: float) -> float:
    """Fit a parabola over a peak's width: its vertex is steadier than the highest ripple."""
    reach = min(max(round(half_width), 1), top, len(curve) - 1 - top)
    mean_square = reach * (reach + 1) / 3
    slope = bend = bend_norm = 0.0
    for k in range(-reach, reach + 1):
        slope += k * curve[top + k] / (mean_square * (2 * reach + 1))
        bend += (k * k - mean_square) * curve[top + k]
        bend_norm += (k * k - mean_square) ** 2
    shift = -slope * bend_norm / (2 * bend) if bend < 0 else 0.0
    return top + min(max(shift, -reach / 2), reach / 2)
