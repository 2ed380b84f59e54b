"""The fitted range, and the coordinate in which the histogram is flat."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from flexbin.core.validation import Array

SCALES = ("linear", "log", "comoving")
_MANY = 20_000  # points, which are worth a compiled search


@dataclass(frozen=True)
class Axis:
    """Bounds in x. The histogram is flat in u, which is x, ln x, or ∫ dVc / (1 + z) up to the redshift x."""

    low: float
    high: float
    scale: str = "linear"
    cosmology: Any = field(default=None, compare=False)  # a `Cosmology`, on the comoving scale

    def to_u(self, x: Array) -> Array:
        if self.scale == "comoving":
            return np.interp(x, *self._radii) ** 3
        return np.log(x) if self.scale == "log" else x

    def to_x(self, u: Array) -> Array:
        if self.scale == "linear":
            return u
        low, high = self.ends
        x = np.exp(u) if self.scale == "log" else np.interp(np.cbrt(u), *self._radii[::-1])
        return np.where(u <= low, self.low, np.where(u >= high, self.high, x))

    def slope(self, x: Array) -> Array:
        """du/dx."""
        return 1 / x if self.scale == "log" else self.volume(x)

    def volume(self, x: Array) -> Array:
        """What turns a rate density into events per unit of x: dVc/dz / (1 + z) on the comoving scale, else 1."""
        return self.cosmology.volume_factor(x) if self.scale == "comoving" else np.ones_like(x)

    def per_unit(self, x: Array) -> Array:
        """What turns a height into a rate density. On the comoving scale a height is one already."""
        return 1 / x if self.scale == "log" else np.ones_like(x)

    @cached_property
    def _radii(self) -> tuple[Array, Array]:
        """(z, ∛u). The root is nearly linear in z, so it interpolates well down to zero."""
        z = np.expm1(np.linspace(0, np.log1p(self.high), 4097))
        z[-1] = self.high
        simpson = self.volume(z[:-1]) + 4 * self.volume((z[:-1] + z[1:]) / 2) + self.volume(z[1:])
        return z, np.cbrt(running_total(simpson * np.diff(z) / 6))

    @property
    def drawn(self) -> "Axis":
        """The axis along which points are spaced. Even steps in volume would skip the nearby universe."""
        return Axis(self.low, self.high) if self.scale == "comoving" else self

    @property
    def ends(self) -> Array:
        """The bounds in u."""
        return self.to_u(np.array([self.low, self.high]))

    def holds(self, x: Array) -> Array:
        return (x >= self.low) & (x <= self.high)

    def grid(self, cells: int) -> Array:
        """`cells` + 1 values of x, evenly spaced along `drawn`."""
        low, high = self.drawn.ends
        return self.drawn.to_x(np.linspace(low, high, cells + 1))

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
    if np.size(x) >= _MANY and np.ndim(x) == 1:
        from flexbin.grid.bisection import bisect  # numba is slow to import

        return bisect(np.array(nodes, float), np.array(x, float)).view(np.int64)
    return np.clip(np.searchsorted(nodes, x, side="right") - 1, 0, nodes.size - 2)


def running_total(masses: Array) -> Array:
    """The cumulative sum along the last axis, starting from zero."""
    total = np.zeros((*masses.shape[:-1], masses.shape[-1] + 1))
    np.cumsum(masses, axis=-1, out=total[..., 1:])
    return total
