"""One factor's turn: a run of moves on its table and, if there is a crowd, the test of that run."""

import math

import numpy as np

from flexbin.core.jit import merged, subroutine
from flexbin.core.validation import Array
from flexbin.core.vector_math import copy_into, dot
from flexbin.inference.joint.axis_moves import advance_axis
from flexbin.inference.joint.crowd import StandIn, net_value, stand_in
from flexbin.inference.joint.pair_moves import Pair, advance_pair
from flexbin.inference.joint.tables import JointData, totals
from flexbin.inference.linked.blocks import (
    CellTable,
    Scratch,
    copy_walker,
    coupled_scratch,
    dot_squared,
    measure,
    spare_walker,
)
from flexbin.inference.linked.coupling import new_coupling
from flexbin.inference.linked.moves import Walker
from flexbin.inference.random import accept, uniform

# The axes' histograms and trends, the pairs, the taper, and the (factors, cells) heights that they make.
State = tuple[list[Walker], Array, list[Pair], Array, Array]


@merged
def take_turn(
    data: JointData,
    state: State,
    f: int,
    whole: CellTable,
    crowd: Array,
    last: int,
    change: Array,
    stream: Array,
    moves: int,
) -> Array:
    """Gives the new heights. `crowd` has its terms, which still lack the `change` of factor `last`."""
    walkers, trends, pairs, taper, heights = state
    cells, a, p = whole.known.size, min(f, len(walkers) - 1), max(f - len(walkers), 0)
    old, walker, trend, pair = heights[f, :cells], walkers[a], trends[a], pairs[p]
    form, value, variance = stand_in(data, crowd, last, change, f, old, whole)
    crowded, exposure = form.slopes.size > 0, np.empty(cells)
    for cell in range(cells):
        exposure[cell] = whole.exposure[cell] - (form.taken[cell] if crowded else 0.0)
    masses, squares, noise = whole.masses, whole.mass_squares, whole.exposure_squares
    table = CellTable(whole.known, whole.first, whole.starts, masses, squares, exposure, noise, whole.penalty)
    usual = data.reference
    coupling = new_coupling(cells * (crowded and f == a), data.max_bins, usual.events[a], usual.stiffness[a])
    scratch, cap = coupled_scratch(table, data.max_bins, coupling), 1e300 if crowded else data.cap
    old_walker, old_terms = spare_walker(data.max_bins), np.empty(pair.terms.size)
    slope, curvature, size = trend[0], trend[1], pair.size[0]
    copy_walker(walker, old_walker)
    copy_into(pair.terms.ravel(), old_terms)
    copy_into(old, scratch.heights)
    excess, variance = _beyond(data, whole, form, scratch, value, variance)
    # A walker that the stand-in suits badly gets away only by short runs.
    shortening = 16 if crowded and uniform(stream) < 0.25 else 1
    if f == a:
        moves //= shortening
        advance_axis(walker, trend, data.scores[f, :cells], table, form, scratch, stream, moves, cap, data.n_events)
    else:
        odds = math.log(0.5) if p == data.taper.pair and taper[1] == 0 else 0.0
        advance_pair(pair, table, form, scratch, stream, data.pair_moves // shortening, cap, odds)
    if crowded:
        ratios = np.empty(cells)
        for cell in range(cells):
            ratios[cell] = scratch.heights[cell] / old[cell]
        value, new_variance = totals(data.crowd, crowd, f, ratios)
        new_excess, new_variance = _beyond(data, whole, form, scratch, value, new_variance)
        if not (new_variance <= max(data.cap, variance) and accept(stream, new_excess - excess)):
            trend[0], trend[1], pair.size[0] = slope, curvature, size
            copy_walker(old_walker, walker)
            copy_into(old_terms, pair.terms.ravel())
            copy_into(old, scratch.heights)
    return scratch.heights


@subroutine
def _beyond(
    data: JointData, table: CellTable, form: StandIn, scratch: Scratch, value: float, variance: float
) -> tuple[float, float]:
    """(the crowd's ln L less its stand-in, the whole variance), from the crowd's own two at the scratch heights."""
    heights = scratch.heights
    noise = dot_squared(table.exposure_squares, heights) / dot(table.exposure, heights) ** 2
    variance += measure(table, scratch) + (data.n_events**2 - table.first.size**2) * noise
    return value - net_value(form, heights) - dot(form.taken, heights), variance
