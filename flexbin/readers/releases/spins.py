"""The spins' parameters, and the densities that isotropic spins, uniform in magnitude, give them.

χ_eff = (s1 + q s2) / (1 + q), where s is a spin's component along the orbital axis. χ_p = max(p1, k p2), where p is
that across it, and k = q (4q + 3) / (4 + 3q).
"""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from flexbin.core.validation import Array

COMPONENTS = ("a_1", "a_2", "cos_tilt_1", "cos_tilt_2")
EFFECTIVE = ("chi_eff", "chi_p")
Kept = tuple[str, ...]  # the spins' parameters that a catalogue is to have: components or effective ones, never both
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


def needs_precession(kept: Kept) -> bool:
    return bool({*kept} - {"chi_eff"})


def greatest_spin(kept: Kept) -> float:
    """Of the population that is assumed for whatever is not kept. With effective spins it is the events' prior."""
    return MAX_SPIN if {*kept} & {*EFFECTIVE} else 1.0


def from_components(kept: Kept, components: Mapping[str, Array], q: Array) -> dict[str, Array]:
    a, b, cos_a, cos_b = (components[name] for name in COMPONENTS)
    across = np.maximum(a * np.sqrt(1 - cos_a**2), _leverage(q) * b * np.sqrt(1 - cos_b**2))
    every = {**components, "chi_eff": effective_spin(a * cos_a, b * cos_b, q), "chi_p": across}
    return {name: every[name] for name in kept}


def density_in(spins: Mapping[str, Array], q: Array, limits: tuple[float, float]) -> Array:
    """That of all these parameters together, given q."""
    if "chi_p" in spins:
        if "chi_eff" in spins:
            return precessing_density(spins["chi_eff"], spins["chi_p"], q, limits)
        (f, below_f), (g, below_g) = (
            _across(spins["chi_p"], limits[0]),
            _across(spins["chi_p"], _leverage(q) * limits[1]),
        )
        return f * below_g + g * below_f
    if "chi_eff" in spins:
        return isotropic_density(spins["chi_eff"], q, limits)
    each = dict(zip(COMPONENTS, (1 / limits[0], 1 / limits[1], 0.5, 0.5), strict=True))
    return np.full(q.size, np.prod([each[name] for name in spins]))


def precessing_density(chi_eff: Array, chi_p: Array, q: Array, limits: tuple[float, float]) -> Array:
    """p(χ_eff, χ_p | q). Either body may be the one that sets χ_p, while the other's part stays below it."""
    total, k, chi_p = np.abs(chi_eff) * (1 + q), _leverage(q), np.maximum(chi_p, 1e-12)
    first = _setting_chi_p(total, chi_p, limits[0], q * chi_p / k, q * limits[1])
    second = _setting_chi_p(total, q * chi_p / k, q * limits[1], chi_p, limits[0])
    return (1 + q) * (first + second * q / k)


def _setting_chi_p(total: Array, across: Array, limit: Array | float, below: Array, other: Array | float) -> Array:
    """The density of one spin's part `across` and of the `total` along the axis, with the other's part across `below`.

    A spin has the density p / (2 limit (s² + p²)) in (s, p), which is flat in the angle arctan(s / p).
    """
    reach, kink = np.sqrt(np.maximum(limit**2 - across**2, 0)), np.sqrt(np.maximum(other**2 - below**2, 0))
    high = np.minimum(reach, total + other)
    low = np.clip(total - other, -reach, high)
    ends = [np.arctan2(np.clip(s, low, high), across) for s in (low, total - kink, total, total + kink, high)]
    density = np.zeros(total.shape)
    for start, stop in pairwise(ends):
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            squared = np.maximum((total - across * np.tan(start + node * (stop - start))) ** 2, 1e-40)
            density += (
                weight * (stop - start) * np.log(np.maximum(np.minimum(squared + below**2, other**2) / squared, 1))
            )
    return density / (8 * limit * other)


def _across(p: Array, limit: Array | float) -> tuple[Array, Array]:
    """The density and the distribution function of a spin's component across the axis."""
    x = np.minimum(p / limit, 1)
    return np.arccos(x) / limit, x * np.arccos(x) + 1 - np.sqrt(1 - x**2)


def _leverage(q: Array) -> Array:
    return q * (4 * q + 3) / (4 + 3 * q)
