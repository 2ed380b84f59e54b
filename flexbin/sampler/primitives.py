"""Random numbers and table look-ups for the compiled moves."""

import math
from typing import NamedTuple

import numpy as np

from flexbin.arguments import Array
from flexbin.compiled import inlined, subroutine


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
def uniform(stream: Array) -> float:
    """A number strictly between 0 and 1, by SplitMix64. Each walker has its own one-word `stream`."""
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    z = stream[0]
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52  # type: ignore[return-value]


@inlined
def below(stream: Array, n: int) -> int:
    return int(uniform(stream) * n)


@inlined
def step(stream: Array) -> float:
    """A symmetric, triangular step between −1 and 1."""
    return uniform(stream) - uniform(stream)


@inlined
def accept(stream: Array, log_ratio: float) -> bool:
    """The Metropolis rule. NaN is refused."""
    return log_ratio >= 0 or (log_ratio > -37 and uniform(stream) < math.exp(log_ratio))


@subroutine
def gamma(stream: Array, shape: float) -> float:
    """A gamma variate for shape ≥ 1, by Marsaglia and Tsang's method."""
    d = shape - 1 / 3
    while True:
        normal = math.sqrt(-2 * math.log(uniform(stream))) * math.cos(2 * math.pi * uniform(stream))
        v = (1 + normal / math.sqrt(9 * d)) ** 3
        if v > 0 and math.log(uniform(stream)) < normal * normal / 2 + d * (1 - v + math.log(v)):
            return d * v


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
