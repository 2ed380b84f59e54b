"""How far the noise of finite samples and injections moves a posterior. docs/reference/populations.md explains it.

A point that has the share p of its sum moves the mean of θ by Cov(θ, p) over the posterior. The points are summed in
random groups first, which is as right on average, and costs no more than a likelihood.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from flexbin.core.threads import Threads
from flexbin.core.validation import Array
from flexbin.data.joint_events import Points
from flexbin.grid.histograms import evenly

_ROWS, _BATCH = 256, 16  # posterior samples in each of two independent estimates, and at a time
_BUCKETS = 256
_UNSEEN = 1.25  # for the heavy weights that no point happens to have: docs/validation/monte-carlo.md


class OnRandomPoints(Protocol):
    """What the Monte Carlo error needs of a likelihood."""

    @property
    def random_points(self) -> tuple[Points | None, Points | None]:
        """The samples and the injections within the bounds. Either is None if it adds no noise."""

    def log_sums(self, values: Array, weights: Array, offsets: Array) -> Callable[[Array], Array]:
        """From n points of the unit cube to (n, groups): ln Σ weight × density between each two `offsets`."""


class Noise(NamedTuple):
    """Each but the last has a number for each quantity, in its posterior standard deviations.

    Attributes:
        samples, injections: the scatter of the mean that each causes.
        bias: of the mean, since the logarithm of a noisy sum is too low.
        evidence: its length is the error of ln Z, and its distance from another model's that of their difference.
    """

    samples: Array
    injections: Array
    bias: Array
    evidence: Array

    @property
    def error(self) -> Array:
        return np.sqrt(self.samples**2 + self.injections**2 + self.bias**2)


def noise_of(likelihood: OnRandomPoints, unit: Array, quantities: Array, expected: Array, threads: Threads) -> Noise:
    """`quantities` is (posterior samples, any), and `expected` has each sample's expected number of detections."""
    if len(unit) < 2:  # nothing was sampled
        unit, quantities, expected = (np.repeat(one, 2, axis=0) for one in (unit, quantities, expected))
    (samples, found), posterior = likelihood.random_points, _Posterior(unit, quantities, threads)
    moved = np.zeros((3, quantities.shape[1]))
    in_evidence, evidence_bias = np.zeros((2, _BUCKETS)), np.zeros(2)
    if samples is not None:
        moved[0], moved[2], in_evidence[0], evidence_bias[0] = _of_samples(likelihood, samples, posterior)
    if found is not None:
        moved[1], in_evidence[1], evidence_bias[1] = _of_injections(likelihood, found, posterior, expected)
    moved *= _UNSEEN
    return Noise(moved[0], moved[1], moved[2], np.append(in_evidence, evidence_bias.sum()))


class _Posterior:
    def __init__(self, unit: Array, quantities: Array, threads: Threads) -> None:
        spreads = np.where(np.ptp(quantities, axis=0) > 0, quantities.std(axis=0), np.inf)
        self.unit, self._scores, self._threads = unit, (quantities - quantities.mean(axis=0)) / spreads, threads
        self.correlations = self._scores.T @ self._scores / len(unit)
        self.halves = [half[evenly(len(half), _ROWS)] for half in np.array_split(np.arange(len(unit)), 2)]

    def moments(self, shares: Callable[[Array], Array]) -> tuple[Array, Array]:
        """(the mean of each share; (2, quantities, shares): its covariances, from each half). `shares` takes rows."""

        def of(rows: Array) -> Any:
            # By regression, so that a chance correlation among so few rows does not pass one's error to another.
            slopes = np.linalg.pinv(self._scores[rows] - self._scores[rows].mean(axis=0), 1e-6)
            weights = np.vstack([np.full(rows.size, 1 / rows.size), self.correlations @ slopes])
            batches = (slice(first, first + _BATCH) for first in range(0, rows.size, _BATCH))
            return sum(weights[:, batch] @ shares(rows[batch]) for batch in batches)

        both = np.array(self._threads.map(of, self.halves))
        return both[:, 0].mean(axis=0), both[:, 1:]


def _of_samples(
    likelihood: OnRandomPoints, samples: Points, posterior: _Posterior
) -> tuple[Array, Array, Array, float]:
    """(each mean's scatter, its bias, ln Z's scatter in buckets, its bias)."""
    n = samples.offsets.size - 1
    slots = 16 if n <= 2000 else 8  # where one event can set a parameter, its own scatter must be known well
    shares, sizes = _grouped(likelihood, samples, slots)
    mean, moves = posterior.moments(lambda rows: shares(posterior.unit[rows]))
    mean, moves = mean.reshape(n, slots), moves.reshape(*moves.shape[:2], n, slots)
    # An event's shares add up to 1, which takes one degree of freedom from its groups.
    freed = np.maximum(1 - (sizes**2).sum(axis=1, keepdims=True), 0.5) ** -0.5
    random = np.random.default_rng(0)
    signed = ((mean - sizes) * freed).ravel() * random.choice([-1, 1], mean.size)
    buckets = np.bincount(random.integers(_BUCKETS, size=mean.size), signed, _BUCKETS)
    bias, evidence_bias = _on_halves(mean, moves.mean(axis=0), sizes)
    # That was measured where the bias has already led the posterior.
    evidence_bias -= bias @ np.linalg.pinv(posterior.correlations, 1e-6) @ bias / 2
    return _scatter(moves * freed), bias, buckets, evidence_bias


def _on_halves(mean: Array, moves: Array, sizes: Array) -> tuple[Array, float]:
    """How far each mean, and ln Z, moves on average with half of the samples. That doubles a bias, and so equals it."""
    slots = np.arange(sizes.shape[1])
    halves = ((slots[:, None] - slots) % slots.size < slots.size / 2).astype(float)
    share, size = mean @ halves, sizes @ halves
    weights = (size > 0) / (size > 0).sum(axis=1, keepdims=True)
    # One event's posterior on fewer samples is an exact reweighting. The events' effects are taken to add.
    shifts = np.einsum("qes,es->q", moves @ halves, np.divide(weights, share, out=0 * share, where=share > 1e-9))
    return shifts, float(np.sum(weights * np.log(np.maximum(share / np.maximum(size, 1e-9), 0.01))))


def _of_injections(
    likelihood: OnRandomPoints, found: Points, posterior: _Posterior, expected: Array
) -> tuple[Array, Array, float]:
    """(each mean's scatter; ln Z's in buckets; its bias, which is what the model gains by fitting the noise)."""
    shares, (sizes,) = _grouped(likelihood, found, _BUCKETS)
    each = np.zeros((len(expected), _BUCKETS))

    def detections(rows: Array) -> Array:
        each[rows] = shares(posterior.unit[rows])
        return expected[rows, None] * each[rows]

    moves = posterior.moments(detections)[1]
    # The groups' sizes are fixed, so the noise in the number found, which only the rate feels, is a term of its own.
    whole = moves.sum(axis=2, keepdims=True)
    scatter = _scatter(np.concatenate([moves - whole * sizes, whole / np.sqrt(found.weights.size)], axis=2))
    excess = expected.mean() * (each[np.concatenate(posterior.halves)] - sizes)
    return scatter, excess.mean(axis=0), excess.var(axis=0).sum() / 2


def _scatter(moves: Array) -> Array:
    """The product of two independent estimates lacks the floor that their own noise would give to a square."""
    return np.sqrt(np.maximum(np.sum(moves[0] * moves[1], axis=tuple(range(1, moves.ndim - 1))), 0))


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
        logs: Array = np.full((len(unit), sizes.size), -np.inf)
        logs[:, filled if filled.size < sizes.size else slice(None)] = log_sums(unit)
        logs = logs.reshape(len(unit), -1, slots)
        terms = np.exp(logs - np.maximum(logs.max(axis=2, keepdims=True), -1e300))
        return (terms / np.maximum(terms.sum(axis=2, keepdims=True), 1)).reshape(len(unit), -1)

    return shares, sizes.reshape(-1, slots) / counts[:, None]
