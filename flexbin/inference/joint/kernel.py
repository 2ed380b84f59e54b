"""The sweep of a joint histogram: each axis in turn, and the pairs.

A walker's first leaf is (−1, variance, 0, 0). A bin's is (axis, first node, level, s), a term's is
(axes + pair, i, j, c), and a trend's is (−2 − axis, slope, curvature, 0).
"""

import math

import numpy as np

from flexbin.core.jit import allocating, kernel
from flexbin.core.validation import Array
from flexbin.grid.contraction import COARSE
from flexbin.inference.joint.axis_moves import advance_axis, top_level
from flexbin.inference.joint.pair_moves import MAX_TERMS, Pair, advance_pair, fill_table
from flexbin.inference.joint.tables import JointData, table_of, weigh
from flexbin.inference.joint.trend_moves import LEAST_SCALE, fill_heights
from flexbin.inference.linked.blocks import log_likelihood, new_scratch, new_walker
from flexbin.inference.linked.moves import Walker
from flexbin.inference.random import uniform

_PAIR_MOVES = 48

# The axes' histograms and trends, the pairs, and the (factors, cells) heights that they make.
State = tuple[list[Walker], Array, list[Pair], Array]


@kernel
def sweep(
    data: JointData, leaves: Array, n_leaves: Array, log_like: Array, seeds: Array, rounds: int, moves: int
) -> None:
    """`moves` proposals for each axis, in each of the `rounds`."""
    for w in range(n_leaves.size):
        state = _load(data, leaves[w], n_leaves[w])
        log_like[w], variance = _run(data, state, seeds[w : w + 1], rounds, moves)
        n_leaves[w] = _store(state, variance, leaves[w])


@allocating
def _run(data: JointData, state: State, stream: Array, rounds: int, moves: int) -> tuple[float, float]:
    """(ln L, variance) at the end."""
    walkers, trends, pairs, heights = state
    varies = np.ones(len(heights), np.int64)
    for p in range(len(pairs)):
        varies[len(walkers) + p] = pairs[p].size[0] > 0
    samples, found = weigh(data.samples, heights, varies), weigh(data.found, heights, varies)
    dimensions, last, change = len(walkers), 0, np.ones(heights.shape[1])
    value, variance = 0.0, 0.0
    for turn in range(rounds * len(heights)):
        # The pairs go first. Each costs a pass, as an axis does, so with many some sit a round out.
        f = (turn + dimensions) % len(heights)
        if f >= dimensions and uniform(stream) * len(pairs) > 3:
            continue
        table = table_of(data, samples, found, last, change, f, heights)
        scratch = new_scratch(table, data.max_bins)
        if f < dimensions:
            scores = data.scores[f, : data.n_cells[f]]
            variance = advance_axis(walkers[f], trends[f], scores, table, scratch, stream, moves, data.cap)
            value = log_likelihood(table, scratch)
        else:
            for cell in range(COARSE**2):
                scratch.heights[cell] = heights[f, cell]
            variance = advance_pair(pairs[f - dimensions], table, scratch, stream, _PAIR_MOVES, data.cap)
        for cell in range(scratch.heights.size):
            change[cell], heights[f, cell] = scratch.heights[cell] / heights[f, cell], scratch.heights[cell]
        last = f
    for f in range(len(heights)):
        for cell in range(data.n_cells[f] * (f != last)):
            if data.known[f, cell]:
                value += data.known[f, cell] * math.log(heights[f, cell])
    return value, variance


@allocating
def _load(data: JointData, leaves: Array, n_leaves: int) -> State:
    # No comprehensions: with one in a function, numba takes writes through a list's items for dead code.
    walkers, trends, pairs = [], np.zeros((len(data.coarse), 2)), []
    for _ in range(len(data.coarse)):
        walkers.append(new_walker(data.max_bins, LEAST_SCALE))
    for p in range(len(data.pairs)):
        a, b = data.pairs[p, 0], data.pairs[p, 1]
        rows, columns = data.basis[a, : data.n_rows[a]], data.basis[b, : data.n_rows[b]]
        pairs.append(
            Pair(np.zeros((MAX_TERMS, 3)), np.zeros(1, np.int64), rows, columns, data.shares[a], data.shares[b])
        )
    for leaf in leaves[1:n_leaves]:
        f = int(leaf[0])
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
    return walkers, trends, pairs, heights


@allocating
def _store(state: State, variance: float, leaves: Array) -> int:
    """Gives the number of leaves. The first axis takes over the level of every other factor."""
    walkers, trends, pairs, heights = state
    leaves[0, 0], leaves[0, 1] = -1.0, variance
    count, level, table = 1, 0.0, np.empty(COARSE**2)
    for a in range(len(walkers)):
        walker = walkers[a]
        top = top_level(walker, 1) if a else 0.0
        level += top
        for i in range(walker.size[0]):
            leaf = leaves[count]
            leaf[0], leaf[1], leaf[2], leaf[3] = a, walker.nodes[i], walker.levels[i] - top, walker.scale[0]
            count += 1
        leaves[count, 0], leaves[count, 1], leaves[count, 2] = -2 - a, trends[a, 0], trends[a, 1]
        count += 1
    for p in range(len(pairs)):
        fill_table(pairs[p], table)
        level += math.log(heights[len(walkers) + p, 0] / table[0])
        for term in pairs[p].terms[: pairs[p].size[0]]:
            leaf = leaves[count]
            leaf[0], leaf[1], leaf[2], leaf[3] = len(walkers) + p, term[0], term[1], term[2]
            count += 1
    for i in range(walkers[0].size[0]):
        leaves[1 + i, 2] += level
    return count
