"""The two statistics of the model check, for exact events."""

import numpy as np
from scipy.special import xlogy

from flexbin.core.validation import Array
from flexbin.shared.data import CheckedEvents
from flexbin.shared.grid import running_total
from flexbin.shared.priors import short_chain
from remap.registry import BETA_RANGE

_EXPECTED_EDGES = 2  # under the prior on partitions


def residual_evidence(counts: Array, expected: Array, variance: Array | None = None) -> Array:
    """(n,): ln of the evidence that counts / expected, both (n, cells), is some histogram and not flat.

    A bin with n events where E were expected weighs its best Poisson likelihood ratio, over an Occam
    factor of √(1 + E). A forward recursion sums that over every partition of the cells, so a narrow excess
    and a broad tilt are each tested on the scale that suits them.

    With a `variance` of the expected counts, E is itself a count, of samples that each stand for
    variance / E events, and the ratio is that for two counts having one rate.
    """
    n_cells = counts.shape[1]
    counts_below = running_total(counts)
    log_edge = np.log(_EXPECTED_EDGES / n_cells)
    totals = np.zeros((len(counts), n_cells + 1))
    for end in range(1, n_cells + 1):
        n = counts_below[:, end, None] - counts_below[:, :end]
        # Summed backwards, not differenced, so that a far tail keeps its tiny expectation.
        e = np.maximum(np.cumsum(expected[:, end - 1 :: -1], axis=1)[:, ::-1], 1e-250)
        if variance is None:
            terms = totals[:, :end] + xlogy(n, n / e) - n + e - np.log1p(e) / 2
        else:
            each = np.clip(np.cumsum(variance[:, end - 1 :: -1], axis=1)[:, ::-1] / e, 1e-12, 1e12)
            shift = each * (n - e) / (1 + each)  # from E to the best common rate
            ratio = xlogy(n, n / (e + shift)) - e / each * np.log1p(shift / e)
            terms = totals[:, :end] + ratio - np.log1p(e / (1 + each)) / 2
        top = terms.max(axis=1)
        totals[:, end] = top + np.log(np.exp(terms - top[:, None]).sum(axis=1)) + log_edge
    return totals[:, -1]


def best_log10_beta(
    values: Array, events: CheckedEvents, max_count: float, nodes: Array, detected: Array, rng: np.random.Generator
) -> float:
    """Fit a short chain to `values`; the median over its draws of β = (K − 1) / (2 K · KL(P‖Q)).

    `detected` is the model's share of detections in each cell between `nodes`.
    """
    draws = short_chain(values, events.axis, events.exposure, max_count, rng)
    k = draws.n_bins
    cumulative = running_total(detected / detected.sum())
    p = np.maximum(np.interp(draws.upper, nodes, cumulative) - np.interp(draws.lower, nodes, cumulative), 0)
    divergence = draws.total(xlogy(p, p / draws.shares(draws.detections)))
    # One bin agrees with every model, and has no β of its own.
    beta = np.where(k > 1, (k - 1) / (2 * k * np.maximum(divergence, 1e-300)), np.inf)
    return float(np.median(np.log10(np.clip(beta, *BETA_RANGE))))
