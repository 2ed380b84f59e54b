"""Draws of a rate in several parameters: ln height = Σ f_a(x_a) + Σ g_ab(x_a, x_b)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flexbin.core.validation import Array, affordable
from flexbin.grid.axis import cell_of, running_total
from flexbin.grid.contraction import COARSE, balanced_tables, pair_factors
from flexbin.grid.domain import Domain
from flexbin.grid.histograms import Histograms, evenly

Conditions = Mapping[int, tuple[float, float]]  # by axis: a range, or one value twice
_SAMPLED_DRAWS = 500


@dataclass(frozen=True, eq=False)
class JointHistograms:
    """Each exp(f_a) is one of the `factors` times a trend. Each g_ab is a sum of terms c · basis_a[i] ⊗ basis_b[j].

    Attributes:
        cuts: for each axis, the coarse cells' edges, which are lattice nodes.
        scores: (axes, lattice cells), the t of the trends' slope · t − curvature · (t² − 1) / 2.
        trends: (draws, axes, 2), their slopes and curvatures.
        shares: (axes, COARSE), of the events.
        basis: (axes, rows, COARSE). A row is a step at one cut, or the ramp; the last is always the ramp.
        terms: one row (draw, pair, i, j, c) for each term, in the order of the draws.
        variance: (draws,), the Monte Carlo variance of ln L.
    """

    domain: Domain
    factors: tuple[Histograms, ...]
    cuts: tuple[Array, ...]
    scores: Array
    trends: Array
    shares: Array
    basis: Array
    terms: Array
    variance: Array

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
        return replace(self, factors=factors, trends=self.trends[draws], terms=terms, variance=self.variance[draws])

    def thinned(self, count: int) -> "JointHistograms":
        return self if count >= len(self) else self.take(evenly(len(self), count))

    @cached_property
    def n_terms(self) -> Array:
        """(draws, pairs)."""
        counts = np.zeros((len(self), len(self.domain.pairs)), dtype=np.int64)
        np.add.at(counts, tuple(self.terms[:, :2].T.astype(int)), 1)
        return counts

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
        return np.where(self.n_terms[..., None] > 0, balanced_tables(g, self.shares, np.array(self.domain.pairs)), 1.0)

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

    def coarse_masses(self, conditions: Conditions) -> Array:
        """(draws, axes, COARSE): exp(f_a) integrated over each coarse cell, as far as it meets the conditions."""
        masses = np.zeros((len(self), len(self.domain), COARSE))
        for a, axis in enumerate(self.domain.axes):
            nodes, (low, high) = self.lattice(a), conditions.get(a, (axis.low, axis.high))
            widths = np.diff(axis.to_u(np.clip(nodes, low, high)))
            if low == high:
                widths[cell_of(nodes, np.array([low]))] = axis.per_unit(np.array([low]))
            first = np.searchsorted(nodes, self.cuts[a][:-1])
            masses[:, a, : first.size] = np.add.reduceat(self.cell_heights[a] * widths, first, axis=1)
        return masses

    def pair_factors(self, a: int, b: int, masses: Array) -> Array:
        sizes = np.array([cuts.size - 1 for cuts in self.cuts])
        return pair_factors(a, b, sizes, masses, np.array(self.domain.pairs), self.tables)

    def marginal_heights(self, a: int, conditions: Conditions) -> Array:
        """(draws, lattice cells): the rate per unit of axis a's u, integrated over the others."""
        masses, b = self.coarse_masses(conditions), int(a == 0)
        rest = (self.pair_factors(a, b, masses) * masses[:, None, b]).sum(axis=2)
        return self.cell_heights[a] * rest[:, self.coarse_cells(a)]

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

    def pair_rate(self, a: int, b: int, x: Array, y: Array) -> Array:
        """(draws, len(x), len(y)): the rate density of two parameters, integrated over the others."""
        factors = self.pair_factors(a, b, self.coarse_masses({}))
        factors = factors[:, cell_of(self.cuts[a], x)][:, :, cell_of(self.cuts[b], y)]
        rows, columns = (
            self.cell_heights[axis][:, cell_of(self.lattice(axis), at)] * self.domain.axes[axis].per_unit(at)
            for axis, at in ((a, x), (b, y))
        )
        return factors * rows[:, :, None] * columns[:, None, :]

    def pair_masses(self, a: int, b: int) -> Array:
        """(draws, COARSE, COARSE): the rate in each coarse cell of two parameters."""
        masses = self.coarse_masses({})
        return self.pair_factors(a, b, masses) * masses[:, a, :, None] * masses[:, b, None, :]

    def rate(self, points: Array) -> Array:
        """(draws, len(points)), and zero outside the bounds."""
        affordable("Evaluating the draws", 2 * len(self) * len(points), "Ask for fewer points at a time.")
        inside, points = self.domain.holds(points), np.clip(points, *self.domain.bounds.T)
        values = np.tile(self.domain.per_unit(points) * inside, (len(self), 1))
        coarse = []
        for a, x in enumerate(points.T):
            cells = cell_of(self.lattice(a), x)
            values *= self.cell_heights[a].take(cells, axis=1)
            coarse.append(self.coarse_cells(a)[cells])
        for p, (a, b) in enumerate(self.domain.pairs):
            values *= self.tables[:, p].take(coarse[a] * COARSE + coarse[b], axis=1)
        return values

    def mean_rate(self, points: Array) -> Array:
        """(len(points),): the mean over the draws, for any number of points."""
        parts = np.array_split(points, 1 + len(points) // 50_000)
        return np.concatenate([self.rate(part).mean(axis=0) for part in parts])

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """(size, axes), from some hundreds of draws picked at random."""
        few = self.take(np.sort(rng.permutation(len(self))[: min(size, _SAMPLED_DRAWS)]))
        masses, dimensions, points = few.coarse_masses({}), len(self.domain), np.empty((size, len(self.domain)))
        tables = few.tables.reshape(len(few), -1, COARSE, COARSE)
        for draw, rows in enumerate(np.array_split(rng.permutation(size), len(few))):
            grid = np.ones(())
            for b in range(dimensions):
                grid = grid[..., None] * masses[draw, b]
                for a in range(b):
                    table = tables[draw, self.domain.pairs.index((a, b))]
                    grid *= table.reshape(COARSE, *(1,) * (b - a - 1), COARSE)
            cumulative = np.cumsum(grid)
            cells = np.unravel_index(
                np.searchsorted(cumulative, cumulative[-1] * (1 - rng.random(rows.size))), grid.shape
            )
            for a, axis in enumerate(self.domain.axes):
                u, coarse = axis.to_u(self.lattice(a)), self.coarse_cells(a)
                # Each coarse cell spans one unit, so a faint one keeps its digits.
                below = running_total(few.cell_heights[a][draw] * np.diff(u) / masses[draw, a, coarse])
                points[rows, a] = axis.to_x(np.interp(cells[a] + rng.random(rows.size), below, u))
        return points
