"""Reasons to doubt a joint fit that lie in its selection."""

from typing import Any

import numpy as np

from flexbin.core.intervals import span
from flexbin.core.validation import Array
from flexbin.data.joint_events import JointEvents
from flexbin.grid.axis import cell_of
from flexbin.grid.joint_histograms import JointHistograms

_DRAWS = 21


def smoothing_note(diagnostics: dict[str, Any], events: JointEvents) -> list[str]:
    return [
        "With so few samples and injections for each event, the terms against their noise flatten any feature that is "
        "narrower than the errors, and its band may miss it. To measure one, fit a model by direct inference."
    ] * (events.catalogue.offsets is not None and diagnostics["monte_carlo_variance"] > events.n_events / 50)


def selection_warnings(chain: JointHistograms, events: JointEvents) -> list[str]:
    if events.catalogue.selection is None:
        return []
    few, found, domain, n = chain.thinned(_DRAWS), events.detections, chain.domain, events.n_events
    detected = found.weights * few.mean_rate(found.values)
    # A marginal's lattice is merged where it is blind, so each axis is looked at on cells of its own.
    regions = []
    for a, axis in enumerate(domain.axes):
        edges = np.union1d(axis.grid(64), few.lattice(a))
        rates = few.marginals[a].on_points(few.marginals[a].heights, edges[:-1]) * np.diff(axis.to_u(edges))
        regions.append(
            _unseen(rates, np.bincount(cell_of(edges, found.values[:, a]), detected, edges.size - 1), {a: edges})
        )
    for a, b in domain.pairs:
        grid = {axis: np.union1d(few.cuts[axis], domain.axes[axis].grid(12)) for axis in (a, b)}
        (x, wide), (y, tall) = (_cells(few, axis, own) for axis, own in grid.items())
        counts = np.histogram2d(found.values[:, a], found.values[:, b], list(grid.values()), weights=detected)[0]
        regions.append(_unseen(few.pair_rate(a, b, x, y) * np.outer(wide, tall), counts, grid))
    # A range of one parameter is the plainer thing to name, unless a pair's region holds clearly more.
    (share, ranges), warnings = max(regions, key=lambda region: region[0] - 0.1 * len(region[1])), []
    if share >= max(0.1, 15 / n):
        where = " and ".join(f"{domain.names[a]} from {span(low, high, 3)}" for a, (low, high) in ranges.items())
        local = "" if domain.comoving is None else ", or use rates and conditionals at a nearer redshift"
        warnings.append(
            f"{share:.0%} of the fitted rate lies where less than one detection is expected in all, mostly at {where}. "
            f"It is an extrapolation, and the total rate and the marginals include it. Narrow the bounds{local}."
        )
    if not found.noisy and (effective := detected.sum() ** 2 / (detected**2).sum()) < 2 * n:
        warnings.append(
            f"p_det was integrated on points that count as only {effective:,.0f} for this population, too few for "
            f"{n:,} events. Narrow the bounds, or fit fewer parameters."
        )
    return warnings


def _cells(draws: JointHistograms, a: int, edges: Array) -> tuple[Array, Array]:
    """Their middles, and what turns a rate density there into a rate."""
    axis, middles = draws.domain.axes[a], (edges[:-1] + edges[1:]) / 2
    return middles, np.diff(axis.to_u(edges)) / axis.per_unit(middles)


def _unseen(rates: Array, detections: Array, edges: dict[int, Array]) -> tuple[float, dict[int, Array]]:
    """The share of the rate in the least sensitive cells that hold one detection together, and where most of it is."""
    shares = np.median(rates / rates.sum(axis=tuple(range(1, rates.ndim)), keepdims=True), axis=0)
    order = np.argsort((detections / (shares + 1e-300)).ravel(), kind="stable")
    unseen = np.zeros(shares.size)
    unseen[order] = shares.ravel()[order] / shares.sum() * (np.cumsum(detections.ravel()[order]) < 1)
    ranges = {}
    for position, (a, own) in enumerate(edges.items()):
        below = np.cumsum(np.moveaxis(unseen.reshape(shares.shape), position, 0).reshape(own.size - 1, -1).sum(axis=1))
        first, last = np.searchsorted(below, [0.05 * below[-1], 0.95 * below[-1]])
        ranges[a] = own[[first, last + 1]]
    return float(unseen.sum()), ranges
