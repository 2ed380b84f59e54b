"""The sweep of one linked histogram. A leaf is a bin: its first lattice node, its level, s, and its events."""

import math

import numpy as np

from flexbin.core.jit import kernel
from flexbin.core.validation import Array
from flexbin.inference.linked.blocks import (
    SHORT_BLOCK,
    CellTable,
    advance,
    log_likelihood,
    new_scratch,
    new_walker,
    place,
)
from flexbin.inference.linked.moves import LEAST_SCALE


@kernel
def sweep(
    table: CellTable, leaves: Array, n_leaves: Array, log_like: Array, betas: Array, seeds: Array, steps: int
) -> None:
    walker, scratch = new_walker(leaves.shape[1], LEAST_SCALE, np.int64(1)), new_scratch(table, leaves.shape[1])
    # Placing the events should cost about as much as the proposals in between.
    block = max(SHORT_BLOCK, table.masses.size // 200) if table.first.size else max(steps, 1)
    for w in range(n_leaves.size):
        own, stream = leaves[w], seeds[w : w + 1]
        walker.size[0], walker.scale[0] = n_leaves[w], own[0, 2]
        for i in range(n_leaves[w]):
            walker.nodes[i], walker.levels[i], walker.heights[i] = int(own[i, 0]), own[i, 1], math.exp(own[i, 1])
        walker.nodes[n_leaves[w]] = table.known.size
        advance(walker, table, scratch, stream, steps, block, betas[w], 1e300)
        n_leaves[w], log_like[w] = walker.size[0], log_likelihood(table, scratch)
        place(table, scratch, stream)
        for i in range(n_leaves[w]):
            own[i, 0], own[i, 1], own[i, 2], own[i, 3] = walker.nodes[i], walker.levels[i], walker.scale[0], 0.0
            for cell in range(walker.nodes[i], walker.nodes[i + 1]):
                own[i, 3] += scratch.counts[cell]
