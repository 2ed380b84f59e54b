"""A rectangular grid of cells, on which every model and every foreign draw is integrated."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from flexbin.core.validation import Array

GAUSS = np.array([0.5 - 0.5 / np.sqrt(3), 0.5 + 0.5 / np.sqrt(3)])


def normalised(masses: Array) -> Array:
    """Each row as shares of its sum. A row without mass stays zero."""
    return masses / np.maximum(masses.sum(axis=1, keepdims=True), 1e-300)


@dataclass(frozen=True, eq=False)
class Cells:
    """`edges` has one rising array per dimension. Cells are counted in C order."""

    edges: tuple[Array, ...]

    @classmethod
    def line(cls, nodes: Array) -> "Cells":
        return cls((np.ascontiguousarray(nodes, dtype=float),))

    @property
    def nodes(self) -> Array:
        return self.edges[0]

    @cached_property
    def volumes(self) -> Array:
        return reduce(np.multiply.outer, [np.diff(edges) for edges in self.edges]).ravel()

    @cached_property
    def points(self) -> Array:
        """Two Gauss–Legendre points per cell and dimension: (m,) on a line, otherwise (m, dimensions)."""
        dimensions = len(self.edges)
        blocks = []
        for corner in np.ndindex((2,) * dimensions):
            axes = [e[:-1] + GAUSS[side] * np.diff(e) for e, side in zip(self.edges, corner, strict=True)]
            blocks.append(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, dimensions))
        points = np.concatenate(blocks)
        return points[:, 0] if dimensions == 1 else points

    def average(self, values: Array) -> Array:
        """(..., cells), from a function's values at `points`."""
        return values.reshape(*values.shape[:-1], -1, self.volumes.size).mean(axis=-2)

    def integrate(self, values: Array) -> Array:
        return self.average(values) * self.volumes
