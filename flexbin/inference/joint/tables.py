"""One pass over the points turns all the other factors into a table for the one that is to move.

The factors are the axes, and then the pairs. A point's weight is kept multiplied by all of them.
"""

from typing import NamedTuple

import numpy as np

from flexbin.core.jit import allocating, subroutine
from flexbin.core.validation import Array
from flexbin.grid.contraction import COARSE, new_factors, set_table, sum_out
from flexbin.inference.linked.blocks import CellTable

_CHUNK = 2048  # points that stay in the fastest cache


class Groups(NamedTuple):
    """Weighted points in groups: each event's samples, or all the injections as one.

    Attributes:
        cells: (factors, points).
        first, starts: (factors, groups) and (factors, groups + 1), as in a `CellTable`.
    """

    cells: Array
    weights: Array
    offsets: Array
    first: Array
    starts: Array


class JointData(NamedTuple):
    """Arrays by factor or axis are padded to the longest.

    Attributes:
        known: (factors, cells), the events whose place is exact.
        found: without points, every event is detected, and the exposure follows from the `widths`.
        coarse, widths, scores: (axes, cells), each lattice cell's coarse cell, its width in u, and its t.
        cap: on the variance, before the events' offset is taken off.
    """

    samples: Groups
    found: Groups
    found_is_noisy: bool
    known: Array
    n_cells: Array
    coarse: Array
    widths: Array
    scores: Array
    pairs: Array
    shares: Array
    basis: Array
    n_rows: Array
    max_bins: int
    cap: float


@allocating
def weigh(groups: Groups, heights: Array, varies: Array) -> Array:
    """The points' terms. A factor that never `varies` is 1."""
    terms = np.empty(groups.weights.size)
    for low in range(0, terms.size, _CHUNK):
        part, weights = terms[low : low + _CHUNK], groups.weights[low:]
        for point in range(part.size):
            part[point] = weights[point]
        for f in range(len(heights)):
            cells, own = groups.cells[f, low:], heights[f]
            for point in range(part.size * varies[f]):
                part[point] *= own[cells[point]]
    return terms


@subroutine
def _gather(terms: Array, moved: Array, change: Array, cells: Array, first: int, sums: Array) -> None:
    for point in range(terms.size):
        term = terms[point] = terms[point] * change[moved[point]]
        slot = np.uint64(2 * (cells[point] - first))
        sums[slot] += term
        sums[slot + np.uint64(1)] += term * term


@allocating
def _sums(groups: Groups, terms: Array, last: int, change: Array, f: int, heights: Array) -> tuple[Array, Array]:
    """Σ term and Σ term² by group and cell, without factor f. The `change` of factor `last` is applied on the way."""
    starts = groups.starts[f]
    both, sums, squares = np.zeros(2 * starts[-1]), np.empty(starts[-1]), np.empty(starts[-1])
    for e in range(groups.offsets.size - 1):
        low, high, first = groups.offsets[e], groups.offsets[e + 1], groups.first[f, e]
        _gather(
            terms[low:high],
            groups.cells[last, low:high],
            change,
            groups.cells[f, low:high],
            first,
            both[2 * starts[e] :],
        )
        for entry in range(starts[e], starts[e + 1]):
            inverse = 1 / heights[first + entry - starts[e]]
            sums[entry], squares[entry] = both[2 * entry] * inverse, both[2 * entry + 1] * inverse * inverse
    return sums, squares


@allocating
def _whole_exposure(data: JointData, heights: Array, f: int) -> Array:
    """The exact integral of the other factors over each of factor f's cells."""
    sizes, masses, tables = new_factors()
    dimensions, exposure = len(data.coarse), np.zeros(data.n_cells[f])
    for a in range(dimensions):
        sizes[a] = data.coarse[a, data.n_cells[a] - 1] + 1
        for i in range(COARSE):
            masses[a, i] = 0.0
        for cell in range(data.n_cells[a]):
            masses[a, data.coarse[a, cell]] += heights[a, cell] * data.widths[a, cell]
    for p in range(len(data.pairs)):
        set_table(tables, data.pairs[p, 0], data.pairs[p, 1], heights[dimensions + p])
    a, b = (f, int(f == 0)) if f < dimensions else (data.pairs[f - dimensions, 0], data.pairs[f - dimensions, 1])
    rest = sum_out(a, b, sizes, masses, tables)
    for cell in range(exposure.size):
        if f < dimensions:
            i = data.coarse[a, cell]
            for j in range(sizes[b]):
                exposure[cell] += data.widths[a, cell] * rest[i, j] * tables[a, b, i, j] * masses[b, j]
        else:
            i, j = divmod(cell, COARSE)
            exposure[cell] = rest[i, j] * masses[a, i] * masses[b, j]
    return exposure


@allocating
def table_of(
    data: JointData, samples: Array, found: Array, last: int, change: Array, f: int, heights: Array
) -> CellTable:
    """`samples` and `found` are the points' terms."""
    masses, mass_squares = _sums(data.samples, samples, last, change, f, heights[f])
    exposure, squares = _sums(data.found, found, last, change, f, heights[f])
    if data.found.offsets.size == 1:
        exposure = _whole_exposure(data, heights, f)
    return CellTable(
        data.known[f, : data.n_cells[f]],
        data.samples.first[f],
        data.samples.starts[f],
        masses,
        mass_squares,
        exposure,
        squares[: squares.size * data.found_is_noisy],
    )
