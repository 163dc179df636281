"""Measurement info as text, from which it comes back equal.

FIF rounds to single precision, and MNE's JSON form forgets sparse matrices and the types of arrays.
"""

import datetime
import json
from collections.abc import Callable
from typing import Any

import mne
import numpy as np
from scipy import sparse

_TAG = "#type"


def info_to_state(info: mne.Info) -> str:
    """Turn measurement info into text. Its ``temp``, which MNE never saves, is left out."""
    return json.dumps(_encode({key: value for key, value in info.items() if key != "temp"}))


def info_from_state(state: str) -> mne.Info:
    """Undo `info_to_state`. Format 1 holds MNE's own JSON form."""
    if not state.startswith(f'{{"{_TAG}"'):
        return mne.Info.from_json_dict(json.loads(state))
    return mne.Info(json.loads(state, object_hook=lambda node: _DECODERS[node[_TAG]](*node["of"])))


def _encode(value: Any) -> object:  # noqa: ANN401  (an Info holds anything)
    def tagged(kind: str, *parts: object) -> object:
        return {_TAG: kind, "of": list(map(_encode, parts))}

    if isinstance(value, np.generic):
        return _encode(value.item())
    if isinstance(value, np.ndarray):
        return tagged("array", value.ravel().tolist(), value.dtype.str, value.shape)
    if sparse.issparse(value):
        table = value.tocoo()
        return tagged("sparse", table.data, table.row, table.col, value.shape, value.format)
    if isinstance(value, mne.transforms.Transform):
        return tagged("transform", value["from"], value["to"], value["trans"])
    if isinstance(value, dict):
        return tagged("dict", *map(list, value.items()))
    if isinstance(value, datetime.date):
        return tagged("time" if isinstance(value, datetime.datetime) else "day", value.isoformat())
    if isinstance(value, tuple):
        return tagged("tuple", *value)
    if isinstance(value, bytes):
        return tagged("bytes", value.hex())
    if isinstance(value, list):
        return list(map(_encode, value))
    return value if value is None or isinstance(value, str | int | float) else str(value)


_DECODERS: dict[str, Callable[..., object]] = {
    "array": lambda values, dtype, shape: np.array(values, dtype).reshape(shape),
    "sparse": lambda data, row, col, shape, form: sparse.coo_array(
        (data, (row, col)), shape
    ).asformat(form),
    "transform": mne.transforms.Transform,
    "dict": lambda *items: dict(items),
    "time": datetime.datetime.fromisoformat,
    "day": datetime.date.fromisoformat,
    "tuple": lambda *items: items,
    "bytes": bytes.fromhex,
}
