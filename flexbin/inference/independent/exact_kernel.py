"""The compiled sweep for exact values. The heights are integrated out, so only edges move."""

import math
from typing import NamedTuple

import numpy as np

from flexbin.core.jit import inlined, kernel
from flexbin.core.validation import Array
from flexbin.inference.independent.edge_moves import LONGEST_RUN, jump, respace, shift
from flexbin.inference.independent.lookup import Lookup, interpolate, locate, rank, splice
from flexbin.inference.random import accept, uniform


class ExactData(NamedTuple):
    events: Lookup
    nodes: Lookup
    exposure: Array  # cumulative, at the nodes
    log_factor: Array  # for n events: ln[n! P(n + 1, max_count) / max_count]


@inlined
def _place(data: ExactData, u: float) -> tuple[int, float]:
    cell, fraction = locate(data.nodes, u)
    return rank(data.events, u), interpolate(data.exposure, cell, fraction)


@inlined
def _bin_term(data: ExactData, events: int, exposure: float) -> float:
    return data.log_factor[events] - events * math.log(exposure) if exposure > 0 else -np.inf


@kernel
def sweep(data: ExactData, bins: Array, n_bins: Array, log_like: Array, betas: Array, seeds: Array, steps: int) -> None:
    """Advance each walker by `steps` proposals, in place. `bins[w, i, 0]` is the lower edge of bin i."""
    max_bins = bins.shape[1]
    edges, exposure, terms = np.empty(max_bins + 1), np.empty(max_bins + 1), np.empty(max_bins + 1)
    ranks = np.empty(max_bins + 1, np.int64)
    room = LONGEST_RUN + 1
    new_edges, new_exposure, new_terms = np.empty(room), np.empty(room), np.empty(room)
    new_ranks = np.empty(room, np.int64)
    stream = np.empty(1, np.uint64)
    for walker in range(bins.shape[0]):
        k, stream[0] = n_bins[walker], seeds[walker]
        for i in range(k):
            edges[i] = bins[walker, i, 0]
            ranks[i], exposure[i] = _place(data, edges[i])
        edges[k], ranks[k], exposure[k] = data.nodes.points[-1], data.events.points.size, data.exposure[-1]
        for i in range(k):
            terms[i] = _bin_term(data, ranks[i + 1] - ranks[i], exposure[i + 1] - exposure[i])

        for _ in range(steps):
            kind = uniform(stream)
            if kind < 0.5 and k > 1:
                first, old, new, log_ratio = shift(stream, edges, k, new_edges)
            elif kind < 0.5:
                continue
            elif kind < 0.8:
                first, old, new, log_ratio = jump(stream, edges, k, max_bins, new_edges)
            else:
                first, old, new, log_ratio = respace(stream, edges, k, max_bins, new_edges)
            if new == 0:
                continue
            new_ranks[0], new_exposure[0] = ranks[first], exposure[first]
            new_ranks[new], new_exposure[new] = ranks[first + old], exposure[first + old]
            for i in range(1, new):
                new_ranks[i], new_exposure[i] = _place(data, new_edges[i])
            gain = 0.0
            for i in range(new):
                events = new_ranks[i + 1] - new_ranks[i]
                new_terms[i] = _bin_term(data, events, new_exposure[i + 1] - new_exposure[i])
                gain += new_terms[i]
            for i in range(old):
                gain -= terms[first + i]
            if accept(stream, betas[walker] * gain + log_ratio):
                splice(edges, k + 1, first, old, new, new_edges)
                splice(ranks, k + 1, first, old, new, new_ranks)
                splice(exposure, k + 1, first, old, new, new_exposure)
                splice(terms, k, first, old, new, new_terms)
                k += new - old

        n_bins[walker], log_like[walker] = k, 0.0
        for i in range(k):
            bins[walker, i, 0] = edges[i]
            log_like[walker] += terms[i]
