"""A flexbin reconstruction, seen as draws that can be put on any grid."""

import numpy as np
import scipy  # which loads its slow `interpolate` on first use

from flexbin.core.validation import MAX_GRID, Array, whole
from flexbin.shared.grid import Histograms, running_total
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
        axis = draws.axis
        # A height is constant in this measure, so the cumulative mass is linear between a draw's edges.
        nodes, upper = axis.to_u(cells.nodes), axis.to_u(draws.upper)
        if self._detected:
            nodes, upper = (exposure.below(axis, u) for u in (nodes, upper))
        per_bin = draws.detections if self._detected else draws.rates
        start = 0.0 if self._detected else axis.ends[0]
        masses = np.empty((len(indices), cells.volumes.size))
        for row, (first, last) in enumerate(zip(draws.starts[:-1], draws.starts[1:], strict=True)):
            edges = np.append(start, upper[first:last])
            cumulative = running_total(per_bin[first:last])
            if self._interpolate and (np.diff(edges) > 0).all():
                masses[row] = np.diff(scipy.interpolate.PchipInterpolator(edges, cumulative)(nodes))
            else:
                masses[row] = np.diff(np.interp(nodes, edges, cumulative))
        return np.maximum(masses, 0)

    def fine_nodes(self, cells: int) -> Array:
        if self.steps is not None:
            return self.steps[0]
        return model_cells(histograms_of(self._reconstruction), self._reconstruction.catalogue.values, cells).nodes


def model_cells(draws: Histograms, values: Array, grid: int | None) -> Cells:
    """Cells some dozens of times finer than the bins, and finest where the edges and the events are."""
    size = max(512, 32 * int(np.median(draws.n_bins))) if grid is None else whole("grid", grid, 32, MAX_GRID)
    few = draws.thinned(1000)
    edges = few.lower[few.lower > draws.axis.low]
    events = np.quantile(values, np.linspace(0, 1, edges.size + 1000))
    return Cells.line(draws.axis.nodes(size, np.concatenate([edges, events])))
