"""A vector of ``WIDTH`` numbers that compiled kernels compute with as if it were one.

The Gibbs sweep factorises thousands of tiny matrices. LAPACK spends its time on call overhead
there, and loops this short are not vectorised automatically. With one matrix in each lane, the
textbook algorithms run at the speed of the vector unit. LLVM lowers the type to whatever registers
the processor has.
"""

import operator
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, models, overload, register_model

from ..._core._jit import kernel

_Values: TypeAlias = Sequence[ir.Value]
# An intrinsic's signature and what emits its code, or None for types that it does not take.
_Lowering: TypeAlias = tuple[Signature, Callable[..., ir.Value]] | None

WIDTH = 16  # single-precision numbers in the widest vector registers
_CACHE_LINE = 64  # bytes
_LOW = 0.5**0.5  # the least mantissa, so that they lie evenly about 1


class Lanes(types.Type):
    """The numba type of ``WIDTH`` floats."""

    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, WIDTH))


def _address(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: _Values
) -> ir.Value:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, args[0])
    index = [
        context.cast(builder, value, kind, types.intp)
        for value, kind in zip(cgutils.unpack_tuple(builder, args[1]), index_type, strict=True)
    ]
    first = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(first, context.get_value_type(Lanes(array_type.dtype)).as_pointer())


def _repeat(context: BaseContext, builder: ir.IRBuilder, lanes: Lanes, value: ir.Value) -> ir.Value:
    empty = ir.Constant(context.get_value_type(lanes), None)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None)
    return builder.shuffle_vector(first, empty, zeros)


@intrinsic
def load(_: Context, array: types.Array, index: types.BaseTuple) -> _Lowering:
    """Read ``WIDTH`` values along the last axis of a C-ordered array, from ``index`` on."""

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: _Values
    ) -> ir.Value:
        return builder.load(_address(context, builder, signature, args), align=4)

    return (Lanes(array.dtype)(array, index), build) if array.layout == "C" else None


@intrinsic
def store(_: Context, array: types.Array, index: types.BaseTuple, value: Lanes) -> _Lowering:
    """Write ``WIDTH`` values along the last axis of a C-ordered array, from ``index`` on."""

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: _Values
    ) -> ir.Value:
        builder.store(args[2], _address(context, builder, signature, args), align=4)
        return context.get_dummy_value()

    return (types.void(array, index, Lanes(array.dtype)), build) if array.layout == "C" else None


@intrinsic
def spread(_: Context, array: types.Array, index: types.BaseTuple) -> _Lowering:
    """Put ``array[index]`` in every lane."""

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: _Values
    ) -> ir.Value:
        element = context.get_value_type(array.dtype).as_pointer()
        address = builder.bitcast(_address(context, builder, signature, args), element)
        return _repeat(context, builder, signature.return_type, builder.load(address))

    return Lanes(array.dtype)(array, index), build


@intrinsic
def constant(_: Context, like: types.Array, number: types.Number) -> _Lowering:
    """Put a number in every lane, at the precision of the array ``like``."""

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: _Values
    ) -> ir.Value:
        value = context.cast(builder, args[1], signature.args[1], like.dtype)
        return _repeat(context, builder, signature.return_type, value)

    return Lanes(like.dtype)(like, number), build


@intrinsic
def root(_: Context, value: Lanes, floor: Lanes) -> _Lowering:
    """Take the square root of each lane, or of ``floor`` where rounding has left less."""

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: _Values
    ) -> ir.Value:
        vector = args[0].type
        name = f"llvm.sqrt.v{WIDTH}f{value.dtype.bitwidth}"
        sqrt = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector]), name
        )
        return builder.call(sqrt, [builder.select(builder.fcmp_ordered(">", *args), *args)])

    return value(value, floor), build


@intrinsic
def ordered(_: Context, left: Lanes, right: Lanes) -> _Lowering:
    """Give the lesser and the greater of each lane. Neither may be NaN."""

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: _Values
    ) -> ir.Value:
        # A comparison and a choice would become a masked store, which some processors run slowly.
        kind, ends = ir.FunctionType(args[0].type, [args[0].type] * 2), []
        for name in ("minnum", "maxnum"):
            name = f"llvm.{name}.v{WIDTH}f{left.dtype.bitwidth}"
            function = cgutils.get_or_insert_function(builder.module, kind, name)
            ends.append(builder.call(function, args, fastmath=("nnan", "nsz")))
        return context.make_tuple(builder, signature.return_type, ends)

    return types.UniTuple(left, 2)(left, right), build


@intrinsic
def split(_: Context, value: Lanes) -> _Lowering:
    """Give the power of two of each positive double, and its mantissa, from 0.71 to 1.41."""

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: _Values
    ) -> ir.Value:
        floats, integers = args[0].type, ir.VectorType(ir.IntType(64), WIDTH)

        def bits(number: float) -> ir.Constant:
            return integers([int(np.float64(number).view(np.int64))] * WIDTH)

        shifted = builder.add(builder.bitcast(args[0], integers), builder.sub(bits(1), bits(_LOW)))
        mantissa = builder.add(builder.and_(shifted, integers([2**52 - 1] * WIDTH)), bits(_LOW))
        # Few processors convert 64-bit integers in lanes, so these become the last digits of 2**52.
        exponent = builder.or_(builder.lshr(shifted, integers([52] * WIDTH)), bits(2.0**52))
        exponent = builder.fsub(builder.bitcast(exponent, floats), floats([2.0**52 + 1023] * WIDTH))
        parts = [exponent, builder.bitcast(mantissa, floats)]
        return context.make_tuple(builder, signature.return_type, parts)

    return (types.UniTuple(value, 2)(value), build) if value.dtype == types.float64 else None


@intrinsic
def total(_: Context, value: Lanes) -> _Lowering:
    """Add up the lanes."""

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: _Values
    ) -> ir.Value:
        vector, width = args[0], WIDTH
        while width > 1:
            width //= 2
            order = ir.VectorType(ir.IntType(32), width)
            low, high = (
                builder.shuffle_vector(vector, vector, order(list(range(first, first + width))))
                for first in (0, width)
            )
            vector = builder.fadd(low, high)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return value.dtype(value), build


@kernel
def workspace(like: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Allocate at the precision of ``like``, aligned so that no vector straddles cache lines."""
    size = 1
    for length in shape:
        size *= length
    room = np.empty(size + WIDTH, like.dtype)
    start = (_CACHE_LINE - np.int64(room.ctypes.data) % _CACHE_LINE) // room.itemsize
    return room[start : start + size].reshape(shape)


aligned = workspace.py_func  # type: ignore[attr-defined]  # the same, outside a kernel


def _define(instruction: str, *operators: Callable[..., object]) -> None:
    @intrinsic
    def apply(_: Context, left: Lanes, right: Lanes) -> _Lowering:
        def build(
            context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: _Values
        ) -> ir.Value:
            return getattr(builder, instruction)(*args, flags=("contract",))

        return left(left, right), build

    def select(left, right):  # type: ignore[no-untyped-def]  # numba compares the two signatures
        if isinstance(left, Lanes) and left == right:
            return lambda left, right: apply(left, right)
        return None

    for function in operators:
        overload(function)(select)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul)
_define("fdiv", operator.truediv)
