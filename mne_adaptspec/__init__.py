"""Adaptive Bayesian time-varying spectra and connectivity for MNE-Python."""

import importlib
import sys
import types

import lazy_loader

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

# Where release 0.1.0 kept the classes that its manual named by path, or that programs pickle.
_MOVED = {
    "posterior._containers": "results._containers",
    "posterior._contrast": "results._contrast",
    "posterior._gapped": "results._gapped",
    "factor._paper_prior": "models.paper._prior",
    "factorial._prior": "models.factorial._prior",
}


def _forward(old: str, new: str) -> None:
    """Make a module that imports ``new`` when one of its names is asked for."""

    def find(name: str) -> object:
        if name.startswith("__"):  # tools probe every module for these
            raise AttributeError(name)
        return getattr(importlib.import_module(f"{__name__}.{new}"), name)

    folder, _, leaf = old.partition(".")
    module = sys.modules[f"{__name__}.{old}"] = types.ModuleType(f"{__name__}.{old}")
    vars(module)["__getattr__"] = find
    package = globals().setdefault(folder, types.ModuleType(f"{__name__}.{folder}"))
    vars(package).update({"__path__": [], leaf: module})
    sys.modules[package.__name__] = package


for _old, _new in _MOVED.items():
    _forward(_old, _new)
