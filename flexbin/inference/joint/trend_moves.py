"""Moves of an axis's trend, slope · t − curvature · (t² − 1) / 2, which its linked histogram multiplies.

Linked steps are centred on zero, so by themselves they flatten whatever a few dozen events measure only loosely.
"""

import math

import numpy as np

from flexbin.core.jit import allocating, subroutine
from flexbin.core.validation import Array
from flexbin.inference.linked.blocks import Scratch, Table, copy_walker, log_likelihood, measure, spread
from flexbin.inference.linked.moves import Walker
from flexbin.inference.random import accept, student, uniform

SLOPE_SCALE = 2.0  # of its normal prior
LEAST_CURVATURE, MOST_CURVATURE = (
    0.01,
    8.0,
)  # of its log-uniform one. A convex trend would run off where nothing is seen.
_STEPS = 12


@subroutine
def _log_trend(slope: float, curvature: float, t: float) -> float:
    return slope * t - curvature * (t * t - 1) / 2


@subroutine
def fill_heights(walker: Walker, trend: Array, scores: Array, heights: Array) -> None:
    """`trend` is (slope, curvature), and `scores` has each cell's t."""
    spread(walker, heights)
    for cell in range(scores.size):
        heights[cell] *= math.exp(_log_trend(trend[0], trend[1], scores[cell]))


@subroutine
def _log_prior(walker: Walker, trend: Array) -> float:
    total = -((trend[0] / SLOPE_SCALE) ** 2) / 2
    for i in range(1, walker.size[0]):
        total -= 2 * math.log1p(((walker.levels[i] - walker.levels[i - 1]) / walker.scale[0]) ** 2 / 3)
    return total


@subroutine
def advance_trend(
    walker: Walker, trend: Array, scores: Array, table: Table, scratch: Scratch, stream: Array, cap: float
) -> None:
    """`table` is without the whole axis. In half of the proposals the bins take up what the trend gives away."""
    events = float(table.first.size)
    for cell in range(scores.size):
        events += table.known[cell]
    fill_heights(walker, trend, scores, scratch.heights)
    variance = measure(table, scratch)
    value = log_likelihood(table, scratch) + _log_prior(walker, trend)
    for _ in range(_STEPS):
        slope, curvature, exchange = trend[0], trend[1], uniform(stream) < 0.5
        size = 2 / math.sqrt(events + 1) + (0.7 * uniform(stream) ** 2 if exchange else 0.0)
        if uniform(stream) < 0.5:
            trend[0] += size * student(stream)
        else:
            trend[1] *= math.exp(size ** uniform(stream) * student(stream))
        copy_walker(walker, scratch.before)
        for i in range(walker.size[0] * exchange):
            change = 0.0
            for cell in range(walker.nodes[i], walker.nodes[i + 1]):
                change += _log_trend(trend[0] - slope, trend[1] - curvature, scores[cell])
            walker.levels[i] -= change / (walker.nodes[i + 1] - walker.nodes[i])
            walker.heights[i] = math.exp(walker.levels[i])
        if LEAST_CURVATURE < trend[1] < MOST_CURVATURE and abs(trend[0]) < 5 * SLOPE_SCALE:
            fill_heights(walker, trend, scores, scratch.heights)
            new_variance = measure(table, scratch)
            new_value = log_likelihood(table, scratch) + _log_prior(walker, trend)
            if new_variance <= max(cap, variance) and accept(stream, new_value - value):
                variance, value = new_variance, new_value
                continue
        trend[0], trend[1] = slope, curvature
        copy_walker(scratch.before, walker)


@allocating
def absorb_trend(table: Table, trend: Array, scores: Array) -> Array:
    """Multiply `table` by the trend, in place, so that it is the linked histogram's alone. Gives the trend by cell."""
    factors = np.empty(scores.size)
    for cell in range(scores.size):
        factors[cell] = math.exp(_log_trend(trend[0], trend[1], scores[cell]))
        table.exposure[cell] *= factors[cell]
    for cell in range(table.exposure_squares.size):
        table.exposure_squares[cell] *= factors[cell] ** 2
    for e in range(table.first.size):
        for entry in range(table.starts[e], table.starts[e + 1]):
            factor = factors[table.first[e] + entry - table.starts[e]]
            table.masses[entry] *= factor
            table.mass_squares[entry] *= factor * factor
    return factors
