"""Check that fits can be compared, and take one measure from each, one fit at a time."""

import copy
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import mne
import numpy as np

from .._core._text import count, list_names
from .._core._types import Band, Limits, PathLike, Picks, State
from ..measures._connections import Connections, Indices
from ..measures._features import LIKELY, Feature, Features, decibels, summarize_features
from ..measures._matrices import magnitude, pair_coherency
from ..measures._matrix_spectra import with_matrices
from ..measures._methods import METHODS
from ..measures._sketch import sketch
from ..measures._spectra import Spectra, fitted_pieces
from ..recording._picks import check_picks
from ..results._connectivity import window_connectivity
from ..results._contrast import channel_units, check_window
from ..results._direction import Lags
from ..results._estimates import check_comparable
from ..results._features import window_features
from ..results._group_parts import Layout
from ..results._periodic import RESPONSE_RANGE, response_draws
from ..results._read import Heading, read_adaptspec, read_heading
from ..results._time_varying import TimeVaryingResult
from ..viz._figure import is_simulated

Member: TypeAlias = TimeVaryingResult | PathLike

NATURAL = "natural_frequency"
_OF_BAND_MATRICES = ("coh", "coh2", "imcoh")
_OF_PAIRS = (*_OF_BAND_MATRICES, "pcoh", "psi", "gc", "gc_tr", "cgc", "pdc", "dtf")
_OF_EACH_BAND = ("power", "relative_power", "peak_frequency", "peak_height", "peak_width")
_WHOLE = "all"  # names the band of a feature of the whole spectrum
_UNITS = dict.fromkeys(["power", "ratio", "height", "error"], " (dB)")
_UNITS |= dict.fromkeys(["frequency", "width", "edge", "knee"], " (Hz)")
# A draw from each of so many blocks takes a fifth of the time of a default fit's 160, and adds 3%
# to the fit's variance. A fit of under half as many blocks is read whole.
_N_BLOCKS = 32
_LAGS = Lags(gc_n_lags=40, pdc_n_lags=None)  # the defaults of get_connectivity


class Common(NamedTuple):
    """What the fits have between them."""

    info: mne.Info  # of every channel that any has
    band: Band  # that all have
    places: list[np.ndarray]  # for each fit, the position in it of each of those channels, or -1
    has_pairs: bool


def survey(fits: Sequence[Member], labels: list[str], measure: str) -> Common:
    """Read what each fit is of, without its draws, and refuse what cannot be compared."""
    channels: dict[str, State] = {}
    units: dict[str, tuple[str, str]] = {}
    keys, bands, kinds = [], [], set()
    first, any_simulated = _heading(fits[0], labels[0]), False
    for fit, label in zip(fits, labels, strict=True):
        heading = _heading(fit, label)
        check_comparable(first.sources, heading.sources, "coh" if measure in METHODS else "power")
        keys.append(_keys(heading.info["ch_names"]))
        own = zip(keys[-1], heading.info["chs"], channel_units(heading.info).values(), strict=True)
        for key, channel, unit in own:
            if key not in channels:
                channels[key] = copy.deepcopy(channel)
            elif not np.isfinite(channels[key]["loc"]).any():  # an earlier fit had no montage
                channels[key]["loc"][:] = channel["loc"]
            if units.setdefault(key, (unit, label))[0] != unit:
                raise ValueError(
                    f"{channel['ch_name']} is in {units[key][0]} in {units[key][1]}, and in {unit} "
                    f"in {label}. Give all recordings the same channel types and transforms."
                )
        bands.append(heading.band)
        kinds.add(heading.kind)
        any_simulated |= is_simulated(heading.info)
    (low, _), (_, high) = np.max(bands, axis=0).tolist(), np.min(bands, axis=0).tolist()
    if low >= high:
        raise ValueError(
            f"The fits share no frequency: one starts at {low:g} Hz, and one ends at {high:g} Hz."
        )
    info = mne.create_info([each["ch_name"] for each in channels.values()], first.info["sfreq"])
    for new, channel in zip(info["chs"], channels.values(), strict=True):
        new.update(channel)
    info["description"] = "Simulated data: a cohort" if any_simulated else None
    positions = ({key: place for place, key in enumerate(own)} for own in keys)
    places = [np.array([own.get(key, -1) for key in channels]) for own in positions]
    return Common(info, (low, high), places, kinds == {"spectral"})


def _heading(fit: Member, label: str) -> Heading:
    if isinstance(fit, str | os.PathLike):
        return read_heading(fit)
    if not isinstance(fit, TimeVaryingResult):
        raise TypeError(
            f"{label} is a {type(fit).__name__}. Each of fits must come from fit_adaptspec, "
            "fit_univariate or get_state, or be the path of such a fit's file."
        )
    return Heading(fit._KIND, fit.info, fit._band, fit._sources)


def _keys(names: list[str]) -> list[str]:
    """Match FP1 with Fp1 and with Fp1., unless that would join two channels of one fit."""
    loose = [name.strip(" .").lower() for name in names]
    _, index, counts = np.unique(loose, return_inverse=True, return_counts=True)
    return [
        key if n == 1 else name for key, name, n in zip(loose, names, counts[index], strict=True)
    ]


@dataclass(frozen=True, eq=False)
class Plan:
    """What to take from each fit."""

    layout: Layout
    known: Features
    wanted: list[Feature]
    window: Limits | None
    baseline: Limits | None
    thin: bool

    def take(self, member: Member, places: np.ndarray, label: str) -> tuple[np.ndarray, float]:
        """Give the values and their standard deviations (2, cell), and the seconds of data."""
        fit = copy.copy(member if isinstance(member, TimeVaryingResult) else read_adaptspec(member))
        fit._spectra = _thinned(fit._spectra) if self.thin else fit._spectra
        try:
            windows = [check_window(fit, self.window, "window")]
            if self.baseline is not None:
                windows.append(check_window(fit, self.baseline, "baseline"))
            own = places[self.layout.places]
            has = (own >= 0).all(axis=1)
            found = np.full((2, *self.layout.shape), np.nan)
            if has.any():
                found[..., has] = self._summarize(self._draws(fit, windows, own[has]))
        except ValueError as error:
            raise ValueError(f"{label}: {error}") from None
        lengths = [np.diff(fitted_pieces(fit._spectra.segmentation, w)).sum() for w in windows]
        n_epochs = fit._source.nave if fit._source.kind == "epochs" else 1
        return found.reshape(2, -1), float(n_epochs / np.sum(np.reciprocal(lengths)))

    def _draws(self, fit: TimeVaryingResult, windows: list[Band], own: np.ndarray) -> np.ndarray:
        """Give (1 + draw, band, place)."""
        if fit._spectra.n_draws < 2:
            raise ValueError("A fit of one draw has no precision. Fit it with a larger n_draws.")
        if self.layout.measure == NATURAL:
            sides = windows[0], windows[1]
            return response_draws(fit, sides, own[:, 0], self.known.min_height)[:, :1]
        take = self._of_pairs if self.layout.has_pairs else self._of_channels
        first, *baseline = (take(fit, window, own) for window in windows)
        return first - sum(baseline)

    def _of_channels(self, fit: TimeVaryingResult, window: Band, own: np.ndarray) -> np.ndarray:
        draws = window_features(fit, self.known, self.wanted, window, own[:, 0])
        return decibels(draws) if _is_in_decibels(self.wanted[0].kind) else draws

    def _of_pairs(self, fit: TimeVaryingResult, window: Band, own: np.ndarray) -> np.ndarray:
        name, spectra = self.layout.measure, with_matrices(fit._spectra)
        if name not in _OF_BAND_MATRICES:
            pairs = Connections(own[:, :1], own[:, 1:])
            bands = self.layout.edges
            return window_connectivity(fit._source, spectra, name, pairs, bands, window, _LAGS)
        channels, index = np.unique(own, return_inverse=True)
        spectra, channels = spectra.narrowed(channels)
        pairs = Connections(*channels[index.reshape(own.shape)].T[..., None])
        matrices = (
            spectra.window_matrices(window, band, sample=True) for band in self.layout.edges
        )
        coherency = np.stack([pair_coherency(each, pairs) for each in matrices], axis=1)
        return coherency.imag if name == "imcoh" else magnitude(coherency) ** (1 + (name == "coh2"))

    def _summarize(self, draws: np.ndarray) -> np.ndarray:
        is_peak = self.layout.measure == NATURAL or any(each.is_peak for each in self.wanted)
        value, _, _, probability = summarize_features(draws, is_peak, 0.5)
        spread = np.ma.masked_invalid(draws[1:]).std(axis=0, ddof=1).filled(np.nan)
        return np.where(
            (probability >= LIKELY) & np.isfinite(value + spread), [value, spread], np.nan
        )


def _thinned(spectra: Spectra) -> Spectra:
    blocks = getattr(getattr(spectra, "draws", None), "blocks", [])
    return sketch(spectra, _N_BLOCKS) if 2 * len(np.unique(blocks)) > _N_BLOCKS else spectra


def _is_in_decibels(kind: str) -> bool:
    return kind in ("power", "total_power") or kind.endswith("_ratio")


def lay_out(
    common: Common, known: Features, measure: str, picks: Picks, indices: Indices | None
) -> tuple[Layout, list[Feature]]:
    """Find the measure, and list its bands and its channels or pairs."""
    rows, bands = check_picks(picks, common.info), known.bands
    if len(set(rows)) < len(rows):
        raise ValueError("picks names a channel twice.")
    if not bands and measure in (*_OF_PAIRS, *_OF_EACH_BAND):
        raise ValueError("bands must hold at least one band, such as {'alpha': (8, 13)}.")
    if measure in _OF_PAIRS:
        method, edges = METHODS[measure], np.array(list(bands.values()))
        pairs = _pairs(common, rows, indices, measure, is_picked=picks is not None)
        return Layout(measure, method.label, list(bands), edges, pairs, method.parity), []
    if indices is not None:
        raise ValueError(f"indices names pairs, and '{measure}' is of single channels. Use picks.")
    if measure in _OF_EACH_BAND:
        wanted = [Feature(measure, name) for name in bands]
    elif measure == NATURAL:
        wanted, bands = [], {_WHOLE: tuple(np.clip(RESPONSE_RANGE, *common.band))}
    elif measure in known.known:
        wanted = [known.known[measure]]
        bands = {wanted[0].band or _WHOLE: bands.get(wanted[0].band or "", known.band)}
    else:
        whole = [name for name, feature in known.known.items() if feature.band is None]
        raise ValueError(
            f"measure cannot be {measure!r}. In these bands it can be: "
            f"{', '.join([*_OF_EACH_BAND, *_OF_PAIRS, *whole, NATURAL])}."
        )
    unit = "" if "relative" in measure else _UNITS.get(measure.rpartition("_")[2], "")
    label = measure.replace("_", " ").capitalize() + unit
    return Layout(
        measure, label, list(bands), np.array(list(bands.values())), rows[:, None]
    ), wanted


def _pairs(
    common: Common, rows: np.ndarray, indices: Indices | None, name: str, *, is_picked: bool
) -> np.ndarray:
    if not common.has_pairs:
        raise ValueError(
            f"'{name}' needs fits from fit_adaptspec, and some are of single channels."
        )
    if indices is not None:
        if is_picked:
            raise ValueError("Give picks or indices, and not both.")
        pairs = Connections.parse(indices, common.info["ch_names"])
        if not pairs.are_pairs or (pairs.seeds == pairs.targets).any():
            raise ValueError("indices must pair single channels, each with another.")
        return np.hstack([pairs.seeds, pairs.targets])
    if len(rows) < 2:
        raise ValueError(f"'{name}' needs at least two channels.")
    if METHODS[name].parity == 0:
        return rows[np.argwhere(~np.eye(len(rows), dtype=bool))]
    return rows[np.column_stack(np.tril_indices(len(rows), -1))]


def channel_problems(common: Common, layout: Layout, labels: list[str]) -> list[str]:
    """Refuse a fit that shares no channel, and name the channels that some fits lack."""
    has, names = np.array(common.places) >= 0, np.array(common.info["ch_names"])
    for label, own in zip(labels, has, strict=True):
        if has[:, own].sum() == own.sum():
            raise ValueError(
                f"{label} shares no channel with any other fit: it has {list_names(names[own])}. "
                "Give the channels the same names before fitting."
            )
    used = np.unique(layout.places)
    partial = names[used[~has[:, used].all(axis=0)]]
    if not len(partial):
        return []
    return [
        f"Some fits lack {count(len(partial), 'channel')}: {list_names(partial)}. Each is "
        "estimated from the fits that have it; see n_subjects."
    ]


def check_fits(fits: object) -> tuple[list[Member], list[str]]:
    """Give the fits as a list, and a label for each."""
    if isinstance(fits, str | os.PathLike | Mapping) or not np.iterable(fits):
        raise TypeError(
            "fits must be a list of fits or of their files, in the order of the design's rows, got "
            f"{type(fits).__name__}."
        )
    members = list(fits)
    labels = [
        os.fspath(each) if isinstance(each, str | os.PathLike) else f"fits[{index}]"
        for index, each in enumerate(members)
    ]
    return members, labels
