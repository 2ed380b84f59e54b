"""The mass of Power-law+Peak in cells."""

import math

import numpy as np

from flexbin.core.jit import inlined, kernel
from flexbin.core.validation import Array
from flexbin.core.vector_math import exp, log

OFFSET = 0.5 / math.sqrt(3)  # of the two Gauss–Legendre points from a cell's centre


@inlined
def taper(above: float, delta_m: float) -> float:
    rising = 1.0 / (1.0 + exp(delta_m * (2 * above - delta_m) / (above * (above - delta_m))))
    return 1.0 if above >= delta_m else rising if above > 0 else 0.0


@inlined
def _law(low: float, high: float, gamma: float, m_min: float, side: float) -> float:
    return exp(-gamma * log((low + (0.5 + side) * (high - low)) * (1 / m_min)))


@inlined
def _bell(z: float) -> float:
    return exp(-0.5 * z * z)


@kernel
def masses(nodes: Array, parameters: Array) -> Array:
    """(n, cells). Each row of `parameters` is (lam, mu, sigma, gamma, m_min, m_max, delta_m).

    Cells are cut at m_min and m_max, so the result is continuous in both.
    """
    result = np.zeros((parameters.shape[0], nodes.size - 1))
    for row in range(parameters.shape[0]):
        lam, mu, sigma, gamma, m_min, m_max, delta_m = parameters[row]
        span = math.log(m_max / m_min)
        area = m_min * (span if gamma == 1 else math.expm1((1 - gamma) * span) / (1 - gamma))
        law = (1 - lam) / (2 * area) if m_max > m_min else 0.0
        peak, sharpness = lam / (2 * sigma * math.sqrt(2 * math.pi)), 1 / sigma
        start = max(np.searchsorted(nodes, m_min) - 1, 0)
        lows, highs, out = nodes[start:-1], nodes[start + 1 :], result[row, start:]
        tapered = np.searchsorted(lows, m_min + delta_m)

        for g in range(tapered):
            low = max(lows[g], m_min)
            high = max(highs[g], low)
            cut = max(min(high, m_max), low)
            x, half = (low + high) / 2, OFFSET * (high - low)
            left = law * (cut - low) * _law(low, cut, gamma, m_min, -OFFSET)
            left += peak * (high - low) * _bell((x - half - mu) * sharpness)
            right = law * (cut - low) * _law(low, cut, gamma, m_min, OFFSET)
            right += peak * (high - low) * _bell((x + half - mu) * sharpness)
            out[g] = left * taper(x - half - m_min, delta_m) + right * taper(x + half - m_min, delta_m)

        lows, highs, out = lows[tapered:], highs[tapered:], out[tapered:]
        for g in range(np.searchsorted(lows, m_max)):
            low, cut = lows[g], min(highs[g], m_max)
            out[g] = law * (cut - low) * (_law(low, cut, gamma, m_min, -OFFSET) + _law(low, cut, gamma, m_min, OFFSET))
        if lam > 0:
            for g in range(lows.size):
                width = highs[g] - lows[g]
                z, half = (lows[g] + width / 2 - mu) * sharpness, OFFSET * width * sharpness
                out[g] += peak * width * (_bell(z - half) + _bell(z + half))
    return result
