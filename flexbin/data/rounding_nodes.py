"""A lattice for rounded values: with no node inside a rounding interval, each event's cell is known."""

import numpy as np

from flexbin.core.validation import Array
from flexbin.data.rounding import Rounding, distinct_values
from flexbin.grid.axis import Axis
from flexbin.grid.lattice import closed, merged


def on_rounding(nodes: Array, values: Array, rounding: Rounding, axis: Axis) -> Array:
    """`nodes`, each moved to the nearest end of a rounding interval."""
    x, inner = distinct_values(values)[0], nodes[1:-1]
    moved = np.where(inner < x[0], rounding.snapped(inner, x[0]), rounding.snapped(inner, x[-1]))
    if rounding.figures is None and x.size > 1:
        # A step such as 1/60 is known to a few figures only, so it is measured afresh between neighbouring values.
        between = (inner >= x[0]) & (inner < x[-1])
        left = np.searchsorted(x, inner[between], side="right") - 1
        gaps = np.diff(x)[left]
        steps = gaps / np.maximum(np.round(gaps / rounding.step), 1)
        moved[between] = x[left] + steps * (np.floor((inner[between] - x[left]) / steps) + 0.5)
    nodes = closed(axis, moved)
    # Values off the common step would leave cells narrower than it.
    # The interval of a power of ten has half of the finer step, and half of the coarser.
    at_nodes = rounding.steps(nodes)
    in_steps = np.diff(nodes) / ((at_nodes[:-1] + at_nodes[1:]) / 2)
    in_steps[[0, -1]] += 0.25
    return merged(nodes, in_steps, 0.7)
