"""Moves a linked histogram under blurred events, a temperature or a cap on the Monte Carlo variance.

Each blurred event is placed in a cell, drawn from its posterior. Then the events are exact, and a proposal costs the
same however many samples there are. A block of such proposals is reversible, so one more Metropolis test on the whole
block imposes the temperature and the cap.
"""

import math
from typing import NamedTuple

import numpy as np

from flexbin.core.jit import allocating, inlined, subroutine, summing
from flexbin.core.validation import Array
from flexbin.core.vector_math import dot, total_of
from flexbin.inference.linked.coupling import Coupling, new_coupling, restart
from flexbin.inference.linked.moves import Tally, Walker, walk
from flexbin.inference.random import accept, uniform

SHORT_BLOCK = 60  # proposals: few enough for the test on a whole block to pass often


class CellTable(NamedTuple):
    """The likelihood of one height h per cell: Π h^known · Π Σ masses · h / exp(Σ exposure · h).

    Blurred event e owns `masses[starts[e]:starts[e + 1]]`, which begin at cell `first[e]`. The squares are the sums of
    the squared terms behind each entry, and are empty where there is no Monte Carlo noise to track.

    With a `penalty`, ln L also has −Σ penalty · h² / 2.
    """

    known: Array
    first: Array
    starts: Array
    masses: Array
    mass_squares: Array
    exposure: Array
    exposure_squares: Array
    penalty: Array = np.empty(0)


class Scratch(NamedTuple):
    heights: Array  # by cell
    sums: Array  # by blurred event: its likelihood
    counts: Array  # by cell
    tally: Tally
    before: Walker


@allocating
def new_walker(max_bins: int, least_scale: float, least_bins: int) -> Walker:
    nodes, size = np.zeros(max_bins + 1, np.int64), np.zeros(1, np.int64)
    return Walker(nodes, np.zeros(max_bins), np.zeros(max_bins), size, np.zeros(1), least_scale, least_bins)


@allocating
def spare_walker(max_bins: int) -> Walker:
    """To keep a copy in."""
    return new_walker(max_bins, 0.0, np.int64(1))


@allocating
def new_scratch(table: CellTable, max_bins: int) -> Scratch:
    return coupled_scratch(table, max_bins, new_coupling(0, 0, np.empty(0), np.empty((0, 0))))


@allocating
def coupled_scratch(table: CellTable, max_bins: int, form: Coupling) -> Scratch:
    cells = table.known.size
    squares = np.zeros((2, (cells + 1) * (table.penalty.size > 0)))
    tally = Tally(np.zeros(cells + 1), np.zeros(cells + 1), np.zeros(cells + 1), squares[0], squares[1], form)
    return Scratch(np.zeros(cells), np.zeros(table.first.size), np.zeros(cells), tally, spare_walker(max_bins))


@summing
def dot_squared(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i] * b[i]
    return total


@summing
def _both_dots(masses: Array, squares: Array, heights: Array) -> tuple[float, float]:
    total, noise = 0.0, 0.0
    for i in range(masses.size):
        total, noise = total + masses[i] * heights[i], noise + squares[i] * heights[i] * heights[i]
    return total, noise


@inlined
def count_events(table: CellTable) -> float:
    return table.first.size + total_of(table.known)


@subroutine
def measure(table: CellTable, scratch: Scratch) -> float:
    """Fill `sums` for the `heights`. Gives the Monte Carlo variance, before the events' offset is taken off."""
    variance = 0.0
    if table.exposure_squares.size:
        # Taken at the rate that gives the events' number, or a cap could be met by lowering the rate.
        scale = count_events(table) / dot(table.exposure, scratch.heights)
        variance = scale * scale * dot_squared(table.exposure_squares, scratch.heights)
    for e in range(table.first.size):
        start, stop, heights = table.starts[e], table.starts[e + 1], scratch.heights[table.first[e] :]
        if table.mass_squares.size:
            total, noise = _both_dots(table.masses[start:stop], table.mass_squares[start:], heights)
        else:
            total, noise = dot(table.masses[start:stop], heights), 0.0
        scratch.sums[e] = total
        if not total > 0:
            return np.inf
        variance += noise / total / total
    return variance if variance >= 0 else np.inf


@subroutine
def log_likelihood(table: CellTable, scratch: Scratch) -> float:
    """After `measure`."""
    total = -dot(table.exposure, scratch.heights) - dot_squared(table.penalty, scratch.heights) / 2
    for cell in range(table.known.size):
        if table.known[cell]:
            total += table.known[cell] * math.log(scratch.heights[cell])
    for e in range(table.first.size):
        total += math.log(scratch.sums[e])
    return total


@subroutine
def place(table: CellTable, scratch: Scratch, stream: Array) -> None:
    """After `measure`: fill `counts` with the known events, and one draw of each blurred event's cell."""
    for cell in range(table.known.size):
        scratch.counts[cell] = table.known[cell]
    for e in range(table.first.size):
        masses, heights = table.masses[table.starts[e] : table.starts[e + 1]], scratch.heights[table.first[e] :]
        scratch.counts[table.first[e] + _reached(masses, heights, uniform(stream) * scratch.sums[e])] += 1


@inlined
def _reached(masses: Array, heights: Array, left: float) -> int:
    """The entry at which the running sum passes `left`. It goes in fours, since each step waits for the last."""
    at = 0
    for first in range(0, masses.size - 4, 4):
        m, h = masses[first:], heights[first:]
        four = (m[0] * h[0] + m[1] * h[1]) + (m[2] * h[2] + m[3] * h[3])
        if left < four:
            break
        left, at = left - four, first + 4
    for entry in range(at, masses.size - 1):
        left -= masses[entry] * heights[entry]
        if left < 0:
            return entry
    return masses.size - 1


@subroutine
def spread(walker: Walker, heights: Array) -> None:
    """Write each cell's height."""
    for i in range(walker.size[0]):
        for cell in range(walker.nodes[i], walker.nodes[i + 1]):
            heights[cell] = walker.heights[i]


@inlined
def _tally_events(counts: Array, beta: float, tally: Tally) -> None:
    for cell in range(counts.size):
        tally.events[cell + 1] = tally.events[cell] + beta * counts[cell]


@inlined
def _accumulate(values: Array, beta: float, least: float, totals: Array, lost: Array) -> None:
    """Each counts as at `least` this share of the total before it."""
    for cell in range(totals.size - 1):
        before = totals[cell]
        own = max(beta * values[cell], least * before)
        after = totals[cell + 1] = before + own
        taken = after - before
        lost[cell + 1] = lost[cell] + ((before - (after - taken)) + (own - taken))


@subroutine
def _log_placing(table: CellTable, scratch: Scratch) -> float:
    """ln of the probability of the cells that the blurred events were placed in, up to a constant."""
    total = 0.0
    for cell in range(table.known.size):
        if scratch.counts[cell] > table.known[cell]:
            total += (scratch.counts[cell] - table.known[cell]) * math.log(scratch.heights[cell])
    for e in range(table.first.size):
        total -= math.log(scratch.sums[e])
    return total


@subroutine
def copy_walker(source: Walker, target: Walker) -> None:
    target.size[0], target.scale[0] = source.size[0], source.scale[0]
    for i in range(source.size[0]):
        target.nodes[i + 1], target.levels[i], target.heights[i] = (
            source.nodes[i + 1],
            source.levels[i],
            source.heights[i],
        )


@subroutine
def advance(
    walker: Walker, table: CellTable, scratch: Scratch, stream: Array, steps: int, block: int, beta: float, cap: float
) -> float:
    """Make `steps` proposals, and give the variance. One that starts above the `cap` can only fall.

    It leaves `scratch` measured.
    """
    tally = scratch.tally
    # An exposure must not vanish in the rounding of both sums, or nothing would hold its height down.
    _accumulate(table.exposure, beta, 1e-29, tally.exposure, tally.lost)
    _accumulate(table.penalty, beta, 0.0, tally.squares, tally.squares_lost)
    spread(walker, scratch.heights)
    variance = measure(table, scratch)
    for done in range(0, steps, block):
        place(table, scratch, stream)
        _tally_events(scratch.counts, beta, scratch.tally)
        # The walk tempers the placing along with the likelihood, which the test below undoes.
        before = 0.0 if beta == 1 else _log_placing(table, scratch)
        copy_walker(walker, scratch.before)
        restart(tally.form, walker.nodes, walker.heights, walker.size[0])
        walk(walker, scratch.tally, stream, min(block, steps - done))
        spread(walker, scratch.heights)
        new_variance = measure(table, scratch)
        after = 0.0 if beta == 1 else _log_placing(table, scratch)
        if new_variance <= max(cap, variance) and accept(stream, (1 - beta) * (after - before)):
            variance = new_variance
        else:
            copy_walker(scratch.before, walker)
            spread(walker, scratch.heights)
            measure(table, scratch)
    return variance
