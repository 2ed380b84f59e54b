"""Gaussian mixtures that follow weighted points. They only shape proposals, so they need not fit well."""

from typing import NamedTuple

import numpy as np

from flexbin.core.validation import Array


class Clusters(NamedTuple):
    shares: Array
    means: Array
    covariances: Array


def covariance_of(points: Array) -> Array:
    covariance = np.atleast_2d(np.cov(points.T))
    return covariance + np.diag(1e-9 * np.diag(covariance) + 1e-28)


def fit_clusters(points: Array, k: int, imaginary: float = 2, iterations: int = 10) -> Clusters:
    """A few steps of EM. So many `imaginary` points, spread like all of them, keep a small cluster from collapsing."""
    n, overall = len(points), covariance_of(points)
    means, covariances = points[np.arange(k) * n // k], np.tile(overall, (k, 1, 1))
    shares = np.full(k, 1 / k)
    for _ in range(iterations):
        roots = np.linalg.cholesky(covariances)
        white = (points - means[:, None]) @ np.linalg.inv(roots).transpose(0, 2, 1)
        offsets = np.log(shares) - np.log(np.einsum("kii->ki", roots)).sum(axis=1)
        scores = offsets[:, None] - np.einsum("knd,knd->kn", white, white) / 2
        belonging = np.exp(np.maximum(scores - scores.max(axis=0), -50))
        belonging /= belonging.sum(axis=0)
        sizes = belonging.sum(axis=1)
        shares, means = (sizes + 1) / (n + k), np.einsum("kn,nd->kd", belonging, points) / sizes[:, None]
        centred = points - means[:, None]
        scatter = (centred * belonging[..., None]).transpose(0, 2, 1) @ centred
        covariances = (scatter + imaginary * overall) / (sizes + imaginary)[:, None, None]
    return Clusters(shares, means, covariances)


def effective_count(log_weights: Array) -> float:
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / (weights @ weights))


def tempered(log_weights: Array, least: float) -> Array:
    """The weights to the highest power, up to 1, at which they count for `least` points. Zeros stay zero."""
    if effective_count(log_weights) >= least:
        return log_weights
    low, high = -40.0, 0.0
    for _ in range(16):
        middle = (low + high) / 2
        low, high = (middle, high) if effective_count(np.exp(middle) * log_weights) >= least else (low, middle)
    return np.exp(low) * log_weights


def resampled(log_weights: Array, count: int, offset: float = 0.5) -> Array:
    """Rising indices, each as often as its weight asks."""
    below = np.cumsum(np.exp(log_weights - log_weights.max()))
    return np.minimum(np.searchsorted(below, (np.arange(count) + offset) * below[-1] / count), below.size - 1)
