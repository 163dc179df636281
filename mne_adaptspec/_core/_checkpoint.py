"""Find the folder in which an interrupted fit left its finished parts."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

from ._files import as_path
from ._types import PathLike


def checkpoint_folder(
    root: PathLike, content: Iterable[bytes], seed: int, *, seed_is_free: bool
) -> tuple[Path, int]:
    """Give a folder of ``root`` that only this ``content`` leads to, and the seed to use.

    A fit without a seed of the user's takes up the seed of the one that it resumes.
    """
    root = as_path(root).resolve()  # a fit reads from it later, from any working directory
    if root.exists() and not root.is_dir():
        raise NotADirectoryError(f"checkpoint must be a folder, but '{root}' is a file.")
    digest = hashlib.sha256()
    for part in content:
        digest.update(part)
    prefix = f"fit-{digest.hexdigest()[:16]}-seed-"
    if seed_is_free:
        ends = (path.name.removeprefix(prefix) for path in root.glob(f"{prefix}*") if path.is_dir())
        seed = int(min(filter(str.isdecimal, ends), default=seed))
    return root / f"{prefix}{seed}", seed
