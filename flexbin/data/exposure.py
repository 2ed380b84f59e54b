"""Selection effects as a function of x: the detections that a unit of rate there yields."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexbin.core.intervals import span
from flexbin.core.validation import Array
from flexbin.data.selection import DetectionTable, Injections, Selection, tabulate
from flexbin.errors import FlexbinError
from flexbin.grid.axis import Axis, cell_of, running_total
from flexbin.grid.lattice import closed
from flexbin.grid.smoothing import cell_weights

CELLS = 4096
_TOLERANCE = 0.01  # of p_det within a cell


@dataclass(frozen=True, eq=False)
class Exposure:
    """A step function: `levels[g]` between `nodes[g]` and `nodes[g + 1]`."""

    nodes: Array
    levels: Array

    def at(self, x: Array) -> Array:
        return self.levels[cell_of(self.nodes, x)]

    def mean(self, nodes: Array) -> Array:
        """The average in each cell between other `nodes`."""
        both = np.union1d(nodes, self.nodes)
        pieces = np.diff(both) * self.at(both[:-1]) * ((both[:-1] >= nodes[0]) & (both[1:] <= nodes[-1]))
        return np.bincount(cell_of(nodes, both[:-1]), pieces, nodes.size - 1) / np.diff(nodes)

    def in_cells(self, axis: Axis, nodes: Array) -> Array:
        """The integral over u in each cell between other `nodes`, which span the bounds."""
        both = np.union1d(nodes, self.nodes)
        return np.bincount(cell_of(nodes, both[:-1]), np.diff(axis.to_u(both)) * self.at(both[:-1]), nodes.size - 1)

    def cumulative(self, axis: Axis, events: Array | None = None) -> Array:
        """The integral over u up to each node. Its differences are the bins' exposures V.

        If rounding would swallow the cell of one of these `events`, it is counted from there, and negative below.
        """
        cells = self.levels * np.diff(axis.to_u(self.nodes))
        total = running_total(cells)
        if events is not None and (held := np.intersect1d(cell_of(self.nodes, events), np.flatnonzero(cells))).size:
            worst = held[np.argmin(cells[held] / total[held + 1])]
            if cells[worst] < 1e-11 * total[worst]:
                return np.append(-np.cumsum(cells[:worst][::-1])[::-1], running_total(cells[worst:]))
        return total

    def below(self, axis: Axis, u: Array, events: Array | None = None) -> Array:
        """The same integral, up to any values of u."""
        return np.interp(u, axis.to_u(self.nodes), self.cumulative(axis, events))

    def blind_ranges(self) -> Array:
        """(n, 2): the stretches of x in which nothing can be detected."""
        changes = np.flatnonzero(np.diff(np.concatenate([[0], self.levels == 0, [0]])))
        return self.nodes[changes].reshape(-1, 2)


def exposure_of(selection: Selection | None, axis: Axis, *, smooth: bool = True) -> Exposure:
    if selection is None:
        return Exposure(np.array([axis.low, axis.high]), np.ones(1))
    if isinstance(selection, Injections):
        exposure = _from_injections(selection, axis, smooth)
    elif isinstance(selection, DetectionTable):
        exposure = _from_table(selection, axis)
    else:
        exposure = _from_table(tabulate(selection, axis.grid(CELLS)), axis)
    if not exposure.levels.any():
        raise FlexbinError(
            f"There is no sensitivity anywhere in the bounds ({span(axis.low, axis.high)}). "
            "Check that the selection is given in the same quantity and units as the events."
        )
    return exposure


def detection_table(p_det: DetectionTable | Callable[[Array], Any], axis: Axis, values: Array) -> DetectionTable:
    """A table whose steps follow p_det where the events' `values` are, even in a corner of the bounds."""

    def on(x: Array) -> Array:
        return tabulate(p_det, x).weights if callable(p_det) else np.interp(x, p_det.values, p_det.weights)

    table = tabulate(p_det, axis.grid(CELLS)) if callable(p_det) else p_det
    values = values[:: 1 + values.size // 100_000]
    values = values[axis.holds(values)]
    if values.size == 0:
        return table
    coarse, probes = _from_table(table, axis), np.quantile(values, np.linspace(0, 1, 512), method="nearest")
    true, stepped = on(probes), coarse.at(probes)
    if np.mean(np.abs(true - stepped) / np.maximum(np.maximum(true, stepped), 1e-300)) < _TOLERANCE:
        return table
    x, faint = closed(axis, np.append(coarse.nodes, probes)), 1e-3 * true[true > 0].min(initial=np.inf)
    while x.size < 4 * CELLS:
        p = on(x)
        steep = np.abs(np.diff(p)) > _TOLERANCE * np.maximum(np.maximum(p[:-1], p[1:]), faint)
        size, x = x.size, closed(axis, np.append(x, (x[:-1] + np.diff(x) / 2)[steep]))
        if x.size <= size:
            break
    x = np.union1d(x, table.values[~axis.holds(table.values)])
    return DetectionTable(x, on(x))


def _from_injections(injections: Injections, axis: Axis, smooth: bool) -> Exposure:
    nodes = axis.nodes(CELLS, injections.values)
    levels = cell_weights(injections.values, injections.weights, nodes, smooth=smooth) / np.diff(nodes)
    if smooth and levels.any():
        # Injections stop a few spacings short of the limit they were drawn to; that sliver is not blind.
        found = np.sort(injections.values[injections.weights > 0])
        reach = min(8, found.size - 1)
        first, last = np.flatnonzero(levels)[[0, -1]]
        if found[0] - axis.low < found[reach] - found[0]:
            levels[:first] = levels[first]
        if axis.high - found[-1] < found[-1] - found[-1 - reach]:
            levels[last:] = levels[last]
    return Exposure(nodes, levels)


def _from_table(table: DetectionTable, axis: Axis) -> Exposure:
    x = table.values
    slack = 1e-9 * (axis.high - axis.low)
    if x[0] > axis.low + slack or x[-1] < axis.high - slack:
        raise FlexbinError(
            f"The p_det table covers {span(x[0], x[-1])}, so the sensitivity in part of the bounds "
            f"({span(axis.low, axis.high)}) is unknown. Extend the table or narrow the bounds."
        )
    nodes = np.union1d(axis.grid(CELLS), x[axis.holds(x)])
    return Exposure(nodes, np.interp((nodes[:-1] + nodes[1:]) / 2, x, table.weights))
