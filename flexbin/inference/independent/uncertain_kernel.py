"""The compiled sweep for events with errors. Edges and heights move together.

A height is held as the bin's expected number of detections c = h V, whose prior is flat.
"""

import math
from typing import NamedTuple

import numpy as np

from flexbin.core import vector_math
from flexbin.core.jit import inlined, kernel, subroutine, summing
from flexbin.core.validation import Array
from flexbin.inference.independent.edge_moves import LONGEST_RUN, jump, respace, shift
from flexbin.inference.independent.lookup import Lookup, interpolate, locate, splice
from flexbin.inference.random import accept, below, gamma, step, uniform


class UncertainData(NamedTuple):
    nodes: Lookup
    exposure: Array  # cumulative, at the nodes
    mass: Array  # (nodes, events): each event's cumulative likelihood mass
    multiplicity: Array  # how many events each column stands for
    first: Array  # per cell: no earlier column has mass in this cell or above
    last: Array  # per cell: no column from here on has mass in this cell or below
    guide: Array  # a rough cumulative count of events at the nodes; it shapes proposals only
    max_count: float


@inlined
def _between(data: UncertainData, values: Array, low: float, high: float) -> float:
    low_cell, low_fraction = locate(data.nodes, low)
    high_cell, high_fraction = locate(data.nodes, high)
    return interpolate(values, high_cell, high_fraction) - interpolate(values, low_cell, low_fraction)


@inlined
def _add_bin(data: UncertainData, low: float, high: float, count: float, rates: Array) -> None:
    """Add one bin's share h C to each event's rate. A negative count takes it away."""
    a, f = locate(data.nodes, low)
    b, g = locate(data.nodes, high)
    height = count / (interpolate(data.exposure, b, g) - interpolate(data.exposure, a, f))
    a0, a1, b0, b1 = data.mass[a], data.mass[a + 1], data.mass[b], data.mass[b + 1]
    for e in range(np.uint64(data.first[a]), np.uint64(data.last[b])):  # type: ignore[call-overload]
        rates[e] += height * (b0[e] - a0[e] + g * (b1[e] - b0[e]) - f * (a1[e] - a0[e]))


@summing
def _log_gain(rates: Array, old_logs: Array, multiplicity: Array, logs: Array) -> float:
    gain = 0.0
    for e in range(rates.size):
        logs[e] = vector_math.log(rates[e]) if rates[e] > 1e-300 else -np.inf
        gain += multiplicity[e] * (logs[e] - old_logs[e])
    return gain


@subroutine
def _evaluate(data: UncertainData, edges: Array, counts: Array, rates: Array, logs: Array) -> float:
    """The log-likelihood from scratch, which also clears the rounding that updates gather."""
    for e in range(rates.size):
        rates[e] = 0.0
    total = 0.0
    for i in range(counts.size):
        _add_bin(data, edges[i], edges[i + 1], counts[i], rates)
        total -= counts[i]
    for e in range(rates.size):
        logs[e] = math.log(rates[e])
        total += data.multiplicity[e] * logs[e]
    return total


@subroutine
def _rescale(data: UncertainData, stream: Array, edges: Array, counts: Array, new: Array) -> float:
    """Multiply one bin's count by a random factor."""
    log_factor = 5 * step(stream) / math.sqrt(1 + _between(data, data.guide, edges[0], edges[1]))
    new[0] = counts[0] * math.exp(log_factor)
    return log_factor


@subroutine
def _carry(data: UncertainData, stream: Array, edges: Array, counts: Array, new_edges: Array, new: Array) -> float:
    """Share two bins' total count across a moved edge, keeping their ratio to the guide or to V."""
    follow_guide = uniform(stream) < 0.5
    values, pad = (data.guide, 0.5) if follow_guide else (data.exposure, 0.0)
    left = _between(data, values, new_edges[0], new_edges[1]) + pad
    right = _between(data, values, new_edges[1], new_edges[2]) + pad
    new[0] = counts[0] * left / (_between(data, values, edges[0], edges[1]) + pad)
    new[1] = counts[1] * right / (_between(data, values, edges[1], edges[2]) + pad)
    scale = (counts[0] + counts[1]) / (new[0] + new[1])
    new[0] *= scale
    new[1] *= scale
    return math.log(new[0] * new[1] / (counts[0] * counts[1]))


@subroutine
def _share_density(
    data: UncertainData, edges: Array, counts: Array, total: float, trust: float, stream: Array, draw: bool
) -> float:
    """ln of the Dirichlet density of `counts` given their total, after drawing them if asked to."""
    shapes = log_density = drawn = 0.0
    for i in range(counts.size):
        shape = 1 + trust * max(_between(data, data.guide, edges[i], edges[i + 1]), 0.0)
        if draw:
            counts[i] = gamma(stream, shape)
        drawn += counts[i]
        shapes += shape
        log_density += (shape - 1) * math.log(counts[i]) - math.lgamma(shape)
    if draw:
        for i in range(counts.size):
            counts[i] *= total / drawn
    log_density += math.lgamma(shapes) - (shapes - counts.size) * math.log(drawn)
    return log_density - (counts.size - 1) * math.log(total)


@subroutine
def _reshare(data: UncertainData, stream: Array, edges: Array, counts: Array, new_edges: Array, new: Array) -> float:
    """Deal a run's total count out afresh among its new bins."""
    trust = 1.0 if uniform(stream) < 0.6 else 0.25 ** (1 + below(stream, 2))
    total = _sum(counts)
    forward = _share_density(data, new_edges, new, total, trust, stream, True)
    backward = _share_density(data, edges, counts, total, trust, stream, False)
    return backward - forward - (new.size - counts.size) * math.log(data.max_count)


@subroutine
def _walk(
    data: UncertainData,
    stream: Array,
    edges: Array,
    counts: Array,
    k: int,
    beta: float,
    steps: int,
    work: Array,
) -> int:
    """Make `steps` proposals for one walker, and return its new number of bins."""
    max_bins = edges.size - 1
    rates, logs, new_rates, new_logs, new_edges, new_counts = (
        work[0],
        work[1],
        work[2],
        work[3],
        work[4],
        work[5],
    )
    for _ in range(steps):
        kind = uniform(stream)
        if kind < 0.2:
            first, old, new, log_ratio = below(stream, k), 1, 1, 0.0
            new_edges[0], new_edges[1] = edges[first], edges[first + 1]
        elif kind < 0.55 and k > 1:
            first, old, new, log_ratio = shift(stream, edges, k, new_edges)
        elif kind < 0.55:
            continue
        elif kind < 0.85:
            first, old, new, log_ratio = jump(stream, edges, k, max_bins, new_edges)
        else:
            first, old, new, log_ratio = respace(stream, edges, k, max_bins, new_edges)
        if new == 0:
            continue
        run, before, after = edges[first:], counts[first : first + old], new_counts[:new]
        if kind < 0.2:
            log_ratio += _rescale(data, stream, run, before, after)
        elif kind < 0.55:
            log_ratio += _carry(data, stream, run, before, new_edges, after)
        else:
            log_ratio += _reshare(data, stream, run, before, new_edges, after)
        allowed = True
        for i in range(new):
            seen = _between(data, data.exposure, new_edges[i], new_edges[i + 1]) > 0
            allowed &= seen and 0 < after[i] <= data.max_count
        if not allowed:
            continue

        a = data.first[locate(data.nodes, run[0])[0]]
        b = data.last[locate(data.nodes, run[old])[0]]
        vector_math.copy_into(rates[a:b], new_rates[a:b])
        for i in range(old):
            _add_bin(data, run[i], run[i + 1], -before[i], new_rates)
        for i in range(new):
            _add_bin(data, new_edges[i], new_edges[i + 1], after[i], new_rates)
        gain = _log_gain(new_rates[a:b], logs[a:b], data.multiplicity[a:b], new_logs[a:b])
        gain += _sum(before) - _sum(after)
        if accept(stream, beta * gain + log_ratio):
            vector_math.copy_into(new_rates[a:b], rates[a:b])
            vector_math.copy_into(new_logs[a:b], logs[a:b])
            splice(edges, k + 1, first, old, new, new_edges)
            splice(counts, k, first, old, new, new_counts)
            k += new - old
    return k


@kernel
def sweep(
    data: UncertainData, bins: Array, n_bins: Array, log_like: Array, betas: Array, seeds: Array, steps: int
) -> None:
    """Advance each walker by `steps` proposals, in place. `bins[w, i]` is (lower edge, count)."""
    columns = data.multiplicity.size
    edges, counts = np.empty(bins.shape[1] + 1), np.empty(bins.shape[1] + 1)
    work = np.empty((6, max(columns, LONGEST_RUN + 1)))
    rates, logs = work[0, :columns], work[1, :columns]
    stream = np.empty(1, np.uint64)
    for walker in range(bins.shape[0]):
        k, stream[0] = n_bins[walker], seeds[walker]
        for i in range(k):
            edges[i], counts[i] = bins[walker, i, 0], bins[walker, i, 1]
        edges[k] = data.nodes.points[-1]
        _evaluate(data, edges, counts[:k], rates, logs)
        k = _walk(data, stream, edges, counts, k, betas[walker], steps, work)
        n_bins[walker], log_like[walker] = k, _evaluate(data, edges, counts[:k], rates, logs)
        for i in range(k):
            bins[walker, i, 0], bins[walker, i, 1] = edges[i], counts[i]


@inlined
def _sum(values: Array) -> float:
    """In order: `total_of` may reorder its additions, which could change a seeded fit."""
    total = 0.0
    for i in range(values.size):
        total += values[i]
    return total


@kernel
def assign(data: UncertainData, n_bins: Array, lower: Array, upper: Array, counts: Array) -> Array:
    """The expected number of the events that lie in each bin, for draws laid end to end."""
    assigned = np.zeros(counts.size)
    rates, share = np.empty(data.multiplicity.size), np.zeros(data.multiplicity.size)
    start = 0
    for k in n_bins:
        rates[:] = 0.0
        for i in range(start, start + k):
            _add_bin(data, lower[i], upper[i], counts[i], rates)
        for i in range(start, start + k):
            _add_bin(data, lower[i], upper[i], counts[i], share)
            for e in range(data.first[locate(data.nodes, lower[i])[0]], data.last[locate(data.nodes, upper[i])[0]]):
                assigned[i] += data.multiplicity[e] * share[e] / rates[e]
                share[e] = 0.0
        start += k
    return assigned
