"""Sources drawn from a joint histogram: first a coarse cell, and then a place within it."""

import numpy as np

from flexbin.core.validation import Array
from flexbin.grid.axis import cell_of, running_total
from flexbin.grid.contraction import COARSE
from flexbin.grid.joint_histograms import JointHistograms

_SAMPLED_DRAWS = 500


def sample(draws: JointHistograms, size: int, rng: np.random.Generator) -> Array:
    """(size, axes), from some hundreds of draws picked at random."""
    few = draws.take(np.sort(rng.permutation(len(draws))[: min(size, _SAMPLED_DRAWS)]))
    masses, dimensions, points = few.coarse_masses({}), len(draws.domain), np.empty((size, len(draws.domain)))
    tables = few.mean_tables({}).reshape(len(few), -1, COARSE, COARSE)
    for draw, rows in enumerate(np.array_split(rng.permutation(size), len(few))):
        grid = np.ones(())
        for b in range(dimensions):
            grid = grid[..., None] * masses[draw, b]
            for a in range(b):
                table = tables[draw, draws.domain.pairs.index((a, b))]
                grid *= table.reshape(COARSE, *(1,) * (b - a - 1), COARSE)
        cumulative = np.cumsum(grid)
        cells = np.unravel_index(np.searchsorted(cumulative, cumulative[-1] * (1 - rng.random(rows.size))), grid.shape)
        for a, axis in enumerate(draws.domain.axes):
            u, coarse = axis.to_u(draws.lattice(a)), draws.coarse_cells(a)
            # Each coarse cell spans one unit, so a faint one keeps its digits.
            below = running_total(few.cell_heights[a][draw] * np.diff(u) / masses[draw, a, coarse])
            points[rows, a] = axis.to_x(np.interp(cells[a] + rng.random(rows.size), below, u))
        if few.taper is not None:
            _place_tapered(few, draw, cells, points, rows, rng)
    return points


def _place_tapered(
    draws: JointHistograms, draw: int, coarse: tuple[Array, ...], points: Array, rows: Array, rng: np.random.Generator
) -> None:
    """Place these `rows` of the `points` afresh along the taper's axes, within their `coarse` cells."""
    assert draws.taper is not None
    (a, b), shape = draws.taper.axes, (draws.taper.x.size, draws.taper.y.size)
    u = {axis: draws.domain.axes[axis].to_u(draws.lattice(axis)) for axis in (a, b)}
    masses = np.outer(*(draws.cell_heights[axis][draw] * np.diff(u[axis]) for axis in (a, b))).reshape(1, -1)
    draws.taper.take(np.array([draw])).multiply(masses, *np.indices(shape).reshape(2, -1))
    owners = np.add.outer(draws.coarse_cells(a) * COARSE, draws.coarse_cells(b)).ravel()
    order = np.argsort(owners, kind="stable")
    shares = (masses[0] / np.bincount(owners, masses[0])[owners])[order]
    wanted = np.searchsorted(np.unique(owners), coarse[a] * COARSE + coarse[b]) + rng.random(rows.size)
    for axis, cell in zip((a, b), np.unravel_index(order[cell_of(running_total(shares), wanted)], shape), strict=True):
        points[rows, axis] = draws.domain.axes[axis].to_x(
            u[axis][cell] + np.diff(u[axis])[cell] * rng.random(rows.size)
        )
