"""Choose a directed measure, and say where a fit cannot support it."""

from typing import NamedTuple

import mne
import numpy as np

from .._core._arguments import check_count
from ..measures._connections import Connections
from ..measures._factorisation import N_STEPS, Directed, Factorisation
from ..measures._granger import Granger, ReversedGranger
from ..measures._matrices import null_space, pair_coherency
from ..measures._matrix_spectra import MatrixSpectra
from ..measures._networks import ConditionalGranger, DirectedTransfer, PartialDirectedCoherence
from ..recording._source import Source

DIRECTED: dict[str, type[Directed]] = {
    "gc": Granger,
    "gc_tr": ReversedGranger,
    "cgc": ConditionalGranger,
    "pdc": PartialDirectedCoherence,
    "dtf": DirectedTransfer,
}
OF_NETWORKS = ("cgc", "pdc", "dtf")  # these depend on every channel
# These are sizes of filters, to which every needless lag adds noise; causality is of second order.
_OF_FILTERS = ("pdc", "dtf")
_MOST_CHOSEN = 40  # lags for them: as many as Granger causality has by default
# Beyond these limits, the measures of known networks move by more than about 0.08 rms.
_MOST_BELOW = 0.15  # fmin over fmax
_FAIR_TOP, _LEAST_TOP = 0.75, 0.6  # fmax over Nyquist: always enough, and never
_MOST_LAGGED = 0.35  # imaginary coherency at an fmax between those
_USUAL_NYQUIST = 50.0  # Hz; in faster M/EEG, what lies above is mostly noise and muscle
_SURVEYED = 8  # segments and frequencies at which a fit is looked at


class Lags(NamedTuple):
    """The user's orders of the autoregressions."""

    gc_n_lags: int
    pdc_n_lags: int | None


def directed_measure(
    name: str, spectra: MatrixSpectra, source: Source, freqs: np.ndarray, lags: Lags
) -> Directed:
    """Check the number of lags, or choose it."""
    argument = "pdc_n_lags" if name in _OF_FILTERS else "gc_n_lags"
    is_free = name in _OF_FILTERS and lags.pdc_n_lags is None
    order = _MOST_CHOSEN if is_free else check_count(getattr(lags, argument), argument)
    if order > N_STEPS // 2:
        raise ValueError(f"{argument} must be at most {N_STEPS // 2}, got {order}.")
    axes = freqs, *spectra.band, source.info["sfreq"]
    factorisation = Factorisation(*axes, order)
    if is_free:
        n_trials = 1 if source.kind == "evoked" else source.nave
        seconds = np.diff(spectra.segmentation.spans).sum() * n_trials
        order = max(
            factorisation.needed_lags(
                spectra.draws.mean(factorisation.grid, time[None], None, None, None), seconds
            )
            for time in _some_times(spectra)
        )
        factorisation = Factorisation(*axes, order)
    return DIRECTED[name](factorisation)


def check_directed(
    name: str, connections: Connections, spectra: MatrixSpectra, info: mne.Info
) -> None:
    """Refuse what the measure does not define."""
    seeds, targets = connections.seeds[:, :, None], connections.targets[:, None, :]
    if name in _OF_FILTERS:
        if len(set(info.get_channel_types())) > 1:
            raise ValueError(
                f"'{name}' compares the amplitudes of channels, so they must be of one type. Use "
                "'cgc', or keep one type with apply_spatial_filter or the fit's picks."
            )
    elif ((seeds == targets) & (seeds >= 0)).any():
        raise ValueError(f"For '{name}', a channel cannot be in both a seed and its target.")
    if name in OF_NETWORKS and (missing := find_null_space(spectra).shape[1]):
        rank = spectra.n_channels - missing
        raise ValueError(
            f"'{name}' cannot tell which channel drives another when some are sums of the rest, "
            f"and the data has rank {rank} in {spectra.n_channels} channels, as after an average "
            f"reference, ICA or an inverse. Keep at most {rank} independent channels or labels, "
            "with apply_spatial_filter or apply_inverse, or use 'gc' or 'gc_tr'."
        )


def warn_of_band(spectra: MatrixSpectra, sfreq: float, connections: Connections) -> None:
    """Warn if what lies outside the fitted band is likely to matter."""
    (fmin, fmax), nyquist = spectra.band, sfreq / 2
    if fmin > _MOST_BELOW * fmax or fmax < _LEAST_TOP * min(nyquist, _USUAL_NYQUIST):
        cause = "is too narrow for directed measures"
    elif fmax < _FAIR_TOP * nyquist and (lag := _lag_at_top(spectra, connections)) > _MOST_LAGGED:
        cause = f"ends where channels are still coupled (imaginary coherency {lag:.2f})"
    else:
        return
    mne.utils.warn(
        f"The fitted band, {fmin:g} to {fmax:g} Hz, {cause}. Direction at one frequency depends on "
        "the spectrum at all, so the values may be far off. Fit a wider band, and give fmin and "
        "fmax to get_connectivity."
    )


def _lag_at_top(spectra: MatrixSpectra, connections: Connections) -> float:
    """Give the imaginary coherency at fmax that one connection in twenty passes."""
    pairs = Connections(connections.seeds[:, :1], connections.targets[:, :1])
    times, sizes = _some_times(spectra), []
    for _, part in pairs.sparse_parts():
        top = spectra.draws.mean(np.array(spectra.band[1:]), times, part.channels, None, None)
        lagged = pair_coherency(top, part.among(part.channels)).imag
        sizes.append(np.median(np.abs(lagged), axis=0).ravel())
    return float(np.quantile(np.hstack(sizes), 0.95))


def find_null_space(spectra: MatrixSpectra) -> np.ndarray:
    """Give the combinations of channels (channel, n) that never have power."""
    spectra.check_pairs(spectra.n_channels)
    freqs = np.linspace(*spectra.band, _SURVEYED)
    return null_space(spectra.draws.mean(freqs, _some_times(spectra), None, None, None))


def _some_times(spectra: MatrixSpectra) -> np.ndarray:
    segments = spectra.segmentation.segments()
    return segments[:: -(-len(segments) // _SURVEYED)].mean(axis=1)
