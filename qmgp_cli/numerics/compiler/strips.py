"""What else can be done with the strips of `simd`, beyond their arithmetic."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from qmgp_cli.numerics.compiler.simd import STRIP, STRIP_TYPE, flat_pointer, in_every_lane

NUMBER_MASK = 511
"""The last bits of a float that `largest_numbered` gives up to hold its number."""

_INDEX = ir.IntType(32)
_FLOATS = ir.VectorType(ir.FloatType(), STRIP)
_INTEGERS = ir.VectorType(_INDEX, STRIP)


def _call(builder: ir.IRBuilder, name: str, result: ir.Type, *arguments: ir.Value) -> ir.Value:
    signature = ir.FunctionType(result, [each.type for each in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _shuffle(builder: ir.IRBuilder, first: ir.Value, second: ir.Value, lanes: range) -> ir.Value:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, len(lanes)), list(lanes)))


@intrinsic
def strip_of(_: Any, number: Any) -> Any:
    """A strip with this number in every lane."""

    def generate(_: Any, builder: ir.IRBuilder, __: Any, arguments: list[ir.Value]) -> ir.Value:
        return in_every_lane(builder, arguments[0], _FLOATS)

    return STRIP_TYPE(types.float32), generate


@intrinsic
def sqrt(_: Any, strip: Any) -> Any:
    def generate(_: Any, builder: ir.IRBuilder, __: Any, arguments: list[ir.Value]) -> ir.Value:
        return _call(builder, f"llvm.sqrt.v{STRIP}f32", _FLOATS, *arguments)

    return STRIP_TYPE(STRIP_TYPE), generate


@intrinsic
def minimum(_: Any, first: Any, second: Any) -> Any:
    def generate(_: Any, builder: ir.IRBuilder, __: Any, arguments: list[ir.Value]) -> ir.Value:
        return builder.select(builder.fcmp_ordered("<", *arguments), *arguments)

    return STRIP_TYPE(STRIP_TYPE, STRIP_TYPE), generate


@intrinsic
def gather_fours(_: Any, array: Any, origin: Any, places: Any, start: Any) -> Any:
    """Four strips, the kth of which is array.flat[origin + k + places[start : start + STRIP]]."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: list[ir.Value]) -> ir.Value:
        numbers, first, indices, at = arguments
        four = ir.VectorType(ir.FloatType(), 4).as_pointer()
        parts = []
        for lane in range(STRIP):
            place = builder.load(flat_pointer(context, builder, places, indices, builder.add(at, at.type(lane))))
            pointer = flat_pointer(
                context, builder, array, numbers, builder.add(first, builder.sext(place, at.type)), 4
            )
            parts.append(builder.load(builder.bitcast(pointer, four), align=4))
        while len(parts) > 2:
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts = [_shuffle(builder, left, right, range(2 * left.type.count)) for left, right in pairs]
        strips = [_shuffle(builder, parts[0], parts[1], range(k, 4 * STRIP, 4)) for k in range(4)]
        return context.make_tuple(builder, signature.return_type, strips)

    return types.UniTuple(STRIP_TYPE, 4)(array, types.intp, places, types.intp), generate


@intrinsic
def largest_numbered(_: Any, strip: Any, start: Any) -> Any:
    """The largest absolute value as an integer that sorts as it does, with `start` + its lane under `NUMBER_MASK`."""

    def generate(_: Any, builder: ir.IRBuilder, __: Any, arguments: list[ir.Value]) -> ir.Value:
        kept = ir.Constant(_INTEGERS, [0x7FFFFFFF - NUMBER_MASK] * STRIP)
        lanes = ir.Constant(_INTEGERS, list(range(STRIP)))
        numbers = builder.add(lanes, in_every_lane(builder, arguments[1], _INTEGERS))
        numbered = builder.or_(builder.and_(builder.bitcast(arguments[0], _INTEGERS), kept), numbers)
        return _call(builder, f"llvm.vector.reduce.smax.v{STRIP}i32", _INDEX, numbered)

    return types.int32(STRIP_TYPE, types.int32), generate
