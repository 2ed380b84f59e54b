"""A taper on the product of two parameters, which runs slantwise through their lattices: the secondary mass."""

import math
from dataclasses import dataclass, replace

import numpy as np

from flexbin.core.jit import allocating, kernel
from flexbin.core.validation import Array
from flexbin.core.vector_math import dot
from flexbin.grid.contraction import COARSE

_FLOOR = 1e-9  # so that no product underflows


@dataclass(frozen=True, eq=False)
class Taper:
    """1 / (1 + exp((place − x − y) / width)) on the cells of two axes, scaled to average 1 along each row.

    Attributes:
        axes: of the rows, and of the columns.
        x, y: ln of each row's middle, and of each column's.
        shares: of the events, by column. The average is under these.
        values: (draws, 2), the place and the width. A draw without a taper has a width of 0.
    """

    axes: Array
    x: Array
    y: Array
    shares: Array
    values: Array

    @property
    def present(self) -> Array:
        return self.values[:, 1] > 0

    def take(self, draws: Array) -> "Taper":
        return replace(self, values=self.values[draws])

    def multiply(self, rates: Array, rows: Array, columns: Array) -> None:
        """`rates` is (draws, points), at points in these cells."""
        _multiply(self.values, self.x, self.y, self.shares, rows * self.y.size + columns, rates)

    def summed(self, axis: int, masses: Array, coarse: Array) -> Array:
        """(draws, cells of `axis`, COARSE): the taper times the other axis's `masses`, summed in its `coarse` cells."""
        return _summed(self.values, self.x, self.y, self.shares, axis == self.axes[0], masses, coarse)


@allocating
def fill_taper(place: float, width: float, x: Array, y: Array, shares: Array, table: Array) -> None:
    """Row by row."""
    columns = np.zeros(y.size)
    for j in range(y.size * (width > 0)):
        columns[j] = math.exp(min(-y[j] / width, 300.0))
    for i in range(x.size):
        row, own = table[i * y.size : (i + 1) * y.size], math.exp(min((place - x[i]) / width, 300.0)) if width else 0.0
        for j in range(y.size):
            row[j] = _FLOOR + 1 / (1 + own * columns[j])
        scale = 1 / dot(shares, row)
        for j in range(y.size):
            row[j] *= scale


@kernel
def _multiply(values: Array, x: Array, y: Array, shares: Array, cells: Array, rates: Array) -> None:
    table = np.empty(x.size * y.size)
    for draw in range(len(values)):
        fill_taper(values[draw, 0], values[draw, 1], x, y, shares, table)
        for point in range(cells.size):
            rates[draw, point] *= table[cells[point]]


@kernel
def _summed(values: Array, x: Array, y: Array, shares: Array, by_row: bool, masses: Array, coarse: Array) -> Array:
    table, sums = np.empty(x.size * y.size), np.zeros((len(values), x.size if by_row else y.size, COARSE))
    for draw in range(len(values)):
        fill_taper(values[draw, 0], values[draw, 1], x, y, shares, table)
        for i in range(x.size):
            for j in range(y.size):
                kept, other = (i, j) if by_row else (j, i)
                sums[draw, kept, coarse[other]] += table[i * y.size + j] * masses[draw, other]
    return sums
