"""The bins on which the per-draw methods compare every draw with the model."""

from dataclasses import dataclass

import numpy as np

from flexbin.arguments import MAX_BINS, MAX_GRID, Array, affordable, whole
from flexbin.axis import running_total
from flexbin.errors import FlexbinError
from flexbin.histograms import evenly
from remap.cells import Cells
from remap.sources.draws import Draws

_DEFAULT_BINS = {1: 40, 2: 16, 3: 8, 4: 6}  # along each axis
_LEAST_SHARE = 0.05  # of an average bin's mass
_NEGLIGIBLE = 1e-3  # of a bin's typical mass


@dataclass(frozen=True, eq=False)
class CommonGrid:
    """Bin i joins the cells `order[starts[i]:starts[i + 1]]`; without `order`, the cells in turn."""

    cells: Cells
    starts: Array
    order: Array | None = None

    def gather(self, masses: Array) -> Array:
        """(n, bins) from (n, cells)."""
        return np.add.reduceat(masses if self.order is None else masses[:, self.order], self.starts, axis=1)

    def bin_draws(self, draws: Draws, indices: Array) -> tuple[Array, Array]:
        """(masses, usable), each (draws, bins). A bin that a draw leaves all but empty is not usable."""
        affordable("Binning the draws", 4 * len(indices) * self.starts.size, "Use fewer draws or bins.")
        pieces = np.array_split(indices, 1 + len(indices) * self.cells.volumes.size // 2_000_000)
        masses = np.concatenate([self.gather(draws._masses(self.cells, piece)) for piece in pieces])
        with np.errstate(invalid="ignore"):
            shares = masses / masses.sum(axis=1, keepdims=True)
        return masses, shares > np.maximum(_NEGLIGIBLE * np.nanmedian(shares, axis=0), 1e-100)


def common_grid(draws: Draws, bins: int | None) -> CommonGrid:
    """Bins that all hold some mass, since the logarithm of a near-empty bin would steer the fit."""
    dimensions = len(draws.bounds)
    size = _DEFAULT_BINS[dimensions] if bins is None else whole("bins", bins, 3, MAX_BINS)
    if size**dimensions > MAX_GRID:
        raise FlexbinError(f"{size} bins along each of {dimensions} axes exceed the limit of {MAX_GRID:,} in all.")
    return _line(draws, size) if dimensions == 1 else _box(draws, size)


def _typical(draws: Draws, cells: Cells) -> Array:
    masses = draws._masses(cells, evenly(len(draws), 200 if len(cells.edges) == 1 else 30))
    masses = masses[masses.sum(axis=1) > 0]
    if len(masses) == 0:
        raise FlexbinError("The draws are zero, negative or NaN within the bounds. Check both.")
    shares = masses / masses.sum(axis=1, keepdims=True)
    typical = np.median(shares, axis=0)
    typical = typical if typical.sum() > 0.5 else shares.mean(axis=0)  # draws that hardly overlap
    return typical / typical.sum()


def _line(draws: Draws, size: int) -> CommonGrid:
    """Bins are evenly spaced in ∫ √density: narrow in the bulk, yet resolving a faint peak or tail."""
    pilot = Cells.line(draws._fine_nodes(2048))
    typical = _typical(draws, pilot)
    measure = np.sqrt(typical * pilot.volumes)
    for _ in range(30):
        measure = np.minimum(measure, measure.sum() * typical / _LEAST_SHARE)
    cumulative = running_total(measure)
    edges = np.interp(np.linspace(0, cumulative[-1], size + 1), cumulative, pilot.nodes)
    edges[[0, -1]] = draws.bounds[0]
    parts = max(160 // size, 2)
    fine = np.interp(np.arange(size * parts + 1) / parts, np.arange(size + 1), edges)
    # The outer bins reach to the bounds, and the model needs cells there too.
    nodes = np.union1d(fine, pilot.nodes[:: pilot.nodes.size // 96])
    return CommonGrid(Cells.line(nodes), np.searchsorted(nodes, edges[:-1]))


def _box(draws: Draws, size: int) -> CommonGrid:
    """An even grid over the draws' bulk, whose nearly empty cells make one bin together."""
    bounds, dimensions = draws.bounds, len(draws.bounds)
    for _ in range(2):
        pilot = Cells(tuple(np.linspace(low, high, 2 * _DEFAULT_BINS[dimensions] + 1) for low, high in bounds))
        typical = _typical(draws, pilot).reshape([edges.size - 1 for edges in pilot.edges])
        marginals = [np.moveaxis(typical, a, 0).reshape(typical.shape[a], -1).sum(axis=1) for a in range(dimensions)]
        bounds = np.array(
            [np.interp([5e-4, 1 - 5e-4], running_total(m), e) for m, e in zip(marginals, pilot.edges, strict=True)]
        )
    cells = Cells(tuple(np.linspace(low, high, size + 1) for low, high in bounds))
    typical = _typical(draws, cells)
    order = np.argsort(-typical, kind="stable")
    occupied = int(np.count_nonzero(typical > _LEAST_SHARE * (typical @ typical) / 4))
    return CommonGrid(cells, np.arange(min(occupied + 1, typical.size)), order)
