"""Puts the events and the selection on each axis's lattice and each pair's coarse cells."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from flexbin.core.validation import Array
from flexbin.data.catalogue import roundings_of
from flexbin.data.joint_events import JointEvents, Points
from flexbin.data.rounding_nodes import on_rounding
from flexbin.grid.axis import cell_of, running_total
from flexbin.grid.contraction import COARSE
from flexbin.grid.domain import Domain
from flexbin.grid.lattice import lattice, merged
from flexbin.inference.joint.tables import Groups, JointData

_LEAST_FOUND = 8  # in a cell: with none, nothing would hold its height down
_FARTHEST = 4  # standard deviations, beyond which an axis's trend is flat
_POOLED = 100  # samples of each event
_ROWS = 16  # of a basis: twelve steps, and the ramp four times over, which gives it a quarter of the prior
_RAMP = 0.6  # times a normal score, which makes it about as large as a step


@dataclass(frozen=True, eq=False)
class JointLayout:
    """`nodes` and `cuts` are each axis's lattice and its coarse edges. `counts` has its events in each cell."""

    domain: Domain
    nodes: tuple[Array, ...]
    cuts: tuple[Array, ...]
    counts: tuple[Array, ...]

    @classmethod
    def of(cls, events: JointEvents, cells: int) -> "JointLayout":
        spread = _spread(events)
        nodes = tuple(_lattice(events, a, cells, x) for a, x in enumerate(spread.T))
        counts = tuple(np.histogram(x, own)[0] for x, own in zip(spread.T, nodes, strict=True))
        return cls(events.domain, nodes, tuple(map(_cuts, nodes, counts)), counts)

    def basis(self) -> tuple[Array, Array, Array]:
        """(the events' shares of the coarse cells, (axes, rows, COARSE), the rows in use). A row's mean is zero."""
        by_axis = np.zeros((len(self.domain), COARSE))
        basis, n_rows = np.zeros((len(self.domain), _ROWS, COARSE)), []
        for a, (nodes, cuts, counts) in enumerate(zip(self.nodes, self.cuts, self.counts, strict=True)):
            size = cuts.size - 1
            shares = (np.add.reduceat(counts, np.searchsorted(nodes, cuts[:-1])) + 0.1) / (counts.sum() + 0.1 * size)
            rows = np.tile(_RAMP * ndtri(np.cumsum(shares) - shares / 2), (_ROWS, 1))
            rows[: size - 1] = np.arange(size) >= np.arange(1, size)[:, None]
            basis[a, :, :size] = rows - (rows @ shares)[:, None]
            by_axis[a, :size] = shares
            n_rows.append(size - 1 + max((size - 1) // 3, 1))
        return by_axis, basis, np.array(n_rows)

    def scores(self) -> Array:
        """(axes, cells): each cell's standard score among the events; for a redshift, in ln(1 + z)."""
        scores = np.zeros((len(self.domain), max(counts.size for counts in self.counts)))
        for a, (axis, nodes, counts) in enumerate(zip(self.domain.axes, self.nodes, self.counts, strict=True)):
            u = np.log1p(nodes) if axis.scale == "comoving" else axis.to_u(nodes)
            offsets = (u[:-1] + u[1:]) / 2 - np.average((u[:-1] + u[1:]) / 2, weights=counts)
            deviation = np.sqrt(np.average(offsets**2 + np.diff(u) ** 2 / 12, weights=counts))
            scores[a, : counts.size] = np.clip(offsets / deviation, -_FARTHEST, _FARTHEST)
        return scores

    def cells_of(self, points: Array) -> Array:
        """(factors, points)."""
        cells = np.empty((len(self.domain) + len(self.domain.pairs), len(points)), dtype=np.uint16)
        for a, nodes in enumerate(self.nodes):
            cells[a] = cell_of(nodes, points[:, a])
        coarse = [own.astype(np.uint16)[cells[a]] for a, own in enumerate(self._coarse())]
        for f, (a, b) in enumerate(self.domain.pairs, len(self.domain)):
            cells[f] = coarse[a] * COARSE + coarse[b]
        return cells

    def data(self, events: JointEvents, max_bins: int, cap: float) -> JointData:
        n_cells = np.array([*(nodes.size - 1 for nodes in self.nodes), *[COARSE**2] * len(self.domain.pairs)])
        known, blurred = np.zeros((n_cells.size, n_cells.max())), events.catalogue.offsets is not None
        if not blurred:
            known += [np.bincount(own, minlength=n_cells.max()) for own in self.cells_of(events.catalogue.values)]
        coarse, widths = np.zeros(known[: len(self.domain)].shape, dtype=np.int64), 0 * known[: len(self.domain)]
        for a, (axis, own) in enumerate(zip(self.domain.axes, self._coarse(), strict=True)):
            coarse[a, : own.size], widths[a, : own.size] = own, np.diff(axis.to_u(self.nodes[a]))
        found = None if events.catalogue.selection is None else events.detections
        return JointData(
            self._groups(events.samples if blurred else None),
            self._groups(found, n_cells),
            found is not None and found.noisy,
            known,
            n_cells,
            coarse,
            widths,
            self.scores(),
            np.array(self.domain.pairs),
            *self.basis(),
            max_bins,
            cap + events.variance_offset,
        )

    def _coarse(self) -> list[Array]:
        return [cell_of(cuts, nodes[:-1]) for nodes, cuts in zip(self.nodes, self.cuts, strict=True)]

    def _groups(self, points: Points | None, n_cells: Array | None = None) -> Groups:
        """With `n_cells`, the one group spans every cell."""
        if points is None:
            points, n_cells = Points(np.empty((0, len(self.domain))), np.empty(0), np.zeros(1, np.int64), False), None
        cells, offsets = self.cells_of(points.values), points.offsets.astype(np.int64)
        first, last = (end.reduceat(cells, offsets[:-1], axis=1).astype(np.int64) for end in (np.minimum, np.maximum))
        if n_cells is not None:
            first, last = 0 * first, n_cells[:, None] - 1
        starts = running_total(last + 1 - first).astype(np.int64)
        weights = points.weights * self.domain.per_unit(points.values)
        return Groups(cells, weights, offsets, np.ascontiguousarray(first), starts)


def _spread(events: JointEvents) -> Array:
    """As many quantiles as there are events. Poorly measured events' medians would bunch, so samples are pooled."""
    if events.catalogue.offsets is None:
        return events.catalogue.values
    offsets, n = events.samples.offsets, events.n_events
    rows = offsets[:-1, None] + np.diff(offsets)[:, None] * np.arange(_POOLED) // _POOLED
    return np.sort(events.samples.values[rows.ravel()], axis=0).reshape(n, _POOLED, -1)[:, _POOLED // 2]


def _lattice(events: JointEvents, a: int, cells: int, spread: Array) -> Array:
    axis, catalogue = events.domain.axes[a], events.catalogue
    nodes = lattice(axis, cells, spread)
    if (rounding := roundings_of(catalogue)[a]) is not None:
        nodes = on_rounding(nodes, catalogue.values[:, a], rounding, axis)
    if catalogue.selection is None:
        return nodes
    return merged(nodes, np.histogram(events.detections.values[:, a], nodes)[0], _LEAST_FOUND - 0.5)


def _cuts(nodes: Array, counts: Array) -> Array:
    """The nodes nearest to evenly spaced quantiles of the events."""
    below, places = running_total(counts), np.arange(nodes.size)
    # The slight slope puts a cut in the middle of a gap between events.
    chosen = np.interp(np.linspace(0, below[-1] + 0.5, COARSE + 1), below + 0.5 * places / places[-1], places)
    return nodes[np.unique(np.rint(chosen).astype(int))]
