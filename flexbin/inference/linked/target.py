"""The posterior of one linked histogram."""

from typing import Any

import numpy as np
from scipy.special import gammaln

from flexbin.core.validation import Array
from flexbin.grid.axis import Axis
from flexbin.grid.histograms import Histograms, probes_for, upper_edges, watched
from flexbin.grid.sums import sums_between
from flexbin.inference.linked.blocks import CellTable
from flexbin.inference.linked.kernel import sweep
from flexbin.inference.linked.moves import LEAST_SCALE, MOST_SCALE
from flexbin.inference.target import Target


class LinkedTarget(Target[Histograms]):
    """`nodes` is the lattice, in x. `typical` has one value of x for each event."""

    ndim = 4
    cost = 2.0
    walkers = 4  # fewer, longer chains spend less on burn-in

    def __init__(self, axis: Axis, nodes: Array, table: CellTable, typical: Array, max_bins: int, spacing: int) -> None:
        self.axis, self.nodes, self.table, self.max_bins, self.first_spacing = axis, nodes, table, max_bins, spacing
        self.ranges = [(0, nodes.size), (-1e3, 1e3), (LEAST_SCALE, MOST_SCALE), (0, typical.size + 1)]
        self._counts, self._probes = np.histogram(typical, nodes)[0], probes_for(axis, axis.to_u(typical))

    def start(self, walkers: int, rng: np.random.Generator) -> tuple[Array, Array]:
        leaves, n_leaves = np.zeros((walkers, self.max_bins, self.ndim)), np.empty(walkers, dtype=np.int64)
        for walker in range(walkers):
            bins = scattered_bins(self._counts, self.table.exposure, self.max_bins, rng)
            leaves[walker, : len(bins), :3], n_leaves[walker] = bins, len(bins)
        return leaves, n_leaves

    def sweep(self, leaves: Array, n_leaves: Array, log_like: Array, betas: Array, seeds: Array, steps: int) -> None:
        sweep(self.table, leaves, n_leaves, log_like, betas, seeds, steps)

    def log_prior(self, leaves: Array, n_leaves: Array) -> Array:
        scale, linked = leaves[..., :1, 2], np.arange(1, leaves.shape[-2]) < n_leaves[..., None]
        steps = np.log(2 / (np.pi * np.sqrt(3) * scale)) - 2 * np.log1p((np.diff(leaves[..., 1]) / scale) ** 2 / 3)
        return gammaln(n_leaves) + gammaln(self.nodes.size - n_leaves) + np.sum(steps, axis=-1, where=linked)

    def complete(self, n_leaves: Array, leaves: Array, log_like: Array, rng: np.random.Generator) -> Histograms:
        first, heights = leaves[:, 0].astype(np.int64), np.exp(leaves[:, 1])
        detections = heights * sums_between(
            self.table.exposure, first, upper_edges(n_leaves, first, self.nodes.size - 1)
        )
        scales = leaves[np.cumsum(n_leaves) - 1, 2]
        return Histograms(
            self.axis,
            n_leaves,
            self.nodes[first],
            heights,
            detections,
            leaves[:, 3].copy(),
            log_like,
            self.nodes,
            scales,
        )

    def watched(self, draws: Histograms) -> dict[str, Array]:
        return watched(draws, self._probes)

    def records(self) -> dict[str, Any]:
        return {"probes": self._probes.tolist()}


def scattered_bins(counts: Array, exposure: Array, max_bins: int, rng: np.random.Generator) -> Array:
    """(bins, 3): first node, level and s of a histogram near the `counts` in the cells, with few bins or many."""
    wanted = rng.integers(min(max_bins, int(6 * np.cbrt(counts.sum()))))
    odds = np.sqrt(counts)
    first = np.union1d(rng.choice(counts.size, wanted, p=odds / odds.sum()), [0])
    events = np.add.reduceat(counts, first)
    levels = np.log(np.maximum(events, 0.5) / np.add.reduceat(exposure, first))
    if events[0] == 0:  # the exposure may be tiny there, and half an event a huge rate
        levels[0] = min(levels[:2])
    return np.column_stack([first, levels, np.full(first.size, rng.uniform(0.1, 0.8))])
