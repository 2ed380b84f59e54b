"""The model's density for some posterior samples, kept so that a saved posterior plots without its model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from flexbin.arguments import Array
from flexbin.axis import Axis
from flexbin.event_masses import sample_nodes
from flexbin.histograms import evenly
from flexbin.intervals import band_of
from remap.cells import Cells, normalised
from remap.job import Job

_CELLS = 384
_SAMPLES = 400


@dataclass(frozen=True, eq=False)
class Curves:
    name: str  # of the quantity x
    x: Array
    index: Array  # the posterior sample behind each row of `model`
    model: Array  # (len(index), len(x)), normalised over the bounds
    reconstruction: Array | None  # (3, len(x)): the 90 % band and median of its density


def curves_of(job: Job, unit: Array, p_det: Any) -> Curves | None:
    """Intrinsic densities, except with `p_det`, where the draws are of the detected population."""
    source = job.source
    if len(source.bounds) > 1:
        return None
    if source.foreign is None:
        cells = Cells.line(sample_nodes(source.events.catalogue, source.events.axis, _CELLS))
    else:
        cells = Cells.line(Axis(*source.bounds[0]).grid(_CELLS))
    band = None
    if source.screened is None:
        draws = source.draws("intrinsic")
        masses = draws._masses(cells, evenly(len(draws), _SAMPLES))
        band = np.array(band_of(_density(masses[masses.sum(axis=1) > 0], cells)))
    index = evenly(len(unit), _SAMPLES)
    masses = job.masses(cells, unit[index])
    if p_det is not None:
        masses = masses * source.selection(cells, "detected", p_det)
    return Curves(source.name, (cells.nodes[:-1] + cells.nodes[1:]) / 2, index, _density(masses, cells), band)


def _density(masses: Array, cells: Cells) -> Array:
    return normalised(masses) / cells.volumes
