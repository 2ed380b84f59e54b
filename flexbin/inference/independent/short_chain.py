"""A few draws from one walker, without Eryn, for callers that fit many simulated catalogues."""

import numpy as np

from flexbin.core.validation import Array
from flexbin.data.exposure import Exposure
from flexbin.grid.axis import Axis
from flexbin.grid.histograms import Histograms
from flexbin.inference.independent.targets import ExactTarget

_DRAWS, _BURN_IN = 20, 20  # sweeps


def short_chain(
    values: Array, axis: Axis, exposure: Exposure, max_count: float, rng: np.random.Generator
) -> Histograms:
    """Histograms of exact `values`. Their convergence is not checked."""
    target = ExactTarget(values, axis, exposure, max_count)
    bins, n_bins = target.start(1, rng)
    log_like, cold, steps = np.empty(1), np.ones(1), int(max(30 * np.cbrt(values.size), 150))
    kept = []
    for sweep, seed in enumerate(rng.integers(2**63, size=(_DRAWS, 1), dtype=np.uint64)):
        target.sweep(bins, n_bins, log_like, cold, seed, steps * (1 if sweep else _BURN_IN))
        kept.append(bins[0, : n_bins[0]].copy())
    return target.complete(np.array([len(draw) for draw in kept]), np.concatenate(kept), np.zeros(_DRAWS), rng)
