"""Hold the working samples, in memory or, for long recordings, in a temporary file."""

import tempfile
import weakref

import numpy as np

# Bytes: some 40 minutes of 64 channels, so that most recordings touch no disk.
_LARGEST_IN_MEMORY = 2**27


class SampleStore:
    """An array of shape (epoch, channel, time) that is written and read by ranges of time."""

    def __init__(self, n_epochs: int, n_channels: int, n_samples: int) -> None:
        self._shape = n_samples, n_epochs, n_channels
        self._array = None
        n_bytes = 8 * n_samples * n_epochs * n_channels
        if n_epochs > 1 or n_bytes <= _LARGEST_IN_MEMORY:
            self._array = np.empty((n_epochs, n_channels, n_samples))
        else:
            self._file = tempfile.TemporaryFile(prefix="mne-adaptspec-")
            weakref.finalize(self, self._file.close)

    def write(self, start: int, epochs: slice, values: np.ndarray) -> None:
        """Keep ``values`` as the samples from ``start`` on."""
        if self._array is not None:
            self._array[epochs, :, start : start + values.shape[-1]] = values
            return
        try:
            self._file.seek(8 * start * self._shape[2])
            self._file.write(values[0].T.tobytes())
            self._file.flush()
        except OSError as error:
            raise OSError(
                f"Could not keep the resampled recording in {tempfile.gettempdir()} ({error}). "
                "Set TMPDIR to a folder with more room."
            ) from error

    def read(self, start: int, stop: int) -> np.ndarray:
        """Give samples ``start:stop``, which the caller must not change."""
        if self._array is not None:
            return self._array[..., start:stop]
        # A map for each read: pages are let go with it, and threads share no file position.
        return np.memmap(self._file, float, "r", shape=self._shape)[start:stop].transpose(1, 2, 0)
