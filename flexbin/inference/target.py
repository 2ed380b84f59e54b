"""What the sampler needs to know of a posterior, and what `fit` needs to know of a prior."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from flexbin.core.threads import Threads
from flexbin.core.validation import Array

Draws = TypeVar("Draws")


class Target(ABC, Generic[Draws]):
    """A posterior over walkers. A walker is an array (max leaves, `ndim`), of which the first `n_leaves` rows count.

    The walker is the whole state, so that temperatures can swap it and a checkpoint can hold it.

    Attributes:
        ndim: the numbers in a leaf.
        cost: of one proposal, in units of one for exact values under the independent prior.
        first_spacing: proposals per walker between draws, in the first round.
        growth: what each further round multiplies that by.
        walkers: how many independent chains to run.
        ess: the effective draws that convergence needs, unless few draws are asked for.
        least_effort: proposals that the default limit allows, however dear they are.
        ranges: (low, high) of each of a leaf's numbers. Eryn asks for them, but never draws from them.
    """

    ndim: int
    cost: float
    first_spacing: int
    ranges: Sequence[tuple[float, float]]
    growth = 2.0
    walkers = 8
    ess = 1000
    least_effort = 0

    @abstractmethod
    def start(self, walkers: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """(leaves, n_leaves) of scattered walkers: (walkers, max leaves, ndim), and int64 counts of at least 1."""

    def tune(self, leaves: Array, n_leaves: Array, rng: np.random.Generator, threads: Threads) -> None:
        """Learn from a pilot run of the first walkers, which it may advance. A resumed run repeats it."""

    @abstractmethod
    def sweep(self, leaves: Array, n_leaves: Array, log_like: Array, betas: Array, seeds: Array, steps: int) -> None:
        """Advance each walker by `steps` proposals, in place, and write its untempered `log_like`.

        Threads call this at once on different walkers, each with its inverse temperature and its uint64 seed.
        """

    @abstractmethod
    def log_prior(self, leaves: Array, n_leaves: Array) -> Array:
        """For Eryn's state, in the shape of `n_leaves`: (temperatures, walkers). Swaps do not depend on it."""

    @abstractmethod
    def complete(self, n_leaves: Array, leaves: Array, log_like: Array, rng: np.random.Generator) -> Draws:
        """The draws of a chain, whose `leaves` are laid end to end: (Σ n_leaves, ndim)."""

    @abstractmethod
    def watched(self, draws: Draws) -> dict[str, Array]:
        """The quantities that convergence is judged by, each with one value per draw."""

    def records(self) -> dict[str, Any]:
        """More for the fit's diagnostics, as JSON-ready data."""
        return {}


@dataclass(frozen=True, eq=False)
class Setup(Generic[Draws]):
    """A prior, made ready for some events.

    Attributes:
        settings: the prior's own, with the defaults filled in. They are stored, and identify a checkpoint.
        warnings: the prior's own reasons to doubt the finished draws.
    """

    target: Target[Draws]
    settings: dict[str, Any]
    warnings: Callable[[Draws], list[str]]
