"""Vectors of LANES or of STRIP single-precision numbers, that kernels can compute with like scalars.

Left to itself, the compiler keeps a short loop's running sums in memory; these types keep them in registers. LLVM
splits them to suit whatever the processor has.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import NDArray

from qmgp_cli.numerics.compiler.jit import kernel

LANES = 32
STRIP = 16

_VECTOR, _STRIP = (ir.VectorType(ir.FloatType(), width) for width in (LANES, STRIP))


class _VectorType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"float32x{width}")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector_type: _VectorType) -> None:
        super().__init__(manager, vector_type, ir.VectorType(ir.FloatType(), vector_type.width))


_vector = _VectorType(LANES)
STRIP_TYPE = _VectorType(STRIP)
_rows = types.Array(types.float32, 2, "C")


@kernel
def aligned(size: int) -> NDArray:
    """An empty array that starts on a cache line. A vector that straddles two takes twice as long to load."""
    spare = np.empty(size + 16, np.float32)
    skip = (16 - np.int64(spare.ctypes.data // 4 % 16)) % 16
    return spare[skip : skip + size]


def _constant(value: float) -> ir.Constant:
    return ir.Constant(_VECTOR, [value] * LANES)


def _row_pointer(context: Any, builder: ir.IRBuilder, array: ir.Value, row: ir.Value) -> ir.Value:
    first = flat_pointer(context, builder, _rows, array, builder.mul(row, row.type(LANES)), LANES)
    return builder.bitcast(first, _VECTOR.as_pointer())


def _is_flat(array: Any) -> bool:
    return bool(array.layout == "C" and array.dtype == types.float32)


def flat_pointer(
    context: Any, builder: ir.IRBuilder, array_type: Any, array: ir.Value, index: ir.Value, width: int = 1
) -> ir.Value:
    """The address of array.flat[index : index + width], whose ends are checked if numba checks bounds."""
    fields = context.make_array(array_type)(context, builder, array)
    for end in (0, width - 1) if context.enable_boundscheck else ():
        cgutils.do_boundscheck(context, builder, builder.add(index, index.type(end)), fields.nitems)
    return builder.gep(fields.data, [index], inbounds=True)


def in_every_lane(builder: ir.IRBuilder, number: ir.Value, vector: ir.VectorType) -> ir.Value:
    index = ir.IntType(32)
    first = builder.insert_element(ir.Constant(vector, None), number, index(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(index, vector.count), None))


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """array[row], of an array of shape [rows, LANES]."""

    def generate(context: Any, builder: ir.IRBuilder, _: Any, arguments: list[ir.Value]) -> ir.Value:
        return builder.load(_row_pointer(context, builder, *arguments), align=4)

    return _vector(_rows, types.intp), generate


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """array[row] = value"""

    def generate(context: Any, builder: ir.IRBuilder, _: Any, arguments: list[ir.Value]) -> None:
        builder.store(arguments[2], _row_pointer(context, builder, *arguments[:2]), align=4)

    return types.void(_rows, types.intp, _vector), generate


@intrinsic
def broadcast(_: Any, number: Any) -> Any:
    """A vector with this number in every lane."""

    def generate(_: Any, builder: ir.IRBuilder, __: Any, arguments: list[ir.Value]) -> ir.Value:
        return in_every_lane(builder, arguments[0], _VECTOR)

    return _vector(types.float32), generate


@intrinsic
def load_strip(_: Any, array: Any, start: Any) -> Any:
    """array.flat[start : start + STRIP]"""

    def generate(context: Any, builder: ir.IRBuilder, _: Any, arguments: list[ir.Value]) -> ir.Value:
        pointer = flat_pointer(context, builder, array, arguments[0], arguments[1], STRIP)
        return builder.load(builder.bitcast(pointer, _STRIP.as_pointer()), align=4)

    return (STRIP_TYPE(array, types.intp), generate) if _is_flat(array) else None


@intrinsic
def store_strip(_: Any, array: Any, start: Any, value: Any) -> Any:
    """array.flat[start : start + STRIP] = value"""

    def generate(context: Any, builder: ir.IRBuilder, _: Any, arguments: list[ir.Value]) -> None:
        pointer = flat_pointer(context, builder, array, arguments[0], arguments[1], STRIP)
        builder.store(arguments[2], builder.bitcast(pointer, _STRIP.as_pointer()), align=4)

    return (types.void(array, types.intp, STRIP_TYPE), generate) if _is_flat(array) else None


@intrinsic
def repeat(_: Any, array: Any, index: Any) -> Any:
    """A strip of array.flat[index]."""

    def generate(context: Any, builder: ir.IRBuilder, _: Any, arguments: list[ir.Value]) -> ir.Value:
        return in_every_lane(builder, builder.load(flat_pointer(context, builder, array, *arguments)), _STRIP)

    return (STRIP_TYPE(array, types.intp), generate) if _is_flat(array) else None


@intrinsic
def copy(_: Any, source: Any, start: Any, target: Any, at: Any, count: Any) -> Any:
    """target.flat[at : at + count] = source.flat[start : start + count]. As a loop it would take longer to compile."""

    def generate(context: Any, builder: ir.IRBuilder, _: Any, arguments: list[ir.Value]) -> None:
        read = flat_pointer(context, builder, source, *arguments[:2])
        cgutils.raw_memcpy(builder, flat_pointer(context, builder, target, *arguments[2:4]), read, arguments[4], 4)

    signature = types.void(source, types.intp, target, types.intp, types.intp)
    return (signature, generate) if _is_flat(source) and _is_flat(target) else None


@intrinsic
def inverse_sqrt(_: Any, value: Any) -> Any:
    """1 / √value in every lane, and 0 for infinity."""

    def generate(_: Any, builder: ir.IRBuilder, __: Any, arguments: list[ir.Value]) -> ir.Value:
        sqrt = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{LANES}f32"
        )
        # Under fast maths the quotient is refined from an estimate, which turns 1/√∞ into NaN.
        infinite = builder.fcmp_ordered("==", arguments[0], _constant(math.inf))
        return builder.select(infinite, _constant(0.0), builder.fdiv(_constant(1.0), builder.call(sqrt, arguments)))

    return _vector(_vector), generate


def _define(python_operator: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(_: Any, builder: ir.IRBuilder, __: Any, arguments: list[ir.Value]) -> ir.Value:
            return getattr(builder, instruction)(*arguments, flags=["contract"])

        return left(left, right), generate

    @overload(python_operator, strict=False)
    def _(left: Any, right: Any) -> Any:
        return (lambda left, right: apply(left, right)) if left == right and isinstance(left, _VectorType) else None


for _name, _instruction in {"add": "fadd", "mul": "fmul", "sub": "fsub", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)
