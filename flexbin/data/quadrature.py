"""Points that integrate over a box of several parameters, and lie closest together where the events are."""

import numpy as np

from flexbin.core.validation import Array
from flexbin.grid.domain import Domain
from flexbin.grid.lattice import lattice

_CELLS = 128


def sobol(dimensions: int, exponent: int, seed: int = 0) -> Array:
    """2^exponent points of the unit cube. The scrambling is fixed, since they stand for an integral."""
    from scipy.stats import qmc  # slow to import

    return qmc.Sobol(dimensions, seed=seed).random_base2(exponent)


def quadrature(domain: Domain, typical: Array) -> tuple[Array, Array]:
    """(points, the volume that each stands for), for events near the `typical` points. Either half will do alone."""
    exponent = int(np.clip(np.ceil(np.log2(8 * len(typical))) + len(domain) - 2, 12 + len(domain), 20))
    points = sobol(len(domain), exponent)
    volumes = np.full(len(points), 1 / len(points))
    for a, axis in enumerate(domain.axes):
        u = axis.drawn.to_u(lattice(axis, _CELLS, typical[:, a]))
        place = points[:, a] * (u.size - 1)
        points[:, a] = axis.drawn.to_x(np.interp(place, np.arange(u.size), u))
        volumes *= (u.size - 1) * np.diff(u)[place.astype(int)] / axis.drawn.slope(points[:, a])
    return points, volumes
