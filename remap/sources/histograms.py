"""A flexbin reconstruction, seen as draws that can be put on any grid."""

from itertools import pairwise

import numpy as np

from flexbin.core.validation import MAX_GRID, Array, whole
from flexbin.shared.grid import Histograms, sums_between
from flexbin.shared.results import Reconstruction, events_of, histograms_of
from remap.integration.grid import Cells
from remap.sources.densities import Densities


class OfHistograms(Densities):
    """Masses are expected detections if `detected`, and otherwise intrinsic rates.

    With `interpolate`, each bin keeps its mass but slopes towards its neighbours. A common grid finer than
    the bins would otherwise read the flat steps as data, and widen a Gaussian by two standard errors.
    """

    exact = is_rate = True

    def __init__(self, reconstruction: Reconstruction, detected: bool, interpolate: bool) -> None:
        catalogue, self.bounds = reconstruction.catalogue, np.array([reconstruction.bounds])
        n_events = reconstruction.diagnostics.get("events_in_range", catalogue.n_events)  # fewer, for a conditional
        self.count, self.name, self.n_events = len(reconstruction), catalogue.name, float(n_events)
        self._reconstruction, self._detected, self._interpolate = reconstruction, detected, interpolate
        lattice = histograms_of(reconstruction).lattice
        self.steps = None if lattice is None else [lattice]

    def masses(self, cells: Cells, indices: Array) -> Array:
        draws, exposure = histograms_of(self._reconstruction).take(indices), events_of(self._reconstruction).exposure
        axis, nodes = draws.axis, np.clip(cells.nodes, draws.axis.low, draws.axis.high)
        grid = np.union1d(np.append(draws.lower, axis.high), nodes)
        # A height is constant in this measure. It can span many decades, so no running total of it is differenced.
        measure = exposure.in_cells(axis, grid) if self._detected else np.diff(axis.to_u(grid))
        first, stop, at = (np.searchsorted(grid, x) for x in (draws.lower, draws.upper, nodes))
        sizes, per_bin = sums_between(measure, first, stop), draws.detections if self._detected else draws.rates
        bins = np.array([a - 1 + np.searchsorted(first[a:b], at, "right") for a, b in pairwise(draws.starts)])
        below = sums_between(measure, first[bins], at) / np.where(sizes > 0, sizes, 1)[bins]  # as a share of the bin
        if self._interpolate:
            lower, upper = _slopes(draws, sizes, per_bin)
            below += below * (1 - below) * (lower[bins] * (1 - below) - upper[bins] * below)
        return np.maximum(sums_between(per_bin, bins[:, :-1], bins[:, 1:]) + np.diff(per_bin[bins] * below), 0)

    def fine_nodes(self, cells: int) -> Array:
        if self.steps is not None:
            return self.steps[0]
        return model_cells(histograms_of(self._reconstruction), self._reconstruction.catalogue.values, cells).nodes


def _slopes(draws: Histograms, sizes: Array, per_bin: Array) -> tuple[Array, Array]:
    """By what share of its mean each bin's density is higher at its lower end, and at its upper one.

    This is PCHIP through the cumulative mass. SciPy's takes running totals, in which a faint bin is lost.
    """
    flat, found = np.repeat((draws.n_bins == 1) | (draws.total(sizes == 0) > 0), draws.n_bins) | (per_bin == 0), []
    for step, ends in (-1, draws.starts[:-1]), (1, draws.starts[1:] - 1):
        other = np.arange(sizes.size) + step
        other[ends] -= 2 * step  # at a bound, the neighbour on the other side
        with np.errstate(all="ignore"):
            size = sizes.take(other, mode="clip") / sizes
            height = per_bin.take(other, mode="clip") / per_bin / size
            slope = 3 * (1 + size) / (2 * size + 1 + (2 + size) / height)
            slope[ends] = np.maximum((2 + size - height) / (1 + size), 0)[ends]
        found.append(np.where(flat, 0, slope - 1))
    return found[0], found[1]


def model_cells(draws: Histograms, values: Array, grid: int | None) -> Cells:
    """Cells some dozens of times finer than the bins, and finest where the edges and the events are."""
    size = max(512, 32 * int(np.median(draws.n_bins))) if grid is None else whole("grid", grid, 32, MAX_GRID)
    few = draws.thinned(1000)
    edges = few.lower[few.lower > draws.axis.low]
    events = np.quantile(values, np.linspace(0, 1, edges.size + 1000))
    return Cells.line(draws.axis.nodes(size, np.concatenate([edges, events])))
