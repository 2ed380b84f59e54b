"""Likelihoods that sum over the bins of many draws: the Dirichlet terms, their median, and the counts."""

import math
from typing import NamedTuple

import numpy as np

from flexbin.core.jit import inlined, kernel, subroutine, summing
from flexbin.core.validation import Array
from flexbin.core.vector_math import LN2, log, split, total_of
from remap.likelihoods.kernels.interpolation import interpolate
from remap.likelihoods.kernels.median import median_of

_LIFT_BITS = 300
_LIFT = 2.0**_LIFT_BITS  # makes a denormal probability normal
_CANCELLED = 1e-5  # a difference this much smaller than its terms is summed afresh
_BLOCK = 384  # draws whose working arrays fit in the first-level cache
_HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)


class Bins(NamedTuple):
    """Draws in falling order of bin count. Row j holds bin j of every draw that has one.

    A loop along a row runs over draws, so it vectorises without padding.
    """

    n_bins: Array  # per draw
    rows: Array  # row j is `rows[j]:rows[j + 1]` of the arrays below
    cell: Array  # the model's cell that holds the bin's upper edge
    fraction: Array  # how far across that cell the edge lies
    weight: Array  # ln Q for the Dirichlet, the number of events for the counts


@subroutine
def _accumulate(masses: Array, table: Array) -> int:
    """Fill (cumulative, mass) per cell, normalised. Returns the median cell, or −1 without any mass.

    Beyond the median cell the sum runs from the top and is negative, so both tails keep their precision.
    """
    total = total_of(masses)
    if not 1e-300 < total < np.inf:
        return -1
    scale, running, median = 1 / total, 0.0, 0
    while True:
        table[median, 0], table[median, 1] = running, masses[median] * scale
        running += table[median, 1]
        if running >= 0.5 or median == masses.size - 1:
            break
        median += 1
    running = 0.0
    for g in range(masses.size - 1, median, -1):
        table[g, 1] = masses[g] * scale
        running -= table[g, 1]
        table[g, 0] = running
    return median


@subroutine
def _probabilities(
    bins: Bins, j: int, first: int, table: Array, median: int, lower: Array, upper: Array, p: Array, least: float
) -> bool:
    """P of row j, from draw `first` on. `lower` and `upper` are the cumulative at the bins' two edges.

    Returns whether any P may be below `least`.
    """
    start = bins.rows[j] + first
    cell, fraction = bins.cell[start:], bins.fraction[start:]
    interpolate(table, cell, fraction, upper, p.size)
    doubtful = small = False
    for s in range(p.size):
        difference = upper[s] - lower[s]
        p[s] = difference + 1.0 if difference < 0 else difference  # negative across the median
        doubtful |= abs(difference) <= _CANCELLED * abs(lower[s])
        small |= p[s] < least
    if not doubtful:
        return small
    for s in range(p.size):  # a needle, a valley between two modes, no mass or all of it
        if abs(upper[s] - lower[s]) <= _CANCELLED * abs(lower[s]):
            before = bins.rows[max(j - 1, 0)] + first + s
            a, f = (np.int64(bins.cell[before]), bins.fraction[before]) if j else (np.int64(0), 0.0)
            b = np.int64(cell[s])
            if lower[s] == 0 and (b <= median or a > median):
                continue
            p[s] = (fraction[s] - f if a == b else 1 - f) * table[a, 1]
            for g in range(a + 1, b + 1):
                p[s] += table[g, 1] * (fraction[s] if g == b else 1.0)
    return True


@inlined
def _stirling(y: float) -> float:
    """ln Γ(y) − ln √(2π), good to 1e-10 for y ≥ 6."""
    r = 1.0 / y
    t = r * r
    return (y - 0.5) * log(y) + (r * (1 / 12 - t * (1 / 360 - t * (1 / 1260 - t * (1 / 1680)))) - y)


@subroutine
def _add_row(p: Array, log_q: Array, alpha: Array, terms: Array, product: Array, exponents: Array, small: bool) -> None:
    """Add z ln Q − ln Γ(z) + ln √(2π), for z = αP.

    For small z, Γ(z) = Γ(z + 6) / [z (z + 1) … (z + 5)]. The brackets are multiplied up over a draw's
    bins, as `product` · 2^`exponents`, so that they cost one logarithm per draw.
    """
    if not small:
        for s in range(p.size):
            z = alpha[s] * p[s]
            terms[s] += z * log_q[s] - _stirling(z)
        return
    for s in range(p.size):
        z = alpha[s] * p[s]
        terms[s] += z * log_q[s] - _stirling(z + 6.0) if p[s] > 0 else -np.inf
        w = z * (z + 5.0)
        bracket = alpha[s] * (p[s] * _LIFT) * (z + 5.0) * ((w + 4.0) * (w + 6.0))
        product[s], exponent = split(product[s] * bracket)
        exponents[s] += exponent - _LIFT_BITS


@subroutine
def _dirichlet(bins: Bins, first: int, beta: float, table: Array, median: int, work: Array, terms: Array) -> None:
    """Add to `terms` those of one block of draws, from draw `first` on."""
    lower, upper, p, alpha, product, exponents = work[0], work[1], work[2], work[3], work[4], work[5]
    n_bins = bins.n_bins[first:]
    for s in range(terms.size):
        lower[s], alpha[s], product[s], exponents[s] = 0.0, beta * n_bins[s], 1.0, 0.0
    for j in range(n_bins[0]):
        start = bins.rows[j] + first
        row = p[: min(bins.rows[j + 1] - start, terms.size)]
        small = _probabilities(bins, j, first, table, median, lower, upper, row, 6 / alpha[row.size - 1])
        _add_row(row, bins.weight[start:], alpha, terms, product, exponents, small)
        lower, upper = upper, lower
    for s in range(terms.size):
        terms[s] += log(product[s]) + LN2 * exponents[s]


@kernel
def dirichlet(bins: Bins, offsets: Array, masses: Array, betas: Array, median: bool) -> Array:
    """ln Dirichlet(Q | βK P) + `offsets` + Σ ln Q: (n, 1) medians over draws, or all (n, draws) terms."""
    draws = bins.n_bins.size
    result = np.empty((betas.size, 1 if median else draws))
    table, work = np.empty((masses.shape[1], 2)), np.empty((6, _BLOCK))
    terms, spare, constants = np.empty(draws), np.empty((2, draws)), np.empty(bins.n_bins[0] + 1)
    for i in range(betas.size):
        middle = _accumulate(masses[i], table)
        if middle < 0:
            result[i] = -np.inf
            continue
        for k in range(bins.n_bins[-1], constants.size):
            constants[k] = math.lgamma(betas[i] * k) - k * _HALF_LOG_2PI
        for s in range(draws):
            terms[s] = offsets[s] + constants[np.uint64(bins.n_bins[s])]
        for first in range(0, draws, _BLOCK):
            _dirichlet(bins, first, betas[i], table, middle, work, terms[first : first + _BLOCK])
        if median:
            result[i, 0] = median_of(terms, spare)
        else:
            for s in range(draws):
                result[i, s] = terms[s]
    return result


@summing
def weighted_log_sum(weights: Array, p: Array) -> float:
    """Σ weight · ln p, where a weight of zero silences even p = 0."""
    total = 0.0
    for s in range(p.size):
        term = weights[s] * (log(p[s] * _LIFT) - _LIFT_BITS * LN2) if p[s] > 0 else -np.inf
        total += term if weights[s] > 0 else 0.0
    return total


@kernel
def counts(bins: Bins, masses: Array) -> Array:
    """(n,): the mean over draws of Σ n ln P."""
    draws = bins.n_bins.size
    result = np.zeros(masses.shape[0])
    table, p = np.empty((masses.shape[1], 2)), np.empty(draws)
    for i in range(result.size):
        median = _accumulate(masses[i], table)
        if median < 0:
            result[i] = -np.inf
            continue
        lower, upper = np.zeros(draws), np.empty(draws)
        for j in range(bins.rows.size - 1):
            start, stop = bins.rows[j], bins.rows[j + 1]
            _probabilities(bins, j, 0, table, median, lower, upper, p[: stop - start], 0.0)
            result[i] += weighted_log_sum(bins.weight[start:stop], p[: stop - start]) / draws
            lower, upper = upper, lower
    return result
