"""One axis's turn in the sweep: its trend and its bins, several times over, from one table."""

import math

import numpy as np

from flexbin.core.jit import allocating, subroutine
from flexbin.core.validation import Array
from flexbin.inference.joint.trend_moves import advance_trend, fill_heights, log_trend
from flexbin.inference.linked.blocks import SHORT_BLOCK, CellTable, Scratch, advance, copy_walker, measure, new_walker
from flexbin.inference.linked.moves import Walker

_TURN = 400  # proposals for the bins, between the trend's
_WIDEST = 100  # range of an axis's levels. The prior is cut there, so that no product underflows.


@subroutine
def _absorb_trend(table: CellTable, trend: Array, scores: Array, factors: Array, tilted: CellTable) -> None:
    """Fill `tilted` with `table` times the trend, so that it is the linked histogram's alone."""
    for cell in range(scores.size):
        factors[cell] = math.exp(log_trend(trend[0], trend[1], scores[cell]))
        tilted.exposure[cell] = table.exposure[cell] * factors[cell]
    for cell in range(table.exposure_squares.size):
        tilted.exposure_squares[cell] = table.exposure_squares[cell] * factors[cell] ** 2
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


@allocating
def advance_axis(
    walker: Walker,
    trend: Array,
    scores: Array,
    table: CellTable,
    scratch: Scratch,
    stream: Array,
    moves: int,
    cap: float,
) -> float:
    """As `advance`, for the trend and the bins by turns. `table` is without the whole axis."""
    masses, squares = np.empty(table.masses.size), np.empty(table.masses.size)
    exposure, exposure_squares = np.empty(scores.size), np.empty(table.exposure_squares.size)
    tilted = CellTable(table.known, table.first, table.starts, masses, squares, exposure, exposure_squares)
    capped = table.first.size > 0 or table.exposure_squares.size > 0
    block = max(SHORT_BLOCK, table.masses.size // 100) if capped else moves
    before, turn = new_walker(walker.levels.size, walker.least_scale), max(_TURN, 4 * block * capped)
    for done in range(0, moves, turn):
        advance_trend(walker, trend, scores, table, scratch, stream, cap)
        _absorb_trend(table, trend, scores, scratch.heights, tilted)
        copy_walker(walker, before)
        advance(walker, tilted, scratch, stream, min(turn, moves - done), block, 1.0, cap)
        if top_level(walker, 1) + top_level(walker, -1) > max(_WIDEST, top_level(before, 1) + top_level(before, -1)):
            copy_walker(before, walker)
    fill_heights(walker, trend, scores, scratch.heights)
    return measure(table, scratch)
