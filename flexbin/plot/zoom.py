"""Which part of the bounds a plot shows, when far outliers or wide bounds would squeeze the rest into a line."""

import numpy as np

from flexbin.core.intervals import span
from flexbin.core.validation import Array
from flexbin.grid.axis import Axis, running_total

_CORE = (0.1, 0.9)  # quantiles
_SLIVER = 0.03  # a core that fills less of the axis is too narrow to read
_REACH = 3  # core widths shown on either side, at most


def bulk_of(axis: Axis, values: Array) -> Axis:
    """The range to show of these values: `axis` itself, unless most of them fill a sliver of it."""
    u = axis.to_u(values)
    low, high = np.quantile(u, _CORE, method="nearest")
    if low == high:  # most are tied, so their nearest neighbour sets the scale
        gap = np.abs(u[u != low] - low).min(initial=np.inf)
        low, high = low - gap / 2, high + gap / 2
    width = high - low
    if width >= _SLIVER * np.ptp(axis.ends):
        return axis
    near = u[(u >= low - _REACH * width) & (u <= high + _REACH * width)]
    ends = axis.to_x(np.clip([near.min() - width / 4, near.max() + width / 4], *axis.ends))
    return Axis(float(ends[0]), float(ends[1]), axis.scale)


def bulk_of_masses(axis: Axis, edges: Array, masses: Array) -> Axis:
    """The same for the masses between `edges`."""
    total = running_total(masses)
    if not total[-1] > 0:
        return axis
    return bulk_of(axis, np.interp((np.arange(2000) + 0.5) / 2000 * total[-1], total, edges))


def advice(axis: Axis, view: Axis, beyond: str, *, positive: bool) -> str:
    """What a narrowed plot leaves out, and how to get a fit that needs no narrowing."""
    log = "--scale log, or with " if positive and axis.scale == "linear" else ""
    return (
        f"Only the bulk is shown, {span(view.low, view.high)} of {span(axis.low, axis.high)}. "
        f"Beyond it: {beyond}. Consider a fit with {log}narrower --bounds (--outside drop leaves outliers out)."
    )
