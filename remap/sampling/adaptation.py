"""A proposal that learns a posterior from its own weighted draws, in coordinates where the prior is a unit normal."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from flexbin.core.validation import Array
from remap.integration.adaptive import log_sum
from remap.integration.clusters import effective_count, resampled, tempered
from remap.sampling.annealing import LogLikelihood
from remap.sampling.blocks import Blocks
from remap.sampling.cube import log_prior
from remap.sampling.modes import Mode, Scouts, lost_part, other_modes

_REMEMBERED = 6  # batches, from which the next proposal is fitted
# The likelihood's power rises from a half, so that a broad, faint part of the posterior is not lost on the way. A
# quarter of the draws stay at the soft power for good.
_FIRST_POWER, _RISE, _SOFT_POWER, _SOFT_SHARE = 0.5, 0.25, 0.65, 0.25


class Sampler(Protocol):
    def sample(self, count: int, random: np.random.RandomState) -> Array: ...

    def log_density(self, z: Array) -> Array: ...


class Either:
    """A mixture of proposals."""

    def __init__(self, parts: list[Sampler], shares: Any) -> None:
        self._parts, self._shares = parts, np.array(shares) / np.sum(shares)

    def sample(self, count: int, random: np.random.RandomState) -> Array:
        sizes = random.multinomial(count, self._shares)
        return random.permutation(np.vstack([one.sample(n, random) for one, n in zip(self._parts, sizes, strict=True)]))

    def log_density(self, z: Array) -> Array:
        return log_sum(np.array([one.log_density(z) for one in self._parts]) + np.log(self._shares)[:, None], axis=0)


@dataclass(eq=False)
class Batch:
    """Draws from one proposal."""

    proposal: Sampler
    z: Array
    log_like: Array
    _densities: dict[Sampler, Array] = field(default_factory=dict)

    def log_weights(self, among: "list[Batch] | None" = None) -> Array:
        """Against its own proposal, or against the mean of those of several batches."""
        among = among or [self]
        for other in among:
            if other.proposal not in self._densities:
                self._densities[other.proposal] = other.proposal.log_density(self.z)
        sizes = np.array([len(other.z) for other in among])
        each = np.array([self._densities[other.proposal] for other in among]) + np.log(sizes / sizes.sum())[:, None]
        return self.log_like + log_prior(self.z) - log_sum(each, axis=0)


class Adaptation:
    """Each mode that is known has a proposal of its own."""

    def __init__(self, log_like: LogLikelihood, start: Sampler, random: np.random.RandomState) -> None:
        self._log_like, self._random = log_like, random
        self.modes, self._shares = [start], np.ones(1)
        self._power = _FIRST_POWER
        self.batches: list[Batch] = []

    def draw(self, count: int) -> None:
        proposal = Either(list(self.modes), self._shares)
        z = proposal.sample(count, self._random)
        self.batches.append(Batch(proposal, z, self._log_like(z)))

    def refit(self) -> None:
        z, log_like, weights = self._pool()
        d, nearest = z.shape[1], self._nearest(z)
        masses = np.full(len(self.modes), -np.inf)
        for m in np.unique(nearest[weights > -np.inf]):
            own = np.flatnonzero((nearest == m) & (weights > -np.inf))
            masses[m], powers = log_sum(weights[own]), dict.fromkeys([self._power, min(self._power, _SOFT_POWER)])
            fits = [self._fit(z[own], weights[own] + (power - 1) * log_like[own]) for power in powers]
            if None not in fits:
                self.modes[m] = Either(fits, [1 - _SOFT_SHARE, _SOFT_SHARE][: len(fits)])
        self._shares = np.exp((masses - max(log_sum(masses), -1e300)) / 2) + 0.03  # a faint one must learn too
        usable = weights > -np.inf
        eased = weights[usable] + (self._power - 1) * log_like[usable]
        if usable.any() and effective_count(np.minimum(eased, log_sum(eased) - np.log(len(z)) / 2)) > 25 * (d + 1):
            self._power = min(self._power + _RISE, 1)

    def _fit(self, z: Array, weights: Array) -> Any:
        """Where a few weights dominate they are evened out, so that it moves by steps that it can learn. Or None."""
        d = z.shape[1]
        least = min(12 * (d + 1), len(z) / 4)
        evened = tempered(np.minimum(weights, np.sort(weights)[-max(int(least * 0.15), 1)]), least)
        if (count := effective_count(evened)) <= 2 * (d + 1):
            return None
        chosen = self._random.permutation(resampled(evened, int(np.clip(3 * count, 256, 4000))))
        return Blocks(z[chosen], count)

    def add_modes(self, scouts: Scouts, starts: Scouts | None = None) -> bool:
        """Whether the scouts have found any that the proposal lacks, or it has lost one that it `starts` from."""
        z, log_like, weights = self._pool()
        chosen = resampled(weights, 64)
        known = Mode(z[chosen], log_like[chosen], float(log_sum(weights) - np.log(len(z))))
        fitted = Either(self.modes, self._shares)
        found = other_modes(self._log_like, scouts, known, fitted, self._random)
        if starts is not None:
            found += lost_part(self._log_like, starts, known, fitted, self._random)
        if found:
            self.modes += [Blocks(self._random.permutation(mode.z), len(mode.z) / 3) for mode in found]
            self._shares = np.ones(len(self.modes))
        return bool(found)

    def rivals(self, z: Array, weights: Array) -> int:
        """How many modes have about as much of these draws' weight as the heaviest."""
        masses = np.bincount(self._nearest(z[resampled(weights, 512)]))
        return int(np.sum(masses > masses.max() / 3))

    def _nearest(self, z: Array) -> Array:
        if len(self.modes) == 1:
            return np.zeros(len(z), dtype=int)
        return np.argmax([mode.log_density(z) for mode in self.modes], axis=0)

    def _pool(self) -> tuple[Array, Array, Array]:
        recent = self.batches[-_REMEMBERED:]
        parts = [(batch.z, batch.log_like, batch.log_weights(recent)) for batch in recent]
        z, log_like, weights = map(np.concatenate, zip(*parts, strict=True))
        return z, log_like, weights
