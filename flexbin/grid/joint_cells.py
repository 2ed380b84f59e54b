"""A joint histogram's factors at points: the cell of each that a point lies in, and their product."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from flexbin.core.jit import kernel
from flexbin.core.validation import Array
from flexbin.core.vector_math import total_of
from flexbin.grid.axis import cell_of
from flexbin.grid.contraction import COARSE
from flexbin.grid.taper import Taper, fill_taper


def factor_cells(nodes: Sequence[Array], cuts: Sequence[Array], taper: Taper | None, points: Array) -> Array:
    """(factors, points): for the axes, the pairs and any taper."""
    cells = [cell_of(own, x).astype(np.uint16) for own, x in zip(nodes, points.T, strict=True)]
    coarse = [cell_of(edges, x[:-1]).astype(np.uint16)[own] for edges, x, own in zip(cuts, nodes, cells, strict=True)]
    cells += [rows * COARSE + columns for rows, columns in combinations(coarse, 2)]
    if taper is not None:
        cells.append(cells[taper.axes[0]] * taper.y.size + cells[taper.axes[1]])
    return np.array(cells)


def product_sums(cells: Array, weights: Array, offsets: Array, heights: Array, taper: Taper | None) -> Array:
    """(draws, groups): Σ weights × the factors, between each two `offsets`. `heights` is (draws, factors, cells)."""
    none = np.empty(0)
    shape = (np.empty((0, 2)), none, none, none) if taper is None else (taper.values, taper.x, taper.y, taper.shares)
    return _product_sums(cells, weights, offsets.astype(np.int64), heights, *shape)


@kernel
def _product_sums(
    cells: Array, weights: Array, offsets: Array, heights: Array, tapers: Array, x: Array, y: Array, shares: Array
) -> Array:
    sums, terms, table = np.empty((len(heights), offsets.size - 1)), np.empty(weights.size), np.empty(x.size * y.size)
    for draw in range(len(heights)):
        if x.size:
            fill_taper(tapers[draw, 0], tapers[draw, 1], x, y, shares, table)
        for f in range(len(cells)):
            own, places = heights[draw, f] if f < heights.shape[1] else table, cells[f]
            before = terms if f else weights
            for point in range(terms.size):
                terms[point] = before[point] * own[places[point]]
        for group in range(offsets.size - 1):
            sums[draw, group] = total_of(terms[offsets[group] : offsets[group + 1]])
    return sums
