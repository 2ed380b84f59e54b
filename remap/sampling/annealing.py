"""Finds the posterior from the prior, by sequential Monte Carlo, to give emcee its start."""

from collections.abc import Callable

import numpy as np

from flexbin.core.validation import Array
from remap.errors import NoSupportError
from remap.sampling.proposals import Proposal

LogLikelihood = Callable[[Array], Array]

_PATIENCE = 200  # batches of prior points to try before giving up
_SURVIVING = 0.4  # the effective share of particles that each cooling step keeps
_MOVES = 8


def scatter(log_like: LogLikelihood, count: int, ndim: int, random: np.random.RandomState) -> tuple[Array, Array]:
    """`count` prior points with a non-zero likelihood, and their log-likelihoods."""
    z, values = np.empty((0, ndim)), np.empty(0)
    for batch in range(_PATIENCE):
        tried = random.standard_normal((count, ndim))
        found = log_like(tried)
        z, values = (
            np.concatenate([z, tried[found > -np.inf]]),
            np.concatenate([values, found[found > -np.inf]]),
        )
        if len(z) >= count or (batch >= 10 and len(z) >= count // 8):
            break
    if len(z) < ndim + 2:
        raise NoSupportError(
            f"The likelihood is zero at {'nearly ' if len(z) else ''}all of {_PATIENCE * count:,} points drawn "
            "from the priors: the model has no mass in places where the data need some. Check that the model, its "
            "priors and the bounds suit these data. The default priors of the mass models are in solar masses."
        )
    chosen = np.arange(count) % len(z)
    return z[chosen], values[chosen]


def cool(
    log_like: LogLikelihood, z: Array, values: Array, power: float, random: np.random.RandomState
) -> tuple[Array, Array, float]:
    """Raise the likelihood's `power` one step towards 1; resample and move the particles."""
    shifted = values - values.max()
    low, high = -700.0, np.log(1 - power)  # ln of the step, which spans many decades
    if _surviving(np.exp(high) * shifted) >= _SURVIVING:
        step, power = 1 - power, 1.0
    else:
        for _ in range(20):
            middle = (low + high) / 2
            low, high = (middle, high) if _surviving(np.exp(middle) * shifted) >= _SURVIVING else (low, middle)
        step = float(np.exp(high))
        power = min(power + step, 1.0)
    weights = np.cumsum(np.exp(step * shifted))
    chosen = np.searchsorted(weights, (np.arange(len(z)) + random.random_sample()) * weights[-1] / len(z))
    chosen = random.permutation(np.minimum(chosen, len(z) - 1))
    return *move(log_like, z[chosen], values[chosen], power, random), power


def move(
    log_like: LogLikelihood, z: Array, values: Array, power: float, random: np.random.RandomState
) -> tuple[Array, Array]:
    """In place, a few Metropolis steps of every particle under that `power` of the likelihood."""
    propose = Proposal(z.copy())
    for _ in range(_MOVES):
        new, log_ratio = propose(z, random)
        new_values = log_like(new)
        log_ratio += power * (new_values - values) - ((new**2).sum(axis=1) - (z**2).sum(axis=1)) / 2
        accepted = log_ratio > -random.exponential(size=len(z))
        z[accepted], values[accepted] = new[accepted], new_values[accepted]
    return z, values


def _surviving(log_weights: Array) -> float:
    weights = np.exp(log_weights)
    return weights.sum() ** 2 / (weights @ weights) / weights.size
