"""The tables that stand for a factor: where a point looks, and how its function fills them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexbin.core.validation import Array
from flexbin.shared.grid import cell_of
from remap.integration.grid import Cells
from remap.priors.space import Values
from remap.tabulation.kernels import to_shares

AtPoints = Callable[[Array, Values, int], Array]  # (count, points), for `count` values of each parameter


@dataclass(frozen=True, eq=False)
class Line:
    """A table with one value for each cell of a coordinate. Tables with the same `key` have the same cells."""

    key: Any
    nodes: Array
    coordinate: Callable[[Array], Array]

    @classmethod
    def along(cls, axis: int, nodes: Array) -> "Line":
        return cls(axis, nodes, lambda points: points[:, axis])

    @property
    def size(self) -> int:
        return self.nodes.size - 1

    def locate(self, points: Array) -> Array:
        """A NaN gets the row after the last, which holds ones."""
        x = self.coordinate(points)
        return np.where(np.isnan(x), self.size, cell_of(self.nodes, x))


@dataclass(frozen=True, eq=False)
class Plane:
    """A table over two axes, linear between its `centres`. The first axis varies fastest."""

    axes: tuple[int, int]
    centres: tuple[Array, Array]

    @property
    def size(self) -> int:
        return self.centres[0].size * self.centres[1].size

    def locate(self, points: Array) -> tuple[Array, Array]:
        """(the row of each point's lowest corner, (points, 2) fractions of the way to the next)."""
        cells, fractions = [], []
        for a, centres in zip(self.axes, self.centres, strict=True):
            cells.append(cell_of(centres, points[:, a]))
            fractions.append(np.clip((points[:, a] - centres[cells[-1]]) / np.diff(centres)[cells[-1]], 0, 1))
        return cells[0] + self.centres[0].size * cells[1], np.column_stack(fractions)


class FactorTables(ABC):
    """One factor, made ready for one domain. Its values must be about 1 where they matter, to fit in a float32."""

    places: list[Line | Plane]
    step: str | None = None  # the parameter at whose value the first table, a `Line`, has a step
    per_cell = False  # whether the first table, a `Line`, holds masses and not densities

    @abstractmethod
    def fill(self, values: Values, count: int) -> list[Array]:
        """(count, size) for each place."""


class OneAxis(FactorTables):
    """A shape's mass in each cell, so that a cut-off moves smoothly through a cell.

    A density could span many more decades. The cells' widths go into the points' weights.
    """

    per_cell = True

    def __init__(self, masses: Callable[[Cells, Values, int], Array], line: Line, step: str | None) -> None:
        self.step = step
        self.places, self._masses, self.cells = [line], masses, Cells.line(line.nodes)

    def fill(self, values: Values, count: int) -> list[Array]:
        masses = self._masses(self.cells, values, count)
        to_shares(masses)
        return [masses]


class TwoAxes(FactorTables):
    """A function of two axes. With a `support` it is normalised over that, at each value of the second axis."""

    def __init__(
        self, function: AtPoints, axes: tuple[int, int], nodes: list[Array], support: tuple[float, float] | None
    ) -> None:
        first, second = nodes
        self._conditional, span = support is not None, np.ptp(first)
        if support is not None:
            first = _covering(first, *support)
        centres = (first[:-1] + first[1:]) / 2, (second[:-1] + second[1:]) / 2
        self.places, self._function = [Plane(axes, centres)], function
        self._widths = np.diff(first) / span
        low, high = support or (-np.inf, np.inf)
        self._within = slice(*np.searchsorted(centres[0], [low, high]))
        self.points = np.stack(np.meshgrid(centres[0][self._within], centres[1]), axis=-1).reshape(-1, 2)
        self._shape = centres[1].size, centres[0].size

    def fill(self, values: Values, count: int) -> list[Array]:
        found = self._function(self.points, values, count).reshape(count, self._shape[0], -1)
        areas = np.einsum("nba,a->nb", found, self._widths[self._within])[..., None]
        if not self._conditional:
            areas = areas.mean(axis=1, keepdims=True)
        table = np.zeros((count, *self._shape))
        np.multiply(found, 1 / np.maximum(areas, 1e-300), out=table[..., self._within])
        return [table.reshape(count, -1)]


def share_below(nodes: Array, edges: Array) -> Array:
    """(edges, cells): how much of each cell lies below each edge, so that a step moves smoothly through a table."""
    return np.clip((edges[:, None] - nodes[:-1]) / np.diff(nodes), 0, 1)


def _covering(nodes: Array, low: float, high: float) -> Array:
    """The nodes, carried on beyond the bounds to the ends of a support, which become nodes too."""
    step, parts = 2 * np.ptp(nodes) / nodes.size, [nodes, np.array([low, high])]
    for start, stop in (low, nodes[0]), (nodes[-1], high):
        if start < stop:
            parts.append(np.linspace(start, stop, int(min((stop - start) / step + 4, nodes.size))))
    return np.unique(np.concatenate(parts))
