"""Find the folder in which an interrupted fit left its finished parts."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from . import __version__
from ._chunks import LONGEST
from .posterior._files import as_path
from .recording._recording import Recording


def checkpoint_folder(
    root: Any, recording: Recording, settings: Mapping[str, Any], seed: int, *, seed_is_free: bool
) -> tuple[Path, int]:
    """Give a folder of ``root`` that only these data and settings lead to, and the seed to use.

    A fit without a seed of the user's takes up the seed of the one that it resumes.
    """
    root = as_path(root)
    if root.exists() and not root.is_dir():
        raise NotADirectoryError(f"checkpoint must be a folder, but '{root}' is a file.")
    digest = hashlib.sha256(repr((__version__, sorted(settings.items()), recording.rate)).encode())
    digest.update(recording.scale.tobytes())
    for stretch in recording.stretches:
        digest.update(repr((stretch.tmin, stretch.tmax)).encode())
        for start in range(0, stretch.n_samples, LONGEST):
            digest.update(stretch.read(start, min(start + LONGEST, stretch.n_samples)).tobytes())
    prefix = f"fit-{digest.hexdigest()[:16]}-seed-"
    if seed_is_free and (earlier := sorted(root.glob(f"{prefix}[0-9]*"))):
        seed = int(earlier[0].name.removeprefix(prefix))
    return root / f"{prefix}{seed}", seed
