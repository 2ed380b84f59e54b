"""The way in for `fit`: this prior's settings, the target that suits the events, and its warnings."""

import numpy as np

from flexbin.core.validation import MAX_BINS, Array, affordable, positive, whole
from flexbin.data.checked_events import CheckedEvents
from flexbin.data.event_masses import exact_values, interval_table, sample_masses, sample_nodes
from flexbin.grid.axis import running_total
from flexbin.grid.histograms import Histograms
from flexbin.inference.independent.defaults import default_max_bins, default_max_count
from flexbin.inference.independent.targets import ExactTarget, UncertainTarget
from flexbin.inference.target import Setup, Target

_CELLS = 4096
_TABLE_SIZE = 25_000_000  # beyond this, cells are traded for events


def set_up(
    checked: CheckedEvents, *, draws: int, smooth: bool, max_bins: int | None, max_count: float | None
) -> Setup[Histograms]:
    n = checked.catalogue.n_events
    max_bins = whole("max_bins", default_max_bins(n) if max_bins is None else max_bins, 1, MAX_BINS)
    affordable("Storing the draws", 10 * draws * min(max_bins, np.cbrt(n) + 3), "Ask for fewer draws.")
    max_count = positive("max_count", default_max_count(n) if max_count is None else max_count)
    return Setup(
        _target(checked, max_count, max_bins, smooth),
        {"max_bins": max_bins, "max_count": max_count},
        lambda chain: _limits_reached(chain, max_bins, max_count),
    )


def _target(checked: CheckedEvents, max_count: float, max_bins: int, smooth: bool) -> Target[Histograms]:
    catalogue, axis, exposure = checked.catalogue, checked.axis, checked.exposure
    values = exact_values(catalogue, axis)
    if values is not None:
        return ExactTarget(values, axis, exposure, max_count, max_bins)
    if checked.rounding is not None:
        table = interval_table(catalogue.values, checked.rounding, axis, exposure.nodes)
    else:
        table = _sample_table(checked, smooth)
    return UncertainTarget(*table, axis, exposure, max_count, max_bins)


def _sample_table(checked: CheckedEvents, smooth: bool) -> tuple[Array, Array, Array]:
    catalogue, axis = checked.catalogue, checked.axis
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


def _limits_reached(chain: Histograms, max_bins: int, max_count: float) -> list[str]:
    warnings = []
    capped = np.mean(chain.n_bins == max_bins)
    if capped > 0.005:
        warnings.append(
            f"{capped:.1%} of the draws have max_bins = {max_bins} bins, so that limit cuts off "
            "the posterior. Raise max_bins."
        )
    full = chain.assigned + 2 * np.sqrt(chain.assigned) > max_count
    if np.mean(chain.total(full.astype(int)) > 0) > 0.05:
        warnings.append(
            f"max_count = {max_count:g} is near or below the number of events in a bin, so the "
            "prior holds the rate down and shapes the bins. Raise max_count."
        )
    return warnings
