"""Likelihoods that sum over the bins of many draws: the Dirichlet terms, their median, and the counts."""

import math
from typing import NamedTuple

import numpy as np

from flexbin.arguments import Array
from flexbin.compiled import inlined, kernel, subroutine, summing
from flexbin.vector_math import LN2, log, split, twice_atanh

_LIFT = 2.0**300  # makes a denormal probability normal
_LOG_LIFT = 300 * LN2
_CANCELLED = 1e-5  # a difference this much smaller than its terms is summed afresh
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
    total = _sum(masses)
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


@summing
def _sum(values: Array) -> float:
    total = 0.0
    for i in range(values.size):
        total += values[i]
    return total


@subroutine
def _probabilities(
    bins: Bins, j: int, table: Array, median: int, lower: Array, upper: Array, p: Array
) -> None:
    """P of row j. `lower` holds the cumulative at the bins' lower edges; `upper` gets that at the upper."""
    start, before = bins.rows[j], bins.rows[max(j - 1, 0)]
    cell, fraction = bins.cell[start : start + p.size], bins.fraction[start : start + p.size]
    previous = bins.cell[before : before + p.size]
    for s in range(p.size):
        upper[s] = table[cell[s], 0] + fraction[s] * table[cell[s], 1]
    doubtful = 0
    for s in range(p.size):
        crosses = (cell[s] > median) & ((previous[s] <= median) | (j == 0))
        p[s] = upper[s] - lower[s] + (1.0 if crosses else 0.0)
        doubtful += p[s] < _CANCELLED * abs(lower[s])
    if doubtful:  # a needle, or a valley between two modes
        for s in range(p.size):
            if p[s] < _CANCELLED * abs(lower[s]):
                a, b, f = np.int64(previous[s]), np.int64(cell[s]), bins.fraction[before + s]
                total = (
                    (fraction[s] - f) * table[a, 1]
                    if a == b
                    else (1 - f) * table[a, 1] + fraction[s] * table[b, 1]
                )
                for g in range(a + 1, b):
                    total += table[g, 1]
                p[s] = total


@subroutine
def _add_row(p: Array, log_q: Array, alpha: Array, terms: Array, product: Array, exponents: Array) -> None:
    """Add z ln Q − ln Γ(z), for z = αP, apart from constants.

    Γ(z) = Γ(z + 6) / [z (z + 1) … (z + 5)], with Stirling's series for Γ(z + 6). The brackets are
    multiplied up over a draw's bins, so that they cost one logarithm per draw.
    """
    for s in range(p.size):
        z = alpha[s] * p[s]
        y = z + 6.0
        mantissa, exponent = split(y)
        shared = 1.0 / (y * (mantissa + 1.0))  # one division serves the logarithm and the series
        log_y = twice_atanh((mantissa - 1.0) * y * shared) + LN2 * exponent
        r = shared * (mantissa + 1.0)
        t = r * r
        series = r * (
            1 / 12 - t * (1 / 360 - t * (1 / 1260 - t * (1 / 1680 - t * (1 / 1188 - t * (691 / 360360)))))
        )
        term = z * (log_q[s] + 1.0) - (y - 0.5) * log_y - series
        terms[s] += term if p[s] > 0 else -np.inf
        w = z * (z + 5.0)
        product[s], exponent = split(product[s] * (p[s] * _LIFT) * (z + 5.0) * (w + 4.0) * (w + 6.0))
        exponents[s] += exponent


@subroutine
def _dirichlet(
    bins: Bins, offsets: Array, masses: Array, beta: float, table: Array, work: Array, terms: Array
) -> None:
    median = _accumulate(masses, table)
    lower, upper, p, alpha, product, exponents = work[0], work[1], work[2], work[3], work[4], work[5]
    k, constant = 0, 0.0
    for s in range(terms.size):
        if bins.n_bins[s] != k:
            k = bins.n_bins[s]
            constant = math.lgamma(beta * k) + k * (math.log(beta * k) + 6 - _HALF_LOG_2PI - _LOG_LIFT)
        terms[s] = offsets[s] + constant if median >= 0 else -np.inf
        lower[s], alpha[s], product[s], exponents[s] = 0.0, beta * k, 1.0, 0.0
    if median < 0:
        return
    for j in range(bins.rows.size - 1):
        start, stop = bins.rows[j], bins.rows[j + 1]
        _probabilities(bins, j, table, median, lower, upper, p[: stop - start])
        _add_row(p[: stop - start], bins.weight[start:stop], alpha, terms, product, exponents)
        lower, upper = upper, lower
    for s in range(terms.size):
        terms[s] += log(product[s]) + LN2 * exponents[s]


@subroutine
def _select(values: Array, rank: int, spare: Array) -> float:
    """The value of that rank, by a quickselect whose loops have no branches to mispredict."""
    size, source = values.size, values
    while True:
        a, b, c = source[0], source[size // 2], source[size - 1]
        pivot = max(min(a, b), min(max(a, b), c))
        less = equal = 0
        for i in range(size):
            less += source[i] < pivot
            equal += source[i] == pivot
        if equal == 0 or less <= rank < less + equal:
            return pivot
        sign = 1.0 if rank < less else -1.0
        rank -= 0 if rank < less else less + equal
        kept = np.uint64(0)
        for i in range(size):
            value = source[i]
            spare[kept] = value
            kept += np.uint64(sign * value < sign * pivot)
        size, source = np.int64(kept), spare  # type: ignore[assignment]


@inlined
def _median(values: Array, spare: Array) -> float:
    low = _select(values, (values.size - 1) // 2, spare)
    high, count = np.inf, 0
    for i in range(values.size):
        count += values[i] <= low
        candidate = values[i] if values[i] > low else np.inf
        high = candidate if candidate < high else high
    return low if count > values.size // 2 else (low + high) / 2


@kernel
def dirichlet(bins: Bins, offsets: Array, masses: Array, betas: Array, median: bool) -> Array:
    """ln Dirichlet(Q | βK P) + `offsets` + Σ ln Q: (n, 1) medians over draws, or all (n, draws) terms."""
    draws = bins.n_bins.size
    result = np.empty((betas.size, 1 if median else draws))
    table, work = np.empty((masses.shape[1], 2)), np.empty((7, draws))
    for i in range(betas.size):
        _dirichlet(bins, offsets, masses[i], betas[i], table, work, work[6] if median else result[i])
        if median:
            result[i, 0] = _median(work[6], work[0])
    return result


@summing
def weighted_log_sum(weights: Array, p: Array) -> float:
    """Σ weight · ln p, where a weight of zero silences even p = 0."""
    total = 0.0
    for s in range(p.size):
        term = weights[s] * (log(p[s] * _LIFT) - _LOG_LIFT) if p[s] > 0 else -np.inf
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
            _probabilities(bins, j, table, median, lower, upper, p[: stop - start])
            result[i] += weighted_log_sum(bins.weight[start:stop], p[: stop - start]) / draws
            lower, upper = upper, lower
    return result
