"""Read a saved fit of any model."""

import importlib
from typing import Any

from ._files import read_state, reporting_damage

_CLASSES = {
    "spectral": ("._spectral", "SpectralPosterior"),
    "univariate": ("._univariate", "UnivariatePosterior"),
    "channels": ("._univariate", "ChannelPosteriors"),
    "factorial": ("._factorial", "FactorialPosterior"),
}


def read_adaptspec(fname: Any) -> Any:
    """Read a fit that was written by its ``save`` method.

    Parameters
    ----------
    fname : path-like
        The ``.h5`` file.

    Returns
    -------
    fit : SpectralPosterior | UnivariatePosterior | ChannelPosteriors | FactorialPosterior
        The fit, of the class that saved it.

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
    module, name = _CLASSES[kind]
    result_class = getattr(importlib.import_module(module, __package__), name)
    with reporting_damage(fname):
        return result_class._from_state(state)
