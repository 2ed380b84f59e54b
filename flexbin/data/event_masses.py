"""Each uncertain event's likelihood, spread over a common grid of cells."""

from collections.abc import Iterator

import numpy as np

from flexbin.core.validation import Array
from flexbin.data.catalogue import Catalogue, rounding_of
from flexbin.data.rounding import Rounding, distinct_values, intervals, spread_evenly
from flexbin.grid.axis import Axis
from flexbin.grid.smoothing import cell_weights

# With more distinct values than this, a bin spans so many rounding steps that their inside is immaterial.
_FINE_ROUNDING = 1000
_POOLED = 100  # samples of each event


def exact_values(catalogue: Catalogue, axis: Axis) -> Array | None:
    """The events as points, if they are exact or so finely rounded that points stand in for them."""
    if catalogue.offsets is not None:
        return None
    if (rounding := rounding_of(catalogue)) is None:
        return catalogue.values
    if distinct_values(catalogue.values)[0].size > _FINE_ROUNDING:
        return spread_evenly(catalogue.values, rounding, axis)
    return None


def rounding_intervals(catalogue: Catalogue, axis: Axis) -> tuple[Array, Array, Array] | None:
    """(lower ends, upper ends, counts) of the distinct values, or None if they are not rounded."""
    return None if (rounding := rounding_of(catalogue)) is None else intervals(catalogue.values, rounding, axis)


def typical_values(catalogue: Catalogue, axis: Axis) -> Array:
    """One for each event: itself, or the median of its samples within the bounds."""
    if catalogue.offsets is None:
        return catalogue.values
    medians = []
    for values, weights in catalogue.events():  # np.quantile would take twenty times as long
        order = values.argsort()
        below = (weights * axis.holds(values))[order].cumsum()
        medians.append(values[order[(below / below[-1]).searchsorted(0.5)]])
    return np.array(medians)


def pooled_values(catalogue: Catalogue, axis: Axis) -> Array:
    """As many values as there are events, spread like all their samples within the bounds."""
    if catalogue.offsets is None:
        return catalogue.values
    inside = [values[axis.holds(values) & (weights > 0)] for values, weights in catalogue.events()]
    pooled = np.concatenate([own[own.size * np.arange(_POOLED) // _POOLED] for own in inside])
    return np.sort(pooled)[_POOLED // 2 :: _POOLED]


def sample_nodes(catalogue: Catalogue, axis: Axis, cells: int) -> Array:
    """Cell edges that are closest together where the events are."""
    return axis.nodes(cells, catalogue.values[:: 1 + catalogue.values.size // 500_000])


def sample_masses(catalogue: Catalogue, axis: Axis, nodes: Array, *, smooth: bool) -> Iterator[Array]:
    """For each event in turn, its samples' weight in each cell, as a share of that within the bounds."""
    for values, weights in catalogue.events():
        weights = weights / weights[axis.holds(values)].max()
        masses = cell_weights(values, weights, nodes, smooth=smooth)
        if not masses.any():  # its only samples inside sit on a bound
            masses = cell_weights(values, weights, nodes, smooth=False)
        yield masses / masses.sum()


def interval_table(values: Array, rounding: Rounding | float, axis: Axis, nodes: Array) -> tuple[Array, Array, Array]:
    """(nodes, cumulative mass, multiplicity) of rounded values, with the intervals' ends among the nodes."""
    low, high, counts = intervals(values, rounding, axis)
    nodes = np.unique(np.concatenate([nodes, low, high]))
    _, distinct = np.unique(axis.to_u(nodes), return_index=True)
    nodes = nodes[distinct]
    u = axis.to_u(np.clip(nodes[:, None], low, high))
    return nodes, (u - axis.to_u(low)) / (high - low), counts.astype(float)
