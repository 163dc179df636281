"""The hyperparameters of the published factor model, and the settings of its sampler."""

from dataclasses import dataclass

from ..._core._arguments import check_count, check_number

_POSITIVE = (
    *("degrees_of_freedom", "noise_scale", "smoothing_scale"),
    *("first_shape", "later_shape", "negligible_loading"),
)
# Beyond these, draws from the prior overflow, or the data can no longer move them.
_SMALLEST, _LARGEST = 1e-3, 1e5
_FEWEST_DEGREES, _SMALLEST_SHAPE = 1.0, 0.5  # likewise


@dataclass(frozen=True, kw_only=True)
class PaperPrior:
    r"""The hyperparameters of ``model="paper"``, and the settings of its sampler.

    Pass one as ``prior`` to :func:`fit_adaptspec`. Scales refer to channels of unit variance. Of
    these values Li et al. (2020) state only ``n_basis``; the other defaults are this package's.

    Parameters
    ----------
    n_basis : int
        The number of cosines in a loading's real part, and of sines in its imaginary part (the
        paper's :math:`S`). It must be even.
    degrees_of_freedom : float
        Of the half-t priors (:math:`\nu`).
    noise_scale : float
        Of the half-t prior on the noise's standard deviations (:math:`G_\epsilon`).
    smoothing_scale : float
        Of the half-t prior on the roots of the smoothing parameters (:math:`G_\tau`).
    first_shape, later_shape : float
        Of the gamma processes' first multiplier and of the others (:math:`a_1`, :math:`a_2`).
        A larger ``later_shape`` shrinks later factors more.
    negligible_loading : float
        When the number of factors is adapted, a factor is dropped if the modulus of its loadings
        is below this everywhere.
    start : ``"search"`` | ``"one"``
        Whether the chain starts from the default model's partition, or from one segment.
    n_iterations : int | None
        The iterations of each chain after burn-in. By default, 10 for each of ``n_draws``.
    n_burn_in : int | None
        The iterations of burn-in. By default half of ``n_iterations``, and at least 200.
    bridge_steps : int | None
        The annealing steps in a birth or a death. More steps give fewer jumps, each more likely to
        be accepted. By default, three times the square root of ``n_iterations``. That is raised to
        10 for each channel, but to no more than 200 or half of ``n_burn_in``.
    n_chains : int
        The number of independent chains, which are compared and pooled. They share ``n_draws``,
        and ``n_jobs`` of them run at once.
    """

    n_basis: int = 10
    degrees_of_freedom: float = 2.0
    noise_scale: float = 1.0
    smoothing_scale: float = 1.0
    first_shape: float = 2.0
    later_shape: float = 2.0
    negligible_loading: float = 0.2
    start: str = "search"
    n_iterations: int | None = None
    n_burn_in: int | None = None
    bridge_steps: int | None = None
    n_chains: int = 2

    def __post_init__(self) -> None:
        """Check the values, and make them plain numbers."""
        values: dict[str, float] = {"n_basis": check_count(self.n_basis, "n_basis", least=2)}
        if self.n_basis % 2:
            raise ValueError(f"n_basis must be even, got {self.n_basis}. Use {self.n_basis + 1}.")
        floors = {"degrees_of_freedom": _FEWEST_DEGREES}
        floors |= dict.fromkeys(("first_shape", "later_shape"), _SMALLEST_SHAPE)
        for name in _POSITIVE:
            values[name], least = (
                check_number(getattr(self, name), name),
                floors.get(name, _SMALLEST),
            )
            if not least <= values[name] <= _LARGEST:
                raise ValueError(
                    f"{name} must be from {least:g} to {_LARGEST:g}, got {values[name]}."
                )
        for name, fewest in (("n_iterations", 1), ("n_burn_in", 0), ("bridge_steps", 1)):
            if getattr(self, name) is not None:
                values[name] = check_count(getattr(self, name), name, least=fewest)
        values["n_chains"] = check_count(self.n_chains, "n_chains")
        if not isinstance(self.start, str) or self.start not in ("search", "one"):
            raise ValueError(f'start must be "search" or "one", got {self.start!r}.')
        for name, value in values.items():
            object.__setattr__(self, name, value)
