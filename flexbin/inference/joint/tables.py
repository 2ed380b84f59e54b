"""One pass over the points turns all the other factors into a table for the one that is to move.

The factors are the axes, the pairs and any taper. A point's weight is kept multiplied by all of them.
"""

import math
from typing import NamedTuple

import numpy as np

from flexbin.core.jit import allocating, subroutine, summing
from flexbin.core.validation import Array
from flexbin.core.vector_math import dot, total_of
from flexbin.grid.axis import running_total
from flexbin.grid.contraction import COARSE, new_factors, set_table, sum_out
from flexbin.inference.linked.blocks import CellTable

_CHUNK = 2048  # points that stay in the fastest cache

Terms = tuple[Array, Array, Array, Array]  # of the samples, the crowd, the found points and the probes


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


def grouped(cells: Array, weights: Array, offsets: Array, n_cells: Array | None = None) -> Groups:
    """With `n_cells`, the one group spans every cell."""
    offsets = offsets.astype(np.int64)
    first, last = (end.reduceat(cells, offsets[:-1], axis=1).astype(np.int64) for end in (np.minimum, np.maximum))
    if n_cells is not None and weights.size:
        first, last = 0 * first, n_cells[:, None] - 1
    starts = running_total(last + 1 - first).astype(np.int64)
    return Groups(cells, weights, offsets, np.ascontiguousarray(first), starts)


class Reference(NamedTuple):
    """The crowd at one typical draw.

    Attributes:
        heights, counts: (factors, cells). The counts are of all the events.
        information: (factors, cells, cells), Σ p p′ over its events, where p has an event's shares of the cells.
        events, stiffness: by axis, as in a `Coupling`.
    """

    heights: Array
    counts: Array
    information: Array
    events: Array
    stiffness: Array


class TaperGrid(NamedTuple):
    """As in a `Taper`, with its pair, which is −1 if there is none, and the range of its place."""

    pair: int
    x: Array
    y: Array
    shares: Array
    low: float
    high: float


class JointData(NamedTuple):
    """Arrays by factor or axis are padded to the longest.

    Attributes:
        given: the samples and the found points, all of them, with the user's weights. The moves use those below.
        samples, crowd: the blurred events that are placed in cells, and the rest.
        known: (factors, cells), the events whose place is exact.
        found: without points, every event is detected, and the exposure follows from the `widths`.
        coarse, widths, scores: (axes, cells), each lattice cell's coarse cell, its width in u, and its t.
        balance: the pairs' `line_weights`.
        cap: on the variance, before the events' offset is taken off.
        unbiased: whether the injections' Σt² / 2 is taken off ln L.
        probes: points whose Σt² / 2 is taken off too.
        relief: (factors, cells), the share of the exposure that counts, to balance that. Found points have it too.
        pair_moves: in one turn.
    """

    given: tuple[Groups, Groups]
    samples: Groups
    crowd: Groups
    reference: Reference
    found: Groups
    found_is_noisy: bool
    known: Array
    n_cells: Array
    coarse: Array
    widths: Array
    scores: Array
    pairs: Array
    balance: Array
    basis: Array
    n_rows: Array
    max_bins: int
    least_bins: Array
    least_scale: float
    cap: float
    n_events: int
    unbiased: bool
    taper: TaperGrid
    probes: Groups
    relief: Array
    pair_moves: int = 48


@allocating
def weigh(groups: Groups, heights: Array, varies: Array) -> Array:
    """The points' terms. A factor that never `varies` is the same in every cell."""
    terms = np.empty(groups.weights.size)
    for low in range(0, terms.size, _CHUNK):
        _weigh_from(low, groups, heights, varies, terms[low : low + _CHUNK])
    return terms


@allocating
def weighed_totals(groups: Groups, heights: Array, varies: Array) -> tuple[float, float]:
    """The `totals` of those terms, which are never held all at once."""
    value, variance, room = 0.0, 0.0, np.empty(_CHUNK)
    for e in range(groups.offsets.size - 1):
        total, squares, high = 0.0, 0.0, groups.offsets[e + 1]
        for low in range(groups.offsets[e], high, _CHUNK):
            part = room[: min(high - low, _CHUNK)]
            _weigh_from(low, groups, heights, varies, part)
            total, squares = total + total_of(part), squares + dot(part, part)
        value, variance = value + math.log(total), variance + squares / (total * total)
    return value, variance


@subroutine
def _weigh_from(low: int, groups: Groups, heights: Array, varies: Array, part: Array) -> None:
    """Two factors at a time, which halves the writing. The first two are axes, and always vary."""
    level, weights, waiting = 1.0, groups.weights[low:], -1
    for f in range(len(heights)):
        level *= 1.0 if varies[f] else heights[f, 0]
    for f in range(len(heights)):
        if varies[f] and waiting >= 0:
            own, cells, other, others = heights[f], groups.cells[f, low:], heights[waiting], groups.cells[waiting, low:]
            before, scale = (weights, level) if f == 1 else (part, 1.0)
            for point in range(part.size):
                part[point] = scale * before[point] * (own[cells[point]] * other[others[point]])
            waiting = -1
        elif varies[f]:
            waiting = f
    if waiting >= 0:
        own, cells = heights[waiting], groups.cells[waiting, low:]
        for point in range(part.size):
            part[point] *= own[cells[point]]


@subroutine
def apply(groups: Groups, terms: Array, f: int, change: Array) -> None:
    cells = groups.cells[f]
    for point in range(terms.size):
        terms[point] *= change[cells[point]]


@summing
def _changed_sums(terms: Array, cells: Array, change: Array) -> tuple[float, float]:
    total, squares = 0.0, 0.0
    for point in range(terms.size):
        term = terms[point] * change[cells[point]]
        total, squares = total + term, squares + term * term
    return total, squares


@subroutine
def totals(groups: Groups, terms: Array, f: int, change: Array) -> tuple[float, float]:
    """(Σ ln Σt, Σ Σt² / (Σt)²) over the groups, if factor f were to `change`."""
    value, variance = 0.0, 0.0
    for e in range(groups.offsets.size - 1):
        low, high = groups.offsets[e], groups.offsets[e + 1]
        total, squares = _changed_sums(terms[low:high], groups.cells[f, low:high], change)
        value, variance = value + math.log(total), variance + squares / (total * total)
    return value, variance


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
def whole_exposure(data: JointData, heights: Array, f: int) -> Array:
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
def relieved_exposure(data: JointData, heights: Array, f: int) -> Array:
    relieved = np.empty(heights.shape)
    for factor in range(len(heights)):
        for cell in range(heights.shape[1]):
            relieved[factor, cell] = heights[factor, cell] * data.relief[factor, cell]
    exposure = whole_exposure(data, relieved, f)
    for cell in range(exposure.size):
        exposure[cell] *= data.relief[f, cell]
    return exposure


@allocating
def selection_of(
    data: JointData, terms: Terms, last: int, change: Array, f: int, heights: Array
) -> tuple[Array, Array, Array]:
    """A `CellTable`'s exposure, its squares and its penalty."""
    exposure, squares = _sums(data.found, terms[2], last, change, f, heights[f])
    probed = _sums(data.probes, terms[3], last, change, f, heights[f])[1]
    if data.found.offsets.size == 1:
        exposure = relieved_exposure(data, heights, f)
    squares = squares[: squares.size * data.found_is_noisy]
    penalty = probed if probed.size else np.zeros(squares.size * data.unbiased)
    for cell in range(squares.size * data.unbiased):
        penalty[cell] += squares[cell]
    return exposure, squares, penalty


@allocating
def table_of(data: JointData, terms: Terms, last: int, change: Array, f: int, heights: Array) -> CellTable:
    masses, mass_squares = _sums(data.samples, terms[0], last, change, f, heights[f])
    exposure, squares, penalty = selection_of(data, terms, last, change, f, heights)
    known, first, starts = data.known[f, : data.n_cells[f]], data.samples.first[f], data.samples.starts[f]
    return CellTable(known, first, starts, masses, mass_squares, exposure, squares, penalty)
