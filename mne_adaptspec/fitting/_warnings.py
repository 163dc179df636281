"""Hold back the warnings of a step that is repeated for many epochs, or that runs in a worker."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import mne


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Silence the log, and on leaving fill the list with the messages of the warnings."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        with mne.use_log_level("warning"):
            yield messages
    messages += [str(warning.message) for warning in caught]
