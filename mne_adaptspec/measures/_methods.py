"""The names of the connectivity methods, and what must be known of each to use it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

from .._core._types import Quantile


@dataclass(frozen=True)
class Method:
    """How a measure behaves."""

    label: str
    groups: bool = False  # whether seeds and targets may be groups of channels
    parity: int = 1  # its sign when seed and target swap; 0 where the two are unrelated
    own: float = float("nan")  # its value between a channel and itself
    real_parts: str = ""  # for a complex measure, the methods that have quantiles in its place
    both_ways: bool = False  # whether "all pairs" has each in both directions

    @property
    def dtype(self) -> type:
        """The type of its values."""
        return complex if self.real_parts else float


# `own` and `parity` follow from each measure's definition.
METHODS = {
    "coh": Method("Coherence", own=1),
    "coh2": Method("Squared coherence", own=1),
    "cohy": Method("Coherency", own=1, real_parts="'coh', 'imcoh' or 'phase'"),
    "imcoh": Method("Imaginary coherency", parity=-1, own=0),
    "phase": Method("Phase (rad)", parity=-1, own=0),
    "pcoh": Method("Partial coherence"),
    "psi": Method("Phase slope index", parity=-1, own=0),
    "gc": Method("Granger causality", groups=True, parity=0),
    "gc_tr": Method("Time-reversed Granger causality", groups=True, parity=-1, both_ways=True),
    "cgc": Method("Conditional Granger causality", groups=True, parity=0, both_ways=True),
    "pdc": Method("Partial directed coherence", parity=0, both_ways=True),
    "dtf": Method("Directed transfer function", parity=0, both_ways=True),
    "cacoh": Method("Canonical coherency", True, own=1, real_parts="'cacoh_abs', 'mic' or 'mim'"),
    "cacoh_abs": Method("Canonical coherence", groups=True, own=1),
    "mic": Method("Maximised imaginary coherency", groups=True, own=0),
    "mim": Method("Multivariate interaction", groups=True, own=0),
    "gcoh": Method("Global coherence", groups=True),
}

# These need the phases of single trials. Each is given with the nearest that a matrix determines.
_UNDETERMINED = {
    "plv": "coh",
    "ppc": "coh2",
    "ciplv": "imcoh",
    "pli": "imcoh",
    "pli2_unbiased": "imcoh",
    "dpli": "imcoh",
    "wpli": "imcoh",
    "wpli2_debiased": "imcoh",
}


def check_methods(method: str | Sequence[str], quantile: Quantile = None) -> list[str]:
    """Return the names that were asked for, as a list."""
    names: list[str] = list(method) if isinstance(method, list | tuple) else [cast(str, method)]
    if not names or not all(isinstance(name, str) for name in names):
        raise TypeError(f"method must be a name or a list of names, got {method!r}.")
    for name in names:
        if name in _UNDETERMINED:
            raise ValueError(
                f"'{name}' depends on the phases of single trials, which a spectral matrix does "
                f"not determine. The nearest method is '{_UNDETERMINED[name]}'."
            )
        if name not in METHODS:
            raise ValueError(f"Unknown method '{name}'. Choose from {', '.join(METHODS)}.")
        if quantile is not None and METHODS[name].real_parts:
            raise ValueError(
                f"'{name}' is complex, so it has no quantile. Ask for a real measure: "
                f"{METHODS[name].real_parts}."
            )
    return names
