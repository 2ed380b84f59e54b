"""Table look-ups and list edits for the compiled moves."""

from typing import NamedTuple

import numpy as np

from flexbin.core.jit import inlined
from flexbin.core.validation import Array


class Lookup(NamedTuple):
    """Sorted points, with an index that makes finding a place among them nearly constant in time."""

    points: Array
    starts: Array  # the number of points in earlier buckets
    low: float
    per_unit: float  # buckets per unit of u


def make_lookup(points: Array, low: float, high: float) -> Lookup:
    buckets = int(np.clip(4 * points.size, 1, 2**20))
    per_unit = buckets / (high - low)
    home = ((points - low) * per_unit).astype(np.int64)
    starts = np.searchsorted(home, np.arange(buckets + 2)).astype(np.int32)
    return Lookup(np.array(points, dtype=float), starts, float(low), float(per_unit))


@inlined
def rank(lookup: Lookup, u: float) -> int:
    """How many points lie below u."""
    bucket = int((u - lookup.low) * lookup.per_unit)
    low, high = np.int64(lookup.starts[bucket]), np.int64(lookup.starts[bucket + 1])
    while low < high:
        middle = (low + high) >> 1
        if lookup.points[middle] < u:
            low = middle + 1
        else:
            high = middle
    return int(low)


@inlined
def locate(nodes: Lookup, u: float) -> tuple[int, float]:
    """The cell that holds u, and how far across it u lies."""
    cell = max(rank(nodes, u) - 1, 0)
    return cell, (u - nodes.points[cell]) / (nodes.points[cell + 1] - nodes.points[cell])


@inlined
def interpolate(values: Array, cell: int, fraction: float) -> float:
    return values[cell] + fraction * (values[cell + 1] - values[cell])


@inlined
def splice(values: Array, size: int, first: int, old: int, new: int, replacement: Array) -> None:
    """Replace `old` entries from `first` on with `new` others, in a list that has `size` entries."""
    if new > old:
        for i in range(size - 1, first + old - 1, -1):
            values[i + new - old] = values[i]
    elif new < old:
        for i in range(first + old, size):
            values[i + new - old] = values[i]
    for i in range(new):
        values[first + i] = replacement[i]
