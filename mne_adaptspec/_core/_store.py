"""Keep a fit's finished parts: in memory while they are small, and on disk beyond that."""

import contextlib
import shutil
import tempfile
import weakref
from collections.abc import Iterator, Mapping, MutableMapping
from pathlib import Path
from typing import TypeVar

import numpy as np

from ._files import read_state, write_fit
from ._seal import is_sealed
from ._types import State

MEMORY_BYTES = 256 * 2**20  # several minutes of 64 channels, so that most fits touch no disk

Key = TypeVar("Key", str, int)


class Store(MutableMapping[Key, State]):
    """A mapping of states. With a ``folder``, every item is also saved, and found again later."""

    def __init__(self, folder: Path | None, key_type: type[Key]) -> None:
        self._folder, self._lasting = folder, folder is not None
        self._held: dict[Key, State] = {}
        self._held_bytes = 0
        self._keys: set[Key] = set()
        if folder is not None:
            folder.mkdir(parents=True, exist_ok=True)
            for path in folder.glob("[!.]*.h5"):
                with contextlib.suppress(OSError, ValueError):  # a stray file, or a damaged part
                    if self._path(key := key_type(path.stem)) == path and is_sealed(path):
                        self._keys.add(key)

    def __setitem__(self, key: Key, state: State) -> None:
        size = _size(state)
        fits = self._held_bytes + size <= MEMORY_BYTES
        if self._lasting or not fits:
            write_fit(self._path(key), "part", state, overwrite=True)
        if fits:
            self._held[key] = state
            self._held_bytes += size
        self._keys.add(key)

    def __getitem__(self, key: Key) -> State:
        if key not in self._keys:
            raise KeyError(key)
        if key in self._held:
            return self._held[key]
        if not (path := self._path(key)).is_file():
            raise FileNotFoundError(
                f"This fit keeps its draws in '{path.parent}', and {path.name} is gone from there. "
                "Repeat the fit, and save it before removing that folder."
            )
        return read_state(path)[1]

    def __delitem__(self, key: Key) -> None:
        self._keys.remove(key)
        self._held_bytes -= _size(self._held.pop(key, None))
        if self._folder is not None:
            self._path(key).unlink(missing_ok=True)

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def __iter__(self) -> Iterator[Key]:
        return iter(sorted(self._keys))

    def __len__(self) -> int:
        return len(self._keys)

    def __reduce__(self) -> tuple[type, tuple[dict[Key, State]]]:
        """Copy the items themselves: a temporary folder dies with the original."""
        return dict, (dict(self),)

    def _path(self, key: Key) -> Path:
        if self._folder is None:
            self._folder = Path(tempfile.mkdtemp(prefix="mne-adaptspec-"))
            weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        return self._folder / f"{key}.h5"


def _size(state: object) -> int:
    if isinstance(state, Mapping):
        return sum(map(_size, state.values()))
    return state.nbytes if isinstance(state, np.ndarray) else 0
