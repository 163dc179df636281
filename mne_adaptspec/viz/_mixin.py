"""The plotting methods of a fit."""


class PlotMixin:
    """Give a fit the functions of :mod:`mne_adaptspec.viz` as methods."""
