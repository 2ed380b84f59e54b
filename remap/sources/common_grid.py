"""The bins on which the per-draw methods compare every draw with the model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flexbin.core.validation import MAX_BINS, MAX_GRID, Array, affordable, whole
from flexbin.errors import FlexbinError
from flexbin.shared.grid import evenly, running_total
from remap.integration.cubature import Boxes, allowance
from remap.integration.grid import Cells
from remap.integration.refinement import ROUNDS, MassesOf, divisible, halved, worst
from remap.sources.densities import Densities

_DEFAULT_BINS = {1: 40, 2: 16, 3: 8, 4: 6}  # along each axis
_LEAST_SHARE = 0.05  # of an average bin's mass
_NEGLIGIBLE = 1e-3  # of a bin's typical mass
_TOLERANCE = 2e-3  # of a bin's mass, for the error of any one cell in it
_MORE_CELLS, _MORE_POINTS = 1024, 2**16  # that one refinement may add: on a line, and in more dimensions


class CommonGrid(ABC):
    """The cells cover the whole bounds. Bin i joins those from `starts[i]` to `starts[i + 1]`."""

    cells: Cells
    starts: Array

    @abstractmethod
    def refined(self, masses_of: MassesOf, strictness: int = 1) -> "CommonGrid":
        """The same bins, on cells that integrate `masses_of` well. It is this very grid if they already do."""

    def refined_for(self, draws: Densities, indices: Array, strictness: int = 1) -> "CommonGrid":
        return self if draws.exact else self.refined(lambda cells: draws.masses(cells, indices), strictness)

    def gather(self, masses: Array) -> Array:
        """(n, bins) from (n, cells)."""
        return np.add.reduceat(masses, self.starts, axis=1)

    def bin_draws(self, draws: Densities, indices: Array) -> tuple[Array, Array]:
        """(masses, usable), each (draws, bins). A bin that a draw leaves all but empty is not usable."""
        affordable("Binning the draws", 4 * len(indices) * self.starts.size, "Use fewer draws or bins.")
        pieces = np.array_split(indices, min(1 + len(indices) * self.cells.volumes.size // 2_000_000, len(indices)))
        masses = np.concatenate([self._bin(draws, piece) for piece in pieces])
        with np.errstate(invalid="ignore"):
            shares = masses / masses.sum(axis=1, keepdims=True)
        return masses, shares > np.maximum(_NEGLIGIBLE * np.nanmedian(shares, axis=0), 1e-100)

    def _bin(self, draws: Densities, indices: Array) -> Array:
        return self.gather(draws.masses(self.cells, indices))


@dataclass(frozen=True, eq=False)
class _Line(CommonGrid):
    cells: Cells
    starts: Array

    def refined(self, masses_of: MassesOf, strictness: int = 1) -> CommonGrid:
        grid, most = self, self.cells.nodes.size + _MORE_CELLS * strictness
        for _ in range(ROUNDS):
            nodes = grid.cells.nodes
            coarse, fine = (np.nan_to_num(masses_of(cells)) for cells in (grid.cells, Cells.line(halved(nodes))))
            fine = fine[:, ::2] + fine[:, 1::2]
            allowed = allowance(grid.gather(fine), _TOLERANCE / strictness**2)
            excess = np.abs(fine - coarse) / np.repeat(allowed, np.diff([*grid.starts, nodes.size - 1]), axis=1)
            chosen = worst(excess.max(axis=0) * divisible(nodes), most - nodes.size)
            if chosen.size == 0:
                break
            finer = halved(nodes, chosen)
            grid = _Line(Cells.line(finer), np.searchsorted(finer, nodes[grid.starts]))
        return grid


@dataclass(frozen=True, eq=False)
class _Box(CommonGrid):
    """`plain` is a rectangular grid with the bins' edges, and `owner` the bin of each of its cells."""

    boxes: Boxes
    plain: Cells
    owner: Array

    @cached_property
    def cells(self) -> Cells:  # type: ignore[override]
        return self.boxes.cells()

    @cached_property
    def starts(self) -> Array:  # type: ignore[override]
        return np.unique(self.boxes.owner, return_index=True)[1] * self.boxes.points_each

    def refined(self, masses_of: MassesOf, strictness: int = 1) -> CommonGrid:
        most = _MORE_POINTS * strictness // self.boxes.points_each
        boxes = self.boxes.refined(masses_of, _TOLERANCE / strictness**2, most)
        return self if len(boxes) == len(self.boxes) else replace(self, boxes=boxes)

    def _bin(self, draws: Densities, indices: Array) -> Array:
        if not draws.exact:
            return super()._bin(draws, indices)
        return np.array([np.bincount(self.owner, row) for row in draws.masses(self.plain, indices)])


def common_grid(draws: Densities, bins: int | None) -> CommonGrid:
    """Bins that all hold some mass, since the logarithm of a near-empty bin would steer the fit."""
    dimensions = len(draws.bounds)
    size = _DEFAULT_BINS[dimensions] if bins is None else whole("bins", bins, 3, MAX_BINS)
    if size**dimensions > MAX_GRID:
        raise FlexbinError(f"{size} bins along each of {dimensions} axes exceed the limit of {MAX_GRID:,} in all.")
    return _line(draws, size) if dimensions == 1 else _box(draws, size)


def typical_shares(masses: Array) -> Array:
    """(cells,), from (draws, cells)."""
    masses = masses[masses.sum(axis=1) > 0]
    if len(masses) == 0:
        raise FlexbinError(
            "The draws are zero, negative or NaN within the bounds. Check both, and narrow the bounds if the "
            "draws fill a tiny part of them."
        )
    shares = masses / masses.sum(axis=1, keepdims=True)
    typical = np.median(shares, axis=0)
    typical = typical if typical.sum() > 0.5 else shares.mean(axis=0)  # draws that hardly overlap
    return typical / typical.sum()


def _line(draws: Densities, size: int) -> CommonGrid:
    """Bins are evenly spaced in ∫ √density: narrow in the bulk, yet resolving a faint peak or tail."""
    pilot = Cells.line(draws.fine_nodes(2048))
    typical = typical_shares(draws.masses(pilot, evenly(len(draws), 200)))
    measure = np.sqrt(typical * pilot.volumes)
    for _ in range(30):
        measure = np.minimum(measure, measure.sum() * typical / _LEAST_SHARE)
    cumulative = running_total(measure)
    edges = np.interp(np.linspace(0, cumulative[-1], size + 1), cumulative, pilot.nodes)
    edges[[0, -1]] = draws.bounds[0]
    if draws.steps is not None:
        edges = draws.snapped(0, edges)
        below = np.interp(edges, pilot.nodes, running_total(typical))[1:-1]
        filled = np.minimum(np.diff(below, prepend=0), 1 - below) > _LEAST_SHARE / size / 2
        edges = edges[np.r_[True, filled, True]]
        size = edges.size - 1
    parts = max(160 // size, 2)
    fine = np.interp(np.arange(size * parts + 1) / parts, np.arange(size + 1), edges)
    # The outer bins reach to the bounds, and the model needs cells there too.
    outer = pilot.nodes[:: max(pilot.nodes.size // 96, 1)]
    place = np.interp(outer, fine, np.arange(fine.size))
    nodes = np.union1d(fine, outer[np.abs(place - np.round(place)) > 1e-9])  # a twin node would leave an empty cell
    return _Line(Cells.line(nodes), np.searchsorted(nodes, edges[:-1])).refined_for(draws, evenly(len(draws), 16))


def _box(draws: Densities, size: int) -> CommonGrid:
    """An even grid over the draws' bulk. Its nearly empty cells make one bin with the rest of the bounds."""
    inner = [draws.snapped(axis, np.linspace(a, b, size + 1)) for axis, (a, b) in enumerate(_bulk(draws, size))]
    plain = Cells(tuple(np.union1d(edges, ends) for edges, ends in zip(inner, draws.bounds, strict=True)))
    within = [(e[:-1] >= bulk[0]) & (e[1:] <= bulk[-1]) for e, bulk in zip(plain.edges, inner, strict=True)]
    inside = np.all(np.meshgrid(*within, indexing="ij"), axis=0).ravel()
    count = int(inside.sum())
    owner = np.where(inside, np.cumsum(inside) - 1, count)
    boxes = Boxes.joined([Boxes.of_grid(inner, np.arange(count)), *_surroundings(inner, draws.bounds, count)])
    grid = _Box(boxes, plain, owner).refined_for(draws, evenly(len(draws), 8))
    assert isinstance(grid, _Box)

    typical = typical_shares(grid.bin_draws(draws, evenly(len(draws), 30))[0])
    order, least = np.argsort(-typical[:count], kind="stable"), _LEAST_SHARE * (typical @ typical) / 4
    # The last bin must hold mass too, or a model could put any amount of its own there unnoticed.
    own = order[(typical[order] > least) & (1 - np.cumsum(typical[order]) > least)]
    label = np.full(count + 1, own.size)
    label[own] = np.arange(own.size)
    return _Box(Boxes.joined([replace(grid.boxes, owner=label[grid.boxes.owner])]), plain, label[owner])


def _bulk(draws: Densities, size: int) -> Array:
    """(dimensions, 2): the range of all but a thousandth of each marginal, found by zooming in."""
    view, (low, high) = draws.bounds, draws.bounds.T
    shape = (2 * _DEFAULT_BINS[len(view)],) * len(view)
    for _ in range(8):
        pilot = Cells(tuple(np.linspace(a, b, shape[0] + 1) for a, b in view))
        typical = typical_shares(draws.masses(pilot, evenly(len(draws), 30))).reshape(shape)
        marginals = [np.moveaxis(typical, a, 0).reshape(shape[a], -1).sum(axis=1) for a in range(len(view))]
        bulk = np.array(
            [np.interp([5e-4, 1 - 5e-4], running_total(m), e) for m, e in zip(marginals, pilot.edges, strict=True)]
        )
        if (np.ptp(bulk, axis=1) > 0.5 * np.ptp(view, axis=1)).all():
            break
        margin = np.outer(np.ptp(view, axis=1) / shape[0] / 2, [-1, 1])
        view = np.clip(bulk + margin, low[:, None], high[:, None])
    sliver = np.abs(bulk - draws.bounds) < np.ptp(bulk, axis=1, keepdims=True) / size / 4
    return np.where(sliver, draws.bounds, bulk)


def _surroundings(inner: list[Array], bounds: Array, owner: int) -> list[Boxes]:
    """Boxes that fill the bounds outside the grid `inner`."""
    widest, slabs, left = np.ptp(bounds, axis=1) / _DEFAULT_BINS[len(bounds)], [], bounds.copy()
    for axis, edges in enumerate(inner):
        for gap in ((bounds[axis, 0], edges[0]), (edges[-1], bounds[axis, 1])):
            if gap[0] < gap[1]:
                left[axis] = gap
                counts = np.ceil(np.ptp(left, axis=1) / widest * (1 - 1e-9)).astype(int)
                cuts = [np.linspace(a, b, n + 1) for (a, b), n in zip(left, counts, strict=True)]
                slabs.append(Boxes.of_grid(cuts, owner))
        left[axis] = edges[[0, -1]]
    return slabs
