"""Reversible-jump moves of one pair's terms, g = Σ c · row_i ⊗ row_j.

The number of terms T has prior 2^−(T + 1), so that independence has one half. A term's rows are uniform, and its c is
normal. Every move keeps the expected number of detections, by a shift of the overall level.
"""

import math
from typing import NamedTuple

import numpy as np

from flexbin.core.jit import allocating, inlined, subroutine
from flexbin.core.validation import Array
from flexbin.core.vector_math import copy_into
from flexbin.grid.contraction import COARSE, balanced_table
from flexbin.inference.linked.blocks import CellTable, Scratch, measure, place
from flexbin.inference.random import accept, below, student, student_density, uniform

MAX_TERMS = 40
TERM_SCALE = 1.5
_BLOCK = 8


class Pair(NamedTuple):
    """`terms` is (MAX_TERMS, 3): i, j and c. `size` holds one number. The rest are each axis's basis and shares."""

    terms: Array
    size: Array
    rows: Array
    columns: Array
    row_shares: Array
    column_shares: Array


@subroutine
def _add(pair: Pair, i: int, j: int, c: float, g: Array, out: Array) -> None:
    for row in range(COARSE):
        for column in range(COARSE):
            out[row * COARSE + column] = g[row * COARSE + column] + c * pair.rows[i, row] * pair.columns[j, column]


@subroutine
def fill_table(pair: Pair, table: Array) -> None:
    _log_table(pair, table)
    balanced_table(table, pair.row_shares, pair.column_shares, table)


@subroutine
def _log_table(pair: Pair, g: Array) -> None:
    for cell in range(g.size):
        g[cell] = 0.0
    for t in range(pair.size[0]):
        _add(pair, int(pair.terms[t, 0]), int(pair.terms[t, 1]), pair.terms[t, 2], g, g)


@subroutine
def _value(pair: Pair, g: Array, counts: Array, exposure: Array, expected: Array) -> float:
    """ln L at a fixed total. It fills `expected` with the events that each cell should have."""
    events, total, value = 0.0, 0.0, 0.0
    balanced_table(g, pair.row_shares, pair.column_shares, expected)
    for cell in range(g.size):
        if counts[cell]:
            value += counts[cell] * math.log(expected[cell])
        expected[cell] *= exposure[cell]
        events, total = events + counts[cell], total + expected[cell]
    for cell in range(g.size):
        expected[cell] *= events / total if events else 0.0
    return value - events * math.log(total) if events else 0.0


@subroutine
def _guess(pair: Pair, i: int, j: int, counts: Array, expected: Array) -> tuple[float, float]:
    """(centre, width) of a new term's c: one Newton step from zero."""
    pull, total, first, second = 0.0, 1e-300, 0.0, 0.0
    for row in range(COARSE):
        for column in range(COARSE):
            shape, mean = pair.rows[i, row] * pair.columns[j, column], expected[row * COARSE + column]
            pull += shape * (counts[row * COARSE + column] - mean)
            total, first, second = total + mean, first + mean * shape, second + mean * shape * shape
    stiffness = max(second - first * first / total, 0.0) + 1 / TERM_SCALE**2
    return pull / stiffness, 1 / math.sqrt(stiffness)


@inlined
def _log_odds(c: float, centre: float, width: float) -> float:
    """Of a term's prior, with the halving for one more, against its proposal."""
    prior = 0.5 / (TERM_SCALE * math.sqrt(2 * math.pi))
    return math.log(prior / student_density(c - centre, width)) - c * c / (2 * TERM_SCALE**2)


@inlined
def _other_row(row: int, count: int, stream: Array) -> int:
    return below(stream, count) if uniform(stream) < 0.3 else (row + below(stream, 3) - 1 + count) % count


@subroutine
def _walk(pair: Pair, counts: Array, exposure: Array, work: Array, stream: Array, steps: int) -> None:
    """Each proposal removes a term, adds one, or does both."""
    g, expected, without, base, trial, trial_expected = work[0], work[1], work[2], work[3], work[4], work[5]
    _log_table(pair, g)
    value, terms = _value(pair, g, counts, exposure, expected), pair.terms
    for _ in range(steps):
        choice, size = uniform(stream), pair.size[0]
        removes, adds = choice > 0.3, not 0.3 < choice <= 0.6
        if size == (0 if removes else MAX_TERMS):
            continue
        at, odds, new_value = below(stream, size) if removes else size, 0.0, value
        i, j, c = below(stream, len(pair.rows)), below(stream, len(pair.columns)), 0.0
        if removes:
            i, j, c = int(terms[at, 0]), int(terms[at, 1]), terms[at, 2]
            _add(pair, i, j, -c, g, without)
            new_value = _value(pair, without, counts, exposure, base)
            centre, width = _guess(pair, i, j, counts, base)
            odds -= _log_odds(c, centre, width)
            if choice > 0.8:
                i, j = _other_row(i, len(pair.rows), stream), _other_row(j, len(pair.columns), stream)
        if adds:
            centre, width = _guess(pair, i, j, counts, base if removes else expected)
            c = centre + width * student(stream)
            _add(pair, i, j, c, without if removes else g, trial)
            new_value = _value(pair, trial, counts, exposure, trial_expected)
            odds += _log_odds(c, centre, width)
        if accept(stream, new_value - value + odds):
            value, pair.size[0] = new_value, size + adds - removes
            if adds:
                terms[at, 0], terms[at, 1], terms[at, 2] = i, j, c
            else:
                terms[at, 0], terms[at, 1], terms[at, 2] = terms[size - 1, 0], terms[size - 1, 1], terms[size - 1, 2]
            new, new_expected = (trial, trial_expected) if adds else (without, base)
            for cell in range(g.size):
                g[cell], expected[cell] = new[cell], new_expected[cell]


@allocating
def advance_pair(pair: Pair, table: CellTable, scratch: Scratch, stream: Array, steps: int, cap: float) -> float:
    """As `advance`, from the `heights` in `scratch`, which are the table times a level."""
    work, heights = np.empty((6, COARSE**2)), scratch.heights
    terms, before = np.empty(pair.terms.size), np.empty(heights.size)
    variance, detections = measure(table, scratch), 0.0
    for cell in range(heights.size):
        detections += table.exposure[cell] * heights[cell]
    for done in range(0, steps, _BLOCK):
        place(table, scratch, stream)
        size = pair.size[0]
        copy_into(pair.terms.ravel(), terms)
        copy_into(heights, before)
        _walk(pair, scratch.counts, table.exposure, work, stream, min(_BLOCK, steps - done))
        total = 0.0
        fill_table(pair, heights)
        for cell in range(heights.size):
            total += table.exposure[cell] * heights[cell]
        for cell in range(heights.size):
            heights[cell] *= detections / total if total else 1.0
        new_variance = measure(table, scratch)
        if new_variance <= max(cap, variance):
            variance = new_variance
            continue
        pair.size[0] = size
        copy_into(terms, pair.terms.ravel())
        copy_into(before, heights)
        measure(table, scratch)
    return variance
