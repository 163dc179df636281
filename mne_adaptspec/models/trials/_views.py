"""Single trials as short frames, which resolve time, and as periodograms, which resolve lines."""

import numpy as np
from scipy import fft

from ..moving._bands import frame_bins, frame_sizes
from ..moving._frames import BLUR, OVERLAP, to_frames

_SPREAD = 3**-0.5  # in bins, the standard deviation of a Hann window's power over frequency
_MOST_MEMORY = 0.95  # of the autoregression that flattens the spectrum, so that little leaks
_RAMPS = 0.2  # of a trial, in the periodogram's Tukey window
ORDINATE_COUNT = 0.9  # what an ordinate is worth under that window
RIDGE = 0.02  # of each channel's power, so that a filter does not rest on weak directions
_BATCH = 16  # trials whose complex frames are held at once
# A trial is kept out of the pool if, in some patch, it has this many times the median power, which
# chance does not give, and would raise the mean of all by this share. At most so many of them are.
_ODD, _ODD_RISE, _MOST_ODD = 15.0, 0.5, 0.25
_PATCH = (3, 5)  # bins and frames, which are worth about five observations
# A line stands this many times over the ordinates so far from it, beyond the window's lobe.
_LINE, _FOOT = 6.0, 3
_NARROW = 0.85  # of its excess lies in two ordinates; a sinusoid has more, and an alpha peak less
# It comes and goes if this share of the trials have less there than so many times its feet.
_ABSENT = 0.2, 1.3


def frame_size(band: tuple[float, float], n_times: int) -> int:
    """Give a length between a burst's frame and a rhythm's, of those that fit; 0 if none does."""
    sizes = frame_sizes(band, n_times)[:2]
    return OVERLAP * round(np.sqrt(sizes[0] * sizes[-1]) / OVERLAP) if sizes else 0


def interpolation(places: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Give the weights (place, known) of linear interpolation, constant beyond the ends."""
    index = np.interp(places, known, np.arange(len(known)))
    return np.maximum(1 - np.abs(index[:, None] - np.arange(len(known))), 0).astype(np.float32)


def _blur(places: np.ndarray, known: np.ndarray, width: float) -> np.ndarray:
    weights = np.exp(-0.5 * np.minimum(np.abs(places[:, None] - known) / width, 10) ** 2)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


class Views:
    """The power of ``data`` (trial, channel, time), and the ``pool`` of the usual trials.

    ``band`` and ``rate`` are in Hz, and ``start`` is the time that the first sample stands for.
    """

    def __init__(
        self,
        data: np.ndarray,
        band: tuple[float, float],
        rate: float,
        start: float,
    ) -> None:
        from scipy.signal.windows import tukey

        self._rate, n_times = rate, data.shape[2]
        cycles = band[0] / rate, band[1] / rate
        self.size = size = frame_size(cycles, n_times)
        self.bins = frame_bins(size, cycles)
        lagged = (data[..., 1:] * data[..., :-1]).sum(axis=2) / (np.square(data).sum(2) + 1e-300)
        self._memory = np.clip(np.median(lagged), 0, _MOST_MEMORY)
        self.data = (data[..., 1:] - self._memory * data[..., :-1]).astype(np.float32)

        ordinates = np.unique(np.clip(frame_bins(n_times - 1, cycles), 1, n_times // 2 - 1))
        window = tukey(n_times + 1, _RAMPS)[1:-1].astype(np.float32)
        self._ordinates, self._window = ordinates, window / np.linalg.norm(window)
        batches = map(self.powers, np.array_split(self.data, -(-len(data) // _BATCH)))
        self.frames, self.periodograms = map(np.concatenate, zip(*batches, strict=True))
        self.freqs = self.bins * rate / size
        self.times = start + (0.5 + np.arange(self.frames.shape[3]) * (size // OVERLAP)) / rate
        # Coefficients are real at 0 and at Nyquist, and the outer frames are half a mirror image.
        self.counts = np.ones(self.frames.shape[2:], np.float32) / OVERLAP
        self.counts[self.bins % (size // 2) == 0] /= 2
        self.counts[:, [0, -1]] /= 2

        self.ordinates = ordinates * rate / (n_times - 1)
        places = (self.times - start) * rate
        self.tapered = np.interp(places, np.arange(len(window)), window**2).astype(np.float32)

        self.pool = _usual_trials(self.frames)
        self.cross = np.zeros((len(self.freqs), data.shape[1], data.shape[1]), complex)
        for trial in self.pool:
            values = self._framed(self.data[trial]).swapaxes(0, 1)
            self.cross += values @ values.swapaxes(1, 2).conj()

    def powers(self, series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the power of the frames (..., bin, frame), and the periodograms (..., ordinate)."""
        whole = fft.rfft(series * self._window)[..., self._ordinates]
        return np.abs(self._framed(series)) ** 2, np.abs(whole) ** 2

    def subtract(self, trials: np.ndarray, signals: np.ndarray) -> None:
        """Take ``signals`` (signal, channel, time) out of their ``trials``; `cross` keeps them."""
        np.subtract.at(self.data, trials, signals)
        self.frames[trials], self.periodograms[trials] = self.powers(self.data[trials])

    def output(self, weights: np.ndarray) -> np.ndarray:
        """Give the power (trial, bin, frame) of a complex spatial filter's output."""
        real, imag = (self._framed(part @ self.data) for part in (weights.real, weights.imag))
        return np.abs(real - 1j * imag) ** 2

    def frame_power(self, freqs: np.ndarray, density: np.ndarray) -> np.ndarray:
        """Give the power (bin,) that frames have under a one-sided density, zero beyond `freqs`."""
        step = self._rate / self.size
        fine = np.arange(self.freqs[0] - 2 * step, self.freqs[-1] + 2 * step, step / 32)
        response = np.abs(1 - self._memory * np.exp(2j * np.pi * fine / self._rate)) ** 2
        power = np.interp(fine, freqs, density, 0, 0) * response * self._rate / 2
        return _blur(self.freqs, fine, _SPREAD * step) @ power

    def blurs(self, freqs: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the weights (bin, freq) and (frame, time) with which frames see an even grid."""
        duration = self.size / self._rate
        return _blur(self.freqs, freqs, _SPREAD / duration), _blur(
            self.times, times, BLUR * duration
        )

    def has_passing_line(self) -> bool:
        """Tell if some trials lack a line that others have, as under a flicker.

        One or two ordinates cannot rule a line out against a prior that expects it.
        """
        power = self.periodograms[self.pool]
        mean = power.mean(axis=0)
        feet = np.maximum(mean[:, : -2 * _FOOT], mean[:, 2 * _FOOT :]) + 1e-30
        heights = mean[:, _FOOT:-_FOOT] / feet
        for line in np.flatnonzero(heights.max(axis=0) > _LINE):
            channel, centre = heights[:, line].argmax(), line + _FOOT
            excess = np.sort(mean[channel, centre - 2 : centre + 3] - feet[channel, line]).clip(0)
            low = np.quantile(power[:, channel, centre - 1 : centre + 2].mean(axis=1), _ABSENT[0])
            if (
                excess[-2:].sum() > _NARROW * excess.sum()
                and low < _ABSENT[1] * feet[channel, line]
            ):
                return True
        return False

    def _framed(self, series: np.ndarray) -> np.ndarray:
        return to_frames(series, self.size)[..., self.bins].swapaxes(-1, -2)


def _usual_trials(frames: np.ndarray) -> np.ndarray:
    """Give the trials of which none would alone leave its mark on a pooled fit."""
    from scipy.ndimage import uniform_filter

    patches = uniform_filter(frames, (1, 1, *_PATCH), mode="constant")[:, :, 1:-1, 1:-1]
    heights = (patches / (np.median(patches, axis=0) + 1e-30)).max(axis=(1, 2, 3))
    worst = np.argsort(-heights)[: int(_MOST_ODD * len(frames))]
    odd = worst[heights[worst] > max(_ODD, _ODD_RISE * len(frames))]
    return np.setdiff1d(np.arange(len(frames)), odd)
