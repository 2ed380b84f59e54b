"""Reversible-jump moves of one pair's terms, g = Σ c · row_i ⊗ row_j.

The number of terms T has prior 2^−(T + 1), so that independence has one half. A term's rows are uniform, and its c is
normal. Every move keeps the expected number of detections, by a shift of the overall level.
"""

import math
from typing import NamedTuple

import numpy as np

from flexbin.core.jit import allocating, inlined, subroutine, summing
from flexbin.core.validation import Array
from flexbin.core.vector_math import copy_into, dot, log
from flexbin.grid.contraction import COARSE, balanced_table, level_lines
from flexbin.inference.joint.crowd import StandIn, add_gradient, curvature, net_value
from flexbin.inference.linked.blocks import CellTable, Scratch, dot_squared, measure, place
from flexbin.inference.random import accept, below, student, student_density, uniform

MAX_TERMS = 40
TERM_SCALE = 1.5
_BLOCK = 8


class Pair(NamedTuple):
    """`terms` is (MAX_TERMS, 3): i, j and c. `size` holds one number. Then the two bases, and `line_weights`."""

    terms: Array
    size: Array
    rows: Array
    columns: Array
    weights: Array


@subroutine
def _add(pair: Pair, i: int, j: int, c: float, g: Array, out: Array) -> None:
    for row in range(COARSE):
        factor, columns = c * pair.rows[i, row], pair.columns[j]
        for column in range(COARSE):
            out[row * COARSE + column] = g[row * COARSE + column] + factor * columns[column]


@subroutine
def fill_table(pair: Pair, table: Array) -> None:
    _log_table(pair, table)
    balanced_table(table, pair.weights, table)


@subroutine
def _log_table(pair: Pair, g: Array) -> None:
    for cell in range(g.size):
        g[cell] = 0.0
    for t in range(pair.size[0]):
        _add(pair, int(pair.terms[t, 0]), int(pair.terms[t, 1]), pair.terms[t, 2], g, g)


class _Given(NamedTuple):
    """What a table is judged by: the placed events' `counts`, the crowd, and the `detections` that every move keeps."""

    table: CellTable
    form: StandIn
    counts: Array
    detections: float
    first_odds: float  # ln of what a first term's prior is multiplied by


@summing
def _weighted_logs(counts: Array, heights: Array) -> float:
    total = 0.0
    for cell in range(heights.size):
        total += counts[cell] * log(max(heights[cell], 1e-300))
    return total


@subroutine
def _value(pair: Pair, g: Array, given: _Given, heights: Array) -> float:
    """ln L. It fills in the `heights`."""
    table, form = given.table, given.form
    balanced_table(g, pair.weights, heights)
    level = given.detections / dot(form.exposure, heights) if given.detections else 1.0
    for cell in range(g.size):
        heights[cell] *= level
    value = _weighted_logs(given.counts, heights) - dot_squared(table.penalty, heights) / 2
    return value - dot(table.exposure, heights) + net_value(form, heights)


@subroutine
def _guess(
    pair: Pair, i: int, j: int, given: _Given, heights: Array, shape: Array, pulls: Array
) -> tuple[float, float]:
    """(centre, width) of a new term's c: one Newton step from zero."""
    table, form = given.table, given.form
    for row in range(COARSE):
        for column in range(COARSE):
            shape[row * COARSE + column] = pair.rows[i, row] * pair.columns[j, column]
    level_lines(pair.weights, shape, True)
    mean = 0.0
    for cell in range(shape.size):
        mean += shape[cell] * form.exposure[cell] * heights[cell] / (given.detections + 1e-300)
    stiffness = 1 / TERM_SCALE**2
    for cell in range(shape.size):
        shape[cell] -= mean
        expected = table.exposure[cell] * heights[cell]
        noise = table.penalty[cell] * heights[cell] ** 2 if table.penalty.size else 0.0
        pulls[cell] = given.counts[cell] - expected - noise
        stiffness += (expected + 2 * noise) * shape[cell] ** 2
    add_gradient(form, heights, pulls)
    stiffness += curvature(form, shape)
    return dot(shape, pulls) / stiffness, 1 / math.sqrt(stiffness)


@inlined
def _log_odds(c: float, centre: float, width: float) -> float:
    """Of a term's prior, with the halving for one more, against its proposal."""
    prior = 0.5 / (TERM_SCALE * math.sqrt(2 * math.pi))
    return math.log(prior / student_density(c - centre, width)) - c * c / (2 * TERM_SCALE**2)


@inlined
def _other_row(row: int, count: int, stream: Array) -> int:
    return below(stream, count) if uniform(stream) < 0.3 else (row + below(stream, 3) - 1 + count) % count


@subroutine
def _walk(pair: Pair, given: _Given, work: Array, stream: Array, steps: int) -> None:
    """Each proposal removes a term, adds one, or does both."""
    g, heights, without, base, trial, trial_heights = work[0], work[1], work[2], work[3], work[4], work[5]
    _log_table(pair, g)
    value, terms = _value(pair, g, given, heights), pair.terms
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
            new_value = _value(pair, without, given, base)
            centre, width = _guess(pair, i, j, given, base, work[6], work[7])
            odds -= _log_odds(c, centre, width)
            if choice > 0.8:
                i, j = _other_row(i, len(pair.rows), stream), _other_row(j, len(pair.columns), stream)
        if adds:
            centre, width = _guess(pair, i, j, given, base if removes else heights, work[6], work[7])
            c = centre + width * student(stream)
            _add(pair, i, j, c, without if removes else g, trial)
            new_value = _value(pair, trial, given, trial_heights)
            odds += _log_odds(c, centre, width)
        odds += given.first_odds * (int(size == 0) - int(size + adds - removes == 0))
        if accept(stream, new_value - value + odds):
            value, pair.size[0] = new_value, size + adds - removes
            if adds:
                terms[at, 0], terms[at, 1], terms[at, 2] = i, j, c
            else:
                terms[at, 0], terms[at, 1], terms[at, 2] = terms[size - 1, 0], terms[size - 1, 1], terms[size - 1, 2]
            new, new_heights = (trial, trial_heights) if adds else (without, base)
            for cell in range(g.size):
                g[cell], heights[cell] = new[cell], new_heights[cell]


@allocating
def advance_pair(
    pair: Pair,
    table: CellTable,
    form: StandIn,
    scratch: Scratch,
    stream: Array,
    steps: int,
    cap: float,
    first_odds: float,
) -> float:
    """As `advance`, from the `heights` in `scratch`, which are the table times a level."""
    work, heights = np.empty((8, COARSE**2)), scratch.heights
    terms, before = np.empty(pair.terms.size), np.empty(heights.size)
    variance, detections = measure(table, scratch), dot(form.exposure, heights)
    for _ in range(steps // _BLOCK):
        place(table, scratch, stream)
        size = pair.size[0]
        copy_into(pair.terms.ravel(), terms)
        copy_into(heights, before)
        _walk(pair, _Given(table, form, scratch.counts, detections, first_odds), work, stream, _BLOCK)
        fill_table(pair, heights)
        total = dot(form.exposure, heights)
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
