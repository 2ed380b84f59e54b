"""Draws as the per-draw methods take them: masses in any cells."""

from collections.abc import Callable
from typing import Any

import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.shared.grid import cell_of, evenly
from remap.integration.grid import Cells
from remap.integration.refinement import resolve, search_nodes
from remap.models.user_function import evaluate


class Densities:
    count: int
    bounds: Array  # (dimensions, 2)
    n_events: float | None
    name: str
    is_rate = False
    exact = False  # whether `masses` is right however wide the cells are
    steps: list[Array] | None = None  # for histograms with shared bins, their edges along each axis
    per_volume = False  # whether along redshift they are R(z), and not a count per unit of z
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()  # of the result that they were exported from

    def masses(self, cells: Cells, indices: Array) -> Array:
        """(len(indices), cells). A draw that cannot be evaluated is a row of NaN."""
        raise NotImplementedError

    def fine_nodes(self, cells: int) -> Array:
        """A one-dimensional grid that resolves the draws."""
        few, (low, high) = evenly(len(self), 32), self.bounds[0]
        return resolve(search_nodes(low, high, cells), lambda c: self.masses(c, few), 0.1, 1e-7, cells)

    def snapped(self, axis: int, edges: Array) -> Array:
        """`edges`, moved to those of the draws' own bins: a flat step says nothing of the shape within it."""
        if self.steps is None:
            return edges
        own = np.unique(np.clip(self.steps[axis], *self.bounds[axis]))
        place = np.interp(edges, own, np.arange(own.size))
        return own[np.unique([np.floor(place[0]), *np.round(place[1:-1]), np.ceil(place[-1])]).astype(int)]

    def __len__(self) -> int:
        return self.count


class OfFunctions(Densities):
    def __init__(self, densities: list[Callable[[Array], Any]]) -> None:
        self._densities, self.count = densities, len(densities)

    def masses(self, cells: Cells, indices: Array) -> Array:
        masses = np.full((len(indices), cells.volumes.size), np.nan)
        errors = []
        for row, index in enumerate(indices):
            try:
                masses[row] = cells.integrate(evaluate(self._densities[index], f"Draw {index}", cells.points, {}))
            except FlexbinError as error:
                errors.append(error)
        if len(errors) == len(indices):
            raise errors[0]
        return masses


class OnGrid(Densities):
    exact = True

    def __init__(self, axes: list[Array], values: Array, binned: bool, is_rate: bool) -> None:
        self.count, self.is_rate = len(values), is_rate
        self._axes, self._values, self.steps = axes, values, axes if binned else None

    def masses(self, cells: Cells, indices: Array) -> Array:
        masses = self._values[indices]
        masses[~((masses >= 0) & (masses < np.inf)).reshape(len(indices), -1).all(axis=1)] = np.nan
        for points, edges in zip(self._axes, cells.edges, strict=True):
            masses = _integrate(points, np.moveaxis(masses, 1, -1), edges)
        return masses.reshape(len(indices), -1)

    def fine_nodes(self, cells: int) -> Array:
        x, (low, high) = self._axes[0], self.bounds[0]
        return np.union1d(np.linspace(low, high, cells + 1), x[(x > low) & (x < high)][:: 1 + x.size // (8 * cells)])


def _integrate(points: Array, values: Array, edges: Array) -> Array:
    """The exact integrals between `edges` of a broken line, or of steps between the points, along the last axis."""
    both = np.union1d(edges, points[(points > edges[0]) & (points < edges[-1])])
    middle = (both[:-1] + both[1:]) / 2
    cell = cell_of(points, middle)
    heights = values[..., cell]
    if values.shape[-1] == points.size:
        fraction = (middle - points[cell]) / np.diff(points)[cell]
        heights = heights * (1 - fraction) + values[..., cell + 1] * fraction
    return np.add.reduceat(heights * np.diff(both), np.searchsorted(both, edges[:-1]), axis=-1)
