"""A flexbin reconstruction, seen as draws that can be put on any grid."""

import numpy as np
from scipy.interpolate import PchipInterpolator

from flexbin.arguments import Array
from flexbin.axis import running_total
from flexbin.reconstruction import Reconstruction
from remap.binned_draws import model_cells
from remap.cells import Cells
from remap.sources.draws import Draws


class HistogramDraws(Draws):
    """Masses are expected detections if `detected`, and otherwise intrinsic rates.

    With `interpolate`, each bin keeps its mass but slopes towards its neighbours. A common grid finer than
    the bins would otherwise read the flat steps as data, and widen a Gaussian by two standard errors.
    """

    _exact = True

    def __init__(self, reconstruction: Reconstruction, detected: bool, interpolate: bool) -> None:
        catalogue = reconstruction.catalogue
        self._set(len(reconstruction), reconstruction.bounds, catalogue.n_events, catalogue.name, True)
        self._reconstruction, self._detected, self._interpolate = reconstruction, detected, interpolate

    def _masses(self, cells: Cells, indices: Array) -> Array:
        draws, exposure = self._reconstruction._draws.take(indices), self._reconstruction._exposure
        axis = draws.axis
        # A height is constant in this measure, so the cumulative mass is linear between a draw's edges.
        nodes, upper = axis.to_u(cells.nodes), axis.to_u(draws.upper)
        if self._detected:
            nodes, upper = (np.interp(u, axis.to_u(exposure.nodes), exposure.cumulative(axis)) for u in (nodes, upper))
        per_bin = draws.detections if self._detected else draws.rates
        start = 0.0 if self._detected else axis.ends[0]
        masses = np.empty((len(indices), cells.volumes.size))
        for row, (first, last) in enumerate(zip(draws.starts[:-1], draws.starts[1:], strict=True)):
            edges = np.append(start, upper[first:last])
            cumulative = running_total(per_bin[first:last])
            if self._interpolate and (np.diff(edges) > 0).all():
                masses[row] = np.diff(PchipInterpolator(edges, cumulative)(nodes))
            else:
                masses[row] = np.diff(np.interp(nodes, edges, cumulative))
        return np.maximum(masses, 0)

    def _fine_nodes(self, cells: int) -> Array:
        return model_cells(self._reconstruction._draws, self._reconstruction.catalogue.values, cells).nodes
