"""Stretches: the working samples of the good spans, cleaned, resampled and scaled."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ._drift import without_drift
from ._falls import Lags
from ._input import PIECE, Input, pieces
from ._mains import without_mains
from ._resample import Resampler
from ._spans import Span
from ._stimulation import Lines, without_stimulation
from ._store import SampleStore

_FEWEST_READ = 256  # working samples at a time, however many the series: enough for a spectrum
_SLIVER = 3  # samples; a cut this near an end would leave a segment with no Fourier bin


@dataclass(frozen=True, eq=False)
class Stretch:
    """Unbroken working samples that stand for the input from ``tmin`` up to ``tmax``."""

    n_samples: int
    tmin: float
    tmax: float
    _first_time: float
    _rate: float
    _store: SampleStore
    _offset: int
    _channels: np.ndarray
    _mean: np.ndarray
    _factor: np.ndarray
    lags: Lags = field(default_factory=Lags)  # none, until `Recording.time_falls` has the cuts

    def read(self, start: int, stop: int, epochs: slice = slice(None)) -> np.ndarray:
        """Give a new array (epoch, channel, time) of about unit variance."""
        if not 0 <= start <= stop <= self.n_samples:
            raise IndexError(f"Samples {start}:{stop} are not within 0:{self.n_samples}.")
        values = self._store.read(self._offset + start, self._offset + stop)
        values = np.ascontiguousarray(values[epochs, self._channels])
        values -= self._mean[epochs, :, np.newaxis]
        values *= self._factor[epochs, :, np.newaxis]
        return values

    def time(self, sample: ArrayLike) -> np.ndarray:
        """Give the times of working samples, in seconds on ``inst.times``."""
        return np.minimum(self._first_time + np.asarray(sample) / self._rate, self.tmax)

    def seconds(self, edges: np.ndarray, delay: int = 0) -> np.ndarray:
        """Give the times of segments' edges, with cuts moved ``delay`` samples earlier.

        Falls also lose their ``lags``. The ends of the stretch are those of the input.
        """
        times = self.time(self.lags.removed(edges - delay))
        cuts = np.where(edges == self.n_samples, self.tmax, times)
        return np.where(edges == 0, self.tmin, cuts)

    def samples(self, cuts: np.ndarray) -> np.ndarray:
        """Give the working samples of those ``cuts``, in seconds, that fall within the stretch."""
        inside = cuts[(cuts > self.tmin) & (cuts < self.tmax)]
        samples = self.lags.added((inside - self.time(0)) * self._rate)
        samples = np.unique(np.round(samples).astype(int))
        return samples[(samples > _SLIVER) & (samples < self.n_samples - _SLIVER)]


def condition(
    data: Input,
    spans: list[Span],
    resampler: Resampler,
    lines: Lines,
    fmin: float,
    flat: np.ndarray,
    channels: np.ndarray,
) -> tuple[list[Stretch], np.ndarray]:
    """Compute the working samples once, and give them as stretches, with each channel's scale."""
    lengths = [resampler.n_outputs(stop - start) for start, stop in spans]
    offsets = np.cumsum([0, *lengths]).tolist()
    store = SampleStore(data.n_epochs, flat.shape[1], offsets[-1])
    means = np.zeros((len(spans), *flat.shape))
    for index, span in enumerate(spans):
        for batch in data.batches():
            for start, values in _working_pieces(data, span, batch, resampler, lines, fmin):
                store.write(offsets[index] + start, batch, values)
                if fmin == 0:  # otherwise the offset has gone with the drift
                    means[index, batch] += values.sum(axis=-1) / lengths[index]

    scale = _robust_scale(store, offsets, means, flat)[channels]
    factor = ~flat[:, channels] / scale
    stretches = [
        Stretch(
            n_samples=lengths[index],
            tmin=data.time(start),
            tmax=data.time(stop),
            _first_time=data.time(start) + resampler.warm_up / resampler.rate,
            _rate=resampler.rate,
            _store=store,
            _offset=offsets[index],
            _channels=channels,
            _mean=means[index][:, channels],
            _factor=factor,
        )
        for index, (start, stop) in enumerate(spans)
    ]
    return stretches, scale


def _working_pieces(
    data: Input, span: Span, batch: slice, resampler: Resampler, lines: Lines, fmin: float
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield a span's working samples piece by piece: lines out, resampled, drift out."""
    n_inputs = span[1] - span[0]
    n_outputs = resampler.n_outputs(n_inputs)
    size = PIECE // data.info["nchan"]

    def original(start: int, stop: int) -> np.ndarray:
        return data.read(span[0] + start, span[0] + stop, batch)

    cleaned = without_stimulation(original, n_inputs, lines, resampler)
    cleaned = without_mains(cleaned, n_inputs, lines.mains, data.sfreq, resampler.rate)

    def resampled(start: int, stop: int) -> np.ndarray:
        max_inputs = max(size, round(10 * data.sfreq)) if any(lines) else size
        return resampler.apply(cleaned, start, stop, max_inputs=max_inputs)

    read = without_drift(resampled, n_outputs, fmin, resampler.rate) if fmin else resampled
    for start, stop in pieces(0, n_outputs, size):
        yield start, read(start, stop)


def in_pieces(stretches: list[Stretch], n_series: int) -> Iterator[np.ndarray]:
    for stretch in stretches:
        for start, stop in pieces(0, stretch.n_samples, max(PIECE // n_series, _FEWEST_READ)):
            yield stretch.read(start, stop)


def _robust_scale(
    store: SampleStore, offsets: list[int], means: np.ndarray, flat: np.ndarray
) -> np.ndarray:
    """Give each channel's standard deviation, as its median size implies, whatever the bursts."""
    n_epochs, n_channels = flat.shape
    step = -(-offsets[-1] // max(2**14 // n_epochs, 16))
    parts = []
    for index, mean in enumerate(means):
        for start, stop in pieces(offsets[index], offsets[index + 1], PIECE // flat.size):
            values = store.read(start, stop)[..., -start % step :: step]
            parts.append(np.abs(values - mean[..., np.newaxis]))
    sizes = np.concatenate(parts, axis=-1)
    scale = np.ones(n_channels)
    for channel in range(n_channels):
        live = sizes[~flat[:, channel], channel]
        if live.any():  # the times at which a channel rests say nothing of its size
            scale[channel] = np.median(live[live > 1e-9 * np.quantile(live, 0.99)]) / 0.6745
    return scale
