"""Proposals shaped by an archive of earlier samples, in coordinates where the prior is a unit normal."""

import numpy as np
from scipy.special import gammaln

from flexbin.core.validation import Array

_FREEDOM = 4.0  # of the Student-t components
_WIDE_SHARE, _WIDE_SCALE = 0.1, 2.0  # one broad component keeps the tails covered


class Proposal:
    """For each walker, one of three moves, each of which leaves the target invariant on its own.

    An independent draw from a mixture fitted to the archive crosses modes and funnels in one step. A
    difference of two archived points follows narrow ridges. A step in one coordinate frees a parameter
    that the data leave unconstrained.
    """

    def __init__(self, archive: Array) -> None:
        self.archive = archive
        weights, means, covariances = _fit_mixture(archive)
        weights = np.append(weights * (1 - _WIDE_SHARE), _WIDE_SHARE)
        self._means = np.vstack([means, archive.mean(axis=0)])
        covariances = np.concatenate([covariances, _WIDE_SCALE * _covariance(archive)[None]])
        self._roots = np.linalg.cholesky(covariances)
        self._whiten = np.linalg.inv(self._roots).transpose(0, 2, 1).copy()
        self._limits = np.cumsum(weights)[:-1]
        d = archive.shape[1]
        normaliser = gammaln((_FREEDOM + d) / 2) - gammaln(_FREEDOM / 2)
        self._log_weights = np.log(weights) - np.log(np.einsum("kii->ki", self._roots)).sum(axis=1) + normaliser
        self._spread = archive.std(axis=0)

    def __call__(self, z: Array, random: np.random.RandomState) -> tuple[Array, Array]:
        """(proposed points, ln of the Hastings ratios)."""
        n, d = z.shape
        kind, pick, size, axis, first, second = random.random_sample((6, n))
        noise = random.standard_normal((n, d))

        component = np.searchsorted(self._limits, pick)
        stretch = np.sqrt(_FREEDOM / random.chisquare(_FREEDOM, n))[:, None]
        fresh = self._means[component] + stretch * np.einsum("nij,nj->ni", self._roots[component], noise)
        density = self._log_density(np.concatenate([z, fresh]))

        m = len(self.archive)
        difference = self.archive[(first * m).astype(int)] - self.archive[(second * m).astype(int)]
        along = z + (1.7 / np.sqrt(d) * 0.1**size)[:, None] * difference
        single = z + (np.arange(d) == (axis * d).astype(int)[:, None]) * noise * self._spread * 3 * 0.1 ** size[:, None]

        independent = kind < 0.65
        proposed = np.where(independent[:, None], fresh, np.where(kind[:, None] < 0.9, along, single))
        return proposed, np.where(independent, density[:n] - density[n:], 0.0)

    def _log_density(self, z: Array) -> Array:
        white = (z - self._means[:, None]) @ self._whiten
        distance = np.einsum("knd,knd->kn", white, white)
        terms = self._log_weights[:, None] - (_FREEDOM + z.shape[1]) / 2 * np.log1p(distance / _FREEDOM)
        top = terms.max(axis=0)
        return top + np.log(np.exp(terms - top).sum(axis=0))


def _covariance(points: Array) -> Array:
    covariance = np.atleast_2d(np.cov(points.T))
    return covariance + np.diag(1e-9 * np.diag(covariance) + 1e-28)


def _fit_mixture(points: Array, iterations: int = 10) -> tuple[Array, Array, Array]:
    """A few steps of EM. It only shapes proposals, so it need not converge."""
    n, d = points.shape
    k = int(np.clip(n // (12 * (d + 1)), 1, min(2 * d, 12)))
    overall = _covariance(points)
    means, covariances = points[np.arange(k) * n // k], np.tile(overall, (k, 1, 1))
    weights = np.full(k, 1 / k)
    for _ in range(iterations):
        roots = np.linalg.cholesky(covariances)
        white = (points - means[:, None]) @ np.linalg.inv(roots).transpose(0, 2, 1)
        offsets = np.log(weights) - np.log(np.einsum("kii->ki", roots)).sum(axis=1)
        scores = offsets[:, None] - np.einsum("knd,knd->kn", white, white) / 2
        belonging = np.exp(np.maximum(scores - scores.max(axis=0), -50))
        belonging /= belonging.sum(axis=0)
        sizes = belonging.sum(axis=1)
        weights, means = (sizes + 1) / (n + k), np.einsum("kn,nd->kd", belonging, points) / sizes[:, None]
        centred = points - means[:, None]
        scatter = (centred * belonging[..., None]).transpose(0, 2, 1) @ centred
        # Two imaginary points keep a small component from collapsing.
        covariances = (scatter + 2 * overall) / (sizes + 2)[:, None, None]
    return weights, means, covariances
