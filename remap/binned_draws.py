"""Lays out histogram draws for the kernels, against one grid of model cells."""

import numpy as np

from flexbin.arguments import MAX_GRID, Array, whole
from flexbin.axis import cell_of
from flexbin.histograms import Histograms
from remap.cells import Cells
from remap.kernels.binned import Bins


def model_cells(draws: Histograms, values: Array, grid: int | None) -> Cells:
    """Cells some dozens of times finer than the bins, and finest where the edges and the events are."""
    size = max(512, 32 * int(np.median(draws.n_bins))) if grid is None else whole("grid", grid, 32, MAX_GRID)
    few = draws.thinned(1000)
    edges = few.lower[few.lower > draws.axis.low]
    events = np.quantile(values, np.linspace(0, 1, edges.size + 1000))
    return Cells.line(draws.axis.nodes(size, np.concatenate([edges, events])))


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
