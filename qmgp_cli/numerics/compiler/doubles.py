"""Arrays whose elements are vectors of WIDTH double-precision numbers, so that one loop works on so many series.

A recursion over time cannot be vectorised along it, and its matrices are too small to gain from that. Written for
scalars and given these arrays, the same code runs WIDTH recursions at once. LLVM splits the vectors to suit the
processor. They add, subtract, multiply and divide, with each other and with numbers.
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
from numba.extending import intrinsic, lower_cast, models, overload, register_model
from numba.np.arrayobj import populate_array
from numpy.typing import NDArray

WIDTH = 8
_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"float64x{WIDTH}")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Float) else None

    def unify(self, context: Any, other: Any) -> Any:
        """A sum may start as the number 0."""
        return self if isinstance(other, types.Float) else None


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: _LanesType) -> None:
        super().__init__(manager, lanes_type, _DOUBLES)


_lanes = _LanesType()


@lower_cast(types.Number, _LanesType)
def _in_every_lane(context: Any, builder: ir.IRBuilder, source: Any, _: Any, number: ir.Value) -> ir.Value:
    index = ir.IntType(32)
    number = context.cast(builder, number, source, types.float64)
    first = builder.insert_element(ir.Constant(_DOUBLES, None), number, index(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(index, WIDTH), None))


@intrinsic
def vectors(_: Any, array: Any, lanes: Any) -> Any:
    """A view of a C-contiguous float64 array [..., lane] without its last axis: of vectors, or else of numbers.

    `lanes` is a tuple with an entry for each, of which there are WIDTH or one. So their number is part of its type.
    """
    if array.layout != "C" or array.dtype != types.float64 or len(lanes) not in (1, WIDTH):
        return None
    viewed = types.Array(_lanes if len(lanes) > 1 else types.float64, array.ndim - 1, "C", aligned=len(lanes) == 1)

    def generate(context: Any, builder: ir.IRBuilder, _: Any, arguments: list[ir.Value]) -> ir.Value:
        given = context.make_array(array)(context, builder, arguments[0])
        view = context.make_array(viewed)(context, builder)
        populate_array(
            view,
            data=builder.bitcast(given.data, view.data.type),
            shape=cgutils.unpack_tuple(builder, given.shape)[:-1],
            strides=cgutils.unpack_tuple(builder, given.strides)[:-1],
            itemsize=8 * len(lanes),
            meminfo=given.meminfo,
        )
        context.nrt.incref(builder, viewed, view._getvalue())
        return view._getvalue()

    return viewed(array, lanes), generate


def aligned_zeros(*shape: int) -> NDArray[np.float64]:
    """An array that starts on a cache line. A vector that straddles two takes twice as long to load."""
    size = math.prod(shape)
    spare = np.zeros(size + WIDTH)
    skip = -spare.ctypes.data // 8 % WIDTH
    return spare[skip : skip + size].reshape(shape)


def _define(python_operators: tuple[Callable[..., Any], ...], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: ir.IRBuilder, _: Any, arguments: list[ir.Value]) -> ir.Value:
            both = (context.cast(builder, *each, _lanes) for each in zip(arguments, (left, right), strict=True))
            return getattr(builder, instruction)(*both, flags=["contract"])

        return _lanes(left, right), generate

    def choose(left: Any, right: Any) -> Any:
        fit = all(isinstance(each, _LanesType | types.Number) for each in (left, right))
        return (lambda left, right: apply(left, right)) if fit and _lanes in (left, right) else None

    for python_operator in python_operators:
        overload(python_operator, strict=False)(choose)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
_define((operator.truediv,), "fdiv")
