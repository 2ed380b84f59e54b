"""Does a fit give back its events? Its predicted detections against the observed ones, along each axis.

Both come from the finished draws and the catalogue, and not from the tables that the sampler read.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import kl_div

from flexbin.core.validation import Array
from flexbin.data.catalogue import roundings_of
from flexbin.data.checked_events import CheckedEvents
from flexbin.data.exposure import Exposure, exposure_of
from flexbin.data.joint_events import JointEvents
from flexbin.data.rounding import Rounding
from flexbin.grid.axis import Axis, cell_of, end_heavy, running_total
from flexbin.grid.histograms import Histograms
from flexbin.grid.joint_histograms import JointHistograms

_DRAWS = 32
_FEWEST = 5  # events, observed or predicted, in a range that counts
_LIMIT = 5.0  # standard deviations: the worst of so many ranges reaches 4 by chance

Mismatches = dict[str, dict[str, float]]  # by parameter: the range that is reproduced worst


class _Predicted(NamedTuple):
    """The detections below each of the `nodes`, and their Monte Carlo variance. Both are linear in u in between."""

    nodes: Array
    below: Array
    variance: Array


def mismatches(chain: Histograms, checked: CheckedEvents) -> Mismatches:
    catalogue, axis, few = checked.catalogue, checked.axis, chain.thinned(_DRAWS)
    x, shares = catalogue.values, np.ones(len(catalogue.values))
    if catalogue.offsets is not None and catalogue.weights is not None:
        nodes, heights = _mean_heights(few)
        inside, x = axis.holds(x), np.clip(x, axis.low, axis.high)
        shares = _by_event(catalogue.weights * inside, heights[cell_of(nodes, x)] * axis.slope(x), catalogue.offsets)
    return {catalogue.name: _worst(axis, x, shares, checked.rounding, _integrated(few, checked.exposure))}


def joint_mismatches(chain: JointHistograms, events: JointEvents) -> Mismatches:
    catalogue, few = events.catalogue, chain.thinned(_DRAWS)
    x, shares = catalogue.values, np.ones(events.n_events)
    if catalogue.offsets is not None:
        x = events.samples.values
        shares = _by_event(events.samples.weights, few.mean_rate(x), events.samples.offsets)
    if catalogue.selection is None:
        predicted = [_integrated(own, exposure_of(None, own.axis)) for own in few.marginals]
    else:
        found = events.detections
        detected = found.weights * few.mean_rate(found.values)
        predicted = [_summed(column, detected) for column in found.values.T]
    return {
        name: _worst(axis, x[:, a], shares, roundings_of(catalogue)[a], predicted[a])
        for a, (name, axis) in enumerate(zip(few.domain.names, few.domain.axes, strict=True))
    }


def mismatch_warnings(found: Mismatches, settings: dict[str, Any]) -> list[str]:
    finer = "raise lattice or max_bins" if settings["heights"] == "linked" else "raise max_bins or max_count"
    return [
        f"The fit does not give back its events: {own['observed']:,.0f} were detected with {name} from "
        f"{own['low']:.6g} to {own['high']:.6g}, where it predicts {own['predicted']:,.1f}, a miss of "
        f"{own['sigma']:.1f} σ. Do not quote that range. Use a log scale for values that span decades, narrow the "
        f"bounds, or {finer}; and see that any injections are plentiful there."
        for name, own in found.items()
        if own["sigma"] > _LIMIT
    ]


def _mean_heights(draws: Histograms) -> tuple[Array, Array]:
    """(every draw's edges, the mean height between them)."""
    nodes = np.union1d(draws.lower, draws.axis.high)
    return nodes, draws.on_points(draws.heights, nodes[:-1]).mean(axis=0)


def _by_event(weights: Array, rates: Array, offsets: Array) -> Array:
    """Each sample's share of its event, under the fitted population."""
    starts, sizes = offsets[:-1], np.diff(offsets)
    terms = weights / np.repeat(np.maximum.reduceat(weights, starts), sizes) * rates
    return terms / np.repeat(np.maximum(np.add.reduceat(terms, starts), 1e-300), sizes)


def _integrated(draws: Histograms, exposure: Exposure) -> _Predicted:
    edges, heights = _mean_heights(draws)
    nodes = np.union1d(edges, exposure.nodes)
    below = running_total(heights[cell_of(edges, nodes[:-1])] * exposure.in_cells(draws.axis, nodes))
    return _Predicted(nodes, below, np.zeros(nodes.size))


def _summed(x: Array, detections: Array) -> _Predicted:
    order = np.argsort(x)
    x, detections = x[order], detections[order]
    nodes = np.r_[x[0], (x[:-1] + x[1:]) / 2, x[-1]]
    return _Predicted(nodes, running_total(detections), running_total(detections**2))


def _worst(axis: Axis, x: Array, shares: Array, rounding: Rounding | None, predicted: _Predicted) -> dict[str, float]:
    """Of some thousands of ranges between the events, which go down to single events in the tails."""
    order = np.argsort(x)
    x, below = x[order], running_total(shares[order])
    tail = 1.5 ** np.arange(np.log(below[-1] + 1) / np.log(1.5))
    ranks = np.r_[below[-1] * end_heavy(64), tail, below[-1] - tail]
    ends = x[np.clip(np.searchsorted(below, ranks) - 1, 0, x.size - 1)]
    if rounding is not None:
        ends = np.concatenate(rounding.ends(ends))
    edges = np.union1d(ends[(ends > axis.low) & (ends < axis.high)], [axis.low, axis.high])
    seen = np.append(0, below[np.searchsorted(x, edges[1:], side="right")])
    low, high = np.triu_indices(edges.size, 1)
    due, noise = (np.interp(axis.to_u(edges), axis.to_u(predicted.nodes), own) for own in predicted[1:])
    observed, expected, variance = (np.maximum(own[high] - own[low], 0) for own in (seen, due, noise))
    expected = np.maximum(expected, 1e-12)
    # The Poisson deviance, discounted for the noise of the prediction.
    squares = 2 * kl_div(observed, expected) / (1 + variance / expected)
    at = np.argmax(squares := np.where(np.maximum(observed, expected) >= _FEWEST, np.maximum(squares, 0), 0))
    figures = edges[low[at]], edges[high[at]], observed[at], expected[at], np.sqrt(squares[at])
    return dict(zip(("low", "high", "observed", "predicted", "sigma"), map(float, figures), strict=True))
