"""Linear interpolation in a table, eight points at a time.

The compiler leaves a table look-up scalar. Written out, a row's two numbers come in one load, and the arithmetic is
done on vectors. This is LLVM's own language, so it runs on any processor.
"""

from typing import Any

from llvmlite import ir
from numba import types

from flexbin.core.jit import inlined, intrinsic
from flexbin.core.validation import Array

_LANES = 8


@inlined
def interpolate(table: Array, cell: Array, fraction: Array, out: Array, size: int) -> None:
    """out = table[cell, 0] + fraction · table[cell, 1], for the first `size` points. `table` has two columns."""
    whole = size - size % _LANES
    for first in range(0, whole, _LANES):
        _lanes(table, cell, fraction, out, first)
    for s in range(whole, size):
        out[s] = table[cell[s], 0] + fraction[s] * table[cell[s], 1]


def _plain_lanes(table: Array, cell: Array, fraction: Array, out: Array, first: int) -> None:
    own = slice(first, first + _LANES)
    out[own] = table[cell[own], 0] + fraction[own] * table[cell[own], 1]


@intrinsic(_plain_lanes)
def _lanes(typing: Any, table: Any, cell: Any, fraction: Any, out: Any, first: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        *arrays, start = arguments
        rows, cells, fractions, results = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args, arrays, strict=False)
        )

        def vector_at(data: Any, index: Any, width: int) -> Any:
            return builder.bitcast(builder.gep(data, [index]), ir.VectorType(ir.DoubleType(), width).as_pointer())

        def picked(a: Any, b: Any, lanes: range) -> Any:
            return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes)))

        parts = []
        for lane in range(_LANES):
            row = builder.zext(builder.load(builder.gep(cells, [builder.add(start, start.type(lane))])), start.type)
            parts.append(builder.load(vector_at(rows, builder.add(row, row), 2), align=8))
        while len(parts) > 2:
            parts = [picked(a, b, range(2 * a.type.count)) for a, b in zip(parts[::2], parts[1::2], strict=True)]
        value, slope = (picked(parts[0], parts[1], range(column, 2 * _LANES, 2)) for column in (0, 1))
        rise = builder.fmul(builder.load(vector_at(fractions, start, _LANES), align=8), slope, flags=["contract"])
        builder.store(builder.fadd(value, rise, flags=["contract"]), vector_at(results, start, _LANES), align=8)

    floats = types.float64[::1]
    return types.void(types.float64[:, ::1], types.uint32[::1], floats, floats, types.int64), emit
