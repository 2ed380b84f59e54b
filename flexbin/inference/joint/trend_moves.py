"""Moves of an axis's trend, slope · t − curvature · (t² − 1) / 2, which its linked histogram multiplies.

Linked steps are centred on zero, so by themselves they flatten whatever a few dozen events measure only loosely.
"""

import math

from flexbin.core.jit import subroutine
from flexbin.core.validation import Array
from flexbin.core.vector_math import dot
from flexbin.inference.joint.crowd import StandIn, net_value
from flexbin.inference.linked.blocks import (
    CellTable,
    Scratch,
    copy_walker,
    log_likelihood,
    measure,
    spread,
)
from flexbin.inference.linked.moves import MOST_SCALE, Walker
from flexbin.inference.random import accept, student, uniform

SLOPE_SCALE = 2.0  # of its normal prior
LEAST_CURVATURE, MOST_CURVATURE = 0.01, 8.0  # log-uniform. A convex trend would run off where nothing is seen.
_STEPS = 12


@subroutine
def log_trend(slope: float, curvature: float, t: float) -> float:
    return slope * t - curvature * (t * t - 1) / 2


@subroutine
def fill_heights(walker: Walker, trend: Array, scores: Array, heights: Array) -> None:
    """`trend` is (slope, curvature), and `scores` has each cell's t."""
    spread(walker, heights)
    for cell in range(scores.size):
        heights[cell] *= math.exp(log_trend(trend[0], trend[1], scores[cell]))


@subroutine
def _log_prior(walker: Walker, trend: Array) -> float:
    total = -((trend[0] / SLOPE_SCALE) ** 2) / 2 - (walker.size[0] - 1) * math.log(walker.scale[0])
    for i in range(1, walker.size[0]):
        total -= 2 * math.log1p(((walker.levels[i] - walker.levels[i - 1]) / walker.scale[0]) ** 2 / 3)
    return total


@subroutine
def _roughness(walker: Walker) -> float:
    """The steps' scale follows this, or it would hold back the exchange. In ln s that is a shift, of Jacobian 1."""
    total = 0.02  # for a single bin
    for i in range(1, walker.size[0]):
        total += abs(walker.levels[i] - walker.levels[i - 1])
    return total


@subroutine
def _propose(trend: Array, size: float, stream: Array) -> float:
    """Change `trend`, and give the logarithm of the Jacobian."""
    choice, curvature = uniform(stream), trend[1]
    if choice < 0.4:
        trend[0] += size * student(stream)
    elif choice < 0.85:
        trend[1] *= math.exp(size ** uniform(stream) * student(stream))
    else:  # from the prior, since most of its range is as good as none, and steps would linger there
        trend[1] = LEAST_CURVATURE * (MOST_CURVATURE / LEAST_CURVATURE) ** uniform(stream)
    if not 0.4 <= choice < 0.6:
        return 0.0
    trend[0] *= trend[1] / curvature  # the peak stays where it is
    return math.log(trend[1] / curvature)


@subroutine
def _take_up(walker: Walker, slope: float, curvature: float, scores: Array) -> None:
    """Lower each bin by its mean of this change in the trend."""
    roughness = _roughness(walker)
    for i in range(walker.size[0]):
        change = 0.0
        for cell in range(walker.nodes[i], walker.nodes[i + 1]):
            change += log_trend(slope, curvature, scores[cell])
        walker.levels[i] -= change / (walker.nodes[i + 1] - walker.nodes[i])
        walker.heights[i] = math.exp(walker.levels[i])
    walker.scale[0] *= _roughness(walker) / roughness


@subroutine
def _multiply(walker: Walker, heights: Array, factor: float) -> None:
    shift = math.log(factor)
    for i in range(walker.size[0]):
        walker.levels[i] += shift
        walker.heights[i] *= factor
    for cell in range(heights.size):
        heights[cell] *= factor


@subroutine
def advance_trend(
    walker: Walker,
    trend: Array,
    scores: Array,
    table: CellTable,
    form: StandIn,
    scratch: Scratch,
    stream: Array,
    cap: float,
    events: int,
) -> None:
    """In half of the proposals the bins take up what the trend gives away. All keep the expected detections."""
    fill_heights(walker, trend, scores, scratch.heights)
    variance, detections = measure(table, scratch), dot(form.exposure, scratch.heights)
    value = log_likelihood(table, scratch) + net_value(form, scratch.heights) + _log_prior(walker, trend)
    for _ in range(_STEPS):
        slope, curvature, exchange = trend[0], trend[1], uniform(stream) < 0.5
        size = 2 / math.sqrt(events + 1) + (0.7 * uniform(stream) ** 2 if exchange else 0.0)
        jacobian = _propose(trend, size, stream)
        copy_walker(walker, scratch.before)
        if LEAST_CURVATURE < trend[1] < MOST_CURVATURE and abs(trend[0]) < 5 * SLOPE_SCALE:
            if exchange:
                _take_up(walker, trend[0] - slope, trend[1] - curvature, scores)
            fill_heights(walker, trend, scores, scratch.heights)
            if detections > 0:
                _multiply(walker, scratch.heights, detections / dot(form.exposure, scratch.heights))
            new_variance = measure(table, scratch)
            new_value = log_likelihood(table, scratch) + net_value(form, scratch.heights) + _log_prior(walker, trend)
            allowed = walker.least_scale < walker.scale[0] < MOST_SCALE and new_variance <= max(cap, variance)
            if allowed and accept(stream, new_value - value + jacobian):
                variance, value = new_variance, new_value
                continue
        trend[0], trend[1] = slope, curvature
        copy_walker(scratch.before, walker)
