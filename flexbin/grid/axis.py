"""The fitted range, and the coordinate in which the histogram is flat."""

from dataclasses import dataclass

import numpy as np

from flexbin.core.validation import Array

SCALES = ("linear", "log")


@dataclass(frozen=True)
class Axis:
    """Bounds in x. The histogram is flat in u, which is x or ln x."""

    low: float
    high: float
    scale: str = "linear"

    def to_u(self, x: Array) -> Array:
        return np.log(x) if self.scale == "log" else x

    def to_x(self, u: Array) -> Array:
        if self.scale == "linear":
            return u
        low, high = self.ends
        return np.where(u <= low, self.low, np.where(u >= high, self.high, np.exp(u)))

    def slope(self, x: Array) -> Array:
        """du/dx."""
        return 1 / x if self.scale == "log" else np.ones_like(x)

    @property
    def ends(self) -> Array:
        """The bounds in u."""
        return self.to_u(np.array([self.low, self.high]))

    def holds(self, x: Array) -> Array:
        return (x >= self.low) & (x <= self.high)

    def grid(self, cells: int) -> Array:
        """`cells` + 1 values of x, evenly spaced in u."""
        return self.to_x(np.linspace(self.ends[0], self.ends[1], cells + 1))

    def nodes(self, cells: int, points: Array) -> Array:
        """The edges of about `cells` cells: half evenly spaced, half following the density of `points`."""
        inside = np.sort(points[self.holds(points)])
        ranks = (inside.size - 1) * end_heavy(cells // 2)
        if inside.size == 0:
            return self.grid(cells)
        crowded = np.interp(ranks, np.arange(inside.size), inside)
        # Where the points fill a tiny part of the bounds, cells widen gradually away from them.
        lower, centre, upper = np.quantile(inside, [0.25, 0.5, 0.75])
        offsets = (upper - lower) * 1.05 ** np.arange(500)
        offsets = offsets[0.05 * offsets < (self.high - self.low) / (cells // 2)]
        graded = np.concatenate([centre - offsets, centre + offsets])
        nodes = np.unique(np.concatenate([self.grid(cells // 2), crowded, graded[self.holds(graded)]]))
        distinct = np.unique(self.to_u(nodes), return_index=True)[1]
        return np.append(nodes[distinct[:-1]], self.high)


def end_heavy(cells: int) -> Array:
    """Quantile levels from 0 to 1 that crowd towards both ends, where a sample thins out."""
    return np.sin(np.linspace(0, np.pi / 2, cells + 1)) ** 2


def end_spacings(rising: Array) -> Array:
    """The mean gap among the lowest few values, and among the highest few. Zero for a single value."""
    reach = min(10, rising.size - 1)
    return np.array([rising[reach] - rising[0], rising[-1] - rising[-1 - reach]]) / max(reach, 1)


def cell_of(nodes: Array, x: Array) -> Array:
    """The cell that holds each x; the top node belongs to the last cell."""
    return np.clip(np.searchsorted(nodes, x, side="right") - 1, 0, nodes.size - 2)


def running_total(masses: Array) -> Array:
    """The cumulative sum along the last axis, starting from zero."""
    total = np.zeros((*masses.shape[:-1], masses.shape[-1] + 1))
    np.cumsum(masses, axis=-1, out=total[..., 1:])
    return total
