"""From arrays to `vectors` and back: one at a time, or through a view whose elements are vectors."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array
from numpy.typing import DTypeLike, NDArray

from qmgp_cli.numerics.compiler.jit import kernel
from qmgp_cli.numerics.compiler.vectors import INDEX, Vector

LINE_BYTES = 64
STRIP = LINE_BYTES // 4
DOUBLES = LINE_BYTES // 8
"""The lanes of a vector that fills a cache line: of float32, which is called a strip, and of float64."""
LANES = 2 * STRIP
"""Those of a row. Its two strips hide each other's latency."""

_STRIP = Vector(types.float32, STRIP)
_ROW = Vector(types.float32, LANES)
_ROWS = types.Array(types.float32, 2, "C")


@kernel
def aligned(size: int) -> NDArray:
    """An empty float32 array that starts on a cache line. A vector that straddles two takes twice as long to load."""
    spare = np.empty(size + STRIP, np.float32)
    skip = (STRIP - np.int64(spare.ctypes.data // 4 % STRIP)) % STRIP
    return spare[skip : skip + size]


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray:
    """The same of any shape and floats, outside kernels."""
    uncompiled = inspect.unwrap(aligned)
    return uncompiled(math.prod(shape) * np.dtype(dtype).itemsize // 4).view(dtype).reshape(shape)


def padded(values: NDArray) -> NDArray[np.float32]:
    """With the last entry of the last axis repeated, so that `blocks` can take it."""
    count = values.shape[-1]
    found = aligned_empty((*values.shape[:-1], count + -count % STRIP), np.float32)
    found[..., :count] = values
    found[..., count:] = values[..., -1:]
    return found


def _is_flat(array: Any) -> bool:
    return bool(array.layout == "C" and array.dtype == types.float32)


def _pointer(context: Any, builder: ir.IRBuilder, kind: Any, array: ir.Value, index: ir.Value, width: int) -> ir.Value:
    """The address of array.flat[index : index + width], whose ends are checked if numba checks bounds."""
    fields = context.make_array(kind)(context, builder, array)
    for end in (0, width - 1) if context.enable_boundscheck else ():
        cgutils.do_boundscheck(context, builder, builder.add(index, index.type(end)), fields.nitems)
    first = builder.gep(fields.data, [index], inbounds=True)
    return builder.bitcast(first, ir.VectorType(ir.FloatType(), width).as_pointer()) if width > 1 else first


def _accessing(width: int, step: int) -> Callable[..., ir.Value | None]:
    """Code that takes an array and a place in `step`s, and loads a vector there, or stores one if that follows."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: list[ir.Value]) -> ir.Value | None:
        array, place, *value = arguments
        pointer = _pointer(context, builder, signature.args[0], array, builder.mul(place, place.type(step)), width)
        if not value:
            return builder.load(pointer, align=4)
        builder.store(*value, pointer, align=4)
        return None

    return generate


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """array[row], of an array of shape [rows, LANES]."""
    return _ROW(_ROWS, types.intp), _accessing(LANES, LANES)


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """array[row] = value"""
    return types.void(_ROWS, types.intp, _ROW), _accessing(LANES, LANES)


@intrinsic
def load_strip(_: Any, array: Any, start: Any) -> Any:
    """array.flat[start : start + STRIP]"""
    return (_STRIP(array, types.intp), _accessing(STRIP, 1)) if _is_flat(array) else None


@intrinsic
def store_strip(_: Any, array: Any, start: Any, value: Any) -> Any:
    """array.flat[start : start + STRIP] = value"""
    return (types.void(array, types.intp, _STRIP), _accessing(STRIP, 1)) if _is_flat(array) else None


@intrinsic
def load_number(_: Any, array: Any, index: Any) -> Any:
    """array.flat[index], without numba's test for a negative index."""
    return (types.float32(array, types.intp), _accessing(1, 1)) if _is_flat(array) else None


@intrinsic
def gather_fours(_: Any, array: Any, origin: Any, places: Any, start: Any) -> Any:
    """Four strips, the kth of which is array.flat[origin + k + places[start : start + STRIP]]."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: list[ir.Value]) -> ir.Value:
        def shuffle(left: ir.Value, right: ir.Value, lanes: range) -> ir.Value:
            return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(INDEX, len(lanes)), list(lanes)))

        numbers, first, indices, at = arguments
        parts = []
        for lane in range(STRIP):
            place = builder.load(_pointer(context, builder, places, indices, builder.add(at, at.type(lane)), 1))
            pointer = _pointer(context, builder, array, numbers, builder.add(first, builder.sext(place, at.type)), 4)
            parts.append(builder.load(pointer, align=4))
        while len(parts) > 2:
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts = [shuffle(left, right, range(2 * left.type.count)) for left, right in pairs]
        strips = [shuffle(parts[0], parts[1], range(k, 4 * STRIP, 4)) for k in range(4)]
        return context.make_tuple(builder, signature.return_type, strips)

    return types.UniTuple(_STRIP, 4)(array, types.intp, places, types.intp), generate


@intrinsic
def copy(_: Any, source: Any, start: Any, target: Any, at: Any, count: Any) -> Any:
    """target.flat[at : at + count] = source.flat[start : start + count]. As a loop it would take longer to compile."""

    def generate(context: Any, builder: ir.IRBuilder, _: Any, arguments: list[ir.Value]) -> None:
        read = _pointer(context, builder, source, arguments[0], arguments[1], 1)
        written = _pointer(context, builder, target, arguments[2], arguments[3], 1)
        cgutils.raw_memcpy(builder, written, read, arguments[4], 4)

    signature = types.void(source, types.intp, target, types.intp, types.intp)
    return (signature, generate) if _is_flat(source) and _is_flat(target) else None


@intrinsic
def blocks(_: Any, array: Any) -> Any:
    """A view of a C-contiguous array of floats, whose last axis is cut into vectors that fill a cache line."""
    if array.layout != "C" or not isinstance(array.dtype, types.Float):
        return None
    viewed = types.Array(Vector(array.dtype, 8 * LINE_BYTES // array.dtype.bitwidth), array.ndim, "C", aligned=False)
    return viewed(array), _viewing(array, viewed)


@intrinsic
def across(_: Any, array: Any, lanes: Any) -> Any:
    """A view of a C-contiguous float64 array [..., lane] without its last axis: of vectors, or else of numbers.

    `lanes` is a tuple with an entry for each, of which there are DOUBLES or one. So their number is part of its type.
    """
    if array.layout != "C" or array.dtype != types.float64 or len(lanes) not in (1, DOUBLES):
        return None
    element = Vector(types.float64, DOUBLES) if len(lanes) > 1 else types.float64
    viewed = types.Array(element, array.ndim - 1, "C", aligned=len(lanes) == 1)
    return viewed(array, lanes), _viewing(array, viewed)


def _viewing(array: Any, viewed: Any) -> Callable[..., ir.Value]:
    def generate(context: Any, builder: ir.IRBuilder, _: Any, arguments: list[ir.Value]) -> ir.Value:
        given = context.make_array(array)(context, builder, arguments[0])
        view = context.make_array(viewed)(context, builder)
        shape = cgutils.unpack_tuple(builder, given.shape)
        strides = cgutils.unpack_tuple(builder, given.strides)
        shape[-1] = builder.udiv(shape[-1], shape[-1].type(8 * LINE_BYTES // array.dtype.bitwidth))
        strides[-1] = strides[-1].type(LINE_BYTES)
        populate_array(
            view,
            data=builder.bitcast(given.data, view.data.type),
            shape=shape[: viewed.ndim],
            strides=strides[: viewed.ndim],
            itemsize=context.get_abi_sizeof(context.get_data_type(viewed.dtype)),
            meminfo=given.meminfo,
        )
        context.nrt.incref(builder, viewed, view._getvalue())
        return view._getvalue()

    return generate
