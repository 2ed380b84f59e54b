"""The density of weighted samples in several parameters: each one's own distribution, joined by a copula."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Legendre
from scipy.special import ndtr, ndtri

from flexbin.core.jit import kernel
from flexbin.core.validation import Array
from flexbin.shared.grid import Axis, cell_of, cell_weights, end_heavy, evenly, running_total
from remap.models.copula import Copula

_NODES = 1024
_FOR_COPULA = 100_000  # samples
_MOST_DEGREE = 6


class Column(NamedTuple):
    """One parameter's samples. Each has been spread evenly over its `pile` among the (n, 2) `piles`, or has −1."""

    x: Array
    pile: Array
    piles: Array


class SampleDensity:
    """Per unit of each axis's u, and normalised over the bounds, within which all the samples lie.

    A finite simulation cannot rule out what it never produced, so half a sample covers the bounds, and each axis.

    Args:
        squares: what each sample adds to the variance of a sum of the weights.
        redshift: the axis along which the density is expected to be smooth.

    Attributes:
        freedom: about how many numbers were fitted.
        thinned: (normal scores, weights, squares) of at most about 100,000 samples that stand for all.
    """

    def __init__(
        self, columns: Sequence[Column], weights: Array, squares: Array, axes: Sequence[Axis], redshift: int | None
    ) -> None:
        self._axes, self.effective = axes, float(weights.sum() ** 2 / squares.sum())
        self._floor, self._spans = 0.5 / (1 + self.effective), [float(np.ptp(axis.ends)) for axis in axes]
        self._nodes, self._logs, self._scores = [], [], []
        for a, (column, axis) in enumerate(zip(columns, axes, strict=True)):
            nodes = _nodes(column, axis)
            masses = _evolution(column.x, weights, squares, axis, nodes) if a == redshift else None
            masses = _smoothed(column, weights, axis, nodes) if masses is None else masses
            masses = (1 - self._floor) * masses / masses.sum() + self._floor * np.diff(nodes) / self._spans[a]
            self._nodes.append(nodes)
            self._logs.append(np.log(masses / np.diff(nodes)))
            self._scores.append(ndtri(np.clip(running_total(masses), self._floor / 2, 1 - self._floor / 2)))
        # Heavy samples are likelier to be kept, but light ones may be there because they are the detectable ones.
        chance = np.minimum(_FOR_COPULA * (weights / weights.sum() + 1 / weights.size) / 2, 1)
        chance = chance if weights.size > _FOR_COPULA else np.ones(weights.size)
        rng = np.random.default_rng(0)
        rows = rng.permutation(np.flatnonzero(rng.random(weights.size) < chance))
        scores, own = self.scores(np.column_stack([column.x[rows] for column in columns])), weights[rows] / chance[rows]
        self.thinned = scores, own, squares[rows] / chance[rows]
        worth = min(self.effective, own.sum() ** 2 / (own @ own))
        self._x = [axis.to_x(nodes) for axis, nodes in zip(axes, self._nodes, strict=True)]
        self._copula = Copula(scores, own, worth)
        self._places = [self._copula.quantiles(a, scores) for a, scores in enumerate(self._scores)]
        self._alone = [np.log(self._copula.along(a, t)) for a, t in enumerate(self._places)]
        # Per sample of the whole simulation, though the copula may rest on fewer.
        self.freedom = 1.5 * np.cbrt(self.effective) * len(axes) + self._copula.freedom * self.effective / worth

    def scores(self, points: Array) -> Array:
        each = zip(self._axes, points.T, self._nodes, self._scores, strict=True)
        return np.column_stack([np.interp(axis.to_u(x), nodes, scores) for axis, x, nodes, scores in each])

    def log(self, points: Array) -> Array:
        """At (n, dimensions) points within the bounds."""
        total, places = np.zeros(len(points)), np.empty(points.shape, order="F")
        for a, tables in enumerate(zip(self._x, self._logs, self._places, self._alone, strict=True)):
            x = np.ascontiguousarray(points[:, a])
            _look_up(*tables, x, cell_of(tables[0], x), places[:, a], total)
        least = np.log(self._floor) - np.log(self._spans).sum()
        return least + np.log1p((1 - self._floor) * np.exp(total - least) * self._copula.density(places))

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        places, anywhere, columns = self._copula.draw(size, rng), rng.random(size) < self._floor, []
        for axis, t, marks, nodes in zip(self._axes, places.T, self._places, self._nodes, strict=True):
            anyhow = anywhere | (t < marks[0]) | (t > marks[-1])
            columns.append(
                axis.to_x(np.where(anyhow, rng.uniform(nodes[0], nodes[-1], size), np.interp(t, marks, nodes)))
            )
        return np.column_stack(columns)

    def log_along(self, a: int, x: float) -> float:
        """Of its marginal."""
        own = self._logs[a][cell_of(self._nodes[a], self._axes[a].to_u(np.array([x])))[0]]
        return float(np.logaddexp(own + np.log1p(-self._floor), np.log(self._floor / self._spans[a])))


@kernel
def _look_up(
    nodes: Array, logs: Array, places: Array, alone: Array, x: Array, cells: Array, t: Array, total: Array
) -> None:
    """Along one axis: put each x's place in the copula in `t`, and add ln of our marginal over the copula's own."""
    for i in range(x.size):
        cell = cells[i]
        part = min((x[i] - nodes[cell]) / max(nodes[cell + 1] - nodes[cell], 1e-300), 1.0)
        t[i] = places[cell] + part * (places[cell + 1] - places[cell])
        total[i] += logs[cell] - alone[cell] - part * (alone[cell + 1] - alone[cell])


def _nodes(column: Column, axis: Axis) -> Array:
    """In u. They are evenly spread in normal scores, so that they crowd where the samples thin out."""
    rising = np.sort(column.x)
    reach = -ndtri(0.5 / rising.size)
    ranks = ndtr(np.linspace(-reach, reach, _NODES)) * rising.size - 0.5
    x = np.concatenate([np.interp(ranks, np.arange(rising.size), rising), axis.grid(128), column.piles.ravel()])
    u = np.unique(axis.to_u(np.clip(x, axis.low, axis.high)))
    kept = np.append(np.diff(u) > 1e-12 * np.maximum(np.abs(u[:-1]), np.abs(u[1:])), True)
    return np.append(u[0], u[kept][1:])


def _smoothed(column: Column, weights: Array, axis: Axis, nodes: Array) -> Array:
    masses, x = cell_weights(axis.to_u(column.x), weights * (column.pile < 0), nodes, smooth=True), axis.to_x(nodes)
    held = np.bincount(column.pile + 1, weights)[1:]
    for (low, high), weight in zip(column.piles, held, strict=False):
        masses = masses + weight * np.diff(np.clip((x - low) / (high - low), 0, 1))
    return masses


def _evolution(z: Array, weights: Array, squares: Array, axis: Axis, nodes: Array) -> Array | None:
    """The masses, if a polynomial in ln(1 + z) describes ln of the density to within its noise.

    Few sources are near, yet they set the detections and the quoted rate. A smooth curve lets the others help.
    """
    if (count := min(z.size // 50, 40)) < 8:
        return None
    edges = np.unique(np.quantile(z[evenly(z.size, 2**17)], end_heavy(count)))
    edges[[0, -1]] = z.min(), z.max()
    cells, y = cell_of(edges, z), np.log1p(z)
    mass, variance, moments = (np.bincount(cells, own, edges.size - 1) for own in (weights, squares, weights * y))
    if edges.size < 8 or not mass.all():
        return None
    # One cell's own variance is too noisy to weigh it by.
    each = np.convolve(variance, np.ones(3), "same") / np.convolve(mass, np.ones(3), "same")
    centres, precision = moments / mass, np.sqrt(mass / each)
    logs = np.log(mass / np.diff(axis.to_u(edges))) + 0.5 / precision**2
    fits = [Legendre.fit(centres, logs, degree, w=precision) for degree in range(1, _MOST_DEGREE + 1)]
    misfits = np.array([np.sum((precision * (fit(centres) - logs)) ** 2) for fit in fits])
    best = int(np.argmin(misfits + 4 * np.arange(len(fits))))
    if misfits[best] > mass.size + 4 * np.sqrt(2 * mass.size):
        return None
    middles = axis.to_x((nodes[:-1] + nodes[1:]) / 2)
    masses = np.exp(fits[best](np.log1p(np.clip(middles, edges[0], edges[-1])))) * np.diff(nodes)
    for beyond, one in (middles < edges[0], each[0]), (middles > edges[-1], each[-1]):
        if masses[beyond].sum() > 7 * one:  # too many samples to be missing by chance
            masses[beyond] = 0
    return masses
