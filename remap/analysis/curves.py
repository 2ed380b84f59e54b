"""In one dimension, tabulates the curves that a posterior keeps: the model's density."""

from typing import Any

import numpy as np

from flexbin.core.intervals import band_of
from flexbin.core.validation import Array
from flexbin.shared.data import sample_nodes
from flexbin.shared.grid import Axis, evenly, running_total
from remap.integration.grid import Cells, normalised
from remap.integration.refinement import MassesOf, resolve
from remap.methods.job import Job
from remap.models.population import Population
from remap.results.curves import Curves
from remap.sources.common_grid import typical_shares
from remap.sources.densities import Densities

_CELLS = 384
_SAMPLES = 400


def curves_of(job: Job, unit: Array, p_det: Any) -> tuple[dict[str, Curves], Cells | None]:
    """(curves, their cells). Intrinsic densities, except with `p_det`, where the draws are of the detected ones."""
    source = job.source
    if len(source.bounds) > 1:
        return {}, None
    index = evenly(len(unit), _SAMPLES)

    def model_masses(cells: Cells, rows: Array, population: Population = job.population) -> Array:
        masses = population.masses(cells, unit[rows])
        return masses if p_det is None else masses * source.selection(cells, "detected", p_det)

    if source.foreign is None:
        nodes = sample_nodes(source.events.catalogue, source.events.axis, _CELLS)
    else:
        nodes = _following(source.foreign)
    nodes = _resolved(nodes, lambda cells: model_masses(cells, index[evenly(len(index), 32)]))
    cells = Cells.line(with_thin_ends(nodes))
    band = None
    if source.checked is None:
        draws = source.draws("intrinsic")
        masses = draws.masses(cells, evenly(len(draws), _SAMPLES))
        band = np.array(band_of(_density(masses[masses.sum(axis=1) > 0], cells)))
    x, whole = (cells.nodes[:-1] + cells.nodes[1:]) / 2, model_masses(cells, index)
    scale = np.maximum(whole.sum(axis=1, keepdims=True), 1e-300) * cells.volumes
    parts = {name: model_masses(cells, index, part) / scale for name, part in job.population.parts.items()}
    return {source.name: Curves(source.name, x, index, _density(whole, cells), band, parts=parts)}, cells


def with_thin_ends(nodes: Array) -> Array:
    """Thin cells at both ends carry a steep curve all the way to the bounds."""
    return np.union1d(nodes, nodes[[0, -1]] + (nodes[[1, -2]] - nodes[[0, -1]]) / 50)


def _following(draws: Densities) -> Array:
    """Nodes that are closest together where the draws have their mass, or change fastest."""
    pilot, few = Cells.line(draws.fine_nodes(2048)), evenly(len(draws), 32)
    cumulative = running_total(typical_shares(draws.masses(pilot, evenly(len(draws), 200))))
    nodes = Axis(*draws.bounds[0]).nodes(_CELLS, np.interp((np.arange(2048) + 0.5) / 2048, cumulative, pilot.nodes))
    return _resolved(np.union1d(nodes, draws.snapped(0, nodes)), lambda cells: draws.masses(cells, few))


def _resolved(nodes: Array, masses_of: MassesOf) -> Array:
    """A line through the cells' mean densities is then good to a fraction of a per cent."""
    return resolve(nodes, masses_of, 0.03, 1e-7, 2 * _CELLS)


def _density(masses: Array, cells: Cells) -> Array:
    return normalised(masses) / cells.volumes
