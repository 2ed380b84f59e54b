"""A product of look-ups at each of many points, for sixteen sets of parameters at a time.

`table` is (rows, LANES), and holds every factor's table end to end. Point i takes row `starts[t] + cells[i, t]` of
each table over one coordinate. In each table over two it interpolates from row `corners[i, p]`, its neighbour, and the
two that lie `strides[p]` further on, by the two `fractions[i, p]`.
"""

from typing import Any

import numpy as np

from flexbin.core.jit import inlined, kernel
from flexbin.core.validation import Array
from remap.models.lanes import LANES, load, plus, spread, store, times

_RUN = 256  # points summed in single precision before the sum goes on in double
_FAINT, _HUGE = 1e-30, 1e30  # denormal numbers are slow, and infinite ones poison a sum


@kernel
def pack(table: Array, start: int, values: Array, again: bool) -> None:
    """Lay (≤ LANES, cells) `values` into `table` from row `start`; if `again`, multiply what is there."""
    count = len(values)
    for cell in range(values.shape[1]):
        for lane in range(LANES):
            value = values[min(lane, count - 1), cell]
            if again:
                value *= table[start + cell, lane]
            table[start + cell, lane] = min(value, _HUGE) if value > _FAINT else 0.0


@inlined
def _between(low: Any, high: Any, fraction: Any) -> Any:
    return plus(times(low, spread(np.float32(1) - fraction)), times(high, spread(fraction)))


@inlined
def _product(
    table: Array, starts: tuple, cells: Array, strides: Array, corners: Array, fractions: Array, weights: Array, i: Any
) -> Any:
    value = spread(weights[i])
    for t in range(len(starts)):
        value = times(value, load(table, starts[t] + np.intp(cells[i, t])))
    for p in range(len(strides)):
        row, along = np.intp(corners[i, p]), fractions[i, p, 0]
        near = _between(load(table, row), load(table, row + 1), along)
        far = _between(load(table, row + strides[p]), load(table, row + strides[p] + 1), along)
        value = times(value, _between(near, far, fractions[i, p, 1]))
    return value


@kernel
def group_sums(
    table: Array,
    starts: tuple,
    cells: Array,
    strides: Array,
    corners: Array,
    fractions: Array,
    weights: Array,
    offsets: Array,
    out: Array,
) -> None:
    """Fill `out`, which is (2, ≤ LANES, groups), with each group's sum of products and of their squares."""
    run = np.empty((2, LANES), np.float32)
    whole = np.empty((2, LANES))
    for group in range(offsets.size - 1):
        whole[:] = 0.0
        for first in range(offsets[group], offsets[group + 1], _RUN):
            total, squares = spread(0.0), spread(0.0)
            for i in range(np.uintp(first), np.uintp(min(first + _RUN, offsets[group + 1]))):
                value = _product(table, starts, cells, strides, corners, fractions, weights, i)
                total, squares = plus(total, value), plus(squares, times(value, value))
            store(run, 0, total)
            store(run, 1, squares)
            for lane in range(LANES):
                whole[0, lane] += run[0, lane]
                whole[1, lane] += run[1, lane]
        for lane in range(out.shape[1]):
            out[0, lane, group], out[1, lane, group] = whole[0, lane], whole[1, lane]


@kernel
def products(
    table: Array,
    starts: tuple,
    cells: Array,
    strides: Array,
    corners: Array,
    fractions: Array,
    weights: Array,
    unit: float,
    out: Array,
) -> None:
    """Fill `out`, which is (≤ LANES, points), with each product times `unit`."""
    run = np.empty((_RUN, LANES), np.float32)
    for first in range(0, weights.size, _RUN):
        size = min(_RUN, weights.size - first)
        for i in range(size):
            store(run, i, _product(table, starts, cells, strides, corners, fractions, weights, np.uintp(first + i)))
        for lane in range(len(out)):
            line = out[lane, first : first + size]
            for i in range(size):
                line[i] = unit * run[i, lane]
