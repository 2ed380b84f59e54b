"""Cells and quadrature points for a box of several parameters, closest together where the events are."""

from collections.abc import Sequence

import numpy as np

from flexbin.core.validation import Array
from flexbin.shared.data import sobol
from flexbin.shared.grid import Axis, Domain, cell_of

_KNOTS = 64
_FOLLOWING = 0.4  # the share of the cells that follow the events


class Rulers:
    """For each axis, a rising map from [0, 1] to its bounds. `typical` is (events, dimensions)."""

    def __init__(self, domain: Domain, typical: Array | None = None) -> None:
        self.domain = domain
        self._knots = [_knots(axis, None if typical is None else typical[:, a]) for a, axis in enumerate(domain.axes)]

    def nodes(self, a: int, cells: int, power: float = 1.0) -> Array:
        """The edges of that many cells along axis `a`. A `power` above 1 crowds them towards its top."""
        return np.interp(1 - np.linspace(1, 0, cells + 1) ** power, *self._knots[a])

    def quadrature(self, exponent: int, apart_from: Sequence[int] = ()) -> tuple[Array, Array]:
        """(points, volumes) that integrate over every axis but those, whose columns are left to be filled."""
        over = [a for a in range(len(self.domain)) if a not in apart_from]
        return self.spread(sobol(len(over), exponent) if over else np.empty((1, 0)), over)

    def spread(self, unit: Array, over: Sequence[int] | None = None) -> tuple[Array, Array]:
        """(points, the volume that each stands for), from points of the unit cube."""
        over = range(len(self.domain)) if over is None else over
        points, volumes = np.zeros((len(unit), len(self.domain))), np.full(len(unit), 1 / len(unit))
        for a, column in zip(over, unit.T, strict=True):
            levels, x = self._knots[a]
            points[:, a] = np.interp(column, levels, x)
            volumes *= (np.diff(x) / np.diff(levels))[cell_of(levels, column)]
        return points, volumes


def _knots(axis: Axis, values: Array | None) -> tuple[Array, Array]:
    """(levels, x). A positive quantity that spans a decade or more tends to vary fastest at its low end."""
    even = np.linspace(0, 1, _KNOTS + 1)
    grid = axis.grid(_KNOTS)
    if (
        axis.scale == "linear"
        and 0 < 10 * axis.low <= axis.high
        and (values is None or np.median(values) < grid.mean())
    ):
        logged = Axis(axis.low, axis.high, "log").grid(_KNOTS)
        # Over many decades the lower bound may just stand for zero, so half of the cells stay even.
        grid = logged if axis.high <= 1000 * axis.low else np.sort(np.concatenate([grid[1:-1:2], logged[::2]]))
    if values is None or len(values) < 10 or np.ptp(values) == 0:
        return even, grid
    quantiles = np.quantile(values, np.linspace(0, 1, 9))
    # Each eighth of the events is spread over its neighbours too, so that ties and tails get no crowd or void.
    padded = np.concatenate([[2 * quantiles[0] - quantiles[2]], quantiles, [2 * quantiles[-1] - quantiles[-3]]])
    lows, highs = np.clip([padded[:-2], padded[2:]], axis.low, axis.high)
    x = np.unique(np.concatenate([grid, lows, highs]))
    x = x[
        np.append(np.diff(x) > 1e-9 * np.minimum(np.ptp(x), np.abs(x[:-1]) + np.ptp(quantiles)), True) | (x == axis.low)
    ]
    crowd = np.clip((x[:, None] - lows) / np.maximum(highs - lows, 1e-3 * np.ptp(quantiles)), 0, 1).sum(axis=1)
    levels = (1 - _FOLLOWING) * np.interp(x, grid, even) + _FOLLOWING * crowd / max(crowd[-1], 1)
    return levels / levels[-1], x
