"""Lays out histogram draws for the kernels, against one grid of model cells."""

import numpy as np

from flexbin.core.validation import Array
from flexbin.shared.grid import cell_of
from remap.integration.grid import Cells
from remap.likelihoods.kernels.binned import Bins


def lay_out(n_bins: Array, upper: Array, weights: Array, cells: Cells) -> tuple[Bins, Array]:
    """The kernels' layout of draws whose bins lie end to end, and the order in which it holds the draws."""
    order = np.argsort(-n_bins, kind="stable")
    starts = (np.cumsum(n_bins) - n_bins)[order]
    rows = [starts[: np.count_nonzero(n_bins > j)] + j for j in range(n_bins.max())]
    index = np.concatenate(rows)
    cell = cell_of(cells.nodes, upper[index])
    fraction = (upper[index] - cells.nodes[cell]) / cells.volumes[cell]
    row_starts = np.cumsum([0, *map(len, rows)])
    return Bins(n_bins[order].astype(np.int64), row_starts, cell.astype(np.uint32), fraction, weights[index]), order
