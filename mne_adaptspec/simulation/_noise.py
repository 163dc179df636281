"""Gaussian noise with a given spectrum."""

from collections.abc import Callable

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

# The filter is circular. This many spare seconds keep the end unrelated to the start.
_SPARE_DURATION = 10.0


def colored_noise(
    gain: Callable[[np.ndarray], np.ndarray],
    shape: tuple[int, ...],
    sfreq: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw white noise of unit variance and filter it with the amplitude response ``gain(Hz)``."""
    n_fft = next_fast_len(shape[-1] + round(_SPARE_DURATION * sfreq), real=True)
    spectrum = rfft(rng.standard_normal((*shape[:-1], n_fft)))
    spectrum *= gain(rfftfreq(n_fft, 1 / sfreq))
    return irfft(spectrum, n_fft)[..., : shape[-1]]
