"""Eryn, set up to run our compiled sweeps. No other module imports it.

Eryn holds the ensemble's state, calls the move and exchanges walkers between temperatures. Its own
likelihood path is never entered: that fails on NumPy 2.4, skips a walker without leaves, and turns −inf
into NaN. Every walker of ours has at least one leaf.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from flexbin.core.lazy import postponing
from flexbin.core.threads import Threads
from flexbin.core.validation import Array
from flexbin.inference.target import Target

# Eryn's plots, which we never use, take a third of a short fit's time to import, and change matplotlib's settings.
with postponing("eryn.utils.plot", "PlotContainer"), postponing("scipy.stats", "loguniform"), warnings.catch_warnings():
    warnings.simplefilter("ignore")
    from eryn.ensemble import EnsembleSampler
    from eryn.moves import Move, TemperatureControl
    from eryn.prior import uniform_dist
    from eryn.state import State

_BRANCH = "leaves"
_COOLING = 0.75  # the ratio of neighbouring inverse temperatures
_WORTH_A_THREAD = 4000  # proposals per sweep; fewer finish before a thread wakes


class _Ladder(TemperatureControl):
    """Swaps with the sampler's own generator, where Eryn would draw on NumPy's global one.

    A walker swaps only within its own column, so the columns are independent chains, as R-hat assumes.
    """

    def __init__(self, walkers: int, betas: Array, random: np.random.RandomState) -> None:
        super().__init__(1, walkers, betas=betas, adaptive=False)
        self.random = random

    def temperature_swaps(self, x: Any, posterior: Array, logl: Array, logp: Array, **rest: Any) -> tuple:
        self.swaps_accepted = np.zeros(self.ntemps - 1)
        for hot in range(self.ntemps - 1, 0, -1):
            gap = self.betas[hot - 1] - self.betas[hot]
            odds = gap * (logl[hot] - logl[hot - 1])
            columns = np.flatnonzero(odds > -self.random.exponential(size=self.nwalkers))
            self.swaps_accepted[hot - 1] = columns.size
            self.do_swaps_indexing(hot, columns, columns, gap, x, posterior, logl, logp, **rest)
        return x, posterior, logl, logp, rest["inds"], rest["blobs"], rest["supps"], rest["branch_supps"]


class _Sweep(Move):
    """`steps` compiled reversible-jump proposals for every walker, then the temperature swaps."""

    def __init__(self, target: Target, threads: Threads) -> None:
        super().__init__()
        self.target, self.threads, self.steps = target, threads, 0

    def propose(self, model: Any, state: State) -> tuple[State, Array]:
        branch = state.branches[_BRANCH]
        shape = state.log_like.shape
        leaves = branch.coords.reshape(-1, *branch.coords.shape[2:])
        n_leaves, log_like = branch.nleaves.ravel(), np.empty(leaves.shape[0])
        betas = np.repeat(self.temperature_control.betas, shape[1])
        seeds = model.random.randint(2**63, size=n_leaves.size, dtype=np.uint64)

        def advance(start: int, stop: int) -> None:
            own = slice(start, stop)
            self.target.sweep(leaves[own], n_leaves[own], log_like[own], betas[own], seeds[own], self.steps)

        if self.steps * self.target.cost * n_leaves.size > _WORTH_A_THREAD:
            self.threads.share(advance, n_leaves.size)
        else:
            advance(0, n_leaves.size)
        moved = log_like.reshape(shape) != state.log_like
        self.accepted += moved
        self.num_proposals += 1
        state = _state(self.target, leaves.reshape(branch.shape), n_leaves.reshape(shape), log_like.reshape(shape))
        return self.temperature_control.temper_comps(state), moved


def _state(target: Target, leaves: Array, n_leaves: Array, log_like: Array) -> State:
    log_prior = target.log_prior(leaves, n_leaves)
    active = np.arange(leaves.shape[2]) < n_leaves[..., None]
    return State({_BRANCH: leaves}, inds={_BRANCH: active}, log_like=log_like, log_prior=log_prior)


def _unused_likelihood(*_: Any) -> float:
    raise AssertionError("the sweep keeps log_like up to date, so Eryn has no cause to evaluate it")


class Ensemble:
    """Tempered walkers. `leaves` is (temperatures, walkers, max_leaves, ndim); `n_leaves` has the first two."""

    def __init__(self, target: Target, leaves: Array, n_leaves: Array, threads: Threads) -> None:
        temperatures, walkers, max_leaves, ndim = leaves.shape
        betas = _COOLING ** np.arange(temperatures)
        self._move = _Sweep(target, threads)
        self._sampler = EnsembleSampler(
            walkers,
            {_BRANCH: ndim},
            _unused_likelihood,
            {_BRANCH: {column: uniform_dist(*ends) for column, ends in enumerate(target.ranges)}},
            tempering_kwargs={"betas": betas},
            branch_names=[_BRANCH],
            nleaves_max={_BRANCH: max_leaves},
            moves=self._move,
        )
        self.random: np.random.RandomState = self._sampler.get_model().random
        self._sampler.temperature_control = _Ladder(walkers, betas, self.random)
        self._move.temperature_control = self._sampler.temperature_control
        self._state = _state(target, leaves, n_leaves, np.zeros(n_leaves.shape))  # the first sweep fills log_like

    def run(self, iterations: int, steps: int) -> Iterator[tuple[Array, Array, Array]]:
        """After each iteration, yield the cold walkers' (n_leaves, leaves laid end to end, log_like)."""
        self._move.steps = steps
        states = self._sampler.sample(self._state, iterations=iterations, store=False)
        for self._state in states:
            branch = self._state.branches[_BRANCH]
            yield branch.inds[0].sum(axis=1), branch.coords[0][branch.inds[0]], self._state.log_like[0].copy()

    def walkers(self) -> tuple[Array, Array]:
        branch = self._state.branches[_BRANCH]
        return branch.coords, branch.nleaves
