"""A proposal that is a product of mixtures, each over a block of parameters that depend on one another.

A posterior often has a funnel in a few parameters and a bend in a few others. One mixture would need a component for
every combination of their parts, and far more points to fit them with.
"""

from itertools import combinations

import numpy as np

from flexbin.core.validation import Array
from remap.integration.clusters import Clusters, covariance_of, fit_clusters
from remap.sampling.proposals import Students, blend

_LARGEST = 7  # parameters in a block
_FREEDOM = 10.0


class Blocks:
    """For shuffled `points` that are worth `count` independent ones. A block follows the earlier ones linearly."""

    def __init__(self, points: Array, count: float) -> None:
        d = points.shape[1]
        self._blocks, self._centre, self._slopes = _blocks_of(points, count), points.mean(axis=0), np.zeros((d, d))
        centred, earlier = points - self._centre, self._blocks[0]
        for block in self._blocks[1:]:
            self._slopes[np.ix_(earlier, block)] = _regression(centred[:, earlier], centred[:, block], count)
            earlier = earlier + block
        residuals = centred - centred @ self._slopes
        self._mixtures = [_mixture(residuals[:, block], count) for block in self._blocks]

    def sample(self, count: int, random: np.random.RandomState) -> Array:
        z = np.zeros((count, self._centre.size))
        for block, mixture in zip(self._blocks, self._mixtures, strict=True):
            z[:, block] = mixture.sample(count, random) + z @ self._slopes[:, block]
        return z + self._centre

    def log_density(self, z: Array) -> Array:
        residuals = (z - self._centre) - (z - self._centre) @ self._slopes
        each = [one.log_density(residuals[:, block]) for block, one in zip(self._blocks, self._mixtures, strict=True)]
        return np.sum(each, axis=0)


def _blocks_of(points: Array, count: float) -> list[list[int]]:
    """Joins the most dependent first, by the correlations of their ranks and of those ranks' squares."""
    n, d = points.shape
    ranks = (np.argsort(np.argsort(points, axis=0), axis=0) + 0.5) / n - 0.5
    squares = np.corrcoef(np.hstack([ranks, ranks**2]).T).reshape(2, d, 2, d) ** 2
    # A linear dependence is followed across blocks too, so it counts for less.
    excess = squares.sum(axis=(0, 2)) - 0.7 * squares[0, :, 0] - 3.3 / count
    blocks = [[a] for a in range(d)]
    while joinable := [(a, b) for a, b in combinations(blocks, 2) if len(a + b) <= _LARGEST]:
        a, b = max(joinable, key=lambda pair: excess[np.ix_(*pair)].sum() / np.sqrt(len(pair[0]) * len(pair[1])))
        if excess[np.ix_(a, b)].sum() / np.sqrt(len(a) * len(b)) < 6 / count:
            break
        blocks = [a + b, *(block for block in blocks if block not in (a, b))]
    return sorted(blocks, key=len, reverse=True)


def _regression(x: Array, y: Array, count: float) -> Array:
    """Least squares, with each slope shrunk by its own noise."""
    inverse = np.linalg.inv(covariance_of(x))
    slopes = inverse @ x.T @ y / len(x)
    noise = np.outer(np.diag(inverse), (y - x @ slopes).var(axis=0)) / count
    return slopes * np.maximum(1 - 2 * noise / np.maximum(slopes**2, 1e-300), 0)


def _mixture(points: Array, count: float) -> Students:
    """One component is broad. The others have copies that are long in one parameter, for where that comes free."""
    n, d = points.shape
    k = int(np.clip(count // (1.5 * (d + 1) * (1 + d / 2)), 1, d + 1 if d < 3 else 10))
    clusters = fit_clusters(points, k, (2 + d / 2) * n / count, 15)
    wide = Clusters(np.ones(1), points.mean(axis=0)[None], 2.5 * covariance_of(points)[None])
    reach = np.eye(d)[:, None] * np.eye(d)[:, :, None] * np.minimum(0.5, 50 * points.var(axis=0))
    freed = (clusters.covariances[:, None] + reach).reshape(-1, d, d)
    long = Clusters(np.repeat(clusters.shares, d) / d, np.repeat(clusters.means, d, axis=0), freed)
    share = min(0.025 * d, 0.15)
    return Students(blend([clusters, wide, long], [0.96 - share, 0.04, share]), _FREEDOM)
