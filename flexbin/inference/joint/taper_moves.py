"""Moves of the taper on the secondary mass. It counts as one of its pair's terms, in half of the draws that have any.

Its place is uniform, and its width log-uniform. A proposal costs a pass over the points, and keeps the detections.
"""

import math

import numpy as np

from flexbin.core.jit import allocating, subroutine
from flexbin.core.validation import Array
from flexbin.core.vector_math import copy_into, dot
from flexbin.grid.taper import fill_taper
from flexbin.inference.joint.tables import JointData, Terms, apply, selection_of, totals
from flexbin.inference.linked.blocks import dot_squared
from flexbin.inference.random import accept, student, uniform

NARROWEST, WIDEST = 0.02, 0.4
_STEPS, _CROWDED_STEPS = 12, 4  # a crowd leaves no doubt whether there is a taper


@subroutine
def _judge(
    data: JointData, terms: Terms, selection: tuple[Array, Array, Array], table: Array, heights: Array, ratios: Array
) -> tuple[float, float]:
    """(ln L at a fixed total, the variance) of this `table`. The `terms` are those of the `heights`."""
    f, (exposure, squares, penalty) = len(data.known) - 1, selection
    value = -dot_squared(penalty, table) / 2
    for cell in range(ratios.size):
        ratios[cell] = table[cell] / heights[cell]
        if data.known[f, cell]:
            value += data.known[f, cell] * math.log(ratios[cell])
    placed, crowd = totals(data.samples, terms[0], f, ratios), totals(data.crowd, terms[1], f, ratios)
    variance = dot_squared(squares, table) * (data.n_events / dot(exposure, table)) ** 2
    return value + placed[0] + crowd[0], variance + placed[1] + crowd[1]


@allocating
def advance_taper(
    data: JointData, taper: Array, n_terms: int, terms: Terms, last: int, change: Array, heights: Array, stream: Array
) -> Array:
    """Gives its new heights. `taper` is (place, width). The `change` of factor `last` is applied on the way."""
    grid, f, cells = data.taper, len(heights) - 1, data.n_cells[-1]
    apply(data.samples, terms[0], last, change)
    apply(data.crowd, terms[1], last, change)
    selection = selection_of(data, terms, last, change, f, heights)
    current, trial, ratios = np.empty(cells), np.empty(cells), np.empty(cells)
    copy_into(heights[f, :cells], current)
    value, variance = _judge(data, terms, selection, current, heights[f], ratios)
    detections = dot(selection[0], current)
    odds, size = math.log(0.5 if n_terms else 0.25), 1 / math.sqrt(data.n_events)
    for _ in range(_CROWDED_STEPS if data.crowd.weights.size else _STEPS):
        choice, place, width, prior = uniform(stream), taper[0], taper[1], 0.0
        if width == 0 and choice > 0.25:
            continue
        if choice <= 0.25 and width > 0:
            place, width, prior = 0.0, 0.0, -odds
        elif choice <= 0.3:
            prior = 0.0 if width else odds
            place = grid.low + (grid.high - grid.low) * uniform(stream)
            width = NARROWEST * (WIDEST / NARROWEST) ** uniform(stream)
        else:
            # Much of a change in the width leaves the foot of the taper where it is.
            width *= math.exp(8 * size * student(stream))
            place += 2 * uniform(stream) * (width - taper[1]) + size * student(stream)
            if not (grid.low < place < grid.high and NARROWEST < width < WIDEST):
                continue
        fill_taper(place, width, grid.x, grid.y, grid.shares, trial)
        level = detections / dot(selection[0], trial)
        for cell in range(cells):
            trial[cell] *= level
        new_value, new_variance = _judge(data, terms, selection, trial, heights[f], ratios)
        if new_variance <= max(data.cap, variance) and accept(stream, new_value - value + prior):
            taper[0], taper[1], value, variance = place, width, new_value, new_variance
            copy_into(trial, current)
    return current
