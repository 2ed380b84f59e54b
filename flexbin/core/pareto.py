"""Pareto-smoothed importance sampling (Vehtari et al. 2024, arXiv:1507.02646), for many sets of weights at once.

ArviZ has the same, one set at a time, and the tests hold this to it.
"""

import numpy as np

from flexbin.core.validation import Array

MAX_PARETO_K = 0.7  # above it, the few largest weights decide an average
_FEWEST = 5  # in a tail


def smoothed(log_weights: Array) -> tuple[Array, Array]:
    """(the weights with a fitted tail in place of the largest, on any scale; the tail's shape k), for each row."""
    count = log_weights.shape[1]
    weights, size = np.exp(log_weights - log_weights.max(axis=1, keepdims=True)), int(min(count / 5, 3 * count**0.5))
    if size < _FEWEST:
        return weights, np.full(len(weights), np.inf)
    order = np.argsort(weights, axis=1)[:, -size - 1 :]
    largest = np.take_along_axis(weights, order, axis=1)
    cut, level = largest[:, :1], largest[:, 0] > 1 - 1e-9
    k, scale = _tail(np.maximum(largest[:, 1:] - cut, 1e-6 * cut + 1e-100))
    with np.errstate(over="ignore"):
        fitted = cut + scale * np.expm1(-k * np.log1p(-(np.arange(size) + 0.5) / size)) / k
    np.put_along_axis(weights, order[:, 1:], np.minimum(fitted, 1), axis=1)
    return weights, np.where(level, 0.0, k[:, 0])


def _tail(excess: Array) -> tuple[Array, Array]:
    """Columns of the generalised Pareto's shape and scale, by Zhang and Stephens (2009). The rows of `excess` rise."""
    size, tries = excess.shape[1], 30 + int(excess.shape[1] ** 0.5)
    quartile = excess[:, int(size / 4 + 0.5) - 1, None]
    slopes = 1 / excess[:, -1:] + (1 - np.sqrt(tries / (np.arange(tries) + 0.5))) / (3 * quartile)
    shapes = np.column_stack([np.log1p(-slope[:, None] * excess).mean(axis=1) for slope in slopes.T])
    with np.errstate(all="ignore"):
        profile = np.nan_to_num(size * (np.log(-slopes / shapes) - shapes - 1), nan=-np.inf)
    odds = np.exp(profile - profile.max(axis=1, keepdims=True))
    slope = (slopes * odds).sum(axis=1, keepdims=True) / odds.sum(axis=1, keepdims=True)
    k = np.log1p(-slope * excess).mean(axis=1, keepdims=True)
    return (size * k + 5) / (size + 10), -k / slope  # ten values' worth of a prior at ½
