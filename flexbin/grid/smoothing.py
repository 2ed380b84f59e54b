"""The guard against Monte Carlo spikes.

Raw samples are a comb, and a narrow bin can profit from a heavy tooth or from a gap between injections.
A monotone spline through their cumulative weight removes the teeth. Unlike a kernel it keeps the mass
between its knots where it was, so it widens no posterior and needs no bandwidth in the units of x.
"""

import numpy as np
import scipy  # which loads its slow `interpolate` on first use

from flexbin.core.validation import Array
from flexbin.grid.axis import cell_of, end_heavy, running_total

_KNOTS_PER_CUBE_ROOT = 1.5
_SIGNIFICANT = 2.0  # a Kolmogorov distance that noise reaches in under 0.1 % of cells
_REFINEMENTS = 8
_TAIL = 8  # samples


def cell_weights(values: Array, weights: Array, nodes: Array, *, smooth: bool) -> Array:
    """The weight of the samples in each cell between `nodes`. Weight outside the nodes is left out."""
    values, weights = values[weights > 0], weights[weights > 0]
    distinct, index = np.unique(values if smooth else [], return_inverse=True)
    if distinct.size < 3:
        inside = (values >= nodes[0]) & (values <= nodes[-1])
        return np.bincount(cell_of(nodes, values[inside]), weights[inside], nodes.size - 1)
    scale = weights.max()
    weights = np.bincount(index, weights / scale)
    masses = _smoothed(distinct, weights, nodes)
    if (
        weights[-_TAIL:].sum() < 1e-10 * weights.sum()
    ):  # lost in a sum from below, so the upper half is summed from above
        upper = np.cumsum(masses) > masses.sum() / 2
        masses[upper] = _smoothed(-distinct[::-1], weights[::-1], -nodes[::-1])[::-1][upper]
    return scale * masses


def _smoothed(x: Array, weights: Array, nodes: Array) -> Array:
    return np.maximum(np.diff(_cumulative(x, weights)(np.clip(nodes, x[0], x[-1]))), 0)


def _cumulative(x: Array, weights: Array) -> "scipy.interpolate.PchipInterpolator":
    # The empirical curve is read at the middle of each step, and pinned to 0 and the total at the ends.
    total = np.cumsum(weights)
    curve = np.concatenate([[0], (total - weights / 2)[1:-1], total[-1:]])
    squares = running_total(weights**2)
    cells = max(int(_KNOTS_PER_CUBE_ROOT * np.cbrt(total[-1] ** 2 / squares[-1])), 2)
    knots = np.unique(np.rint((x.size - 1) * end_heavy(cells)).astype(int))
    for _ in range(_REFINEMENTS):
        spline = scipy.interpolate.PchipInterpolator(x[knots], curve[knots])
        miss = np.abs(spline(x) - curve)
        noise = np.sqrt(squares[knots[1:] + 1] - squares[knots[:-1]])
        # Real structure, such as the gap between two modes, earns a knot of its own.
        rounding = 1e-12 * np.minimum(curve[knots[1:]], 1)
        poor = np.flatnonzero(np.maximum.reduceat(miss, knots[:-1]) > _SIGNIFICANT * noise + rounding)
        if poor.size == 0:
            break
        knots = np.union1d(knots, [knots[i] + np.argmax(miss[knots[i] : knots[i + 1]]) for i in poor])
    return spline
