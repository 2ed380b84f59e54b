"""Builds the likelihood that suits a catalogue, and measures its Monte Carlo noise."""

import numpy as np

from flexbin.arguments import Array, affordable
from flexbin.axis import running_total
from flexbin.catalogue import Catalogue
from flexbin.event_masses import exact_values, interval_table, sample_masses, sample_nodes
from flexbin.histograms import Histograms
from flexbin.sampler.targets import ExactTarget, Target, UncertainTarget
from flexbin.screening import Screened
from flexbin.selection import Injections

_CELLS = 4096
_TABLE_SIZE = 25_000_000  # beyond this, cells are traded for events


def build_target(screened: Screened, max_count: float, *, smooth: bool) -> Target:
    catalogue, axis, exposure = screened.catalogue, screened.axis, screened.exposure
    values = exact_values(catalogue, axis)
    if values is not None:
        return ExactTarget(values, axis, exposure, max_count)
    if catalogue._rounding is not None:
        table = interval_table(catalogue.values, catalogue._rounding, axis, exposure.nodes)
    else:
        table = _sample_table(screened, smooth)
    return UncertainTarget(*table, axis, exposure, max_count)


def _sample_table(screened: Screened, smooth: bool) -> tuple[Array, Array, Array]:
    catalogue, axis = screened.catalogue, screened.axis
    cells = int(np.clip(_TABLE_SIZE // catalogue.n_events, 512, _CELLS))
    affordable("The table of events", 2 * cells * catalogue.n_events, "Fit a subset, or point estimates.")
    nodes = sample_nodes(catalogue, axis, cells)
    slope = np.diff(axis.to_u(nodes)) / np.diff(nodes)
    # Neighbouring columns then overlap, and a proposal touches one short stretch of them.
    column = np.argsort(np.argsort([np.mean(values) for values, _ in catalogue.events()]))
    table = np.empty((nodes.size, catalogue.n_events))
    for event, masses in enumerate(sample_masses(catalogue, axis, nodes, smooth=smooth)):
        table[:, column[event]] = running_total(masses * slope)
    return nodes, table, np.ones(catalogue.n_events)


def monte_carlo_variance(catalogue: Catalogue, draws: Histograms) -> float:
    """The variance of ln L due to the finite samples and injections: the median over a few draws."""
    few = draws.thinned(9)
    variance = np.zeros(few.n_bins.size)
    if catalogue.offsets is not None:
        for values, weights in catalogue.events():
            terms = few.rate(values) * (weights / weights.max())
            variance += ((terms / terms.sum(axis=1, keepdims=True)) ** 2).sum(axis=1) - 1 / values.size
    if isinstance(catalogue.selection, Injections):
        variance += ((few.rate(catalogue.selection.values) * catalogue.selection.weights) ** 2).sum(axis=1)
    return float(np.median(variance))
