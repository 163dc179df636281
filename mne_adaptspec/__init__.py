"""Adaptive Bayesian time-varying spectra and connectivity for MNE-Python."""

import sys
import types

import lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

# The manual of release 0.1.0 gave the connectivity classes under this path.
_containers = types.ModuleType(f"{__name__}.posterior._containers")
vars(_containers)["__getattr__"] = lazy_loader.attach(
    f"{__name__}.results",
    submod_attrs={
        "_containers": ["SpectroTemporalConnectivity", "EpochSpectroTemporalConnectivity"]
    },
)[0]
posterior = types.ModuleType(f"{__name__}.posterior")
vars(posterior).update(__path__=[], _containers=_containers)
sys.modules.update({module.__name__: module for module in (posterior, _containers)})
