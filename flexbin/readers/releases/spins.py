"""The effective spin χ_eff = (s1 + q s2) / (1 + q), where s is a spin's component along the orbital axis."""

from itertools import pairwise

import numpy as np

from flexbin.core.validation import Array

MAX_SPIN = 0.99  # of the releases' sampling prior
# The tanh-sinh rule on (0, 1), which takes a logarithm's singularities at the ends in its stride.
_STEPS = np.arange(-11, 12) / 4
_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_STEPS)))
_WEIGHTS = np.pi / 4 * np.cosh(_STEPS) * _NODES * (1 - _NODES)


def effective_spin(first: Array, second: Array, q: Array) -> Array:
    return (first + q * second) / (1 + q)


def aligned_density(s: Array, limit: float | Array) -> Array:
    """The density of s for an isotropic spin, uniform in magnitude up to `limit`: −ln(|s| / limit) / (2 limit)."""
    return np.log(np.clip(np.abs(s) / limit, 1e-300, 1)) / (-2 * limit)


def isotropic_density(chi_eff: Array, q: Array, limits: tuple[float, float] = (MAX_SPIN, MAX_SPIN)) -> Array:
    """p(χ_eff | q) for two such spins: the convolution of the densities of s1 and q s2."""
    total, first, second = np.abs(chi_eff) * (1 + q), limits[0], q * limits[1]
    high = np.minimum(first, total + second)
    low = np.clip(total - second, -first, high)
    density = np.zeros(total.shape)
    # The integrand is singular where either component vanishes.
    for start, stop in pairwise([low, np.clip(0, low, high), np.clip(total, low, high), high]):
        width = stop - start
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            s = start + node * width
            density += weight * width * aligned_density(s, first) * aligned_density(total - s, second)
    return density * (1 + q)
