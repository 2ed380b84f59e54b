"""A population without parameters, known through a simulation."""

import numpy as np

from flexbin.arguments import Array
from flexbin.smoothing import cell_weights
from remap.cells import Cells
from remap.models.shapes import Shape, Values


class Sampled(Shape):
    """A population known through weighted samples."""

    def __init__(self, samples: Array, weights: Array) -> None:
        self._samples, self._weights = samples, weights / weights.max()
        self._effective = self._weights.sum() ** 2 / (self._weights**2).sum()
        self._last: tuple[Cells, Array] | None = None  # a run asks for the same cells at every step

    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        last = self._last
        if last is None or last[0] is not cells:
            masses = cell_weights(self._samples, self._weights, cells.nodes, smooth=True)
            # A finite simulation cannot rule out what it never produced: half a sample covers the bounds.
            masses += masses.sum() / (2 * self._effective) * cells.volumes / cells.volumes.sum()
            last = self._last = cells, masses
        return np.tile(last[1], (count, 1))
