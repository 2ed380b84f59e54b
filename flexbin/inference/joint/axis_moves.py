"""One axis's turn in the sweep: its trend and its bins, several times over, from one table."""

import math

import numpy as np

from flexbin.core.jit import merged, subroutine
from flexbin.core.validation import Array
from flexbin.inference.joint.crowd import StandIn, couple
from flexbin.inference.joint.trend_moves import advance_trend, fill_heights, log_trend
from flexbin.inference.linked.blocks import SHORT_BLOCK, CellTable, Scratch, advance, copy_walker, measure, spare_walker
from flexbin.inference.linked.moves import Walker

_TURN = 400  # proposals for the bins, between the trend's; more where those need a sum for each event
_WIDEST = 100  # range of an axis's levels. The prior is cut there, so that no product underflows.


@subroutine
def _absorb_trend(table: CellTable, trend: Array, scores: Array, factors: Array, tilted: CellTable) -> None:
    """Fill `tilted` with `table` times the trend, so that it is the linked histogram's alone."""
    for cell in range(scores.size):
        factors[cell] = math.exp(log_trend(trend[0], trend[1], scores[cell]))
        tilted.exposure[cell] = table.exposure[cell] * factors[cell]
    for cell in range(table.exposure_squares.size):
        tilted.exposure_squares[cell] = table.exposure_squares[cell] * factors[cell] ** 2
    for cell in range(table.penalty.size):
        tilted.penalty[cell] = table.penalty[cell] * factors[cell] ** 2
    for e in range(table.first.size):
        start, own = table.starts[e], factors[table.first[e] :]
        masses, squares = table.masses[start : table.starts[e + 1]], table.mass_squares[start:]
        new_masses, new_squares = tilted.masses[start:], tilted.mass_squares[start:]
        for i in range(masses.size):
            new_masses[i], new_squares[i] = masses[i] * own[i], squares[i] * own[i] * own[i]


@subroutine
def top_level(walker: Walker, sign: int) -> float:
    top = -np.inf
    for i in range(walker.size[0]):
        top = max(top, sign * walker.levels[i])
    return top


@merged
def advance_axis(
    walker: Walker,
    trend: Array,
    scores: Array,
    table: CellTable,
    form: StandIn,
    scratch: Scratch,
    stream: Array,
    moves: int,
    cap: float,
    events: int,
) -> float:
    """As `advance`, for the trend and the bins by turns. `table` is without the whole axis.

    With a crowd the run reads the same backwards, so that it can be tested as a whole.
    """
    masses, squares = np.empty(table.masses.size), np.empty(table.masses.size)
    exposure, noise, penalty = (
        np.empty(scores.size),
        np.empty(table.exposure_squares.size),
        np.empty(table.penalty.size),
    )
    tilted = CellTable(table.known, table.first, table.starts, masses, squares, exposure, noise, penalty)
    capped, crowded = table.first.size > 0 or table.exposure_squares.size > 0, form.slopes.size > 0
    block = max(SHORT_BLOCK, table.masses.size // (100 if crowded else 200)) if capped or crowded else _TURN
    turn = block * max(_TURN * (3 if crowded else 1 + (table.first.size > 100)) // block, 4 * capped, 1)
    before, turns = spare_walker(walker.levels.size), max(moves // turn, 1)
    for done in range(turns + crowded):
        advance_trend(walker, trend, scores, table, form, scratch, stream, cap, events)
        if done == turns:
            break
        _absorb_trend(table, trend, scores, scratch.heights, tilted)
        couple(form, scratch.heights, scratch.tally.form)
        copy_walker(walker, before)
        advance(walker, tilted, scratch, stream, min(turn, moves // block * block + block), block, 1.0, cap)
        if top_level(walker, 1) + top_level(walker, -1) > max(_WIDEST, top_level(before, 1) + top_level(before, -1)):
            copy_walker(before, walker)
    fill_heights(walker, trend, scores, scratch.heights)
    return measure(table, scratch)
