"""The box that several parameters are fitted in."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.grid.axis import Axis

REFERENCE_REDSHIFT = 0.2  # at which the field quotes rates


@dataclass(frozen=True)
class Domain:
    """Points are (n, dimensions), in the order of `names`. At most one axis is comoving."""

    names: tuple[str, ...]
    axes: tuple[Axis, ...]

    def __len__(self) -> int:
        return len(self.axes)

    @property
    def bounds(self) -> Array:
        """(dimensions, 2)."""
        return np.array([[axis.low, axis.high] for axis in self.axes])

    @property
    def comoving(self) -> int | None:
        """Which axis is a redshift, along which rates are per comoving volume and source time."""
        return next((a for a, axis in enumerate(self.axes) if axis.scale == "comoving"), None)

    @property
    def cosmology(self) -> Any:
        return None if self.comoving is None else self.axes[self.comoving].cosmology

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return list(combinations(range(len(self)), 2))

    def index(self, name: str) -> int:
        if name not in self.names:
            raise FlexbinError(f"There is no parameter {name!r}. Choose from: {', '.join(self.names)}.")
        return self.names.index(name)

    def holds(self, points: Array) -> Array:
        return np.all([axis.holds(x) for axis, x in zip(self.axes, points.T, strict=True)], axis=0)

    def volume(self, points: Array) -> Array:
        """(n,): dVc/dz / (1 + z) at points inside, or 1 without a comoving axis."""
        a = self.comoving or 0
        return self.axes[a].volume(points[:, a])

    def per_unit(self, points: Array) -> Array:
        """(n,): what turns a height into a rate density, at points inside."""
        return np.prod([axis.per_unit(x) for axis, x in zip(self.axes, points.T, strict=True)], axis=0)
