"""How a simulation's parameters depend on one another: a mixture of Gaussians, fitted to their normal scores."""

import numpy as np
from scipy.special import ndtr, ndtri

from flexbin.core.validation import Array
from flexbin.shared.grid import evenly

_BLOCK = 2**11  # points, few enough to stay in the processor's cache
_ROUGH, _STEPS = 2**14, (80, 12)  # the first steps take only so many samples
_SHRINKAGE = 0.1  # of the whole's covariance, which each component is given as one more sample


class Copula:
    """The number of components grows with the samples, and the fit has no random element.

    Args:
        scores: (samples, dimensions), each column a unit Gaussian under the `weights`.
        effective: how many independent samples those are worth.
    """

    def __init__(self, scores: Array, weights: Array, effective: float) -> None:
        d, count = scores.shape[1], max(int(effective**0.4 / 3), 1)
        self._pairs, weights = np.triu_indices(d), weights / weights.sum()
        whole = (scores.T * weights) @ scores + 1e-6 * np.eye(d)
        self._shares, self._means = np.full(count, 1 / count), _spread_out(scores, weights, whole, count)
        self._covariances = np.tile(whole / count ** (2 / d), (count, 1, 1))
        for rows, steps in zip((evenly(len(scores), _ROUGH), np.arange(len(scores))), _STEPS, strict=True):
            features, own = self._features(scores[rows]), weights[rows] * effective / weights[rows].sum()
            for _ in range(steps):
                self._improve(features, own, _SHRINKAGE * whole)
        # A sample's worth is independent, so that no combination of possible values is impossible.
        self._shares = np.append(self._shares, 1 / effective) / (1 + 1 / effective)
        self._means = np.vstack([self._means, np.zeros(d)])
        self._covariances = np.concatenate([self._covariances, np.eye(d)[None]])
        self.freedom = count * (d + 1) * (d + 2) / 2
        self._final = self._coefficients()

    def density(self, t: Array) -> Array:
        """At (n, dimensions) points."""
        result = np.empty(len(t))
        for start in range(0, len(t), _BLOCK):
            result[start : start + _BLOCK] = _exp(self._final @ self._features(t[start : start + _BLOCK])).sum(axis=0)
        return result

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        own, noise = rng.choice(self._shares.size, size, p=self._shares), rng.normal(size=(size, self._means.shape[1]))
        return self._means[own] + np.einsum("nij,nj->ni", np.linalg.cholesky(self._covariances)[own], noise)

    def along(self, a: int, t: Array) -> Array:
        """Its marginal density along one axis."""
        widths = np.sqrt(self._covariances[:, a, a])
        return (
            np.exp(-0.5 * ((t[:, None] - self._means[:, a]) / widths) ** 2)
            @ (self._shares / widths)
            / np.sqrt(2 * np.pi)
        )

    def quantiles(self, a: int, scores: Array) -> Array:
        """Where its marginal has these normal scores. Going through them keeps the simulation's marginals exact."""
        t = np.linspace(-7, 7, 2801)
        below = ndtr((t[:, None] - self._means[:, a]) / np.sqrt(self._covariances[:, a, a])) @ self._shares
        return np.interp(scores, ndtri(np.clip(below, 1e-15, 1 - 1e-15)), t)

    def _features(self, t: Array) -> Array:
        """(features, n). A Gaussian's logarithm is linear in these, and their sums are its moments."""
        t = np.ascontiguousarray(t.T)
        return np.vstack([np.ones(t.shape[1]), t, t[self._pairs[0]] * t[self._pairs[1]]])

    def _coefficients(self) -> Array:
        precisions, (i, j) = np.linalg.inv(self._covariances), self._pairs
        linear = np.einsum("kij,kj->ki", precisions, self._means)
        spread = np.linalg.slogdet(2 * np.pi * self._covariances)[1]
        constant = np.log(self._shares) - (spread + (linear * self._means).sum(axis=1)) / 2
        return np.column_stack([constant, linear, -precisions[:, i, j] * np.where(i == j, 0.5, 1)])

    def _improve(self, features: Array, weights: Array, prior: Array) -> None:
        """One step of expectation and maximisation."""
        coefficients, d, (i, j) = self._coefficients(), len(prior), self._pairs
        sums = np.zeros_like(coefficients)
        for start in range(0, weights.size, _BLOCK):
            own = features[:, start : start + _BLOCK]
            odds = _exp(coefficients @ own).astype(float)
            sums += odds @ (own * (weights[start : start + _BLOCK] / odds.sum(axis=0))).T
        counts, squares = sums[:, 0] + 1e-9, np.empty_like(self._covariances)
        squares[:, i, j] = squares[:, j, i] = sums[:, 1 + d :]
        self._shares, self._means = counts / counts.sum(), sums[:, 1 : 1 + d] / counts[:, None]
        scatter = squares - sums[:, 1 : 1 + d, None] * self._means[:, None]
        self._covariances = (scatter + prior) / (counts + 1)[:, None, None] + 1e-8 * np.eye(d)


def _exp(logs: Array) -> Array:
    """Single precision is enough, and faster. Normal scores keep the densities that matter within its range."""
    single = logs.astype(np.float32)
    return np.exp(np.maximum(single, -80, out=single), out=single)


def _spread_out(scores: Array, weights: Array, covariance: Array, count: int) -> Array:
    """The k-means++ start."""
    rows, rng = evenly(len(scores), _ROUGH), np.random.default_rng(0)
    white, odds = scores[rows] @ np.linalg.cholesky(np.linalg.inv(covariance)), weights[rows]
    nearest, chosen = np.full(rows.size, 16.0 * len(covariance)), []
    for _ in range(count):
        chosen.append(rng.choice(rows.size, p=(p := odds * nearest + 1e-300) / p.sum()))
        nearest = np.minimum(nearest, ((white - white[chosen[-1]]) ** 2).sum(axis=1))
    return scores[rows[chosen]]
