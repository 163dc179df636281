from ._aperiodic import plot_aperiodic
from ._circle import plot_connectivity_circle
from ._courses import plot_band_coherence, plot_band_power
from ._diagnostics import plot_diagnostics
from ._factors import plot_factors
from ._maps import plot_coherence_topomaps, plot_power_topomaps
from ._report import add_to_report, make_report
from ._segments import plot_n_segments, plot_segments
from ._spectra import plot_psd, plot_spectra

__all__ = [
    "add_to_report",
    "make_report",
    "plot_aperiodic",
    "plot_band_coherence",
    "plot_band_power",
    "plot_coherence_topomaps",
    "plot_connectivity_circle",
    "plot_diagnostics",
    "plot_factors",
    "plot_n_segments",
    "plot_power_topomaps",
    "plot_psd",
    "plot_segments",
    "plot_spectra",
]
