"""Proposals shaped by earlier samples, in coordinates where the prior is a unit normal."""

from collections.abc import Sequence

import numpy as np
from scipy.special import gammaln

from flexbin.core.validation import Array
from remap.integration.clusters import Clusters, covariance_of, fit_clusters

_WIDE_SHARE, _WIDE_SCALE = 0.1, 2.0  # one broad component keeps the tails covered
_IN_CACHE = 2**16  # numbers


class Students:
    """A mixture of Student-t distributions."""

    def __init__(self, clusters: Clusters, freedom: float = 4.0) -> None:
        self.clusters, self._freedom, d = clusters, freedom, clusters.means.shape[1]
        self._roots = np.linalg.cholesky(clusters.covariances)
        inverse = np.linalg.inv(self._roots)  # one product then whitens for every component, with a 1 for its mean
        self._whiten = np.concatenate([inverse, -inverse @ clusters.means[:, :, None]], axis=2).reshape(-1, d + 1)
        self._limits = np.cumsum(clusters.shares)[:-1]
        # On the scale of `log_prior`, which leaves out the normal's constant.
        normaliser = gammaln((freedom + d) / 2) - gammaln(freedom / 2) - d / 2 * np.log(freedom / 2)
        self._log_weights = np.log(clusters.shares) - np.log(np.einsum("kii->ki", self._roots)).sum(axis=1) + normaliser

    @classmethod
    def around(cls, points: Array) -> "Students":
        n, d = points.shape
        shares, means, covariances = fit_clusters(points, int(np.clip(n // (12 * (d + 1)), 1, min(2 * d, 12))))
        wide = Clusters(np.ones(1), points.mean(axis=0)[None], _WIDE_SCALE * covariance_of(points)[None])
        return cls(blend([Clusters(shares, means, covariances), wide], [1 - _WIDE_SHARE, _WIDE_SHARE]))

    def draw(self, pick: Array, noise: Array, random: np.random.RandomState) -> Array:
        """From uniform numbers that `pick` the components, and (n, dimensions) of unit normal `noise`."""
        component = np.searchsorted(self._limits, pick)
        stretch = np.sqrt(self._freedom / random.chisquare(self._freedom, len(pick)))[:, None]
        return self.clusters.means[component] + stretch * np.einsum("nij,nj->ni", self._roots[component], noise)

    def sample(self, count: int, random: np.random.RandomState) -> Array:
        return self.draw(random.random_sample(count), random.standard_normal((count, self._roots.shape[1])), random)

    def log_density(self, z: Array) -> Array:
        (n, d), found = z.shape, np.empty(len(z))
        points, step = np.vstack([z.T, np.ones(n)]), max(_IN_CACHE // len(self._whiten), 16)
        for first in range(0, n, step):
            white = (self._whiten @ points[:, first : first + step]).reshape(self._log_weights.size, d, -1)
            terms = np.log(1 + np.einsum("kdn,kdn->kn", white, white) / self._freedom)
            terms = self._log_weights[:, None] - (self._freedom + d) / 2 * terms
            top = terms.max(axis=0)
            found[first : first + step] = top + np.log(np.exp(terms - top).sum(axis=0))
        return found


def blend(parts: Sequence[Clusters], shares: Sequence[float]) -> Clusters:
    scaled = [part._replace(shares=part.shares * share) for part, share in zip(parts, shares, strict=True)]
    return Clusters(*map(np.concatenate, zip(*scaled, strict=True)))


class Proposal:
    """For each walker, one of three moves, each of which leaves the target invariant on its own.

    An independent draw from a mixture fitted to the archive crosses modes and funnels in one step. A
    difference of two archived points follows narrow ridges. A step in one coordinate frees a parameter
    that the data leave unconstrained.

    Args:
        modes: which mode each archived point is from. Each is fitted apart, and proposed equally often.
    """

    def __init__(self, archive: Array, modes: Array | None = None) -> None:
        parts = [archive] if modes is None else [archive[modes == mode] for mode in np.unique(modes)]
        self.each = [Students.around(part) for part in parts]
        self._mixture = Students(blend([one.clusters for one in self.each], [1 / len(parts)] * len(parts)))
        self._archive, self._sizes = np.concatenate(parts), np.array([len(part) for part in parts])
        self._spreads = np.array([part.std(axis=0) for part in parts])

    def __call__(self, z: Array, random: np.random.RandomState) -> tuple[Array, Array]:
        """(proposed points, ln of the Hastings ratios)."""
        n, d = z.shape
        kind, pick, size, axis, first, second = random.random_sample((6, n))
        noise = random.standard_normal((n, d))

        fresh = self._mixture.draw(pick, noise, random)
        density = self._mixture.log_density(np.concatenate([z, fresh]))

        mode = (pick * self._sizes.size).astype(int)
        m, start = self._sizes[mode], (np.cumsum(self._sizes) - self._sizes)[mode]
        difference = self._archive[start + (first * m).astype(int)] - self._archive[start + (second * m).astype(int)]
        along = z + (1.7 / np.sqrt(d) * 0.1**size)[:, None] * difference
        step = (np.arange(d) == (axis * d).astype(int)[:, None]) * noise * self._spreads[mode]
        single = z + step * 3 * 0.1 ** size[:, None]

        independent = kind < 0.65
        proposed = np.where(independent[:, None], fresh, np.where(kind[:, None] < 0.9, along, single))
        return proposed, np.where(independent, density[:n] - density[n:], 0.0)
