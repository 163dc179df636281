"""Round draws to the digits that mean something, so that they compress well.

Draws differ from each other by their posterior spread, and digits far below it are only noise. A
step of ``s`` standard deviations adds ``s**2 / 12`` to their variance, and leaves their mean. The
spread is measured within a block, where it is less than the posterior's.
"""

import numpy as np

from ..._core._types import State
from ._tables import single

# In standard deviations. The envelope's is finer, as segments share much of their error, and their
# differences are known better than they are.
_STEPS = {"loadings": 0.9, "drift": 0.8, "envelope": 0.45}
_TERM_STEP = 1.0  # at most: it is rounded down to a power of two
# Coherent components share their errors, so what sets them apart is known far better than each.
# Below this share of power that is a component's own, its steps shrink with the share's root.
_COHERENT = 0.1
# Bits kept after the leading one. A gain moves by under 1.6%, and its grid has steps of 5% or more.
# A pattern's error stays 96 dB below it, which is less than single precision does to a matrix.
_FACTOR_BITS = {"gains": 5, "patterns": 15, "turns": 7, "spectra": 15}
_BLOCK_BITS = {"mixing": 15, "refinement": 15, "noise": 15}  # likewise
_STEP_BITS = 3  # any step near the wanted one will do
_OFFSET = 128  # added to the codes, so that nearly all fit in one byte
_LARGEST_CODE = 30_000  # with the offset and a rounded step, it fits in 16 bits


def round_block(state: State) -> State:
    """Round the state of a `Block` of the default model. A lone draw shows no spread, and stays."""
    if len(state["noise"]) < 2:
        return state
    fineness = np.sqrt(np.minimum(_own_shares(state) / _COHERENT, 1), dtype=np.float32)
    return {
        **state,
        **{name: _keep_bits(state[name], count) for name, count in _BLOCK_BITS.items()},
        **{name: _encode(state[name], _STEPS[name] * fineness) for name in _STEPS if name in state},
        "detail": state["detail"] | {"terms": _round_terms(state["detail"]["terms"])},
    }


def round_factor(state: State) -> State:
    """Round the state of a `MovingFactor`."""
    used = (name for name in _FACTOR_BITS if state[name] is not None)
    return {**state, **{name: _keep_bits(state[name], _FACTOR_BITS[name]) for name in used}}


def decode_block(state: State) -> State:
    """Turn any codes of `round_block` into values."""
    coded = [name for name in _STEPS if isinstance(state.get(name), dict)]
    return {**state, **{name: _decode(**state[name]) for name in coded}}


def count_factors(state: State) -> int:
    """Count a block's factors without decoding it."""
    loadings = state["loadings"]
    return int((loadings["codes"] if isinstance(loadings, dict) else loadings).shape[3])


def _own_shares(state: State) -> np.ndarray:
    """Give about the least share of each component's power that no other has, in any band."""
    shares, detail = state["noise"].mean(axis=0), state["detail"]
    levels = np.einsum("gdbii->gdbi", detail["terms"]).mean(axis=1, dtype=float)
    shares[detail["members"]] *= np.exp(levels.min(axis=(1, 2), initial=0))[:, None]
    return shares


def _encode(values: np.ndarray, widths: np.ndarray) -> State:
    """Give (segment, draw, basis, ..., component) as multiples of steps (segment, component).

    ``widths`` (component,) are those in standard deviations. The codes have the basis first, as
    neighbours of like size compress better.
    """
    flat = single(values).reshape(*values.shape[:2], -1, values.shape[-1])
    departures = flat - flat.mean(axis=1, keepdims=True)
    squares = np.einsum("sdmp,sdmp->sp", departures, departures)
    spread = np.sqrt(squares / ((flat.shape[1] - 1) * flat.shape[2]))
    finest = max(flat.max(), -flat.min()) / _LARGEST_CODE + np.finfo(np.float32).tiny
    steps = _keep_bits(np.maximum(widths * spread, finest), _STEP_BITS)
    flat = flat * (1 / steps[:, None, None])
    flat += _OFFSET
    codes = np.moveaxis(np.rint(flat, out=flat).reshape(values.shape), 2, 0)
    dtype = np.uint8 if 0 <= flat.min() and flat.max() < 2 * _OFFSET else np.int16
    return {"codes": codes.astype(dtype, order="C"), "steps": steps}


def _decode(codes: np.ndarray, steps: np.ndarray) -> np.ndarray:
    values = np.moveaxis(codes, 0, 2).astype(np.float32, order="C")
    values -= _OFFSET
    values *= np.expand_dims(steps, tuple(range(1, values.ndim - 1)))
    return values


def _round_terms(terms: np.ndarray) -> np.ndarray:
    """Clear the last bits of (group, draw, ...) in half precision, each term by its own spread.

    A step cannot be shared here: the link to a strong line is known far better than its neighbours.
    """
    by_draw = terms.swapaxes(0, 1).reshape(terms.shape[1], -1)
    used = np.flatnonzero(np.bitwise_or.reduce(by_draw.view(np.uint16)))
    values = by_draw.take(used, axis=1).astype(np.float32)
    spread = np.maximum(values.std(axis=0, ddof=1), np.finfo(np.float16).smallest_subnormal)
    steps = np.exp2(np.floor(np.log2(_TERM_STEP * spread)))
    rounded = np.zeros_like(by_draw)
    rounded[:, used] = np.rint(values / steps) * steps + 0  # which turns -0 into 0
    return np.ascontiguousarray(rounded.reshape(terms.swapaxes(0, 1).shape).swapaxes(0, 1))


def _keep_bits(values: np.ndarray, count: int) -> np.ndarray:
    """Round floats to ``count`` bits after the leading one."""
    cleared = np.finfo(values.dtype).nmant - count
    bits = values.view(f"u{values.itemsize}") + (1 << cleared - 1)
    return (bits >> cleared << cleared).view(values.dtype)
