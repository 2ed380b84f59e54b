"""Sixteen single-precision numbers as one value, so that one instruction serves as many sets of parameters.

The compiler splits them into whatever vectors the processor has.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from flexbin.core.jit import intrinsic

LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes()


def _row(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [args[1]])


def _mask(picks: list[int]) -> Any:
    return ir.Constant(ir.VectorType(ir.IntType(32), LANES), picks)


def _load(typing: Any, table: Any, row: Any) -> Any:
    """A row of a contiguous float32 array of shape (rows, LANES)."""
    return _LANES(table, types.intp), lambda c, builder, s, args: builder.load(_row(c, builder, s, args), align=4)


def _store(typing: Any, table: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _row(context, builder, signature, args), align=4)
        return context.get_dummy_value()

    return types.none(table, types.intp, _LANES), emit


def _spread(typing: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        blank = ir.Constant(_VECTOR, ir.Undefined)
        first = builder.insert_element(blank, args[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, blank, _mask([0] * LANES))

    return _LANES(types.float32), emit


def _times(typing: Any, a: Any, b: Any) -> Any:
    return _LANES(_LANES, _LANES), lambda _, builder, __, args: builder.fmul(*args, flags=("contract",))


def _plus(typing: Any, a: Any, b: Any) -> Any:
    return _LANES(_LANES, _LANES), lambda _, builder, __, args: builder.fadd(*args, flags=("contract",))


def _minus(typing: Any, a: Any, b: Any) -> Any:
    return _LANES(_LANES, _LANES), lambda _, builder, __, args: builder.fsub(*args, flags=("contract",))


def _transpose(typing: Any, block: Any) -> Any:
    """In place, for a contiguous float32 array of shape (LANES, LANES). Four perfect shuffles do it."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        places = [_row(context, builder, signature, (args[0], ir.IntType(64)(row))) for row in range(LANES)]
        rows, half = [builder.load(place, align=4) for place in places], LANES // 2
        masks = [_mask([start + i // 2 + i % 2 * LANES for i in range(LANES)]) for start in (0, half)]
        for _ in range(4):
            rows = [builder.shuffle_vector(rows[i], rows[i + half], mask) for i in range(half) for mask in masks]
        for place, row in zip(places, rows, strict=True):
            builder.store(row, place, align=4)
        return context.get_dummy_value()

    return types.none(block), emit


transpose: Any = intrinsic(lambda block: np.copyto(block, block.T.copy()))(_transpose)
load: Any = intrinsic(lambda table, row: table.reshape(-1, LANES)[row].copy())(_load)
store: Any = intrinsic(lambda table, row, value: np.copyto(table.reshape(-1, LANES)[row], value))(_store)
spread: Any = intrinsic(lambda number: np.full(LANES, number, np.float32))(_spread)
times: Any = intrinsic(operator.mul)(_times)
plus: Any = intrinsic(operator.add)(_plus)
minus: Any = intrinsic(operator.sub)(_minus)
