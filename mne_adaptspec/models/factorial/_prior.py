"""What a user may say about one component before seeing the data."""

from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

MAX_DEGREE = 4096  # bumps are then two of the finest bins wide, and the table has a row for each


@dataclass(frozen=True, kw_only=True)
class ComponentPrior:
    """The Bernstein-Dirichlet prior of a component of a factorial model.

    With no arguments, a component is the smooth background of the data times a mixture of bumps
    of any width and position. Any of ``band``, ``kernel``, ``flat`` and ``power`` drops that
    background, and the mixture is then the spectrum itself, as in Macaro and Prado (2014).

    Parameters
    ----------
    band : tuple of float | None
        The component is zero outside these two frequencies, in Hz.
    kernel : tuple of float | None
        The two parameters of a Beta density that gives the component's expected shape. It is
        stretched over ``band``, or else over the fitted band. It is a preference, which the data
        can overrule.
    flat : bool
        If True, the component is white noise: only its power is estimated.
    degree : int | None
        The number of Beta densities in the Bernstein polynomial. The narrowest peak has a standard
        deviation of about ``0.5 / sqrt(degree)`` of the band. With None, each bump has its own,
        down to about the width of a frequency bin if the data are plentiful.
    concentration : float
        Of the Dirichlet process, from 0.1 to 20. Larger values give more bumps, and hold the
        component closer to its expected shape.
    power : tuple of float | None
        Shape and scale of the inverse-gamma prior on the component's power in the fitted band. The
        scale is in the data's unit, squared. None is a diffuse prior scaled to the data.

    Examples
    --------
    >>> alpha = ComponentPrior(band=(8, 13))
    >>> slow = ComponentPrior(kernel=(1, 20), degree=40)
    >>> noise = ComponentPrior(flat=True)
    """

    band: tuple[float, float] | None = None
    kernel: tuple[float, float] | None = None
    flat: bool = False
    degree: int | None = None
    concentration: float = 1.0
    power: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        for name in ("band", "kernel", "power"):
            object.__setattr__(self, name, _pair(name, getattr(self, name)))
        if self.band is not None and not 0 <= self.band[0] < self.band[1]:
            raise ValueError(f"band must be (low, high) in Hz, 0 <= low < high, got {self.band}.")
        for name in ("kernel", "power"):
            if (pair := getattr(self, name)) is not None and min(pair) <= 0:
                raise ValueError(f"{name} must be two positive numbers, got {pair}.")
        if not isinstance(self.flat, bool | np.bool_):
            raise TypeError(f"flat must be True or False, got {self.flat!r}.")
        if self.degree is not None and not (
            isinstance(self.degree, Integral) and 1 <= self.degree <= MAX_DEGREE
        ):
            raise ValueError(
                f"degree must be None or an integer from 1 to {MAX_DEGREE}, got {self.degree!r}."
            )
        if not (isinstance(self.concentration, Real) and 0.1 <= self.concentration <= 20):
            raise ValueError(f"concentration must be from 0.1 to 20, got {self.concentration!r}.")
        if self.flat and (self.kernel is not None or self.degree not in (None, 1)):
            raise ValueError("A flat component has no shape: drop kernel and degree, or drop flat.")


def is_flat(prior: ComponentPrior) -> bool:
    """Tell whether the component has one free number, its power."""
    return prior.flat or prior.degree == 1


def follows_background(prior: ComponentPrior) -> bool:
    """Tell whether the mixture multiplies the data's background, or is the spectrum itself."""
    return not is_flat(prior) and (prior.band, prior.kernel, prior.power) == (None, None, None)


def _pair(name: str, value: ArrayLike | None) -> tuple[float, float] | None:
    if value is None:
        return None
    try:
        pair = np.asarray(value, float)
    except (TypeError, ValueError):
        pair = np.empty(0)
    if pair.shape != (2,) or not np.isfinite(pair).all():
        raise ValueError(f"{name} must be None or two finite numbers, got {value!r}.")
    return float(pair[0]), float(pair[1])
