"""Resting EEG on a spherical head, to which the simulated recordings add their events."""

import functools
from collections.abc import Sequence

import mne
import numpy as np
from numpy.polynomial import legendre

from ._noise import colored_noise

CAP_19 = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()
CAP_64 = """
    Fp1 Fp2 AF7 AF3 AFz AF4 AF8 F7 F5 F3 F1 Fz F2 F4 F6 F8 FT9 FT7 FC5 FC3 FC1 FCz FC2 FC4 FC6 FT8
    FT10 T7 C5 C3 C1 Cz C2 C4 C6 T8 TP9 TP7 CP5 CP3 CP1 CPz CP2 CP4 CP6 TP8 TP10 P7 P5 P3 P1 Pz P2
    P4 P6 P8 PO7 PO3 POz PO4 PO8 O1 Oz O2
""".split()
_MONTAGE = "spherical_1005"
_HEAD_RADIUS = 0.095  # metres, as in MNE's spherical montages
_CORTEX_RADIUS = 0.07  # metres: a little inside the skull
# Relative to the scalp's radius and conductivity
SKULL_RADII = (0.87, 0.92)
SKULL_CONDUCTIVITY = 1 / 40  # relative to the brain's; published values run from 1/80 to 1/15
_N_TERMS = 60  # of the potential's series, whose terms fall as (cortex / head) ** n: to 1e-8
# Sources: more than any cap here has channels, so that the signal has full rank.
_N_BACKGROUND = 200
_ALPHA_SITES = ("O1", "O2", "PO3", "PO4", "POz", "Pz")


class Head:
    """Electrodes on a three-shell sphere, with dipoles in its cortex."""

    def __init__(self, ch_names: Sequence[str], sfreq: float, description: str) -> None:
        self.info = mne.create_info(list(ch_names), sfreq, "eeg")
        self.info.set_montage(_montage())
        self.info["description"] = f"Simulated data: {description}"
        self.electrodes = np.array([channel["loc"][:3] for channel in self.info["chs"]])

    def patterns(self, sites: Sequence[str]) -> np.ndarray:
        """Return the scalp patterns, each with a peak of 1, of radial dipoles under electrodes."""
        positions = _montage().get_positions()["ch_pos"]
        outward = _unit(np.array([positions[site] for site in sites]))
        gain = lead_field(self.electrodes, _CORTEX_RADIUS * outward, outward)
        return gain / np.abs(gain).max(axis=0)

    def rhythm(
        self, center: float, width: float, shape: tuple[int, ...], rng: np.random.Generator
    ) -> np.ndarray:
        """Draw narrow-band noise of unit variance, with a Gaussian peak of ``width`` Hz (s.d.)."""
        sfreq = self.info["sfreq"]
        height = sfreq / 2 / (width * np.sqrt(2 * np.pi))
        return colored_noise(
            lambda freqs: np.sqrt(height) * np.exp(-(((freqs - center) / width) ** 2) / 4),
            shape,
            sfreq,
            rng,
        )

    def rest(self, n_times: int, rng: np.random.Generator) -> np.ndarray:
        """Draw 1/f activity from the whole cortex, posterior alpha and sensor noise, in volts."""
        sfreq, n_channels = self.info["sfreq"], self.info["nchan"]
        outward = _unit(rng.standard_normal((_N_BACKGROUND, 3)))
        outward[:, 2] = np.abs(outward[:, 2])
        depths = rng.uniform(0.8, 1.05, (_N_BACKGROUND, 1)) * _CORTEX_RADIUS
        tilted = _unit(outward + 0.5 * rng.standard_normal(outward.shape))
        gain = lead_field(self.electrodes, depths * outward, tilted)
        # Sources with one spectrum reach the scalp as would one source for each channel
        mixing = np.linalg.qr(gain.T).R.T / np.sqrt(np.mean(np.sum(gain**2, axis=1)))

        def background(freqs: np.ndarray) -> np.ndarray:
            return np.sqrt(sfreq / 2 * 50e-12 / (1 + freqs**1.5))

        data = mixing @ colored_noise(background, (n_channels, n_times), sfreq, rng)
        for pattern in self.patterns(_ALPHA_SITES).T:
            alpha = self.rhythm(rng.normal(10, 0.3), 0.7, (n_times,), rng)
            data += np.outer(5e-6 * pattern, alpha)
        return data + rng.normal(0, np.sqrt(sfreq / 2 * 0.004e-12), data.shape)


def lead_field(electrodes: np.ndarray, positions: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Return the potential, up to a constant factor, of each dipole at each electrode.

    This is the Legendre series for brain, skull and scalp of Ary, Klein and Fender (1981). MNE's
    sphere model gives the same, but its first use spends some ten seconds compiling.
    """
    n = np.arange(1, _N_TERMS + 1)
    inner, outer = (radius ** (2 * n + 1) for radius in SKULL_RADII)
    ratio = SKULL_CONDUCTIVITY
    denominator = ((n + 1) * ratio + n) * (n * ratio / (n + 1) + 1 + (1 - ratio) * (inner - outer))
    denominator -= n * (1 - ratio) ** 2 * inner / outer
    eccentricity = np.linalg.norm(positions, axis=1) / _HEAD_RADIUS
    terms = (2 * n + 1) ** 3 / (n * (n + 1) * denominator) * eccentricity[:, None] ** (n - 1)
    series = np.vstack([np.zeros(len(positions)), terms.T])

    cosine = _unit(electrodes) @ _unit(positions).T
    radial = np.sum(moments * _unit(positions), axis=1)
    tangential = _unit(electrodes) @ moments.T - cosine * radial
    along = legendre.legval(cosine, np.arange(_N_TERMS + 1)[:, None] * series, tensor=False)
    across = legendre.legval(cosine, legendre.legder(series), tensor=False)
    return radial * along + tangential * across


@functools.cache
def _montage() -> mne.channels.DigMontage:
    return mne.channels.make_standard_montage(_MONTAGE, head_size=_HEAD_RADIUS)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
