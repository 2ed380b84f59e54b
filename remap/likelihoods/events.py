"""A catalogue's likelihood on a grid of model cells, for the analyses that read the events themselves."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from flexbin.core.validation import MAX_GRID, Array, affordable, whole
from flexbin.shared.data import (
    CheckedEvents,
    DetectionTable,
    Injections,
    Points,
    exact_values,
    interval_table,
    sample_masses,
    sample_nodes,
)
from flexbin.shared.grid import Axis, cell_of, cell_weights, end_spacings, running_total
from remap.integration.grid import Cells, normalised
from remap.likelihoods.kernels.hierarchical import exact_events, uncertain_events


class Events:
    """The model's density is taken as flat within each cell. The cells are about `grid`, or lie between `nodes`.

    Attributes:
        exact: the events as points, or None if they have errors.
        exposure: per cell; its product with normalised masses sums to the detections per unit rate.
        rows: of its table, if the events are not exact.
    """

    def __init__(self, checked: CheckedEvents, grid: int | None, nodes: Array | None = None) -> None:
        self.catalogue, axis = checked.catalogue, checked.axis
        self.n_events = self.catalogue.n_events
        self.exact = exact_values(self.catalogue, axis)
        if nodes is None:
            default = 1024 if self.exact is None else 4096
            nodes = sample_nodes(self.catalogue, axis, default if grid is None else whole("grid", grid, 32, MAX_GRID))
        if self.exact is not None:
            nodes = np.union1d(nodes, _around_extremes(self.exact, axis))
            self._counts = np.bincount(cell_of(nodes, self.exact), minlength=nodes.size - 1).astype(float)
            self._log_widths = self._counts @ np.log(np.diff(nodes))
        elif checked.rounding is not None:
            # A true value is equally well recorded anywhere in its interval, whatever the histogram's scale.
            nodes, table, self._counts = interval_table(
                self.catalogue.values, checked.rounding, Axis(axis.low, axis.high), nodes
            )
            self._store(np.diff(table / table[-1], axis=0).T, nodes)
        else:
            affordable("The table of events", self.n_events * nodes.size, "Use a smaller grid.")
            self._counts = np.ones(self.n_events)
            # A smooth model cannot chase single samples, so they are used as they are.
            self._store(sample_masses(self.catalogue, axis, nodes, smooth=False), nodes)
        self.cells = Cells.line(nodes)
        selection = self.catalogue.selection
        if isinstance(selection, Injections):
            self.exposure = cell_weights(selection.values, selection.weights, nodes, smooth=False) / np.diff(nodes)
        elif isinstance(selection, DetectionTable):
            both = np.union1d(nodes, selection.values[axis.holds(selection.values)])
            areas = np.interp((both[:-1] + both[1:]) / 2, selection.values, selection.weights) * np.diff(both)
            self.exposure = np.add.reduceat(areas, np.searchsorted(both, nodes[:-1])) / np.diff(nodes)
        else:
            self.exposure = np.ones(nodes.size - 1)
        self.rows = self._counts.size

    def _store(self, rows: Iterable[Array], nodes: Array) -> None:
        """Keep each event's likelihood only over the cells where it is not zero."""
        first, bands = [], []
        for row in rows:
            start, stop = np.flatnonzero(row > 0)[[0, -1]]
            first.append(start)
            bands.append(row[start : stop + 1] / np.diff(nodes[start : stop + 2]))
        self._first, self._weights = np.array(first), np.concatenate(bands)
        self._starts = np.cumsum([0, *map(len, bands)])

    def log_product(self, masses: Array) -> Array:
        """(n,): Σ over events of ln ∫ likelihood × density."""
        if self.exact is not None:
            return exact_events(self._counts, masses) - self._log_widths
        return uncertain_events(self._first, self._starts, self._weights, self._counts, masses)

    def log_likelihood(self, masses: Array) -> Array:
        """(n,), with the rate marginalised under a scale-free prior. The masses' scale cancels."""
        detected = np.einsum("ng,g->n", masses, self.exposure)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(detected > 1e-300, self.log_product(masses) - self.n_events * np.log(detected), -np.inf)

    def impute(self, masses: Array, rng: np.random.Generator) -> Array:
        """One draw of every event's true value, given a population."""
        if self.exact is not None:
            return self.exact
        event = np.repeat(np.arange(self._first.size), np.diff(self._starts))
        cell = self._first[event] + np.arange(event.size) - self._starts[event]
        odds = self._weights * masses[cell]
        # An event that the model cannot produce stays where its own data put it.
        impossible = np.add.reduceat(odds, self._starts[:-1]) <= 0
        odds = np.where(impossible[event], self._weights * self.cells.volumes[cell], odds)
        cumulative = running_total(odds / np.add.reduceat(odds, self._starts[:-1])[event])
        each = np.repeat(np.arange(self._first.size), self._counts.astype(int))
        low, high = cumulative[self._starts[each]], cumulative[self._starts[each + 1]]
        chosen = cell[cell_of(cumulative, low + (high - low) * rng.random(each.size))]
        return self.cells.nodes[chosen] + self.cells.volumes[chosen] * rng.random(each.size)

    def chances(self, masses: Array, starts: Array) -> tuple[Array, Array, Array, Array]:
        """Where the true values lie under each row of `masses`, in the wider cells that begin at `starts`.

        Returns:
            (rows of the table, wider cells), averaged over the populations; (populations, wider cells), summed over
            the events; (populations, rows) of ln L; and the number of events in each row.
        """
        from scipy.sparse import csr_array

        cells = np.arange(self._starts[-1]) + np.repeat(self._first - self._starts[:-1], np.diff(self._starts))
        table = csr_array((self._weights, cells, self._starts), (self.rows, masses.shape[1]), copy=True)
        table.eliminate_zeros()
        masses = masses + 1e-100 * self.cells.volumes / self.cells.volumes.sum()  # as in `impute`
        inverse = 1 / (table @ masses.T)
        ends, by_cell = [*starts[1:], masses.shape[1]], table.tocsc()
        own, seen = np.empty((self.rows, starts.size)), np.empty((len(masses), starts.size))
        for c, (start, end) in enumerate(zip(starts, ends, strict=True)):
            each = by_cell[:, start:end] @ masses[:, start:end].T * inverse
            own[:, c], seen[:, c] = each.mean(axis=1), self._counts @ each
        return own, seen, -np.log(inverse.T), self._counts

    def monte_carlo_variance(self, masses: Array) -> Array:
        """(n,): the variance of `log_likelihood` due to the finite samples and injections."""
        masses, variance = normalised(masses).T, np.zeros(len(masses))
        for factor, sums, squares in self._moments:
            variance += factor * ((squares @ masses**2) / (sums @ masses) ** 2).sum(axis=0)
        offsets = self.catalogue.offsets
        return variance if offsets is None else variance - np.sum(1 / np.diff(offsets))

    @cached_property
    def random_points(self) -> tuple[Points | None, Points | None]:
        """The samples and the injections within the cells. The weights of each sum are at most 1."""
        catalogue, found, nodes = self.catalogue, self.catalogue.selection, self.cells.nodes

        def inside(values: Array, weights: Array, offsets: Array) -> Points:
            return Points.among(values, weights, offsets, (values >= nodes[0]) & (values <= nodes[-1]))

        samples = None
        if catalogue.offsets is not None and catalogue.weights is not None:
            samples = inside(catalogue.values, catalogue.weights, catalogue.offsets)
        if not isinstance(found, Injections):
            return samples, None
        return samples, inside(found.values, found.weights, np.array([0, found.weights.size]))

    def table(self, values: Array, weights: Array, offsets: Array, power: int = 1) -> Any:
        """Sparse, (groups, cells). Times the masses to that power, it gives each group's Σ (weight × density)^power."""
        from scipy.sparse import csr_array

        cells, groups = cell_of(self.cells.nodes, values), np.repeat(np.arange(offsets.size - 1), np.diff(offsets))
        widths = self.cells.volumes / self.cells.volumes.sum()
        return csr_array(((weights / widths[cells]) ** power, (groups, cells)), (offsets.size - 1, widths.size))

    @cached_property
    def _moments(self) -> list[tuple[int, Any, Any]]:
        both = zip((1, self.n_events**2), self.random_points, strict=True)
        return [(factor, self.table(*own[:3]), self.table(*own[:3], 2)) for factor, own in both if own is not None]


def _around_extremes(values: Array, axis: Axis) -> Array:
    """Nodes just beyond the outermost events. A model's cut-off is known to about their spacing."""
    x = np.sort(values)
    below, above = np.outer(end_spacings(x), np.geomspace(0.01, 20, 32))
    nodes = np.concatenate([x[0] - below, x[-1] + above])
    return nodes[axis.holds(nodes)]
