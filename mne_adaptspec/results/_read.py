"""Read a saved fit of any model."""

from typing import Any

from .._core._files import read_state, reporting_damage
from .._core._types import PathLike
from ._base import Result
from ._channels import ChannelPosteriors
from ._factorial import FactorialPosterior
from ._spectral import SpectralPosterior
from ._states import StatePosterior
from ._univariate import UnivariatePosterior

_RESULTS: list[type[Result]] = [
    SpectralPosterior,
    UnivariatePosterior,
    ChannelPosteriors,
    FactorialPosterior,
    StatePosterior,
]
_CLASSES = {each._KIND: each for each in _RESULTS}


def read_adaptspec(fname: PathLike) -> Any:  # noqa: ANN401  (the file decides the class)
    """Read a fit that was written by its ``save`` method.

    Parameters
    ----------
    fname : path-like
        The ``.h5`` file.

    Returns
    -------
    fit : result
        The fit, of the class that saved it, such as :class:`SpectralPosterior`.

    Notes
    -----
    Reading runs no code from the file. The draws of a long recording in a file of more than
    256 MiB stay on disk and are read as needed, so keep that file in place while using the fit.
    """
    kind, state = read_state(fname)
    if kind not in _CLASSES:
        raise ValueError(
            f"'{fname}' holds a result of kind {kind!r}, which this version cannot read as a fit. "
            "If a newer mne-adaptspec wrote it, upgrade."
        )
    with reporting_damage(fname):
        return _CLASSES[kind]._from_state(state)
