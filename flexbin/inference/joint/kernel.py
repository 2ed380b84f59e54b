"""The sweep of a joint histogram: each axis in turn, and the pairs.

A walker's first leaf is (−1, variance, any taper's place, its width). A bin's is (axis, first node, level, s), a
term's is (axes + pair, i, j, c), and a trend's is (−2 − axis, slope, curvature, 0). The last is `PLAIN`, with three
numbers by the plain sums: the variance, the excess of ln L over the sampler's, and the expected detections.
"""

import math

import numpy as np

from flexbin.core.jit import allocating, kernel, merged, subroutine
from flexbin.core.validation import Array
from flexbin.core.vector_math import dot
from flexbin.grid.contraction import COARSE
from flexbin.grid.taper import fill_taper
from flexbin.inference.joint.axis_moves import top_level
from flexbin.inference.joint.pair_moves import MAX_TERMS, Pair, fill_table
from flexbin.inference.joint.tables import JointData, table_of, totals, weigh, weighed_totals, whole_exposure
from flexbin.inference.joint.taper_moves import advance_taper
from flexbin.inference.joint.trend_moves import fill_heights
from flexbin.inference.joint.turn import State, take_turn
from flexbin.inference.linked.blocks import new_walker
from flexbin.inference.random import uniform

PLAIN = -9


@kernel
def sweep(
    data: JointData, leaves: Array, n_leaves: Array, log_like: Array, seeds: Array, rounds: int, moves: int
) -> None:
    """`moves` proposals for each axis, in each of the `rounds`."""
    for w in range(n_leaves.size):
        state = _load(data, leaves[w], n_leaves[w])
        own, seen, variance = _run(data, state, seeds[w : w + 1], rounds, moves)
        of_events, detections, plain_variance = _plain(data, state) if data.unbiased else (own, seen, variance)
        log_like[w] = of_events - detections + _of_known(data, state[4])
        n_leaves[w] = _store(data, state, variance, leaves[w]) + 1
        last = leaves[w, n_leaves[w] - 1]
        excess = of_events - detections - (own - seen)
        last[0], last[1], last[2], last[3] = PLAIN, plain_variance, excess, detections


@kernel
def heights_of(data: JointData, leaves: Array, n_leaves: int) -> Array:
    """(factors, cells) of one walker."""
    return _load(data, leaves, n_leaves)[4]


@merged
def _run(data: JointData, state: State, stream: Array, rounds: int, moves: int) -> tuple[float, float, float]:
    """As `_plain`, at the end, by the sampler's points and with its terms against noise."""
    walkers, _, pairs, taper, heights = state
    varies = _varying(state)
    samples, crowd = weigh(data.samples, heights, varies), weigh(data.crowd, heights, varies)
    terms = samples, crowd, weigh(data.found, heights, varies), weigh(data.probes, heights, varies)
    dimensions, last, change, detections = len(walkers), np.int64(0), np.ones(heights.shape[1]), 0.0
    for turn in range(rounds * len(heights)):
        # The pairs go first. Each costs a pass, as an axis does, so with many some sit a round out.
        f = (turn + dimensions) % len(heights)
        if f == dimensions + len(pairs):
            new = advance_taper(data, taper, pairs[data.taper.pair].size[0], terms, last, change, heights, stream)
        elif f >= dimensions and uniform(stream) * len(pairs) > 3:
            continue
        else:
            table = table_of(data, terms, last, change, f, heights)
            new = take_turn(data, state, f, table, crowd, last, change, stream, moves)
            detections = dot(table.exposure, new)
        for cell in range(new.size):
            change[cell], heights[f, cell] = new[cell] / heights[f, cell], new[cell]
        last = np.int64(f)
    value, variance = totals(data.samples, samples, last, change)
    more, noise = totals(data.crowd, crowd, last, change)
    value, variance = value + more, variance + noise
    more, noise = totals(data.probes, terms[3], last, change)
    value -= math.exp(2 * more) * noise / 2
    if data.found.weights.size:
        more, noise = totals(data.found, terms[2], last, change)
        detections, noise = math.exp(more), noise * data.found_is_noisy
        value, variance = value - data.unbiased * detections**2 * noise / 2, variance + data.n_events**2 * noise
    return value, detections, variance


@merged
def _plain(data: JointData, state: State) -> tuple[float, float, float]:
    """(the blurred events' ln L, the detections, the variance), from all of the user's points."""
    (samples, found), heights, varies = data.given, state[4], _varying(state)
    value, variance = weighed_totals(samples, heights, varies)
    if not found.weights.size:
        return value, dot(whole_exposure(data, heights, np.int64(0)), heights[0]), variance
    log_sum, noise = weighed_totals(found, heights, varies)
    return value, math.exp(log_sum), variance + data.n_events**2 * noise * data.found_is_noisy


@subroutine
def _of_known(data: JointData, heights: Array) -> float:
    value = 0.0
    for f in range(len(heights)):
        for cell in range(data.n_cells[f]):
            if data.known[f, cell]:
                value += data.known[f, cell] * math.log(heights[f, cell])
    return value


@allocating
def _varying(state: State) -> Array:
    walkers, _, pairs, _, heights = state
    varies = np.ones(len(heights), np.int64)
    for p in range(len(pairs)):
        varies[len(walkers) + p] = pairs[p].size[0] > 0
    return varies


@allocating
def _load(data: JointData, leaves: Array, n_leaves: int) -> State:
    # No comprehensions: with one in a function, numba takes writes through a list's items for dead code.
    walkers, trends, pairs = [], np.zeros((len(data.coarse), 2)), []
    for a in range(len(data.coarse)):
        walkers.append(new_walker(data.max_bins, data.least_scale, data.least_bins[a]))
    for p in range(len(data.pairs)):
        a, b = data.pairs[p, 0], data.pairs[p, 1]
        rows, columns = data.basis[a, : data.n_rows[a]], data.basis[b, : data.n_rows[b]]
        pairs.append(Pair(np.zeros((MAX_TERMS, 3)), np.zeros(1, np.int64), rows, columns, data.balance[p]))
    for leaf in leaves[1:n_leaves]:
        f = int(leaf[0])
        if f == PLAIN:
            break
        if f < 0:
            trends[-2 - f, 0], trends[-2 - f, 1] = leaf[1], leaf[2]
        elif f < len(walkers):
            walker = walkers[f]
            at, walker.scale[0] = walker.size[0], leaf[3]
            walker.nodes[at], walker.levels[at], walker.heights[at] = int(leaf[1]), leaf[2], math.exp(leaf[2])
            walker.nodes[at + 1], walker.size[0] = data.n_cells[f], at + 1
        else:
            pair = pairs[f - len(walkers)]
            for column in range(3):
                pair.terms[pair.size[0], column] = leaf[column + 1]
            pair.size[0] += 1
    heights = np.ones(data.known.shape)
    for a in range(len(walkers)):
        fill_heights(walkers[a], trends[a], data.scores[a, : data.n_cells[a]], heights[a])
    for p in range(len(pairs)):
        fill_table(pairs[p], heights[len(walkers) + p, : COARSE**2])
    taper, grid = np.empty(2), data.taper
    taper[0], taper[1] = leaves[0, 2], leaves[0, 3]
    fill_taper(taper[0], taper[1], grid.x, grid.y, grid.shares, heights[-1])
    return walkers, trends, pairs, taper, heights


@allocating
def _store(data: JointData, state: State, variance: float, leaves: Array) -> int:
    """Gives the number of leaves. The first axis takes over the level of every other factor."""
    walkers, trends, pairs, taper, heights = state
    leaves[0, 0], leaves[0, 1], leaves[0, 2], leaves[0, 3] = -1.0, variance, taper[0], taper[1]
    count, level, table = 1, 0.0, np.empty(COARSE**2)
    for a in range(len(walkers)):
        walker = walkers[a]
        top = top_level(walker, 1) if a else 0.0
        level += top
        for i in range(walker.size[0]):
            leaf = leaves[count]
            leaf[0], leaf[1], leaf[2], leaf[3] = a, walker.nodes[i], walker.levels[i] - top, walker.scale[0]
            count += 1
        leaf = leaves[count]
        leaf[0], leaf[1], leaf[2], leaf[3] = -2 - a, trends[a, 0], trends[a, 1], 0.0
        count += 1
    for p in range(len(pairs)):
        fill_table(pairs[p], table)
        level += math.log(heights[len(walkers) + p, 0] / table[0])
        for term in pairs[p].terms[: pairs[p].size[0]]:
            leaf = leaves[count]
            leaf[0], leaf[1], leaf[2], leaf[3] = len(walkers) + p, term[0], term[1], term[2]
            count += 1
    if data.taper.pair >= 0:
        level += math.log(dot(data.taper.shares, heights[-1]))
    for i in range(walkers[0].size[0]):
        leaves[1 + i, 2] += level
    return count
