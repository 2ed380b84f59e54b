"""The places where a linked histogram's edges may lie."""

import numpy as np

from flexbin.core.validation import Array
from flexbin.grid.axis import Axis, cell_of

_EVENTS_PER_KNOT, _MOST_KNOTS = 12, 16
_GROWTH = 4  # the most by which halving may multiply the cells
_CLUMP = 5  # events

Limits = list[tuple[Array, float]]  # runs of events, and how many times its reach of them a cell may span


def lattice(axis: Axis, cells: int, typical: Array, spread: Array | None = None) -> Array:
    """Nodes in x: `cells` + 1 that follow the `typical` values, one for each event, and more if those hide events.

    The medians of poorly measured events bunch, so give their `spread` too: as many quantiles of all their samples.
    """
    return _resolved(axis, _by_quantiles(axis, cells, typical), cells, typical if spread is None else spread)


def _by_quantiles(axis: Axis, cells: int, typical: Array) -> Array:
    """Half are even. Half follow only a few quantiles, so that a chance cluster attracts no nodes."""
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


def _resolved(axis: Axis, nodes: Array, cells: int, values: Array) -> Array:
    """`nodes`, unless a cell is far wider than a run of events beside it, as in a heavy tail or at a narrow clump.

    Then cells are halved until each is small beside its distance from the events, so they widen geometrically.
    """
    line = axis.drawn
    events, u = _untied(line.to_u(np.clip(values, axis.low, axis.high))), line.to_u(nodes)
    if events.size < 3:
        return nodes
    usual = 2 * events.size / cells
    size = int(usual + 5 * np.sqrt(usual)) + 6  # more than chance puts in a cell
    crowds, masses = _runs(events, size), _runs(events, max(size, events.size // _MOST_KNOTS))
    if _too_wide(u, [(crowds, 8), (masses, 2)]).any():
        u = _halved(u, [(crowds, 1), (masses, 48 / cells)], _GROWTH * cells)
    few = _runs(events, _CLUMP)
    clumps = few[:, 32 * max(usual, 1) * (few[1] - few[0]) < np.diff(u)[cell_of(u, few.mean(axis=0))]]
    if clumps.size and events.size >= _CLUMP:
        u = _halved(u, [(clumps, 1)], _GROWTH * cells)
    return nodes if u.size == nodes.size else closed(axis, line.to_x(u[1:-1]))


def _runs(events: Array, size: int) -> Array:
    """(2, runs): the ends of every run of so many neighbouring events."""
    size = min(size, events.size)
    return np.stack([events[: events.size - size + 1], events[size - 1 :]])


def _halved(nodes: Array, limits: Limits, most: int) -> Array:
    """With no cell too wide, or as near to that as `most` cells come."""
    for slack in 1, 1.5, 2, 4, 16:
        u, eased = nodes, [(runs, slack * factor) for runs, factor in limits]
        while u.size <= most:
            if not (wide := _too_wide(u, eased)).any():
                return u
            u = np.union1d(u, (u[:-1] + np.diff(u) / 2)[wide])
    return nodes


def _too_wide(u: Array, limits: Limits) -> Array:
    allowed = np.min([factor * _reach(runs, u) for runs, factor in limits], axis=0)
    return np.diff(u) > np.maximum(allowed, 256 * np.spacing(np.abs(u).max()))


def _reach(runs: Array, nodes: Array) -> Array:
    """For each cell, the least distance from a point in it within which a whole run lies."""
    (low, high), centres = runs, runs.mean(axis=0)
    above = np.searchsorted(centres, nodes)
    at_nodes = np.minimum(nodes - np.append(-np.inf, low)[above], np.append(high, np.inf)[above] - nodes)
    reach = np.minimum(at_nodes[:-1], at_nodes[1:])
    np.minimum.at(reach, cell_of(nodes, centres), (high - low) / 2)
    return reach


def _untied(u: Array) -> Array:
    """Sorted, with each group of ties spread over the gap to its nearer neighbour. Empty if all are tied."""
    u = np.sort(u)
    first = np.flatnonzero(np.diff(u, prepend=-np.inf) > 16 * np.spacing(np.abs(u)))
    if first.size == 1:
        return u[:0]
    sizes, gaps = np.diff(first, append=u.size), np.diff(u[first], prepend=-np.inf, append=np.inf)
    place = (np.arange(u.size) - np.repeat(first, sizes) + 0.5) / np.repeat(sizes, sizes) - 0.5
    return u + place * np.repeat(np.minimum(gaps[:-1], gaps[1:]), sizes)


def closed(axis: Axis, interior: Array) -> Array:
    """The bounds, and between them those of the `interior` nodes that leave every cell a width."""
    nodes = np.unique(interior[(interior > axis.low) & (interior < axis.high)])
    u, (low, high) = axis.drawn.to_u(nodes), axis.drawn.ends
    least = 64 * np.spacing(max(abs(low), abs(high)))
    return np.r_[axis.low, nodes[(np.diff(u, prepend=low) > least) & (high - u > least)], axis.high]


def merged(nodes: Array, amounts: Array, least: float) -> Array:
    """Fewer nodes, so that every cell holds more than `least` of a quantity. `amounts` is it in each cell."""
    kept, held, beyond = [0], 0.0, np.cumsum(amounts[::-1])[::-1]
    for node in range(1, nodes.size - 1):
        held += amounts[node - 1]
        if min(held, beyond[node]) > least:
            kept.append(node)
            held = 0.0
    return nodes[[*kept, -1]]
