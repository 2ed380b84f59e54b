"""Draws of a rate in several parameters: ln height = Σ f_a(x_a) + Σ g_ab(x_a, x_b)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flexbin.core.validation import Array, affordable
from flexbin.grid.axis import cell_of
from flexbin.grid.contraction import COARSE, balanced_tables, line_weights, pair_factors
from flexbin.grid.domain import Domain
from flexbin.grid.histograms import Histograms, evenly
from flexbin.grid.joint_cells import factor_cells, product_sums
from flexbin.grid.taper import Taper

Conditions = Mapping[int, tuple[float, float]]  # by axis: a range, or one value twice


@dataclass(frozen=True, eq=False)
class JointHistograms:
    """Each exp(f_a) is one of the `factors` times a trend. Each g_ab is a sum of terms c · basis_a[i] ⊗ basis_b[j].

    Attributes:
        cuts: for each axis, the coarse cells' edges, which are lattice nodes.
        scores: (axes, lattice cells), the t of the trends' slope · t − curvature · (t² − 1) / 2.
        trends: (draws, axes, 2), their slopes and curvatures.
        balance: (pairs, COARSE, COARSE), the weights under which each exp(g) averages 1 along rows and columns.
        basis: (axes, rows, COARSE). A row is a step at one cut, or the ramp; the last is always the ramp.
        terms: one row (draw, pair, i, j, c) for each term, in the order of the draws.
        variance: (draws,), the Monte Carlo variance of ln L.
        taper: one more factor, of one pair.
    """

    domain: Domain
    factors: tuple[Histograms, ...]
    cuts: tuple[Array, ...]
    scores: Array
    trends: Array
    balance: Array
    basis: Array
    terms: Array
    variance: Array
    taper: Taper | None = None

    def __len__(self) -> int:
        return self.variance.size

    @property
    def log_likelihood(self) -> Array:
        return self.factors[0].log_likelihood

    def lattice(self, a: int) -> Array:
        return np.asarray(self.factors[a].lattice)

    def take(self, draws: Array) -> "JointHistograms":
        """`draws` must rise."""
        terms = self.terms[np.isin(self.terms[:, 0], draws)]
        terms[:, 0] = np.searchsorted(draws, terms[:, 0])
        factors = tuple(factor.take(draws) for factor in self.factors)
        trends, variance, taper = self.trends[draws], self.variance[draws], self.taper and self.taper.take(draws)
        return replace(self, factors=factors, trends=trends, terms=terms, variance=variance, taper=taper)

    def thinned(self, count: int) -> "JointHistograms":
        return self if count >= len(self) else self.take(evenly(len(self), count))

    @cached_property
    def n_terms(self) -> Array:
        """(draws, pairs)."""
        counts = np.zeros((len(self), len(self.domain.pairs)), dtype=np.int64)
        np.add.at(counts, tuple(self.terms[:, :2].T.astype(int)), 1)
        return counts

    @cached_property
    def dependent(self) -> Array:
        """(draws, pairs): whether anything ties the two together."""
        tied = self.n_terms > 0
        if self.taper is not None:
            tied[:, self.domain.pairs.index(tuple(sorted(self.taper.axes)))] |= self.taper.present
        return tied

    @cached_property
    def tables(self) -> Array:
        """(draws, pairs, COARSE²): exp(g), balanced."""
        g = np.zeros((*self.n_terms.shape, COARSE**2))
        for part in np.array_split(self.terms, 1 + len(self.terms) // 20_000):
            draw, pair, i, j = part[:, :4].T.astype(int)
            a, b = np.array(self.domain.pairs)[pair].T
            shapes = np.einsum("t,ti,tj->tij", part[:, 4], self.basis[a, i], self.basis[b, j])
            np.add.at(g, (draw, pair), shapes.reshape(-1, COARSE**2))
        # Without terms the table is 1, to the last bit.
        return np.where(self.n_terms[..., None] > 0, balanced_tables(g, line_weights(self.balance)), 1.0)

    @cached_property
    def cell_heights(self) -> list[Array]:
        """For each axis, (draws, lattice cells): exp(f_a)."""
        heights = [factor.on_points(factor.heights, self.lattice(a)[:-1]) for a, factor in enumerate(self.factors)]
        for a, own in enumerate(heights):
            t = self.scores[a, : own.shape[1]]
            own *= np.exp(self.trends[:, a, :1] * t - self.trends[:, a, 1:] * (t * t - 1) / 2)
        return heights

    def coarse_cells(self, a: int) -> Array:
        """The coarse cell of each lattice cell."""
        return cell_of(self.cuts[a], self.lattice(a)[:-1])

    def marginal_heights(self, a: int, conditions: Conditions) -> Array:
        """(draws, lattice cells): the rate per unit of axis a's u, integrated over the others."""
        masses, b = self.coarse_masses(conditions), self._partner(a)
        if b is None:
            b = int(a == 0)
            rest = (self._pair_factors(a, b, masses, self.mean_tables(conditions)) * masses[:, None, b]).sum(axis=2)
            return self.cell_heights[a] * rest[:, self.coarse_cells(a)]
        rest = self._pair_factors(a, b, masses, self.tables)[:, self.coarse_cells(a)]
        return self.cell_heights[a] * np.einsum("dcj,dcj->dc", rest, self._tapered(a, b, conditions))

    def marginal(self, a: int, conditions: Conditions | None = None) -> Histograms:
        """Its `detections` and `assigned` are zero, since a marginal's exposure is not defined here."""
        heights, factor = self.marginal_heights(a, conditions or {}), self.factors[a]
        begins = np.ones(heights.shape, dtype=bool)
        begins[:, 1:] = heights[:, 1:] != heights[:, :-1]
        lower, zeros = self.lattice(a)[np.nonzero(begins)[1]], np.zeros(begins.sum())
        return replace(
            factor, n_bins=begins.sum(axis=1), lower=lower, heights=heights[begins], detections=zeros, assigned=zeros
        )

    @cached_property
    def marginals(self) -> list[Histograms]:
        return [self.marginal(a) for a in range(len(self.domain))]

    @property
    def total_rate(self) -> Array:
        return self.marginals[0].total(self.marginals[0].rates)

    def pair_rate(self, a: int, b: int, x: Array, y: Array, conditions: Conditions | None = None) -> Array:
        """(draws, len(x), len(y)): the rate density of two parameters, integrated over the others."""
        conditions, partner = conditions or {}, self._partner(a)
        if partner is None and self._partner(b) is not None:
            return self.pair_rate(b, a, y, x, conditions).swapaxes(1, 2)
        masses, rows, columns = (
            self.coarse_masses(conditions),
            cell_of(self.lattice(a), x),
            cell_of(self.lattice(b), y),
        )

        def factors(tables: Array) -> Array:
            own = self._pair_factors(a, b, masses, tables)
            return own.take(self.coarse_cells(a)[rows], axis=1).take(self.coarse_cells(b)[columns], axis=2)

        if self.taper is None or partner is None:
            rates = factors(self.mean_tables(conditions))
        elif partner == b:
            rates, cells = (
                factors(self.tables),
                dict(zip((a, b), np.meshgrid(rows, columns, indexing="ij"), strict=True)),
            )
            self.taper.multiply(rates.reshape(len(self), -1), *(cells[axis].ravel() for axis in self.taper.axes))
        else:
            rates, sums = np.zeros((len(self), x.size, y.size)), self._tapered(a, partner, conditions)[:, rows]
            for cell in range(self.cuts[partner].size - 1):
                masses[:, partner] = np.arange(COARSE) == cell
                rates += factors(self.tables) * sums[:, :, cell, None]
        rates *= (self.cell_heights[a][:, rows] * self.domain.axes[a].per_unit(x))[:, :, None]
        return rates * (self.cell_heights[b][:, columns] * self.domain.axes[b].per_unit(y))[:, None, :]

    def pair_masses(self, a: int, b: int) -> Array:
        """(draws, COARSE, COARSE): the rate in each coarse cell of two parameters."""
        masses = self.coarse_masses({})
        return self._pair_factors(a, b, masses, self.mean_tables({})) * masses[:, a, :, None] * masses[:, b, None, :]

    def rate(self, points: Array) -> Array:
        """(draws, len(points)), and zero outside the bounds."""
        affordable("Evaluating the draws", 2 * len(self) * len(points), "Ask for fewer points at a time.")
        inside, points = self.domain.holds(points), np.clip(points, *self.domain.bounds.T)
        return self.sums_at(points, inside, np.arange(len(points) + 1))(np.arange(len(self)))

    def sums_at(self, points: Array, weights: Array, offsets: Array) -> Callable[[Array], Array]:
        """From draws' numbers to (draws, groups): Σ weights × rate between each two `offsets`, for points inside."""
        cells = factor_cells([*map(self.lattice, range(len(self.domain)))], self.cuts, self.taper, points)
        weights, by_factor = weights * self.domain.per_unit(points), [*self.cell_heights, *self.tables.swapaxes(0, 1)]

        def sums(draws: Array) -> Array:
            heights = np.empty((draws.size, len(by_factor), max(own.shape[1] for own in by_factor)))
            for f, own in enumerate(by_factor):
                heights[:, f, : own.shape[1]] = own[draws]
            return product_sums(cells, weights, offsets, heights, self.taper and self.taper.take(draws))

        return sums

    def mean_rate(self, points: Array) -> Array:
        """(len(points),): the mean over the draws, for any number of points."""
        parts = np.array_split(points, 1 + len(points) // 50_000)
        return np.concatenate([self.rate(part).mean(axis=0) for part in parts])

    def _cell_masses(self, a: int, conditions: Conditions) -> Array:
        """(draws, lattice cells): exp(f_a) integrated over each, as far as it meets the conditions."""
        axis, nodes = self.domain.axes[a], self.lattice(a)
        low, high = conditions.get(a, (axis.low, axis.high))
        widths = np.diff(axis.to_u(np.clip(nodes, low, high)))
        if low == high:
            widths[cell_of(nodes, np.array([low]))] = axis.per_unit(np.array([low]))
        return self.cell_heights[a] * widths

    def _coarsened(self, a: int, by_cell: Array) -> Array:
        """Summed along its second dimension, into COARSE cells."""
        first = np.searchsorted(self.lattice(a), self.cuts[a][:-1])
        sums = np.zeros((len(self), COARSE, *by_cell.shape[2:]))
        sums[:, : first.size] = np.add.reduceat(by_cell, first, axis=1)
        return sums

    def coarse_masses(self, conditions: Conditions) -> Array:
        """(draws, axes, COARSE)."""
        return np.stack([self._coarsened(a, self._cell_masses(a, conditions)) for a in range(len(self.domain))], axis=1)

    def _pair_factors(self, a: int, b: int, masses: Array, tables: Array) -> Array:
        sizes = np.array([cuts.size - 1 for cuts in self.cuts])
        return pair_factors(a, b, sizes, masses, np.array(self.domain.pairs), tables)

    def _partner(self, a: int) -> int | None:
        """The axis that the taper ties to this one."""
        return None if self.taper is None or a not in self.taper.axes else int(self.taper.axes.sum() - a)

    def _tapered(self, a: int, partner: int, conditions: Conditions) -> Array:
        assert self.taper is not None
        return self.taper.summed(a, self._cell_masses(partner, conditions), self.coarse_cells(partner))

    def mean_tables(self, conditions: Conditions) -> Array:
        """The `tables`, times the taper's mean over each coarse cell. They serve wherever both its axes are summed."""
        if self.taper is None:
            return self.tables
        (a, b), masses, tables = sorted(self.taper.axes), self.coarse_masses(conditions), self.tables.copy()
        sums = self._coarsened(a, self._cell_masses(a, conditions)[:, :, None] * self._tapered(a, b, conditions))
        for divisor in masses[:, a, :, None], masses[:, b, None, :]:
            np.divide(sums, divisor, out=sums, where=divisor > 0)
        tables[:, self.domain.pairs.index((a, b))] *= sums.reshape(len(self), -1)
        return tables
