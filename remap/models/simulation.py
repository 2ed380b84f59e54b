"""A population without parameters, known through a simulation."""

import numpy as np

from flexbin.core.validation import Array
from flexbin.shared.grid import cell_weights
from remap.integration.grid import Cells
from remap.models.shapes import Shape, Values


class Sampled(Shape):
    """A population known through weighted samples."""

    def __init__(self, samples: Array, weights: Array) -> None:
        self.samples, self.weights = samples, weights / weights.max()
        self._effective = self.weights.sum() ** 2 / (self.weights**2).sum()
        self._last: tuple[Cells, Array] | None = None  # a run asks for the same cells at every step

    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        last = self._last
        if last is None or last[0] is not cells:
            masses = cell_weights(self.samples, self.weights, cells.nodes, smooth=True)
            # A finite simulation cannot rule out what it never produced: half a sample covers the bounds.
            masses += masses.sum() / (2 * self._effective) * cells.volumes / cells.volumes.sum()
            last = self._last = cells, masses
        return np.tile(last[1], (count, 1))

    def evidence_doubts(self, n_events: int) -> list[str]:
        """Each of the smoothed shape's degrees of freedom is off by its noise, at a cost in ln L of n / 2m."""
        loss = 1.5 * np.cbrt(self._effective) * n_events / (2 * self._effective)
        if loss < 1:
            return []
        return [
            f"The simulation has {self._effective:,.0f} effective samples for {n_events:,} events. Its noise lowers "
            f"ln Z by roughly {loss:.0f} or more, which the quoted error leaves out. Simulate more, or go by the check."
        ]
