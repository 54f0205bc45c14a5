"""A row of 64 single-precision numbers as one value in a kernel, so that it stays in SIMD registers.

The compiler will not keep a loop's accumulators there unasked, which makes the window scan several
times slower. Every operation is plain IEEE arithmetic, lane by lane: all processors give the same bits.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 64
_intrinsic: Callable[..., Any] = intrinsic  # kernels call these without the first argument
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _row_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    first = builder.gep(array.data, [builder.mul(arguments[1], arguments[1].type(WIDTH))])
    return builder.bitcast(first, _VECTOR.as_pointer())


_ROWS = types.float32[:, ::1]


@_intrinsic
def load(typing: Any, rows: Any, row: Any) -> Any:
    """`rows[row]`, for a contiguous array with WIDTH columns."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, arguments), align=4)

    return _LANES(_ROWS, types.intp), generate


@_intrinsic
def store(typing: Any, rows: Any, row: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _row_pointer(context, builder, signature, arguments), align=4)

    return types.void(_ROWS, types.intp, _LANES), generate


@_intrinsic
def spread(typing: Any, number: Any) -> Any:
    """The number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

    return _LANES(types.float32), generate


@_intrinsic
def minimum(typing: Any, one: Any, other: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _lesser(builder, *arguments)

    return _LANES(_LANES, _LANES), generate


@_intrinsic
def first_least(typing: Any, lanes: Any) -> Any:
    """The first lane with the least number, found without a branch to mispredict."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        least = _folded(builder, arguments[0], partial(_lesser, builder))
        found = builder.bitcast(builder.fcmp_unordered("==", arguments[0], least), ir.IntType(WIDTH))
        return builder.cttz(found, ir.IntType(1)(0))

    return types.int64(_LANES), generate


@_intrinsic
def summed(typing: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(_folded(builder, arguments[0], builder.fadd), ir.IntType(32)(0))

    return types.float32(_LANES), generate


def _folded(builder: Any, lanes: Any, combine: Callable[[Any, Any], Any]) -> Any:
    """All the lanes combined, half with half, in every lane."""
    for bit in reversed(range(WIDTH.bit_length() - 1)):
        partners = ir.VectorType(ir.IntType(32), WIDTH)([lane ^ 1 << bit for lane in range(WIDTH)])
        lanes = combine(lanes, builder.shuffle_vector(lanes, lanes, partners))
    return lanes


def _lesser(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", one, other), one, other)


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @type_callable(operation)
    def typing(context: Any) -> Any:
        return lambda one, other: _LANES if one == other == _LANES else None

    @lower_builtin(operation, _LANES, _LANES)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments)


_define(operator.add, "fadd")
_define(operator.mul, "fmul")


def aligned_rows(count: int) -> np.ndarray:
    """Rows that start on a cache line: a load that straddles two takes twice as long."""
    spare = np.zeros(count * WIDTH + 16, dtype=np.float32)
    skip = -spare.ctypes.data % 64 // 4
    return spare[skip : skip + count * WIDTH].reshape(count, WIDTH)
