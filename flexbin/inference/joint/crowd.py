"""The crowd: blurred events with many neighbours, which are never placed in cells.

Placing an event fixes what its errors hide, and with thousands that pins every height. So a factor moves under a
quadratic stand-in for the crowd's ln L, expanded about a fixed reference, and a Metropolis test on the true sums
accepts or refuses the whole run. The stand-in therefore sets the speed, and not the answer.
"""

import math
from typing import NamedTuple

import numpy as np

from flexbin.core.jit import allocating, subroutine, summing
from flexbin.core.validation import Array
from flexbin.core.vector_math import dot
from flexbin.inference.joint.tables import JointData
from flexbin.inference.linked.blocks import CellTable
from flexbin.inference.linked.coupling import Coupling

_MOST_TAKEN = 0.98


class StandIn(NamedTuple):
    """ln L of the crowd is about slopes · h − δ H δ / 2, with δ = h / reference − 1. Without a crowd it is empty.

    Attributes:
        exposure: the whole of it. The crowd has `taken` its share from the table's, so that both parts are balanced.
        information: H, padded.
    """

    exposure: Array
    taken: Array
    slopes: Array
    inverse_reference: Array
    information: Array
    work: Array


@summing
def _update(terms: Array, moved: Array, change: Array, cells: Array, ratios: Array) -> tuple[float, float, float]:
    total, squares, at_reference = 0.0, 0.0, 0.0
    for point in range(terms.size):
        term = terms[point] = terms[point] * change[moved[point]]
        total += term
        squares += term * term
        at_reference += term * ratios[cells[point]]
    return total, squares, at_reference


@subroutine
def _share_out(terms: Array, cells: Array, factor: float, sums: Array) -> None:
    for point in range(terms.size):
        sums[cells[point]] += terms[point] * factor


@allocating
def stand_in(
    data: JointData, terms: Array, last: int, change: Array, f: int, heights: Array, table: CellTable
) -> tuple[StandIn, float, float]:
    """With the crowd's true ln L and variance at the `heights`. The `change` of factor `last` is applied on the way."""
    crowd, exposure, value, variance = data.crowd, table.exposure, 0.0, 0.0
    size = exposure.size * (crowd.offsets.size > 1)
    ratios, slopes, taken, inverse = np.empty(size), np.zeros(size), np.empty(size), np.empty(size)
    reference = data.reference.heights[f]
    level = data.n_events / dot(exposure, reference)
    for cell in range(size):
        # The other factors have moved too, so take the height that gives the cell its usual events.
        own = level * reference[cell]
        own *= (data.reference.counts[f, cell] + 1) / (own * (exposure[cell] + own * table.penalty[cell]) + 1)
        ratios[cell], inverse[cell] = own / heights[cell], 1 / own
    for e in range(crowd.offsets.size - 1):
        low, high = crowd.offsets[e], crowd.offsets[e + 1]
        mine, cells = terms[low:high], crowd.cells[f, low:high]
        total, squares, at_reference = _update(mine, crowd.cells[last, low:high], change, cells, ratios)
        _share_out(mine, cells, 1 / at_reference, slopes)
        value, variance = value + math.log(total), variance + squares / (total * total)
    for cell in range(size):
        slopes[cell] /= heights[cell]
        taken[cell] = min(slopes[cell], _MOST_TAKEN * exposure[cell])
    return StandIn(exposure, taken, slopes, inverse, data.reference.information[f], np.empty(size)), value, variance


@subroutine
def curvature(form: StandIn, change: Array) -> float:
    """change · H · change."""
    total = 0.0
    for cell in range(form.slopes.size):
        row = form.information[cell]
        total += change[cell] * (2 * dot(change[:cell], row) + row[cell] * change[cell])
    return total


@subroutine
def net_value(form: StandIn, heights: Array) -> float:
    """The stand-in, less the detections that it has `taken`."""
    value = 0.0
    for cell in range(form.slopes.size):
        form.work[cell] = heights[cell] * form.inverse_reference[cell] - 1
        value += (form.slopes[cell] - form.taken[cell]) * heights[cell]
    return value - curvature(form, form.work) / 2


@subroutine
def add_gradient(form: StandIn, heights: Array, gradient: Array) -> None:
    """Of `net_value`, by ln h."""
    for cell in range(form.slopes.size):
        form.work[cell] = heights[cell] * form.inverse_reference[cell] - 1
    for cell in range(form.slopes.size):
        held = dot(form.work, form.information[cell]) * form.inverse_reference[cell]
        gradient[cell] += heights[cell] * (form.slopes[cell] - form.taken[cell] - held)


@subroutine
def couple(form: StandIn, trend: Array, coupling: Coupling) -> None:
    """Write `net_value` in terms of the heights that the `trend`'s factors multiply."""
    scales, size = form.work, form.slopes.size
    for cell in range(size):
        scales[cell], coupling.rows[0, cell] = trend[cell] * form.inverse_reference[cell], 0.0
    for node in range(size):
        row, below, above = form.information[node, :size], coupling.rows[node], coupling.rows[node + 1]
        own = scales[node]
        for cell in range(size):
            above[cell] = below[cell] + own * row[cell] * scales[cell]
        share = coupling.events[node + 1] - coupling.events[node]  # the sum of the row
        coupling.start[node] = (form.slopes[node] - form.taken[node]) * trend[node] + own * share
