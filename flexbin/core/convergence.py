"""Rank-normalised split R-hat and effective sample size (Vehtari et al. 2021, arXiv:1903.08008).

ArviZ has the same, and the tests hold these to it, but importing it takes longer than a Gaussian remap.
"""

import numpy as np
from scipy.special import ndtri

from flexbin.core.validation import Array

MAX_R_HAT = 1.01  # the limit that ArviZ's users know
FEWEST_DRAWS = 2000  # of a fit; with fewer, R-hat is too noisy to pass on
_POOLS = 4
_POOLED_FROM = 32  # walkers


def as_chains(values: Array, walkers: int) -> Array:
    """(chains, draws, ...) of samples that run step by step over the walkers. We judge, and export, this layout.

    A large ensemble's walkers are each too short for R-hat, so they are pooled in four chains. A chain has its
    walkers' early halves end to end, then their late halves: neighbouring draws stay neighbours, so their
    correlation shows, and split R-hat still sets early against late.
    """
    walkers = walkers if len(values) >= walkers else 1
    steps, rest = len(values) // walkers, values.shape[1:]
    each = values[: steps * walkers].reshape(steps, walkers, *rest).swapaxes(0, 1)
    if walkers < _POOLED_FROM:
        return each
    halves = each[:, : steps // 2], each[:, steps // 2 :]
    return np.concatenate([half.reshape(_POOLS, -1, *rest) for half in halves], axis=1)


def mixing(quantities: dict[str, Array], walkers: int) -> dict[str, dict[str, float]]:
    """The "r_hat" and the "ess" of each quantity."""
    chains = {name: as_chains(values, walkers) for name, values in quantities.items()}
    return {
        "r_hat": {name: r_hat(chain) for name, chain in chains.items()},
        "ess": {name: effective_size(chain) for name, chain in chains.items()},
    }


def r_hat(chains: Array) -> float:
    """For (chains, steps). A quantity that never changes has nothing to disagree about, and gets 1."""
    halves = _halves(chains)
    values = [1.0] if np.ptp(halves) == 0 else []
    for scores in (_normal_scores(halves), _normal_scores(np.abs(halves - np.median(halves)))):
        if np.ptp(scores) > 0:
            within, pooled = _variances(scores)
            values.append(np.sqrt(pooled / within) if within > 1e-20 else 1e3)
    return float(max(values))


def effective_size(chains: Array) -> float:
    """The bulk effective sample size of (chains, steps)."""
    scores = _normal_scores(_halves(chains))
    if np.ptp(scores) == 0:
        return float(scores.size)
    steps = scores.shape[1]
    spectrum = np.abs(np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * steps)) ** 2
    covariance = np.fft.irfft(spectrum.mean(axis=0))[:steps] / steps
    within, pooled = _variances(scores)
    correlation = 1 - (within - covariance) / pooled
    correlation[0] = 1
    # Geyer: sums of neighbouring lags are positive and falling until noise takes over.
    pairs = correlation[: steps // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum() - 1
    return float(scores.size / max(time, 1 / np.log10(scores.size)))


def _halves(chains: Array) -> Array:
    half = chains.shape[1] // 2
    return np.concatenate([chains[:, :half], chains[:, -half:]]).astype(float)


def _normal_scores(values: Array) -> Array:
    _, index, counts = np.unique(values.ravel(), return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return ndtri((ranks - 3 / 8) / (values.size + 1 / 4))[index].reshape(values.shape)


def _variances(scores: Array) -> tuple[float, float]:
    within = scores.var(axis=1, ddof=1).mean()
    return within, within * (1 - 1 / scores.shape[1]) + scores.mean(axis=1).var(ddof=1)
