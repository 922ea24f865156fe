"""Arrays whose elements are vectors, so that a loop written for one series works on several at once.

A recursion over time cannot be vectorised along it, and a loop across a hundred draws is too short for the compiler to
do well. A vector fills a cache line, and LLVM splits it to suit the processor. Vectors do arithmetic and compare, with
each other and with numbers. Comparisons give masks, which `&` joins and `where` takes in place of a branch.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable
from numba.np.arrayobj import populate_array
from numpy.typing import DTypeLike, NDArray

LINE_BYTES = 64
DOUBLES = LINE_BYTES // 8
SINGLES = LINE_BYTES // 4
"""The lanes of a vector of float64, and of float32."""


class _Lanes(types.Type):
    """A vector of floats, or a mask."""

    def __init__(self, element: Any, width: int) -> None:
        self.element = element
        self.width = width
        super().__init__(name=f"lanes({element}, {width})")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Float) else None

    def unify(self, context: Any, other: Any) -> Any:
        """So a sum may start as the number 0."""
        return self if isinstance(other, types.Float) else None


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.element).get_value_type(), lanes.width))


@lower_cast(types.Number, _Lanes)
def _in_every_lane(context: Any, builder: ir.IRBuilder, source: Any, lanes: _Lanes, number: ir.Value) -> ir.Value:
    index = ir.IntType(32)
    nothing = ir.Constant(context.get_value_type(lanes), None)
    first = builder.insert_element(nothing, context.cast(builder, number, source, lanes.element), index(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(index, lanes.width), None))


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray:
    """An array that starts on a cache line. A vector that straddles two takes twice as long to load."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    spare = np.empty(size + LINE_BYTES, np.uint8)
    skip = -spare.ctypes.data % LINE_BYTES
    return spare[skip : skip + size].view(dtype).reshape(shape)


def padded(values: NDArray) -> NDArray[np.float32]:
    """With the last entry of the last axis repeated, so that `blocks` can take it."""
    count = values.shape[-1]
    found = aligned_empty((*values.shape[:-1], count + -count % SINGLES), np.float32)
    found[..., :count] = values
    found[..., count:] = values[..., -1:]
    return found


@intrinsic
def blocks(_: Any, array: Any) -> Any:
    """A view of a C-contiguous float32 array, whose last axis is cut into vectors of SINGLES."""
    if array.layout != "C" or array.dtype != types.float32:
        return None
    viewed = types.Array(_Lanes(types.float32, SINGLES), array.ndim, "C", aligned=False)
    return viewed(array), _viewing(array, viewed)


@intrinsic
def across(_: Any, array: Any, lanes: Any) -> Any:
    """A view of a C-contiguous float64 array [..., lane] without its last axis: of vectors, or else of numbers.

    `lanes` is a tuple with an entry for each, of which there are DOUBLES or one. So their number is part of its type.
    """
    if array.layout != "C" or array.dtype != types.float64 or len(lanes) not in (1, DOUBLES):
        return None
    element = _Lanes(types.float64, DOUBLES) if len(lanes) > 1 else types.float64
    viewed = types.Array(element, array.ndim - 1, "C", aligned=len(lanes) == 1)
    return viewed(array, lanes), _viewing(array, viewed)


def _viewing(array: Any, viewed: Any) -> Callable[..., ir.Value]:
    def generate(context: Any, builder: ir.IRBuilder, _: Any, arguments: list[ir.Value]) -> ir.Value:
        given = context.make_array(array)(context, builder, arguments[0])
        view = context.make_array(viewed)(context, builder)
        shape = cgutils.unpack_tuple(builder, given.shape)
        strides = cgutils.unpack_tuple(builder, given.strides)
        shape[-1] = builder.udiv(shape[-1], shape[-1].type(SINGLES))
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


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """As NumPy's."""
    lanes = _Lanes(types.float32 if mask.width == SINGLES else types.float64, mask.width)

    def generate(_: Any, builder: ir.IRBuilder, __: Any, arguments: list[ir.Value]) -> ir.Value:
        return builder.select(*arguments)

    return lanes(mask, lanes, lanes), generate


def _binary(build: Callable[..., ir.Value], *functions: Callable[..., Any], is_mask: bool = False) -> None:
    """Define the functions for two vectors, and for a vector and a number."""

    def lanes_of(*both: Any) -> _Lanes | None:
        found = [each for each in both if not isinstance(each, types.Number)]
        return found[0] if found and isinstance(found[0], _Lanes) and found[0] == found[-1] else None

    def signature(left: Any, right: Any) -> Any:
        lanes = lanes_of(left, right)
        return lanes and (_Lanes(types.boolean, lanes.width) if is_mask else lanes)(left, right)

    def generate(context: Any, builder: ir.IRBuilder, given: Any, arguments: list[ir.Value]) -> ir.Value:
        pairs = zip(arguments, given.args, strict=True)
        return build(builder, *(context.cast(builder, *pair, lanes_of(*given.args)) for pair in pairs))

    for function in functions:
        type_callable(function)(lambda _: signature)
        for kinds in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
            lower_builtin(function, *kinds)(generate)


def minimum(first: Any, second: Any) -> Any:
    """Lane by lane, in a kernel. It is the first if either is NaN."""


def maximum(first: Any, second: Any) -> Any:
    """The same."""


_FUSED = ["contract"]
_binary(lambda builder, a, b: builder.fadd(a, b, flags=_FUSED), operator.add, operator.iadd)
_binary(lambda builder, a, b: builder.fsub(a, b, flags=_FUSED), operator.sub, operator.isub)
_binary(lambda builder, a, b: builder.fmul(a, b, flags=_FUSED), operator.mul, operator.imul)
_binary(lambda builder, a, b: builder.fdiv(a, b), operator.truediv)
_binary(lambda builder, a, b: builder.and_(a, b), operator.and_)
_binary(lambda builder, a, b: builder.fcmp_ordered(">", a, b), operator.gt, is_mask=True)
_binary(lambda builder, a, b: builder.fcmp_ordered(">=", a, b), operator.ge, is_mask=True)
_binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", b, a), b, a), minimum)
_binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", b, a), b, a), maximum)
