"""The statistics of the check in several dimensions. Each comes as (1 + replicates, statistics), the data's first."""

import numpy as np
from scipy.special import xlogy

from flexbin.core.validation import Array
from flexbin.shared.grid import running_total

_FLOOR = 0.005  # of a statistic's variance for exact events and known parameters: what second-order terms may add


def runs(counts: Array) -> Array:
    """The sum over every run of cells. One that ends at the last cell is left out, as another's complement."""
    first, last = np.triu_indices(counts.shape[1], 1)
    total = running_total(counts)
    return total[:, last] - total[:, first]


def deviations(counts: Array, expected: Array, n: int, least: float) -> Array:
    """The signed root of the binomial deviance. No expected count is taken to be below `least`."""
    floor = min(least, n / 4)
    e = np.clip(expected, floor, n - floor)
    deviance = xlogy(counts, counts / e) + xlogy(n - counts, (n - counts) / (n - e))
    return np.sign(counts - e) * np.sqrt(2 * np.maximum(deviance, 0))


def against_replicates(data: Array, null: Array, least_spread: float) -> Array:
    """All with unit variance if the model holds. `data` has a row for each posterior sample, with imputed values.

    By the law of total variance, the mean of those rows varies by as much as a replicate's statistic does, less the
    part that was averaged over. A margin covers the noise of that subtraction.
    """
    spread = np.maximum(null.std(axis=0), max(least_spread, 1e-12 * np.abs(null).max(), 1e-300))
    margin = float(np.clip(3 / np.sqrt(len(null)), 0.15, 0.7))
    left = 1 - (1 - margin) * np.minimum(data.var(axis=0) / spread**2, 1)
    centre = null.mean(axis=0)
    return np.vstack([(data.mean(axis=0) - centre) / np.sqrt(left), null - centre]) / spread


def against_resamples(data: Array, null: Array, own: Array, log_likelihoods: Array, noise: float, seed: int) -> Array:
    """The same mean, against a studentised bootstrap of the events, which knows how errors blur the statistics.

    An event's influence on the mean is its own term, plus the statistic's posterior covariance with its ln L, which
    is its pull through the parameters.

    Args:
        own: (events, statistics): each event's term, averaged over the rows of `data`.
        log_likelihoods: (rows, events).
        noise: the share of a replicate's variance that the injections' noise adds.
    """
    n, centre = len(own), null.mean(axis=0)
    influence = own + (log_likelihoods - log_likelihoods.mean(axis=0)).T @ (data - data.mean(axis=0)) / len(data)
    influence -= influence.mean(axis=0)
    added = noise + _FLOOR + 1 / len(data)  # the last is the noise of the mean itself
    floor = np.maximum(added * null.var(axis=0), 1e-300)
    times = np.random.default_rng([seed, 13]).multinomial(n, np.full(n, 1 / n), len(null)).astype(float)
    sums = times @ influence
    resampled = (sums + np.sqrt(added) * (null - centre)) / np.sqrt(
        np.maximum(times @ influence**2 - sums**2 / n, 0) + floor
    )
    return np.vstack([(data.mean(axis=0) - centre) / np.sqrt((influence**2).sum(axis=0) + floor), resampled])


def p_values(scores: list[Array]) -> list[float]:
    """For each group, the share of replicates whose worst group departs as far. So the least is a p-value too."""
    largest = np.array([np.abs(score).max(axis=1) for score in scores])
    null = largest[:, 1:]
    departure = (largest - null.mean(axis=1, keepdims=True)) / np.maximum(null.std(axis=1, keepdims=True), 0.1)
    worst = departure[:, 1:].max(axis=0)
    return [float((1 + np.sum(worst >= own)) / (1 + worst.size)) for own in departure[:, 0]]
