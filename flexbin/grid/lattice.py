"""The places where a linked histogram's edges may lie."""

import numpy as np

from flexbin.core.validation import Array
from flexbin.grid.axis import Axis

_EVENTS_PER_KNOT, _MOST_KNOTS = 12, 16


def lattice(axis: Axis, cells: int, typical: Array) -> Array:
    """About `cells` + 1 nodes in x: half spread evenly, half like the `typical` values, one for each event.

    The second half follows only a few quantiles, so that a chance cluster attracts no nodes.
    """
    line = axis.drawn
    low, high = line.ends
    u = line.to_u(np.clip(typical, axis.low, axis.high))
    knots = np.quantile(u, np.linspace(0, 1, int(np.clip(u.size // _EVENTS_PER_KNOT, 1, _MOST_KNOTS)) + 1))
    margin = 0.1 * np.ptp(knots)
    knots[[0, -1]] = max(knots[0] - margin, low), min(knots[-1] + margin, high)
    if knots[0] == knots[-1]:
        return axis.grid(cells)
    places = np.union1d(knots, [low, high])
    share = (places - low) / (high - low) + np.interp(places, knots, np.linspace(0, 1, knots.size))
    share[0] = 0
    nodes = line.to_x(np.interp(np.linspace(0, 2, cells + 1), share, places))
    return closed(axis, nodes[1:-1])


def closed(axis: Axis, interior: Array) -> Array:
    """The bounds, and between them those of the `interior` nodes that leave every cell a width."""
    nodes = np.unique(interior[(interior > axis.low) & (interior < axis.high)])
    u, (low, high) = axis.drawn.to_u(nodes), axis.drawn.ends
    least = 64 * np.spacing(max(abs(low), abs(high)))
    return np.r_[axis.low, nodes[(np.diff(u, prepend=low) > least) & (high - u > least)], axis.high]


def merged(nodes: Array, cumulative: Array, least: float) -> Array:
    """Fewer nodes, so that more than `least` of a quantity lies in every cell. `cumulative` is it at the nodes."""
    kept = [0]
    for node in range(1, nodes.size - 1):
        if min(cumulative[node] - cumulative[kept[-1]], cumulative[-1] - cumulative[node]) > least:
            kept.append(node)
    return nodes[[*kept, -1]]
