"""Write a fit's state to one HDF5 file and read it back, without pickle.

A state is a nested mapping of arrays, text, numbers, None and lists of those. Tuples come back as
lists. A mapping that is not a ``dict`` is taken to load lazily: it is written one item at a time,
and from a big file it comes back as a mapping that reads each item when asked.
"""

import contextlib
import json
import os
import shutil
import uuid
import zlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

import h5py
import numpy as np

from .. import __version__
from ._seal import is_sealed, seal
from ._types import PathLike, State

FORMAT = "mne-adaptspec"
FORMAT_VERSION = 2  # raised whenever an earlier release could not read what is written
LAZY_BYTES = 256 * 2**20  # once read: as much as a running fit keeps in memory
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_HDF5_VERSIONS = ("v110", "v110")  # earlier layouts spend kilobytes on each compressed array
# Bytes of an array that is compressed: less would gain nothing, and HDF5 limits a chunk's size.
_COMPRESSED = range(1024, 2**31)
_DAMAGE = (OSError, KeyError, ValueError, RuntimeError, TypeError, AttributeError)


def write_fit(fname: PathLike, kind: str, state: State, *, overwrite: bool) -> None:
    """Write ``state`` so that ``fname`` is either complete or as it was before."""
    if as_path(fname).suffix not in (".h5", ".hdf5"):
        raise ValueError(f"A fit is saved as HDF5: the name must end in .h5, got '{fname}'.")
    with replacing(fname, overwrite=overwrite) as scratch:
        with h5py.File(scratch, "w", libver=_HDF5_VERSIONS) as file:
            writer = _Writer()
            writer.write(file, "state", state)
            file.attrs.update(
                format=FORMAT,
                format_version=FORMAT_VERSION,
                kind=kind,
                written_by=__version__,
                checksum=writer.checksum,
                n_bytes=writer.n_bytes,
            )
        seal(scratch)


def read_state(fname: PathLike) -> tuple[str, State]:
    """Return the kind of fit in a file and its state."""
    path = _existing(fname)
    with reporting_damage(path):
        is_checked = is_sealed(path)
    header = _read_header(path)
    with reporting_damage(path), h5py.File(path, "r") as file:
        if not is_checked and _checksum(file["state"], 0) != header["checksum"]:
            raise OSError("its checksum is wrong")
        n_bytes = header.get("n_bytes", path.stat().st_size)  # format 1 is not compressed
        return str(header["kind"]), _read(file["state"], lazy=n_bytes > LAZY_BYTES)


def peek_state(fname: PathLike, members: Sequence[str]) -> tuple[str, State]:
    """Return the kind, and those of some members such as ``"a/b"`` that it has, unchecked."""
    path = _existing(fname)
    header = _read_header(path)
    with reporting_damage(path), h5py.File(path, "r") as file:
        state = file["state"]
        found = {name: _read(state[name], lazy=False) for name in members if name in state}
        return str(header["kind"]), found


def _existing(fname: PathLike) -> Path:
    if not (path := as_path(fname).resolve()).is_file():
        raise FileNotFoundError(f"There is no file '{fname}'.")
    return path


def _read_header(path: Path) -> State:
    """Refuse a file of another program, or of a later format."""
    with open(path, "rb") as stream:
        if not _HDF5_SIGNATURE.startswith(stream.read(len(_HDF5_SIGNATURE))):
            raise _foreign(path)
    with reporting_damage(path), h5py.File(path, "r") as file:
        header = dict(file.attrs)
    if str(header.get("format")) != FORMAT:
        raise _foreign(path)
    version = header.get("format_version")
    if isinstance(version, np.integer) and version > FORMAT_VERSION:
        raise ValueError(
            f"'{path}' has format version {version}, written by mne-adaptspec "
            f"{header.get('written_by')}; this version ({__version__}) reads up to format "
            f"{FORMAT_VERSION}. Upgrade mne-adaptspec."
        )
    return header


def as_path(fname: PathLike) -> Path:
    """Check that ``fname`` names a file, and expand ``~``."""
    if not isinstance(fname, str | os.PathLike):
        raise TypeError(f"fname must be a path, got {type(fname).__name__}.")
    return Path(fname).expanduser()


@contextlib.contextmanager
def replacing(fname: PathLike, *, overwrite: bool) -> Iterator[Path]:
    """Yield a scratch path, which becomes ``fname`` only if the block finishes."""
    path = as_path(fname).resolve()
    if path.is_dir():
        raise IsADirectoryError(f"'{fname}' is a folder. Give the name of a file.")
    if path.exists() and not overwrite:
        raise FileExistsError(f"'{fname}' exists. Pass overwrite=True to replace it.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder '{path.parent}' does not exist. Create it first.")
    if not os.access(path.parent, os.W_OK):
        raise PermissionError(f"The folder '{path.parent}' cannot be written. Choose another.")
    scratch = path.with_name(f".partial-{uuid.uuid4().hex[:12]}{path.suffix}")
    try:
        yield scratch
        with open(scratch, "rb+") as stream:
            os.fsync(stream.fileno())
        if path.exists():
            shutil.copymode(path, scratch)
        os.replace(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


@contextlib.contextmanager
def reporting_damage(path: PathLike) -> Iterator[None]:
    """Turn whatever a broken file raises into one error that says so."""
    try:
        yield
    except (PermissionError, BlockingIOError):
        raise
    except _DAMAGE as error:
        raise OSError(
            f"'{path}' is truncated or damaged ({error}). Copy it again, or repeat the fit."
        ) from error


def _foreign(path: Path) -> ValueError:
    return ValueError(
        f"'{path}' is not a fit saved by mne-adaptspec. Recordings, TFRs and connectivity are read "
        "by mne.io.read_raw, mne.time_frequency.read_tfrs and mne_connectivity.read_connectivity."
    )


class _Writer:
    """Writes values, and keeps a checksum by which a lazy reader recognises the file."""

    def __init__(self) -> None:
        self.checksum = self.n_bytes = 0

    def write(self, parent: h5py.Group, name: str, value: object) -> None:
        if isinstance(value, Mapping):
            group = self._group(parent, name, "dict" if isinstance(value, dict) else "lazy")
            keys = [key.item() if isinstance(key, np.generic) else key for key in value]
            self._json(group, "#keys", keys)
            for key in keys:
                self.write(group, _node_name(key), value[key])
        elif isinstance(value, np.ndarray) and value.dtype.kind == "U":
            self._json(parent, name, value.tolist()).attrs["type"] = "strings"
        elif isinstance(value, np.ndarray):
            self._array(parent, name, value)
        elif _is_plain(value):
            self._json(parent, name, value)
        elif not isinstance(value, list | tuple):
            raise TypeError(f"Cannot save '{name}', a {type(value).__name__}.")
        elif _is_ragged(value):
            group = self._group(parent, name, "ragged")
            self._array(group, "values", np.concatenate(value))
            self._array(group, "lengths", np.array([len(item) for item in value]))
        else:
            group = self._group(parent, name, "list")
            for index, item in enumerate(value):
                self.write(group, str(index), item)

    def _group(self, parent: h5py.Group, name: str, kind: str) -> h5py.Group:
        group = parent.create_group(name)
        group.attrs["type"] = kind
        return group

    def _array(self, parent: h5py.Group, name: str, array: np.ndarray) -> h5py.Dataset:
        if array.dtype.kind not in "biufc":
            raise TypeError(f"Cannot save '{name}', an array of {array.dtype}.")
        content = np.frombuffer(array.tobytes(), np.uint8)
        self.checksum = zlib.crc32(content.data, self.checksum)
        self.n_bytes += array.nbytes
        if array.nbytes not in _COMPRESSED:
            return parent.create_dataset(name, data=array)
        dataset = parent.create_dataset(
            name, array.shape, array.dtype, chunks=array.shape, shuffle=True, compression="gzip"
        )
        dataset.id.write_direct_chunk((0,) * array.ndim, _deflate(content, array.itemsize))
        return dataset

    def _json(self, parent: h5py.Group, name: str, value: object) -> h5py.Dataset:
        text = json.dumps(value, default=lambda scalar: scalar.item())
        dataset = self._array(parent, name, np.frombuffer(text.encode("ascii"), np.uint8))
        dataset.attrs["type"] = "json"
        return dataset


def _deflate(content: np.ndarray, itemsize: int) -> bytes:
    """Do as HDF5's shuffle and gzip filters do, but seek only runs of one byte.

    Draws repeat no longer strings, so this is both faster and smaller.
    """
    stream = zlib.compressobj(strategy=zlib.Z_RLE)
    planes = (content[byte::itemsize].tobytes() for byte in range(itemsize))
    parts = [stream.compress(plane) + stream.flush(zlib.Z_BLOCK) for plane in planes]
    return b"".join(parts) + stream.flush()


def _is_plain(value: object) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    return value is None or isinstance(
        value, str | int | float | np.bool_ | np.integer | np.floating
    )


def _is_ragged(items: Sequence[object]) -> bool:
    vectors = [item for item in items if isinstance(item, np.ndarray) and item.ndim == 1]
    return len(vectors) == len(items) and all(
        vector.dtype.kind in "biufc" and vector.dtype == vectors[0].dtype for vector in vectors
    )


def _node_name(key: object) -> str:
    """Name a mapping's item: HDF5 gives '/' and '.' a meaning, and channel names hold both."""
    if isinstance(key, str) and key:
        return quote(key, safe="").replace(".", "%2E")
    if isinstance(key, str | int):
        return f"#{key}"
    raise TypeError(f"Cannot save a key of type {type(key).__name__}.")


def _checksum(node: h5py.HLObject, so_far: int) -> int:
    """Repeat the writer's checksum of the values, in its order."""
    if isinstance(node, h5py.Dataset):
        return zlib.crc32(node[...].tobytes(), so_far)
    if (kind := node.attrs["type"]) == "ragged":
        names = ["values", "lengths"]
    elif kind == "list":
        names = list(map(str, range(len(node))))
    else:
        names = ["#keys", *map(_node_name, _read(node["#keys"], lazy=False))]
    for name in names:
        so_far = _checksum(node[name], so_far)
    return so_far


def _read(node: h5py.HLObject, *, lazy: bool) -> Any:  # noqa: ANN401  (the file decides)
    kind = node.attrs.get("type")
    if kind is None:
        return node[...]
    if kind in ("json", "strings"):
        value = json.loads(node[...].tobytes())
        return value if kind == "json" else np.array(value, dtype=str)
    if kind == "ragged":
        return np.split(node["values"][...], np.cumsum(node["lengths"][...])[:-1])
    if kind == "list":
        return [_read(node[str(index)], lazy=lazy) for index in range(len(node))]
    keys = _read(node["#keys"], lazy=False)
    if kind == "lazy" and lazy:
        return _LazyGroup(Path(node.file.filename), node.name, keys, node.file.attrs["checksum"])
    return {key: _read(node[_node_name(key)], lazy=lazy) for key in keys}


class _LazyGroup(Mapping[str | int, State]):
    """A mapping left on disk. It holds no open file, so it can be copied and sent to workers."""

    def __init__(self, path: Path, name: str, keys: list[str | int], checksum: int) -> None:
        self._path, self._name, self._checksum = path, name, checksum
        self._keys = dict.fromkeys(keys)

    def __iter__(self) -> Iterator[str | int]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def __getitem__(self, key: str | int) -> State:
        if key not in self._keys:
            raise KeyError(key)
        if self._path.is_file():
            name = _node_name(key.item() if isinstance(key, np.generic) else key)
            with reporting_damage(self._path), h5py.File(self._path, "r") as file:
                if file.attrs.get("checksum") == self._checksum:
                    return _read(file[self._name][name], lazy=True)
        raise OSError(
            f"This fit keeps its draws in '{self._path}', which has been moved or replaced since "
            "it was read. Read the fit again."
        )
