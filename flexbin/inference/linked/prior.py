"""The way in for `fit`: this prior's settings, its lattice and table, and its warnings."""

import numpy as np

from flexbin.core.convergence import FEWEST_DRAWS
from flexbin.core.validation import MAX_BINS, Array, affordable, whole
from flexbin.data.checked_events import CheckedEvents
from flexbin.data.event_masses import exact_values, pooled_values, sample_masses, typical_values
from flexbin.data.rounding_nodes import on_rounding
from flexbin.grid.histograms import Histograms
from flexbin.grid.lattice import lattice as make_lattice
from flexbin.grid.lattice import merged
from flexbin.inference.linked.blocks import CellTable
from flexbin.inference.linked.target import LinkedTarget
from flexbin.inference.target import Setup

# A cell with less than both of these shares joins its neighbour, or nothing would hold its height down.
_OF_ALL_EXPOSURE, _OF_FAINTEST_EVENT = 1e-11, 1e-3


def set_up(
    checked: CheckedEvents, *, draws: int, smooth: bool, max_bins: int | None, lattice: int | None
) -> Setup[Histograms]:
    catalogue, axis = checked.catalogue, checked.axis
    root = np.cbrt(catalogue.n_events)
    max_bins = most_bins(max_bins, catalogue.n_events)
    cells = whole("lattice", max(256, int(16 * root) + 128) if lattice is None else lattice, 2, 4 * MAX_BINS)
    affordable("Storing the draws", 8 * draws * min(max_bins, cells), "Ask for fewer draws.")
    exact = exact_values(catalogue, axis)
    typical = typical_values(catalogue, axis) if exact is None else exact
    nodes = make_lattice(axis, cells, typical, pooled_values(catalogue, axis) if exact is None else exact)
    by_rounding = exact is None and checked.rounding is not None
    if by_rounding and checked.rounding is not None:
        nodes = on_rounding(nodes, catalogue.values, checked.rounding, axis)
    exposure = checked.exposure.in_cells(axis, nodes)
    faintest = exposure[(np.histogram(typical, nodes)[0] > 0) & (exposure > 0)].min(initial=np.inf)
    nodes = merged(nodes, exposure, min(_OF_ALL_EXPOSURE * exposure.sum(), _OF_FAINTEST_EVENT * faintest))
    table = _table(checked, nodes, typical, smooth)
    # About what 1,500 effective draws take.
    spacing = int(((1.4e7 if table.first.size else 6e6) + 5e5 * root) / max(draws, FEWEST_DRAWS)) + 1
    return Setup(
        LinkedTarget(axis, nodes, table, typical, min(max_bins, nodes.size - 1), spacing),
        {"max_bins": max_bins, "lattice": cells},
        lambda chain: limits_reached(chain, max_bins, cells, by_rounding and nodes.size < 0.7 * cells),
    )


def most_bins(given: int | None, n_events: int) -> int:
    """The top of the prior on a linked histogram's number of bins."""
    return whole("max_bins", max(100, int(6 * np.cbrt(n_events)) + 58) if given is None else given, 1, MAX_BINS)


def _table(checked: CheckedEvents, nodes: Array, typical: Array, smooth: bool) -> CellTable:
    catalogue, none = checked.catalogue, np.empty(0)
    exposure = checked.exposure.in_cells(checked.axis, nodes)
    if catalogue.offsets is None:
        known = np.histogram(typical, nodes)[0].astype(float)
        return CellTable(known, np.empty(0, np.int64), np.zeros(1, np.int64), none, none, exposure, none)
    affordable("The table of events", catalogue.n_events * nodes.size, "Fit a subset, or use a smaller lattice.")
    slope, first, bands = np.diff(checked.axis.to_u(nodes)) / np.diff(nodes), [], []
    for masses in sample_masses(catalogue, checked.axis, nodes, smooth=smooth):
        start, stop = np.flatnonzero(masses)[[0, -1]]
        first.append(start)
        bands.append((masses * slope)[start : stop + 1])
    starts = np.cumsum([0, *map(len, bands)])
    return CellTable(np.zeros(exposure.size), np.array(first), starts, np.concatenate(bands), none, exposure, none)


def limits_reached(chain: Histograms, max_bins: int, cells: int, set_by_rounding: bool) -> list[str]:
    """With few events K is barely constrained, so only a heap at its limit is a fault."""
    assert chain.lattice is not None
    warnings, available = [], chain.lattice.size - 1
    capped = np.mean(chain.n_bins > 0.95 * max_bins)
    if max_bins < available and capped > 0.25:
        warnings.append(
            f"{capped:.0%} of the draws have max_bins = {max_bins} bins or nearly, so that limit cuts off "
            "the posterior. Raise max_bins."
        )
    if not set_by_rounding and (np.mean(chain.n_bins > 0.75 * available) > 0.6 or _in_spikes(chain) > 0.03):
        warnings.append(
            f"The lattice of {cells} cells is too coarse: the density changes sharply from one cell to the next, so "
            "its narrowest features are blurred. Raise lattice, narrow the bounds, or change the scale."
        )
    return warnings


def _in_spikes(chain: Histograms) -> float:
    """The share of the rate in bins of a single cell that tower over each neighbour."""
    assert chain.lattice is not None
    single = np.searchsorted(chain.lattice, chain.upper) - np.searchsorted(chain.lattice, chain.lower) == 1
    before = np.where(chain.lower > chain.axis.low, np.roll(chain.heights, 1), 0)
    after = np.where(chain.upper < chain.axis.high, np.roll(chain.heights, -1), 0)
    spikes = single & (chain.heights > 3 * np.maximum(before, after))
    return float(np.median(chain.total(chain.shares(chain.rates) * spikes)))
