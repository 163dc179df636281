"""The progress bar, which shows only if MNE's logger would print."""

import logging
from collections.abc import Iterable
from typing import TypeVar

from tqdm.auto import tqdm

Step = TypeVar("Step")


def progress(
    steps: Iterable[Step], title: str, *, total: int | None = None, delay: float = 0.0
) -> Iterable[Step]:
    """Yield ``steps`` under a bar that appears after ``delay`` seconds."""
    quiet = not logging.getLogger("mne").isEnabledFor(logging.INFO)
    return tqdm(steps, title, total, leave=False, mininterval=1, disable=quiet, delay=delay)
