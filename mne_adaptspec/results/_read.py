"""Read a saved fit of any model."""

from typing import Any, NamedTuple

import mne

from .._core._files import peek_state, read_state, reporting_damage
from .._core._types import Band, PathLike
from ..recording._info import info_from_state
from ._base import Result
from ._channels import ChannelPosteriors
from ._estimates import SourceMap
from ._factorial import FactorialPosterior
from ._group import GroupPosterior
from ._spectral import SpectralPosterior
from ._states import StatePosterior
from ._univariate import UnivariatePosterior

_RESULTS: list[type[Result]] = [
    SpectralPosterior,
    UnivariatePosterior,
    ChannelPosteriors,
    FactorialPosterior,
    StatePosterior,
    GroupPosterior,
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


class Heading(NamedTuple):
    """What a fit over time is of."""

    kind: str
    info: mne.Info
    band: Band
    sources: SourceMap | None


def read_heading(fname: PathLike) -> Heading:
    """Read that alone, which is quick whatever the size of the draws."""
    members = "source/info filter/info filter/sources fmin fmax band channels/#0/band".split()
    kind, found = peek_state(fname, members)
    if kind not in ("spectral", "univariate", "channels"):
        raise ValueError(
            f"'{fname}' holds a result of kind {kind!r}, and not a fit of one recording from "
            "fit_adaptspec or fit_univariate. Leave it out."
        )
    with reporting_damage(fname):
        info = info_from_state(found.get("filter/info") or found["source/info"])
        band = found.get("band") or found.get("channels/#0/band") or (found["fmin"], found["fmax"])
        sources = found.get("filter/sources")
        return Heading(kind, info, (band[0], band[1]), sources and SourceMap.from_state(sources))
