"""Eight doubles as one value, so that a kernel's inner loops use vector instructions on any processor.

Left to itself LLVM gives loops this short an overlap check and a scalar tail, which cost more than the work.
Nothing here checks bounds: rows must be padded to a multiple of `LANES`.
"""

from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from streamid.arrays import Array

LANES = 8
_IR_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="streamid_vector")


_VECTOR = _VectorType()
register_model(_VectorType)(partial(models.PrimitiveModel, be_type=_IR_VECTOR))


def padded(length: int) -> int:
    """`length` rounded up to whole vectors."""
    return -(-length // LANES) * LANES


def aligned_zeros(rows: int, columns: int) -> Array:
    """A matrix that starts on a cache line: a vector that straddles two takes twice as long to load."""
    spare = np.zeros(rows * columns + LANES)
    skip = -spare.ctypes.data // 8 % LANES
    return spare[skip : skip + rows * columns].reshape(rows, columns)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    matrix = context.make_array(signature.args[0])(context, builder, arguments[0])
    row, column = (context.cast(builder, arguments[k], signature.args[k], types.intp) for k in (1, 2))
    offset = builder.add(builder.mul(row, builder.extract_value(matrix.shape, 1)), column)
    return builder.bitcast(builder.gep(matrix.data, [offset]), _IR_VECTOR.as_pointer())


def _load(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _VECTOR(matrix, row, column), generate


def _store(_: Any, matrix: Any, row: Any, column: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=8)

    return types.void(matrix, row, column, vector), generate


def _spread(_: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lane = ir.IntType(32)
        first = builder.insert_element(ir.Constant(_IR_VECTOR, None), arguments[0], lane(0))
        return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(lane, LANES), None))

    return _VECTOR(types.float64), generate


def _multiply_add(_: Any, left: Any, right: Any, total: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(arguments[0], arguments[1], flags=["contract"])
        return builder.fadd(product, arguments[2], flags=["contract"])

    return _VECTOR(left, right, total), generate


def _total(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lane, folded, width = ir.IntType(32), arguments[0], LANES
        while (width := width // 2) > 0:
            halves = (ir.Constant(ir.VectorType(lane, width), list(range(at, at + width))) for at in (0, width))
            folded = builder.fadd(*(builder.shuffle_vector(folded, folded, half) for half in halves))
        return builder.extract_element(folded, lane(0))

    return types.float64(vector), generate


def _transpose(_: Any, source: Any, row: Any, column: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def address(matrix: int, first: int, second: int, line: int) -> Any:
            kinds = signature.args[matrix], types.intp, types.intp
            row, column = (context.cast(builder, arguments[k], signature.args[k], types.intp) for k in (first, second))
            return _address(
                context, builder, types.void(*kinds), (arguments[matrix], builder.add(row, row.type(line)), column)
            )

        lines = [builder.load(address(0, 1, 2, line), align=8) for line in range(LANES)]
        zips = [[at + lane // 2 + LANES * (lane % 2) for lane in range(LANES)] for at in (0, LANES // 2)]
        masks = [ir.Constant(ir.VectorType(ir.IntType(32), LANES), each) for each in zips]
        for _ in range(3):  # three perfect shuffles transpose eight lines
            lines = [
                builder.shuffle_vector(lines[k], lines[k + LANES // 2], mask)
                for k in range(LANES // 2)
                for mask in masks
            ]
        for line, vector in enumerate(lines):
            builder.store(vector, address(3, 2, 1, line), align=8)

    return types.void(source, row, column, target), generate


load: Any = intrinsic(_load)  # load(matrix, row, column): matrix[row, column : column + LANES]
store: Any = intrinsic(_store)  # store(matrix, row, column, vector)
spread: Any = intrinsic(_spread)  # spread(number): the number in every lane
multiply_add: Any = intrinsic(_multiply_add)  # multiply_add(left, right, total): left * right + total
lane_sum: Any = intrinsic(_total)  # lane_sum(vector): the sum of its lanes
transpose: Any = intrinsic(_transpose)  # transpose(source, row, column, target): one square, to its mirror place
