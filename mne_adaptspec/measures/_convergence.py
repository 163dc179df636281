"""R-hat and effective sample size of a sampler's traces."""

from collections.abc import Mapping, Sequence
from typing import TypedDict

import numpy as np

# The customary limit; runs this short would often exceed a stricter one by chance.
RHAT_LIMIT = 1.1
_TREND_LEVEL = 1e-3  # chance of reporting a trend that is not there; small, as it gives a warning
# Two halves need two sweeps each, and a variance between blocks needs several.
_FEWEST_SWEEPS, _FEWEST_BLOCKS = 4, 8
# Many short blocks reveal trends far too small to matter: 0.07 dB, or 0.005 in coherence.
_NEGLIGIBLE_SHIFT = {"mean_log_power": 0.016, "mean_coherence": 5e-3, "mean_lagged_coherence": 5e-3}
_CHAIN_MARGIN = 2.0  # times that between chains, as each chooses its own number of factors


class Convergence(TypedDict):
    """The verdict on one trace."""

    rhat: float
    ess: float
    converged: bool


def summarize_traces(
    traces: Mapping[str, np.ndarray], *, blocks: bool = False, chains: Sequence[int] = ()
) -> dict[str, Convergence]:
    """Give ``rhat``, ``ess`` and ``converged`` for each trace of shape ([chain,] sweep).

    With ``blocks=True`` the rows have different targets by design, so R-hat compares their early
    sweeps with their late ones. Given the chain of each of a chunk's blocks, it compares the chains
    too, and is the larger of the two. A trace that is constant, or too short to judge, has NaN for
    both figures and counts as converged.
    """
    summary = {}
    for name, trace in traces.items():
        negligible = _NEGLIGIBLE_SHIFT.get(name, 0.0)
        row = summary[name] = _summarize(np.atleast_2d(trace), blocks, negligible)
        if len(set(chains)) > 1 and np.isfinite(row["rhat"]):
            means = trace.mean(axis=1, dtype=float).reshape(-1, len(chains))
            rhat, agree = _compare_chains(means, np.array(chains), negligible)
            row["rhat"], row["converged"] = max(row["rhat"], rhat), row["converged"] and agree
    return summary


def unconverged(summary: Mapping[str, Convergence]) -> str:
    """Name the traces of a summary that have not converged; empty if all have."""
    failed = (name for name, row in summary.items() if not row["converged"])
    return ", ".join(f"{name} (R-hat {summary[name]['rhat']:.2f})" for name in failed)


def effective_sizes(draws: np.ndarray) -> np.ndarray:
    """Give the bulk effective size (Vehtari et al., 2021) of each of (chain, draw, quantity).

    ArviZ takes one quantity at a time, which for whole spectra is slower than sampling them.
    """
    from scipy import fft
    from scipy.special import ndtri

    half = draws.shape[1] // 2
    rows = np.concatenate([draws[:, :half], draws[:, -half:]]).reshape(-1, draws.shape[2]).T
    size, ranked = rows.shape[1], np.empty(rows.shape, np.float32)
    normal = ndtri((np.arange(size) + 5 / 8) / (size + 1 / 4))
    np.put_along_axis(ranked, np.argsort(rows), normal, axis=1)
    scores = ranked.reshape(len(rows), -1, half)
    means, length = scores.mean(axis=2, keepdims=True), fft.next_fast_len(2 * half, real=True)
    power = np.mean(np.abs(fft.rfft(scores - means, length)) ** 2, axis=1)
    covariance = fft.irfft(power, length)[:, : half // 2 * 2] / half
    within = covariance[:, :1]
    correlation = 1 - (within * half / (half - 1) - covariance) / (within + means.var(1, ddof=1))
    correlation[:, 0] = 1
    # Geyer's initial monotone sequence.
    pairs = np.minimum.accumulate(correlation[:, ::2] + correlation[:, 1::2], axis=1).clip(0)
    return size / np.maximum(2 * pairs.sum(axis=1) - 1, 1 / np.log10(size))


def _summarize(trace: np.ndarray, blocks: bool, negligible: float) -> Convergence:
    from arviz_stats.base import array_stats

    trace = trace.astype(float)
    finite = bool(np.isfinite(trace).all())
    moving = finite and np.ptp(trace, axis=1 if blocks else None).any()
    if not moving or trace.shape[1] < _FEWEST_SWEEPS:
        return {"rhat": np.nan, "ess": np.nan, "converged": finite}
    with np.errstate(divide="ignore", invalid="ignore"):
        if blocks and len(trace) >= _FEWEST_BLOCKS:
            # Blocks are too short for autocorrelations, but their means are independent.
            ess = float(min(len(trace) * trace.var() / trace.mean(axis=1).var(), trace.size))
        else:
            ess = float(array_stats.ess(trace, method="bulk"))
        if blocks or len(trace) == 1:
            early, late = _halves(trace)
            rhat = float(
                array_stats.rhat(np.stack([early.ravel(), late.ravel()]), method="identity")
            )
            chance = blocks and (len(early) < 2 or _trend_p_value(early, late) > _TREND_LEVEL)
            half = trace.shape[1] // 2
            chance |= bool(abs(np.mean(trace[:, -half:] - trace[:, :half])) < negligible)
        else:
            rhat, chance = float(array_stats.rhat(trace, method="rank")), False
    return {"rhat": rhat, "ess": ess, "converged": bool(rhat <= RHAT_LIMIT or chance)}


def _compare_chains(means: np.ndarray, chains: np.ndarray, negligible: float) -> tuple[float, bool]:
    """Analyse the variance of the blocks' ``means`` (chunk, block); give R-hat and the verdict.

    R-hat is the mean over the chunks, unless the chains of one disagree: then it is the worst's.
    """
    from scipy.special import fdtrc

    sizes = np.bincount(chains)
    if sizes.min() < _FEWEST_SWEEPS:
        return 0.0, True
    centres = means @ (chains[:, None] == np.arange(len(sizes))) / sizes
    freedom = len(sizes) - 1, len(chains) - len(sizes)
    between = (centres - means.mean(axis=1, keepdims=True)) ** 2 @ sizes / freedom[0]
    ratio = between / (np.sum((means - centres[:, chains]) ** 2, axis=1) / freedom[1] + 1e-30)
    rhat = np.sqrt(1 + (ratio - 1) / sizes.mean())
    failed = (rhat > RHAT_LIMIT) & (fdtrc(*freedom, ratio) < _TREND_LEVEL / len(means))
    failed &= np.sqrt(between / sizes.mean()) > _CHAIN_MARGIN * negligible
    return (float(rhat[failed].max()), False) if failed.any() else (float(rhat.mean()), True)


def _halves(trace: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Standardise each row that moves, and give the first and the last half of its sweeps."""
    rows = trace[np.ptp(trace, axis=1) > 0]
    rows = (rows - rows.mean(axis=1, keepdims=True)) / rows.std(axis=1, keepdims=True)
    half = rows.shape[1] // 2
    return rows[:, :half], rows[:, -half:]


def _trend_p_value(early: np.ndarray, late: np.ndarray) -> float:
    """Test for a shift common to the blocks. Each gives one number, so they are independent."""
    from scipy.special import stdtr

    shifts = late.mean(axis=1) - early.mean(axis=1)
    statistic = shifts.mean() / shifts.std(ddof=1) * np.sqrt(len(shifts))
    return float(2 * stdtr(len(shifts) - 1, -abs(statistic)))
