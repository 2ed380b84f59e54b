"""A population without parameters, known through a simulation."""

import numpy as np

from flexbin.core.validation import Array
from flexbin.shared.grid import cell_weights
from remap.integration.grid import Cells
from remap.models.shapes import Shape
from remap.priors.space import Values

_NEIGHBOURS = 10  # distinct values on either side, with which a repeated one is compared


class Sampled(Shape):
    """A population known through weighted samples. They are smoothed, except where they pile up on one value."""

    per_volume = False

    def __init__(self, samples: Array, weights: Array) -> None:
        self.simulation = self._samples, self._weights = samples, weights / weights.max()
        self._effective = self._weights.sum() ** 2 / (self._weights**2).sum()
        self._piled = _piled_shares(samples, self._weights)
        self._last: tuple[Cells, Array] | None = None  # a run asks for the same cells at every step

    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        last = self._last
        if last is None or last[0] is not cells:
            masses = cell_weights(self._samples, self._weights * (1 - self._piled), cells.nodes, smooth=True)
            masses = masses + cell_weights(self._samples, self._weights * self._piled, cells.nodes, smooth=False)
            # A finite simulation cannot rule out what it never produced: half a sample covers the bounds.
            masses += masses.sum() / (2 * self._effective) * cells.volumes / cells.volumes.sum()
            last = self._last = cells, masses
        return np.tile(last[1], (count, 1))

    def evidence_warnings(self, n_events: int) -> list[str]:
        """Each of the smoothed shape's degrees of freedom is off by its noise, at a cost in ln L of n / 2m."""
        loss = 1.5 * np.cbrt(self._effective) * n_events / (2 * self._effective)
        if loss < 1:
            return []
        return [
            f"The simulation has {self._effective:,.0f} effective samples for {n_events:,} events. Its noise lowers "
            f"ln Z by roughly {loss:.0f} or more, which the quoted error leaves out. Simulate more, or go by the check."
        ]


def _piled_shares(samples: Array, weights: Array) -> Array:
    """The share of each sample's weight that belongs to a pile-up.

    Rounding and resampling repeat values too, but they repeat the neighbouring ones about as often.
    """
    live = weights > 0
    _, index, counts = np.unique(samples[live], return_inverse=True, return_counts=True)
    repeated = np.flatnonzero(counts > 5)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(counts, _NEIGHBOURS), 2 * _NEIGHBOURS + 1)
    own, around = counts[repeated], np.sort(windows[repeated], axis=1)
    usual = np.maximum(around[:, -4], 1)  # it and two neighbours may be pile-ups
    # Among other repeats it must stand alone, and exceed the noise of one of the smoothing's cells.
    piled = (usual == 1) | (own > np.maximum(3 * around[:, -2], 2 * np.cbrt(live.sum())))
    by_value, shares = np.zeros(counts.size), np.zeros(samples.size)
    by_value[repeated] = piled * (1 - usual / own)
    shares[live] = by_value[index]
    return shares
