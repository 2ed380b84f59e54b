"""A product of look-ups at each of many points, for sixteen sets of parameters at a time.

`table` is (rows, LANES), and holds every factor's table end to end. Point i takes row `starts[t] + cells[i, t]` of
each table over one coordinate. In each table over two it interpolates from row `corners[i, p]`, its neighbour, and the
two that lie `strides[p]` further on, by the two `fractions[i, p]`. Those arrays come flat. `starts` and `strides` are
tuples, so that the loops over them unroll; `strides` is None if it would be empty.
"""

from typing import Any

import numpy as np
from numba import literal_unroll

from flexbin.core.jit import inlined, kernel, subroutine
from flexbin.core.validation import Array
from flexbin.core.vector_math import total_of
from remap.tabulation.lanes import LANES, load, minus, plus, spread, store, times, transpose

_RUN = 256  # points summed in single precision before the sum goes on in double
_STRETCH = 16384  # points that one part of a sum takes in turn, so that its table stays in the cache
_FAINT, _HUGE = 1e-30, 1e30  # denormal numbers are slow, and infinite ones poison a sum


@kernel
def to_shares(masses: Array) -> None:
    """In place: each row with a mean of 1."""
    for row in range(len(masses)):
        own = masses[row]
        scale = own.size / max(total_of(own), 1e-300)
        for i in range(own.size):
            own[i] *= scale


@kernel
def pack(table: Array, start: int, values: Array, again: bool) -> None:
    """Lay (≤ LANES, cells) `values` into `table` from row `start`; if `again`, multiply what is there."""
    block, strip = np.empty((LANES, LANES), np.float32), np.zeros((LANES, _RUN), np.float32)
    pieces = strip.reshape(-1, LANES)
    for first in range(0, values.shape[1], _RUN):
        size = min(_RUN, values.shape[1] - first)
        for lane in range(len(values)):
            source, line = values[lane, first : first + size], strip[lane]
            for i in range(size):
                line[i] = min(source[i], _HUGE) if source[i] > _FAINT else 0.0
        for piece in range(-(-size // LANES)):
            for lane in range(LANES):
                store(block, lane, load(pieces, lane * (_RUN // LANES) + piece))
            transpose(block)
            row = start + first + piece * LANES
            for i in range(min(LANES, size - piece * LANES)):
                store(table, row + i, times(load(block, i), load(table, row + i)) if again else load(block, i))


@inlined
def _between(low: Any, high: Any, fraction: Any) -> Any:
    return plus(low, times(minus(high, low), fraction))


@inlined
def _product(
    table: Array, starts: tuple, cells: Array, strides: Any, corners: Array, fractions: Array, weights: Array, i: Any
) -> Any:
    value = spread(weights[np.uintp(i)])
    for t in range(len(starts)):
        value = times(value, load(table, starts[t] + np.intp(cells[np.uintp(i * len(starts) + t)])))
    if strides is not None:
        for p in range(len(strides)):
            k = i * len(strides) + p
            row, along = np.intp(corners[np.uintp(k)]), spread(fractions[np.uintp(2 * k)])
            near = _between(load(table, row), load(table, row + 1), along)
            far = _between(load(table, row + strides[p]), load(table, row + strides[p] + 1), along)
            value = times(value, _between(near, far, spread(fractions[np.uintp(2 * k + 1)])))
    return value


@kernel
def group_sums(
    table: Array,
    starts: tuple,
    cells: Array,
    strides: Any,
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
            for i in range(first, min(first + _RUN, offsets[group + 1])):
                value = _product(table, starts, cells, strides, corners, fractions, weights, i)
                total, squares = plus(total, value), plus(squares, times(value, value))
            store(run, 0, total)
            store(run, 1, squares)
            for lane in range(LANES):
                whole[0, lane] += run[0, lane]
                whole[1, lane] += run[1, lane]
        for lane in range(out.shape[1]):
            out[0, lane, group], out[1, lane, group] = whole[0, lane], whole[1, lane]


@subroutine
def _add_part(run: Array, part: tuple, group: int, first: int) -> None:
    table, starts, cells, strides, corners, fractions, weights, scales = part
    scale = load(scales, group)
    for i in range(len(run)):
        value = _product(table, starts, cells, strides, corners, fractions, weights, first + i)
        store(run, i, plus(load(run, i), times(value, scale)))


@kernel
def mixed_sums(parts: tuple, offsets: Array, out: Array) -> None:
    """As `group_sums` of a sum of products, added to `out`, which is (2, groups, LANES).

    Each part has the arguments of a product, and then its (groups, LANES) scales.
    """
    room, both = np.zeros((_STRETCH, LANES), np.float32), np.empty((2, LANES), np.float32)
    for group in range(offsets.size - 1):
        for first in range(offsets[group], offsets[group + 1], _STRETCH):
            run = room[: offsets[group + 1] - first]
            for part in literal_unroll(parts):
                _add_part(run, part, group, first)
            for low in range(0, len(run), _RUN):
                total, squares = spread(0.0), spread(0.0)
                for i in range(low, min(low + _RUN, len(run))):
                    value = load(run, i)
                    total, squares = plus(total, value), plus(squares, times(value, value))
                    store(run, i, spread(0.0))
                store(both, 0, total)
                store(both, 1, squares)
                for lane in range(LANES):
                    out[0, group, lane] += both[0, lane]
                    out[1, group, lane] += both[1, lane]


@kernel
def products(
    table: Array,
    starts: tuple,
    cells: Array,
    strides: Any,
    corners: Array,
    fractions: Array,
    weights: Array,
    units: Array,
    out: Array,
) -> None:
    """Fill `out`, which is (≤ LANES, points), with each product times its point's unit."""
    block, strip = np.zeros((LANES, LANES), np.float32), np.empty((LANES, _RUN), np.float32)
    pieces = strip.reshape(-1, LANES)
    for first in range(0, weights.size, _RUN):
        size = min(_RUN, weights.size - first)
        for piece in range(-(-size // LANES)):
            for i in range(min(LANES, size - piece * LANES)):
                point = first + piece * LANES + i
                store(block, i, _product(table, starts, cells, strides, corners, fractions, weights, point))
            transpose(block)
            for lane in range(LANES):
                store(pieces, lane * (_RUN // LANES) + piece, load(block, lane))
        for lane in range(len(out)):
            source, line = strip[lane], out[lane, first : first + size]
            own = units[first : first + size]
            for i in range(size):
                line[i] = own[i] * source[i]


@kernel
def sharpen(
    table: Array,
    starts: tuple,
    cells: Array,
    strides: Any,
    corners: Array,
    fractions: Array,
    weights: Array,
    start: int,
    nodes: Array,
    members: tuple,
    edges: Array,
    out: Array,
) -> None:
    """Mend `group_sums` for a step at `edges`, one for each lane, in the table that begins at row `start`.

    That table holds the mass of the cell with the step. Its points get the next cell's density on their own side
    instead. `members` has where each cell's points begin, and then those points, their coordinates and their groups.
    """
    begins, points, x, groups = members
    one = np.empty((1, LANES), np.float32)
    for lane in range(edges.size):
        cell = np.searchsorted(nodes, edges[lane]) - 1
        if not 0 < cell < nodes.size - 2 or table[start + cell, lane] == 0:
            continue
        mean = table[start + cell, lane] / (nodes[cell + 1] - nodes[cell])
        below = table[start + cell - 1, lane] / (nodes[cell] - nodes[cell - 1]) / mean
        above = table[start + cell + 1, lane] / (nodes[cell + 2] - nodes[cell + 1]) / mean
        for k in range(begins[cell], begins[cell + 1]):
            store(one, 0, _product(table, starts, cells, strides, corners, fractions, weights, points[k]))
            value, ratio = np.float64(one[0, lane]), below if x[k] <= edges[lane] else above
            out[0, lane, groups[k]] += value * (ratio - 1)
            out[1, lane, groups[k]] += value * value * (ratio * ratio - 1)
