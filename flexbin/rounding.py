"""Ties and rounding. Two equal values would let a bin shrink onto them for an unbounded likelihood."""

import numpy as np

from flexbin.arguments import Array
from flexbin.axis import Axis, running_total
from flexbin.errors import FlexbinError

_SAME_ULPS = 64  # closer than this, two values differ by arithmetic noise alone


def distinct_values(values: Array) -> tuple[Array, Array]:
    """The sorted distinct values, and how often each occurs."""
    x = np.sort(values)
    centre = np.quantile(np.abs(x), 0.75)
    noise = np.spacing(np.maximum(np.abs(x[1:]), centre))
    # Around a large offset the floats themselves are the rounding, and neighbours are not noise.
    spread = np.subtract(*np.quantile(x, [0.95, 0.05]))
    tolerance = np.minimum(_SAME_ULPS * noise, max(1e-9 * spread, 0) if spread > 4096 * np.spacing(centre) else np.inf)
    starts = np.flatnonzero(np.concatenate([[True], np.diff(x) > tolerance]))
    return x[starts], np.diff(starts, append=x.size)


def infer_resolution(values: Array) -> tuple[float, int] | None:
    """(resolution, number of tied values), or None without ties.

    The resolution is the smallest separation within which unequal pairs are as common as equal ones.
    On a lattice that is its step, and it stays so when a few values lie off the lattice.
    """
    x, counts = distinct_values(values)
    tied_pairs = np.sum(counts * (counts - 1.0)) / 2
    if tied_pairs == 0:
        return None
    if x.size == 1:
        raise FlexbinError(
            f"All {values.size} values equal {x[0]:g}, to within floating-point precision, so there is no "
            "shape to fit. If they were rounded, give the step with --resolution (resolution= in Python)."
        )
    before = running_total(counts)

    def pairs_within(distance: float) -> float:
        return counts @ (before[np.searchsorted(x, x + distance, side="right")] - before[1:])

    # One heap can hold most of the pairs, so the answer is capped at the typical gap.
    gaps = np.sort(np.diff(x))
    low, high = 0, (gaps.size - 1) // 2
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if pairs_within(gaps[middle] * 1.000001) >= tied_pairs else (middle + 1, high)
    return float(f"{gaps[low]:.6g}"), int(counts[counts > 1].sum())


def intervals(values: Array, resolution: float, axis: Axis) -> tuple[Array, Array, Array]:
    """(lower ends, upper ends, counts) of the distinct values' rounding intervals, cut at the bounds."""
    x, counts = distinct_values(values)
    half = np.maximum(resolution / 2, np.spacing(np.abs(x)))
    return np.maximum(x - half, axis.low), np.minimum(x + half, axis.high), counts


def spread_evenly(values: Array, resolution: float, axis: Axis) -> Array:
    """Sorted stand-ins for rounded values: each group of ties is spaced evenly over its interval."""
    low, high, counts = intervals(values, resolution, axis)
    group = np.repeat(np.arange(counts.size), counts)
    fraction = (np.arange(values.size) - running_total(counts)[group] + 0.5) / counts[group]
    return np.sort(low[group] + fraction * (high - low)[group])
