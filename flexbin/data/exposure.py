"""Selection effects as a function of x: the detections that a unit of rate there yields."""

from dataclasses import dataclass

import numpy as np

from flexbin.core.intervals import span
from flexbin.core.validation import Array
from flexbin.data.selection import DetectionTable, Injections, Selection, tabulate
from flexbin.errors import FlexbinError
from flexbin.grid.axis import Axis, cell_of, running_total
from flexbin.grid.smoothing import cell_weights

CELLS = 4096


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

    def cumulative(self, axis: Axis) -> Array:
        """The integral over u up to each node. Its differences are the bins' exposures V."""
        return running_total(self.levels * np.diff(axis.to_u(self.nodes)))

    def below(self, axis: Axis, u: Array) -> Array:
        """The same integral, up to any values of u."""
        return np.interp(u, axis.to_u(self.nodes), self.cumulative(axis))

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
