"""How far the noise of finite samples and injections moves a posterior. docs/reference/populations.md explains it.

A point that has the share p of its sum moves the mean of θ by Cov(θ, p) over the posterior. The points are summed in
random groups first, which is as right on average, and costs no more than a likelihood.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flexbin.core.threads import Threads
from flexbin.core.validation import Array
from flexbin.shared.data import Points
from flexbin.shared.grid import evenly
from remap.likelihoods.approximation import OnRandomPoints

_ROWS, _BATCH = 256, 16  # posterior samples in each of two independent estimates, and at a time
_BUCKETS = 256
_SLOWEST = 1.4  # the least that the bias is taken to fall by when the samples are doubled. Light tails give 2.


class Noise(NamedTuple):
    """Each but the last has a number for each quantity, in its posterior standard deviations.

    Attributes:
        samples, injections: the scatter of the mean that each causes.
        bias: of the mean, since the logarithm of a noisy sum is too low.
        fall: the factor by which the bias falls when the samples are doubled.
        evidence: its length is the error of ln Z, and its distance from another model's that of their difference.
    """

    samples: Array
    injections: Array
    bias: Array
    fall: Array
    evidence: Array

    @property
    def error(self) -> Array:
        return np.sqrt(self.samples**2 + self.injections**2 + self.bias**2)


def noise_of(likelihood: OnRandomPoints, unit: Array, quantities: Array, expected: Array, threads: Threads) -> Noise:
    """`quantities` is (posterior samples, any), and `expected` has each sample's expected number of detections."""
    if len(unit) < 2:  # nothing was sampled
        unit, quantities, expected = (np.repeat(one, 2, axis=0) for one in (unit, quantities, expected))
    (samples, found), posterior = likelihood.random_points, _Posterior(unit, quantities, threads)
    none = np.zeros(quantities.shape[1])
    noise = Noise(none, none, none, none + 2, np.zeros(2 * _BUCKETS + 1))
    if samples is not None:
        noise = _of_samples(likelihood, samples, posterior, noise)
    if found is not None:
        noise = _of_injections(likelihood, found, posterior, expected, noise)
    return noise


class _Posterior:
    def __init__(self, unit: Array, quantities: Array, threads: Threads) -> None:
        spreads = np.where(np.ptp(quantities, axis=0) > 0, quantities.std(axis=0), np.inf)
        self.unit, self._scores, self._threads = unit, (quantities - quantities.mean(axis=0)) / spreads, threads
        self.halves = [half[evenly(len(half), _ROWS)] for half in np.array_split(np.arange(len(unit)), 2)]

    def moments(self, shares: Callable[[Array], Array]) -> tuple[Array, Array]:
        """(the mean of each share; (2, quantities, shares): its covariances, from each half). `shares` takes rows."""
        correlations = self._scores.T @ self._scores / len(self._scores)

        def of(rows: Array) -> Array:
            # By regression, so that a chance correlation among so few rows does not pass one's error to another.
            slopes = np.linalg.pinv(self._scores[rows] - self._scores[rows].mean(axis=0), 1e-6)
            weights = np.vstack([np.full(rows.size, 1 / rows.size), correlations @ slopes])
            starts = range(0, rows.size, _BATCH)
            return sum(weights[:, at : at + _BATCH] @ shares(rows[at : at + _BATCH]) for at in starts)  # type: ignore[return-value]

        both = np.array(self._threads.map(of, self.halves))
        return both[:, 0].mean(axis=0), both[:, 1:]


def _of_samples(likelihood: OnRandomPoints, samples: Points, posterior: _Posterior, noise: Noise) -> Noise:
    n = samples.offsets.size - 1
    slots = 16 if n <= 2000 else 8  # where one event can set a parameter, its own scatter must be known well
    shares, sizes = _grouped(likelihood, samples, slots)
    mean, moves = posterior.moments(lambda rows: shares(posterior.unit[rows]))
    mean, moves = mean.reshape(n, slots), moves.reshape(2, -1, n, slots)
    # An event's shares add up to 1, which takes one degree of freedom from its groups.
    freed = 1 / np.maximum(1 - (sizes**2).sum(axis=1), 0.5)
    scatter = _scatter(moves * np.sqrt(freed)[:, None])
    halved, quartered = (_on_fewer(mean, moves.mean(axis=0), sizes, slots // parts) for parts in (2, 4))
    with np.errstate(all="ignore"):
        fall = np.clip(np.nan_to_num(quartered / halved - 1, nan=2), _SLOWEST, 2)
    bias = halved / (fall - 1)
    random, evidence = np.random.default_rng(0), noise.evidence.copy()
    signed = ((mean - sizes) * np.sqrt(freed)[:, None]).ravel() * random.choice([-1, 1], mean.size)
    evidence[:_BUCKETS] = np.bincount(random.integers(_BUCKETS, size=mean.size), signed, _BUCKETS)
    evidence[-1] += bias[-1]
    return noise._replace(samples=scatter, bias=bias[:-1], fall=fall[:-1], evidence=evidence)


def _on_fewer(mean: Array, moves: Array, sizes: Array, kept: int) -> Array:
    """How far each mean, and lastly ln Z, moves on average if every event has only so many of its groups."""
    slots = np.arange(sizes.shape[1])
    runs = ((slots[:, None] - slots) % slots.size < kept).astype(float)
    share, size = mean @ runs, sizes @ runs
    weights = (size > 0) / (size > 0).sum(axis=1, keepdims=True)
    # One event's posterior on fewer samples is an exact reweighting. The events' effects are taken to add.
    shifts = np.einsum("qes,es->q", moves @ runs, np.divide(weights, share, out=0 * share, where=share > 1e-9))
    return np.append(shifts, np.sum(weights * np.log(np.maximum(share / np.maximum(size, 1e-9), 0.01))))


def _of_injections(
    likelihood: OnRandomPoints, found: Points, posterior: _Posterior, expected: Array, noise: Noise
) -> Noise:
    shares, (sizes,) = _grouped(likelihood, found, _BUCKETS)
    count, typical, each = found.weights.size, expected.mean(), np.zeros((len(expected), _BUCKETS))

    def detections(rows: Array) -> Array:
        each[rows] = shares(posterior.unit[rows])
        return expected[rows, None] * each[rows]

    moves = posterior.moments(detections)[1]
    # The groups' sizes are fixed, so the noise in the number found, which only the rate feels, is a term of its own.
    whole = moves.sum(axis=2, keepdims=True)
    scatter = _scatter(np.concatenate([moves - whole * sizes, whole / np.sqrt(count)], axis=2))
    seen, evidence = typical * each[np.concatenate(posterior.halves)], noise.evidence.copy()
    evidence[_BUCKETS:-1] = seen.mean(axis=0) - typical * sizes
    evidence[-1] += seen.var(axis=0).sum() / 2  # what the model gains by fitting the noise
    return noise._replace(injections=scatter, evidence=evidence)


def _scatter(moves: Array) -> Array:
    """The product of two independent estimates lacks the floor that their own noise would give to a square."""
    return np.sqrt(np.maximum((moves[0] * moves[1]).reshape(moves.shape[1], -1).sum(axis=1), 0))


def _grouped(likelihood: OnRandomPoints, points: Points, slots: int) -> tuple[Callable[[Array], Array], Array]:
    """Deals each sum's points into so many groups, the same for every model.

    Gives (from rows of the unit cube to (rows, sums × slots) shares; (sums, slots): the shares of the points).
    """
    counts = np.diff(points.offsets)
    owner, place = np.repeat(np.arange(counts.size), counts), np.arange(counts.sum())
    order = np.argsort(owner + np.random.default_rng(0).random(owner.size) / 2)
    sizes = np.bincount(
        owner * slots + (place - points.offsets[owner]) * slots // counts[owner], None, counts.size * slots
    )
    filled = np.flatnonzero(sizes)
    log_sums = likelihood.log_sums(points.values[order], points.weights[order], np.append(0, np.cumsum(sizes[filled])))

    def shares(unit: Array) -> Array:
        logs = np.full((len(unit), sizes.size), -np.inf)
        logs[:, filled if filled.size < sizes.size else slice(None)] = log_sums(unit)
        logs = logs.reshape(len(unit), -1, slots)
        terms = np.exp(logs - np.maximum(logs.max(axis=2, keepdims=True), -1e300))
        return (terms / np.maximum(terms.sum(axis=2, keepdims=True), 1)).reshape(len(unit), -1)

    return shares, sizes.reshape(-1, slots) / counts[:, None]
