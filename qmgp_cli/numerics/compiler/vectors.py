"""Vectors of floats that kernels compute with like numbers. `simd` takes them from arrays, and puts them back.

Left to itself, the compiler keeps a short loop's running sums in memory, and cannot vectorise a recursion along time.
A vector stays in registers, and LLVM splits it to suit the processor. Vectors do arithmetic and compare, with each
other and with numbers, which count in every lane. Comparisons give masks, which `&` joins and `where` takes in place
of a branch.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable

NUMBER_MASK = 511
"""The last bits of a float that `largest_numbered` gives up to hold its number."""
INDEX = ir.IntType(32)


class Vector(types.Type):
    """Numba's type for so many floats, or for a mask."""

    def __init__(self, element: Any, width: int) -> None:
        self.element = element
        self.width = width
        super().__init__(name=f"vector({element}, {width})")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Float) else None

    def unify(self, context: Any, other: Any) -> Any:
        """So a sum may start as the number 0."""
        return self if isinstance(other, types.Float) else None


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.element).get_value_type(), vector.width))


def _in_every_lane(builder: ir.IRBuilder, number: ir.Value, width: int) -> ir.Value:
    first = builder.insert_element(ir.Constant(ir.VectorType(number.type, width), None), number, INDEX(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(INDEX, width), None))


@lower_cast(types.Number, Vector)
def _from_number(context: Any, builder: ir.IRBuilder, source: Any, vector: Vector, number: ir.Value) -> ir.Value:
    return _in_every_lane(builder, context.cast(builder, number, source, vector.element), vector.width)


def _call(builder: ir.IRBuilder, name: str, result: ir.Type, argument: ir.Value) -> ir.Value:
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(result, [argument.type]), name)
    return builder.call(function, [argument])


def _root(builder: ir.IRBuilder, vector: Vector, value: ir.Value) -> ir.Value:
    return _call(builder, f"llvm.sqrt.v{vector.width}f{vector.element.bitwidth}", value.type, value)


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    return vector(vector), lambda _, builder, __, arguments: _root(builder, vector, *arguments)


@intrinsic
def inverse_sqrt(_: Any, vector: Any) -> Any:
    """1 / √value in every lane, and 0 for infinity."""

    def generate(_: Any, builder: ir.IRBuilder, __: Any, arguments: list[ir.Value]) -> ir.Value:
        (value,) = arguments
        zero, one, infinity = (ir.Constant(value.type, [each] * vector.width) for each in (0.0, 1.0, math.inf))
        # Under fast maths the quotient is refined from an estimate, which turns 1/√∞ into NaN.
        is_infinite = builder.fcmp_ordered("==", value, infinity)
        return builder.select(is_infinite, zero, builder.fdiv(one, _root(builder, vector, value)))

    return vector(vector), generate


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """As NumPy's, in float32."""
    vector = Vector(types.float32, mask.width)
    return vector(mask, vector, vector), lambda _, builder, __, arguments: builder.select(*arguments)


@intrinsic
def largest_numbered(_: Any, vector: Any, start: Any) -> Any:
    """The largest absolute float32 as an integer that sorts as it does, with `start` + its lane under `NUMBER_MASK`."""
    width = vector.width
    integers = ir.VectorType(INDEX, width)

    def generate(_: Any, builder: ir.IRBuilder, __: Any, arguments: list[ir.Value]) -> ir.Value:
        kept = ir.Constant(integers, [0x7FFFFFFF - NUMBER_MASK] * width)
        numbers = builder.add(ir.Constant(integers, list(range(width))), _in_every_lane(builder, arguments[1], width))
        numbered = builder.or_(builder.and_(builder.bitcast(arguments[0], integers), kept), numbers)
        return _call(builder, f"llvm.vector.reduce.smax.v{width}i32", INDEX, numbered)

    return types.int32(vector, types.int32), generate


@intrinsic
def lane_sum(_: Any, vector: Any) -> Any:
    """The sum of the lanes, whose number is a power of two."""

    def generate(_: Any, builder: ir.IRBuilder, __: Any, arguments: list[ir.Value]) -> ir.Value:
        (value,) = arguments
        while half := value.type.count // 2:
            lanes = (ir.Constant(ir.VectorType(INDEX, half), list(range(at, at + half))) for at in (0, half))
            value = builder.fadd(*(builder.shuffle_vector(value, value, each) for each in lanes))
        return builder.extract_element(value, INDEX(0))

    return (vector.element(vector), generate) if isinstance(vector, Vector) else None


def minimum(first: Any, second: Any) -> Any:
    """Lane by lane, in a kernel. It is the first if either is NaN."""


def maximum(first: Any, second: Any) -> Any:
    """The same."""


def _binary(build: Callable[..., ir.Value], *functions: Callable[..., Any], is_mask: bool = False) -> None:
    """Define the functions for two vectors, and for a vector and a number."""

    def vector_of(*both: Any) -> Vector | None:
        found = [each for each in both if not isinstance(each, types.Number)]
        return found[0] if found and isinstance(found[0], Vector) and found[0] == found[-1] else None

    def signature(left: Any, right: Any) -> Any:
        vector = vector_of(left, right)
        return vector and (Vector(types.boolean, vector.width) if is_mask else vector)(left, right)

    def generate(context: Any, builder: ir.IRBuilder, given: Any, arguments: list[ir.Value]) -> ir.Value:
        pairs = zip(arguments, given.args, strict=True)
        return build(builder, *(context.cast(builder, *pair, vector_of(*given.args)) for pair in pairs))

    for function in functions:
        type_callable(function)(lambda _: signature)
        for kinds in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
            lower_builtin(function, *kinds)(generate)


_FUSED = ["contract"]
_binary(lambda builder, a, b: builder.fadd(a, b, flags=_FUSED), operator.add, operator.iadd)
_binary(lambda builder, a, b: builder.fsub(a, b, flags=_FUSED), operator.sub, operator.isub)
_binary(lambda builder, a, b: builder.fmul(a, b, flags=_FUSED), operator.mul, operator.imul)
_binary(lambda builder, a, b: builder.fdiv(a, b), operator.truediv, operator.itruediv)
_binary(lambda builder, a, b: builder.and_(a, b), operator.and_)
_binary(lambda builder, a, b: builder.fcmp_ordered(">", a, b), operator.gt, is_mask=True)
_binary(lambda builder, a, b: builder.fcmp_ordered(">=", a, b), operator.ge, is_mask=True)
_binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", b, a), b, a), minimum)
_binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", b, a), b, a), maximum)
