"""A model at fixed, weighted points, for batches of parameters. All work per point that can be done once, is."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from flexbin.core.validation import Array
from remap.integration.adaptive import log
from remap.integration.box import Numbers, Term, log_product
from remap.priors.space import Values, each_set
from remap.tabulation.kernels import group_sums, pack, products, sharpen
from remap.tabulation.lanes import LANES
from remap.tabulation.tables import AtPoints, FactorTables, Line, Plane

_LIFT = 2.0**20  # of the heaviest weight, which leaves most of a float32's range for faint products and their squares
_BLOCK = 2**18  # values of a function, or of tables, that are held at a time
_PLAIN_BLOCK = 2**16  # points, few enough to stay in the processor's cache


class Evaluator(ABC):
    """With `offsets`, the points fall into groups, and only `sums` may be used; without, only `terms`.

    Each set of parameters has a scale of its own, so only ratios within one row of one evaluator have a meaning.
    """

    @abstractmethod
    def terms(self, values: Values, count: int) -> Array:
        """(count, points): weight × density."""

    @abstractmethod
    def sums(self, values: Values, count: int) -> Array:
        """(2, count, groups): ln of the sum of each group's terms t, and Σt² / (Σt)²."""


class Plainly(Evaluator):
    """In logarithms, with no table: slow, and right for any model that double precision can hold.

    Terms that are `normalised` keep their scale.
    """

    def __init__(
        self, terms: Sequence[Term], points: Array, weights: Array, offsets: Array | None, normalised: bool = False
    ) -> None:
        self._normalised = normalised
        self._terms, self._points = [term for term in terms if not term.fixed], np.asfortranarray(points)
        self._log_weights = log(weights) + log_product([term for term in terms if term.fixed], points, {})
        self._offsets = offsets

    def terms(self, values: Values, count: int) -> Array:
        rows = (self._log_weights + log_product(self._terms, self._points, one) for one in each_set(values, count))
        return np.array([np.exp(logs if self._normalised else logs - max(logs.max(), -1e300)) for logs in rows])

    def sums(self, values: Values, count: int) -> Array:
        return np.stack([self.of_one(one)[:2] for one in each_set(values, count)], axis=1)

    def of_one(self, values: Numbers) -> tuple[Array, Array, bool]:
        """The two sums, and whether some group rests on values that are about to round to zero."""
        assert self._offsets is not None
        starts, logs, faint = self._offsets[:-1], self._log_weights.copy(), False
        for term in self._terms:
            blocks = np.array_split(self._points, 1 + len(self._points) // _PLAIN_BLOCK)
            logs += (own := np.concatenate([term.log(block, values) for block in blocks]))
            faint |= term.floor > -np.inf and np.maximum.reduceat(own, starts).min() < term.floor
        tops = np.maximum.reduceat(logs, starts)
        logs -= np.repeat(np.maximum(tops, -1e300), np.diff(self._offsets))
        terms = np.exp(np.maximum(logs, -300, out=logs), out=logs)  # denormal numbers are slow
        totals, shares = in_logs(np.add.reduceat(terms, starts), np.add.reduceat(terms**2, starts))
        return tops + totals, shares, faint


class Called(Evaluator):
    """A density function, called at the points themselves, for at least so many `rows` at a time."""

    def __init__(
        self, densities: AtPoints, points: Array, weights: Array, offsets: Array | None, rows: int = 1
    ) -> None:
        self._densities, self._points, self._offsets = densities, points, offsets
        self._log_units: Array
        self._weights, self._log_units = (weights, np.zeros(1)) if offsets is None else _per_group(weights, offsets)
        self._rows = max(_BLOCK // len(points), rows)

    def terms(self, values: Values, count: int) -> Array:
        result = np.empty((count, len(self._points)))
        for rows, some, size in _batches(values, count, self._rows):
            np.multiply(self._densities(self._points, some, size), self._weights, out=result[rows])
        return result

    def sums(self, values: Values, count: int) -> Array:
        assert self._offsets is not None
        result = np.empty((2, count, self._offsets.size - 1))
        for rows, some, size in _batches(values, count, self._rows):
            terms = self.terms(some, size)
            totals = np.add.reduceat(terms, self._offsets[:-1], axis=1)
            tops = np.maximum(totals.max(axis=1, keepdims=True), 1e-300)
            terms *= 1 / tops
            squares = np.add.reduceat(np.square(terms, out=terms), self._offsets[:-1], axis=1)
            result[:, rows] = in_logs(totals / tops, squares)
            result[0, rows] += np.log(tops)
        result[0] += self._log_units
        return result


class LookedUp(Evaluator):
    """A product of factors, each read from its tables. `factors` pairs those with the parameters that they take.

    A coordinate that is NaN leaves out the tables that read it.

    Attributes:
        layout: the kernels' arguments, with the points in `order`.
        units: ln of what each group's sum is multiplied by; without groups, each point's multiplier.
    """

    def __init__(
        self,
        factors: Sequence[tuple[FactorTables, Sequence[str]]],
        points: Array,
        weights: Array,
        offsets: Array | None,
    ) -> None:
        self._factors, self._offsets = factors, offsets
        lines: dict[object, tuple[int, Line]] = {}
        planes: list[tuple[int, Plane]] = []
        self._slots: list[tuple[int, bool]] = []  # each place's first row, and whether another place has it too
        self.size, self._ones = 1, [0]  # row 0 holds ones
        for place in (place for tables, _ in factors for place in tables.places):
            if isinstance(place, Line) and place.key in lines:
                self._slots.append((lines[place.key][0], True))
                continue
            if isinstance(place, Line):
                lines[place.key] = self.size, place
            else:
                planes.append((self.size, place))
            self._slots.append((self.size, False))
            self.size += place.size + 1  # and so does the row after each table
            self._ones.append(self.size - 1)
        cells = np.column_stack([line.locate(points) for _, line in lines.values()] or [np.zeros(len(points))])
        corners = np.empty((len(points), len(planes)), np.uint32)
        fractions = np.empty((len(points), len(planes), 2), np.float32)
        for p, (start, plane) in enumerate(planes):
            rows, fractions[:, p] = plane.locate(points)
            corners[:, p] = start + rows
            left_out = np.isnan(points[:, plane.axes]).any(axis=1)
            corners[left_out, p], fractions[left_out, p] = 0, 0
        for tables, _ in factors:
            if tables.per_cell and isinstance(line := tables.places[0], Line):
                per_width = np.append(np.ptp(line.nodes) / np.diff(line.nodes), 1)
                weights = weights * per_width[cells[:, [*lines].index(line.key)].astype(int)]
        order: Any = slice(None)
        self._steps: list[tuple[str, int, Array, tuple]] = []
        if offsets is None:
            self.units, weights = weights / weights.max(), np.ones(len(points))
        else:
            weights, self.units = _per_group(weights, offsets)
            group = np.repeat(np.arange(offsets.size - 1), np.diff(offsets))
            # Neighbours in memory then read neighbouring rows of the costliest table.
            order = np.argsort(group * self.size + (corners if planes else cells)[:, 0].astype(int), kind="stable")
            for tables, _ in factors:
                if tables.step is not None and isinstance(line := tables.places[0], Line):
                    own = cells[order, [*lines].index(line.key)].astype(np.uint16)
                    members = _by_cell(own, line.size, line.coordinate(points)[order], group)
                    self._steps.append((tables.step, lines[line.key][0], line.nodes, members))
        self.order, self.has_steps = order, bool(self._steps)
        self.layout: tuple = (
            tuple(start for start, _ in lines.values()) or (0,),
            cells.astype(np.uint16)[order].ravel(),
            tuple(plane.centres[0].size for _, plane in planes) or None,
            corners[order].ravel(),
            fractions[order].ravel(),
            (_LIFT * weights).astype(np.float32)[order],
        )

    def terms(self, values: Values, count: int) -> Array:
        result = np.empty((count, len(self.layout[-1])))
        for rows, table in self.packed(values, count):
            products(table, *self.layout, self.units, result[rows])
        return result

    def sums(self, values: Values, count: int) -> Array:
        result = np.empty((2, count, self.units.size))
        for rows, table in self.packed(values, count):
            part = np.empty_like(result[:, rows], order="C")
            group_sums(table, *self.layout, self._offsets, part)
            self.sharpen(table, {name: values[name][rows] for name, *_ in self._steps}, part)
            result[:, rows] = in_logs(*np.maximum(part, 0))
        result[0] += self.units
        return result

    def sharpen(self, table: Array, values: Values, sums: Array) -> None:
        """An event that barely reaches below a cut-off rests on the few samples in the cell that holds it."""
        for name, *place in self._steps:
            sharpen(table, *self.layout, *place, np.ascontiguousarray(values[name]), sums)

    def follow(self, order: Array) -> None:
        """Put its leading points in another evaluator's `order`."""
        order, n = np.append(order, self.order[order.size :]), self.order.size
        place = np.empty(n, int)
        place[self.order] = np.arange(n)
        old = place[order]
        place[old] = np.arange(n)
        self.layout = tuple(a.reshape(n, -1)[old].ravel() if getattr(a, "size", 0) else a for a in self.layout)
        self._steps = [(*step, (begins, place[points], *more)) for *step, (begins, points, *more) in self._steps]  # type: ignore[misc]
        self.order = order

    def packed(self, values: Values, count: int) -> Iterator[tuple[slice, Array]]:
        """For each run of rows in turn, all their tables in one, which starts on a cache line."""
        room = np.empty((self.size + 1) * LANES, np.float32)
        table = room[-room.ctypes.data % 64 // 4 :][: self.size * LANES].reshape(-1, LANES)
        table[self._ones] = 1
        for rows, some, size in _batches(values, count, LANES * max(_BLOCK // self.size // LANES, 1)):
            filled = [
                part for tables, names in self._factors for part in tables.fill({k: some[k] for k in names}, size)
            ]
            for first in range(0, size, LANES):
                for (start, again), part in zip(self._slots, filled, strict=True):
                    pack(table, start, part[first : first + LANES], again)
                yield slice(rows.start + first, rows.start + min(first + LANES, size)), table


def _per_group(weights: Array, offsets: Array) -> tuple[Array, Array]:
    """(the weights over the heaviest of their group, ln of each group's heaviest)."""
    heaviest = np.maximum.reduceat(weights, offsets[:-1])
    return weights / np.repeat(heaviest, np.diff(offsets)), np.log(heaviest)


def in_logs(totals: Array, squares: Array) -> tuple[Array, Array]:
    with np.errstate(all="ignore"):
        return np.log(totals), squares / totals / totals


def _by_cell(cells: Array, size: int, x: Array, groups: Array) -> tuple[Array, Array, Array, Array]:
    order = np.argsort(cells, kind="stable")
    return np.searchsorted(cells[order], np.arange(size + 1)), order, x[order], groups[order]


def _batches(values: Values, count: int, size: int) -> Iterator[tuple[slice, Values, int]]:
    for first in range(0, count, size):
        rows = slice(first, min(first + size, count))
        yield rows, {name: column[rows] for name, column in values.items()}, rows.stop - first
