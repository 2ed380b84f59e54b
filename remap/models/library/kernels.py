"""Compiled fast forms of the standard shapes of binary black holes' masses and spins, in cells."""

import math

import numpy as np

from flexbin.core.jit import inlined, kernel, subroutine
from flexbin.core.validation import Array
from flexbin.core.vector_math import exp, log

HEAVIEST = 300.0  # where GWTC-4's primary masses end
_OFFSET = 0.5 / math.sqrt(3)  # of the two Gauss–Legendre points from a cell's centre
_FLOOR = 1e-12  # of the secondary's taper, so that its normalisation fits in a float32 just above the least mass


@inlined
def _taper(above: float, delta_m: float) -> float:
    rising = 1.0 / (1.0 + exp(delta_m * (2 * above - delta_m) / (above * (above - delta_m))))
    return 1.0 if above >= delta_m else rising if above > 0 else 0.0


@inlined
def _law(low: float, high: float, gamma: float, m_min: float, side: float) -> float:
    return exp(-gamma * log((low + (0.5 + side) * (high - low)) * (1 / m_min)))


@inlined
def _bell(z: float) -> float:
    return exp(-0.5 * z * z)


@subroutine
def _place(nodes: Array, x: float) -> int:
    """How many nodes lie below x."""
    return int(np.searchsorted(nodes, x))


@subroutine
def _add_normal(nodes: Array, widest: float, mu: float, sigma: float, weight: float, out: Array) -> None:
    sharpness = 1 / max(sigma, 1e-12)
    if widest * sharpness > 0.5:
        # Too narrow for some cell's two points. The tail is taken on the side where it is small.
        for g in range(max(_place(nodes, mu - 38 * sigma) - 1, 0), out.size):
            low, high = (nodes[g] - mu) * sharpness * 0.5**0.5, (nodes[g + 1] - mu) * sharpness * 0.5**0.5
            if low > 27:
                break
            low, high = (-high, -low) if high < 0 else (low, high)
            out[g] += 0.5 * weight * (math.erfc(low) - math.erfc(high))
        return
    lows, highs, height = nodes[:-1], nodes[1:], weight * sharpness / math.sqrt(2 * math.pi)
    for g in range(out.size):
        z, width = (0.5 * (lows[g] + highs[g]) - mu) * sharpness, highs[g] - lows[g]
        bend = (width * sharpness) ** 2 * (z * z - 1) * (1 / 24)
        out[g] += height * width * exp(-0.5 * z * z) * (1 + bend * (1 + 0.3 * bend))


@subroutine
def _cut(nodes: Array, low: float, high: float, out: Array) -> None:
    """Keep the part of each cell that lies between the two."""
    for g in range(min(_place(nodes, low), out.size)):
        out[g] *= max(nodes[g + 1] - low, 0.0) / (nodes[g + 1] - nodes[g])
    for g in range(max(_place(nodes, high) - 1, 0), out.size):
        out[g] *= max(high - nodes[g], 0.0) / (nodes[g + 1] - nodes[g])


@subroutine
def _smooth(nodes: Array, least: float, delta: float, floor: float, out: Array) -> None:
    """Multiply by the taper's mean over the part of each cell above `least`."""
    start, stop = max(_place(nodes, least) - 1, 0), min(_place(nodes, least + delta), out.size)
    lows, highs, out = nodes[start:stop], nodes[start + 1 : stop + 1], out[start:stop]
    for g in range(out.size):
        low = max(lows[g], least)
        above, half = 0.5 * (low + highs[g]) - least, _OFFSET * (highs[g] - low)
        out[g] *= 0.5 * (_taper(above - half, delta) + _taper(above + half, delta)) + floor


@inlined
def _area(slope: float, span: float) -> float:
    """∫ x^−slope dx from 1 to e^span."""
    return span if slope == 1 else math.expm1((1 - slope) * span) / (1 - slope)


@kernel
def spin_masses(nodes: Array, mu: Array, sigma: Array) -> Array:
    """(n, cells): a normal distribution that ends at ±1."""
    result, widest = np.zeros((mu.size, nodes.size - 1)), np.max(nodes[1:] - nodes[:-1])
    for row in range(mu.size):
        _add_normal(nodes, widest, mu[row], sigma[row], 1.0, result[row])
        _cut(nodes, -1.0, 1.0, result[row])
    return result


@kernel
def peak_masses(nodes: Array, parameters: Array) -> Array:
    """(n, cells): Power-law+Peak. Each row of `parameters` is (lam, mu, sigma, gamma, m_min, m_max, delta_m).

    Cells are cut at m_min and m_max, so the result is continuous in both.
    """
    result = np.zeros((parameters.shape[0], nodes.size - 1))
    for row in range(parameters.shape[0]):
        lam, mu, sigma, gamma, m_min, m_max, delta_m = parameters[row]
        area = m_min * _area(gamma, math.log(m_max / m_min))
        law = (1 - lam) / (2 * area) if m_max > m_min else 0.0
        peak, sharpness = lam / (2 * sigma * math.sqrt(2 * math.pi)), 1 / sigma
        start = max(np.searchsorted(nodes, m_min) - 1, 0)
        lows, highs, out = nodes[start:-1], nodes[start + 1 :], result[row, start:]
        tapered = np.searchsorted(lows, m_min + delta_m)

        for g in range(tapered):
            low = max(lows[g], m_min)
            high = max(highs[g], low)
            cut = max(min(high, m_max), low)
            x, half = (low + high) / 2, _OFFSET * (high - low)
            left = law * (cut - low) * _law(low, cut, gamma, m_min, -_OFFSET)
            left += peak * (high - low) * _bell((x - half - mu) * sharpness)
            right = law * (cut - low) * _law(low, cut, gamma, m_min, _OFFSET)
            right += peak * (high - low) * _bell((x + half - mu) * sharpness)
            out[g] = left * _taper(x - half - m_min, delta_m) + right * _taper(x + half - m_min, delta_m)

        lows, highs, out = lows[tapered:], highs[tapered:], out[tapered:]
        for g in range(np.searchsorted(lows, m_max)):
            low, cut = lows[g], min(highs[g], m_max)
            out[g] = (
                law * (cut - low) * (_law(low, cut, gamma, m_min, -_OFFSET) + _law(low, cut, gamma, m_min, _OFFSET))
            )
        if lam > 0:
            for g in range(lows.size):
                width = highs[g] - lows[g]
                z, half = (lows[g] + width / 2 - mu) * sharpness, _OFFSET * width * sharpness
                out[g] += peak * width * (_bell(z - half) + _bell(z + half))
    return result


@kernel
def two_peak_masses(nodes: Array, parameters: Array) -> Array:
    """(n, cells): a broken power law with two peaks. A row of `parameters` is unpacked below."""
    result, widths = np.empty((len(parameters), nodes.size - 1)), nodes[1:] - nodes[:-1]
    logs = np.log(np.maximum(nodes[:-1] + 0.5 * widths, 1e-300))
    bends = np.minimum(widths / np.exp(logs), 1.0) ** 2 / 24
    for row in range(len(parameters)):
        alpha_1, alpha_2, m_break, mu_1, sigma_1, mu_2, sigma_2, lam_0, lam_1, least, delta = parameters[row]
        m_break = min(max(m_break, least), HEAVIEST)
        area = _area(alpha_2, math.log(HEAVIEST / m_break)) - _area(alpha_1, math.log(least / m_break))
        out, height, knee = result[row], lam_0 / (m_break * area), math.log(m_break)
        lowest = math.log(least) - 1
        for g in range(out.size):
            alpha = alpha_1 if logs[g] < knee else alpha_2
            curved = 1 + alpha * (alpha + 1) * bends[g]
            out[g] = height * widths[g] * exp(-alpha * (max(logs[g], lowest) - knee)) * curved
        for mu, sigma, share in ((mu_1, sigma_1, lam_1), (mu_2, sigma_2, max(1 - lam_0 - lam_1, 0.0))):
            kept = 0.5 * math.erfc((least - mu) / max(sigma, 1e-12) * 0.5**0.5)
            near = _place(nodes, mu + 6 * sigma)
            _add_normal(nodes, np.max(widths[: near + 1]), mu, sigma, share / max(kept, 1e-200), out)
        _cut(nodes, least, HEAVIEST, out)
        _smooth(nodes, least, delta, 0.0, out)
    return result


@kernel
def pairing_tables(nodes: Array, logs: Array, first: int, beta: Array, least: Array, delta: Array) -> tuple:
    """p(q | m1) = primary(m1) × secondary(q m1), as (n, cells from `first` on) and (n, cells).

    With h(m) = m^β S(m), that density is m1 h(q m1) / ∫ h up to m1. `logs` is ln m at the cells' centres.
    """
    widths, centres = nodes[1:] - nodes[:-1], 0.5 * (nodes[1:] + nodes[:-1])[first:]
    primary, secondary = np.empty((beta.size, centres.size)), np.empty((beta.size, widths.size))
    pivot = logs[(first + logs.size) // 2]  # keeps a power of a mass near 1, in any unit
    for row in range(beta.size):
        h, areas, slope, area = secondary[row], primary[row], beta[row], 0.0
        for g in range(h.size):
            h[g] = exp(slope * (logs[g] - pivot))
        h[0] = 0.0  # where mass ratios above 1 are sent
        _cut(nodes, least[row], np.inf, h)
        _smooth(nodes, least[row], delta[row], _FLOOR, h)
        for g in range(first):
            area += h[g] * widths[g]
        upper, spans = h[first:], widths[first:]
        for g in range(areas.size):
            mass = upper[g] * spans[g]
            areas[g] = area + 0.5 * mass
            area += mass
        for g in range(areas.size):
            areas[g] = centres[g] / areas[g] if areas[g] > 0 else 0.0
    return primary, secondary
