"""Puts the events and the selection on each axis's lattice and each pair's coarse cells."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from flexbin.core.validation import Array
from flexbin.data.catalogue import roundings_of
from flexbin.data.joint_events import JointEvents, Points
from flexbin.data.rounding_nodes import on_rounding
from flexbin.grid.axis import Axis, cell_of, running_total
from flexbin.grid.contraction import COARSE, line_weights
from flexbin.grid.domain import Domain
from flexbin.grid.joint_cells import factor_cells
from flexbin.grid.lattice import lattice, merged
from flexbin.grid.taper import Taper
from flexbin.inference.joint.tables import Groups, JointData, Reference, TaperGrid, grouped

_LEAST_FOUND = 8  # in a cell: with none, nothing would hold its height down
_BLUR = 0.6
_TAPERED = "mass_1_source", "mass_ratio"
_FARTHEST = 4  # standard deviations, beyond which an axis's trend is flat
_POOLED = 100  # samples of each event
_ROWS = 16  # of a basis: twelve steps, and the ramp four times over, which gives it a quarter of the prior
_RAMP = 0.6  # times a normal score, which makes it about as large as a step


@dataclass(frozen=True, eq=False)
class JointLayout:
    """`nodes` and `cuts` are each axis's lattice and its coarse edges. `counts` has its events in each cell.

    With samples, `errors` has for each axis some rising places, and the errors near them.
    """

    domain: Domain
    nodes: tuple[Array, ...]
    cuts: tuple[Array, ...]
    counts: tuple[Array, ...]
    taper: Taper | None
    errors: tuple[Array, ...]

    @classmethod
    def of(cls, events: JointEvents, cells: int, finest: float) -> "JointLayout":
        """No cell is narrower than `finest` times the errors."""
        spread, errors = events.catalogue.values, tuple[Array, ...]()
        if events.catalogue.offsets is not None:
            plain, weighed = (events.samples.values[rows] for rows in _pooled(events))
            spread = _spread(plain)
            errors = tuple(_errors(axis, plain[..., a], weighed[..., a]) for a, axis in enumerate(events.domain.axes))
        nodes = tuple(
            _lattice(events, a, cells, x, errors[a] if errors and finest else None, finest)
            for a, x in enumerate(spread.T)
        )
        counts = tuple(np.histogram(x, own)[0] for x, own in zip(spread.T, nodes, strict=True))
        cuts = tuple(map(_cuts, nodes, counts))
        return cls(events.domain, nodes, cuts, counts, _taper(events, nodes, counts), errors)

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

    def balance(self) -> Array:
        """(pairs, COARSE, COARSE): the events' shares of the coarse cells, were the two axes independent."""
        shares = self.basis()[0]
        return np.array([np.outer(shares[a], shares[b]) for a, b in self.domain.pairs])

    def blurs(self) -> list[Array]:
        """For each axis, the matrix that averages its cells over somewhat less than the errors."""
        blurs = []
        for axis, nodes, errors in zip(self.domain.axes, self.nodes, self.errors, strict=False):
            widths = _in_errors(axis, nodes, errors)
            middles = np.cumsum(widths) - widths / 2
            kernel = widths * np.exp(-(((middles[:, None] - middles) / _BLUR) ** 2) / 2)
            blurs.append(kernel / kernel.sum(axis=1, keepdims=True))
        return blurs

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
        return factor_cells(self.nodes, self.cuts, self.taper, points)

    def data(self, events: JointEvents, max_bins: int, cap: float, unbiased: bool) -> JointData:
        n_cells, along = self._n_cells(), (len(self.domain), max(nodes.size - 1 for nodes in self.nodes))
        known, blurred = np.zeros((n_cells.size, n_cells.max())), events.catalogue.offsets is not None
        if not blurred:
            known += [np.bincount(own, minlength=n_cells.max()) for own in self.cells_of(events.catalogue.values)]
        coarse, widths = np.zeros(along, dtype=np.int64), np.zeros(along)
        for a, (axis, own) in enumerate(zip(self.domain.axes, self._coarse(), strict=True)):
            coarse[a, : own.size], widths[a, : own.size] = own, np.diff(axis.to_u(self.nodes[a]))
        found = None if events.catalogue.selection is None else events.detections
        nothing = np.empty((len(n_cells), 0, 0))
        given = self._groups(events.samples if blurred else None), self._groups(found, n_cells)
        return JointData(
            given,
            given[0],
            self._groups(None),
            Reference(np.ones(known.shape), known, nothing, np.empty(nothing.shape[:2]), nothing),
            given[1],
            found is not None and found.noisy,
            known,
            n_cells,
            coarse,
            widths,
            self.scores(),
            np.array(self.domain.pairs),
            line_weights(self.balance()),
            *self.basis()[1:],
            max_bins,
            self._least_bins(events.n_events * blurred, max_bins),
            # With a lower one, the band would collapse onto the trend. With a higher, few bins would be worth having.
            float(np.clip(0.15 * np.sqrt(1000 / events.n_events), 0.02, 0.15)),
            cap + events.variance_offset,
            events.n_events,
            unbiased,
            self._taper_grid(events),
            self._groups(None),
            np.ones(known.shape),
        )

    def _least_bins(self, blurred: int, max_bins: int) -> Array:
        """Behind the errors a few steep steps fit as well as a curve, and thousands of events would pin them."""
        least = min(int(np.sqrt(blurred) / 2) - 7, max_bins // 2)
        return np.array([max(min(least, counts.size // 3), 1) for counts in self.counts])

    def _n_cells(self) -> Array:
        tapered = [] if self.taper is None else [self.taper.x.size * self.taper.y.size]
        return np.array([*(nodes.size - 1 for nodes in self.nodes), *[COARSE**2] * len(self.domain.pairs), *tapered])

    def _taper_grid(self, events: JointEvents) -> TaperGrid:
        """Its place may lie anywhere from half the lightest secondary to the median one."""
        if (taper := self.taper) is None:
            return TaperGrid(-1, np.empty(0), np.empty(0), np.empty(0), 0.0, 0.0)
        rows, columns = (cell_of(self.nodes[a], events.typical[:, a]) for a in taper.axes)
        logs, pair = taper.x[rows] + taper.y[columns], self.domain.pairs.index(tuple(sorted(taper.axes)))
        return TaperGrid(pair, taper.x, taper.y, taper.shares, logs.min() - np.log(2), np.median(logs))

    def _coarse(self) -> list[Array]:
        return [cell_of(cuts, nodes[:-1]) for nodes, cuts in zip(self.nodes, self.cuts, strict=True)]

    def _groups(self, points: Points | None, n_cells: Array | None = None) -> Groups:
        if points is None:
            points = Points(np.empty((0, len(self.domain))), np.empty(0), np.zeros(1, np.int64), False)
        weights = points.weights * self.domain.per_unit(points.values)
        return grouped(self.cells_of(points.values), weights, points.offsets, n_cells)


def _taper(events: JointEvents, nodes: tuple[Array, ...], counts: tuple[Array, ...]) -> Taper | None:
    """For selected binaries. Its moves need points that sum to the detections, and number their cells in 16 bits."""
    names = events.domain.names
    axes = [names.index(name) for name in _TAPERED if name in names]
    if len(axes) < 2 or events.catalogue.selection is None or any(nodes[a][0] < 0 for a in axes):
        return None
    (x, y), shares = (np.log((nodes[a][:-1] + nodes[a][1:]) / 2) for a in axes), counts[axes[1]] + 0.1
    return Taper(np.array(axes), x, y, shares / shares.sum(), np.empty((0, 2))) if x.size * y.size < 2**16 else None


def _spread(samples: Array) -> Array:
    """As many quantiles as there are events. Poorly measured events' medians would bunch, so samples are pooled."""
    return np.sort(samples.reshape(-1, samples.shape[2]), axis=0)[_POOLED // 2 :: _POOLED]


def _lattice(events: JointEvents, a: int, cells: int, spread: Array, errors: Array | None, finest: float) -> Array:
    axis, catalogue = events.domain.axes[a], events.catalogue
    nodes = lattice(axis, cells, spread)
    if (rounding := roundings_of(catalogue)[a]) is not None:
        nodes = on_rounding(nodes, catalogue.values[:, a], rounding, axis)
    if errors is not None:
        nodes = merged(nodes, _in_errors(axis, nodes, errors), finest)
    if catalogue.selection is None:
        return nodes
    return merged(nodes, np.histogram(events.detections.values[:, a], nodes)[0], _LEAST_FOUND - 0.5)


def _errors(axis: Axis, plain: Array, weighed: Array) -> Array:
    """(places, the errors of the better measured of the events near each), from two (events, samples) tables."""
    # Either kind of samples can be the wider, and the narrower is the safe one.
    plain, weighed = np.sort(axis.drawn.to_u(plain)), np.sort(axis.drawn.to_u(weighed))
    centres, widths = np.median(weighed, axis=1), np.minimum(_widths(plain), _widths(weighed))
    groups = np.array_split(np.argsort(centres), int(np.clip(centres.size // 8, 1, 32)))
    return np.transpose([(np.median(centres[own]), np.quantile(widths[own], 0.1)) for own in groups])


def _in_errors(axis: Axis, nodes: Array, errors: Array) -> Array:
    """Each cell's width."""
    u = axis.drawn.to_u(nodes)
    return np.diff(u) / np.maximum(np.interp((u[:-1] + u[1:]) / 2, *errors), 1e-3 * np.diff(u))


def _widths(rising: Array) -> Array:
    """Each row's standard deviation; or with several modes, about that of one."""
    low, high = np.quantile(rising, [0.16, 0.84], axis=1)
    return np.minimum((high - low) / 2, 2.5 * (rising[:, _POOLED // 3 :] - rising[:, : -(_POOLED // 3)]).min(axis=1))


def _pooled(events: JointEvents) -> tuple[Array, Array]:
    """(events, a hundred) rows of the samples: evenly picked, and picked by their weights."""
    (_, weights, offsets, _), levels = events.samples, np.arange(_POOLED)
    first, counts = offsets[:-1, None], np.diff(offsets)[:, None]
    weighed = cell_of(running_total(weights), (first + counts * (levels + 0.5) / _POOLED).ravel())  # their mean is 1
    return first + counts * levels // _POOLED, weighed.reshape(-1, _POOLED)


def _cuts(nodes: Array, counts: Array) -> Array:
    """The nodes nearest to evenly spaced quantiles of the events."""
    below, places = running_total(counts), np.arange(nodes.size)
    # The slight slope puts a cut in the middle of a gap between events.
    chosen = np.interp(np.linspace(0, below[-1] + 0.5, COARSE + 1), below + 0.5 * places / places[-1], places)
    return nodes[np.unique(np.rint(chosen).astype(int))]
