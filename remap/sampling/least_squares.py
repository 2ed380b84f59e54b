"""The parameters nearest to each draw in Hellinger distance, by Levenberg–Marquardt on many draws at once.

The work is done in z, the normal scores of the unit cube, where the prior is a standard normal. A draw minimises
w Σ (√P − √Q)² plus its squared distance from an anchor of its own, drawn from the prior. w is in proportion to the
number of events. Where the first term says nothing of a parameter, the anchor makes the minimisers follow the prior.
They would otherwise heap up on its limits.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from flexbin.core.validation import Array
from flexbin.shared.grid import evenly

_REACH = 7.5  # of z: beyond it the unit cube has no digits left
_POOL = 128  # prior points per parameter
_PILOTS, _PILOT_STARTS = 12, 3
_SWAPS = 3  # other values that each parameter tries in turn
_DAMPINGS = np.array([0.05, 1.0, 20.0])  # tried together, as multiples of the last that worked
_NUDGE = 2e-3  # the change in √P that a finite difference aims at
# Measured in z, the distance from an anchor is right for a normal prior, but drives a flat one's samples off its ends.
# There these weights, of the distances in the unit cube and in z, best reproduce a cut normal posterior.
_IN_CUBE, _IN_Z = 8.0, 0.05


@dataclass(frozen=True, eq=False)
class Distances:
    """`roots` gives √P, (points, bins), for points of the unit cube; NaN where the model has no mass.

    Further columns, with a target of zero, may hold penalties.

    `targets` has √Q and `anchors` their z, one row for each draw. `weight` is w. `even` marks the flat priors.
    """

    roots: Callable[[Array], Array]
    targets: Array
    anchors: Array
    weight: float
    even: Array

    def placed(self, z: Array) -> Array:
        """The coordinates in which the distance from an anchor is Euclidean: two sets, end to end."""
        return np.concatenate([np.where(self.even, _IN_Z**0.5, 1) * z, _IN_CUBE**0.5 * self.even * ndtr(z)], axis=-1)

    def tether(self, z: Array, rows: Array) -> tuple[Array, Array]:
        """Half the gradient of the anchor's term, and half its Gauss–Newton curvature. Each is (rows, parameters)."""
        slopes = (self.placed(z + 1e-5) - self.placed(z - 1e-5)) / 2e-5
        pulls = slopes * (self.placed(z) - self.placed(self.anchors[rows]))
        return pulls.reshape(len(z), 2, -1).sum(axis=1), (slopes**2).reshape(len(z), 2, -1).sum(axis=1)

    def at(self, z: Array) -> Array:
        """√P, with the leading shape of z."""
        return self.roots(ndtr(z.reshape(-1, z.shape[-1]))).reshape(*z.shape[:-1], -1)

    def cost(self, z: Array, roots: Array, rows: Array) -> Array:
        """(rows, trials), for z and √P of that leading shape."""
        misses = roots - self.targets[rows, None]
        squares = np.einsum("ntb,ntb->nt", misses, misses).astype(float)
        away = self.placed(z) - self.placed(self.anchors[rows, None])
        return np.nan_to_num(self.weight * squares + (away**2).sum(axis=2), nan=np.inf)


def descend(problem: Distances, start: Array, rows: Array, iterations: int = 60) -> tuple[Array, Array, Array]:
    """(z, cost, still falling) of the local minimum for each row, from its `start`."""
    z, unit = start.copy(), np.eye(start.shape[1])
    roots = problem.at(z)
    cost = problem.cost(z[:, None], roots[:, None], rows)[:, 0]
    damping, nudge, active = np.full(len(z), 0.01), np.full(z.shape, 1e-3), np.flatnonzero(np.isfinite(cost))
    for _ in range(iterations):
        if active.size == 0:
            break
        here, step = z[active], nudge[active]
        changes = problem.at(here[:, None] + step[:, :, None] * unit)
        changes -= roots[active, None]
        products = np.nan_to_num(changes @ changes.transpose(0, 2, 1)).astype(float)
        pulls = np.nan_to_num(np.einsum("nkb,nb->nk", changes, roots[active] - problem.targets[rows[active]]))
        tension, stiffness = problem.tether(here, rows[active])
        curvature = problem.weight * products / step[:, :, None] / step[:, None, :] + stiffness[:, None] * unit
        slope = problem.weight * pulls / step + tension
        sizes = np.sqrt(np.einsum("nkk->nk", products))
        nudge[active] = np.clip(step * _NUDGE / np.maximum(sizes, 1e-30), 1e-9, 0.03)

        tried = damping[active, None] * _DAMPINGS
        damped = curvature[:, None] * (1 + tried[..., None, None] * unit)
        moves = np.linalg.solve(damped, -slope[:, None, :, None])[..., 0]
        trials = np.clip(
            here[:, None] + moves / np.maximum(np.abs(moves).max(axis=2, keepdims=True), 1), -_REACH, _REACH
        )
        trial_roots = problem.at(trials)
        costs = problem.cost(trials, trial_roots, rows[active])
        best = np.arange(active.size), costs.argmin(axis=1)
        gain = cost[active] - costs[best]
        won = active[gain > 0]
        z[won], roots[won], cost[won] = (array[best][gain > 0] for array in (trials, trial_roots, costs))
        damping[active] = np.where(gain > 0, np.maximum(tried[best], 1e-6), 400 * damping[active])
        promised = -np.einsum("nk,nk->n", slope, moves[:, 0])
        least = 0.02 + 1e-6 * cost[active]
        active = active[(gain > least) | ((gain <= 0) & (promised > least) & (damping[active] < 100))]
    return z, cost, np.isin(np.arange(len(z)), active)


class Library:
    """Local minima of a few draws, found from many starts. Draws resemble each other, so all the rest start here.

    `best` has each pilot draw's lowest, and is empty if the model has no mass anywhere in its priors.
    """

    def __init__(self, problem: Distances, seed: int) -> None:
        self.problem, self.seed, size = problem, seed, problem.anchors.shape[1]
        rng = np.random.default_rng([seed, 7])
        self._stock(rng.normal(size=(_POOL * size, size)))
        self.best = self.z[:0]
        pilots = evenly(len(problem.targets), _PILOTS)
        for count, choices in (_PILOT_STARTS, 4 * size), (2, 2):
            if len(self.z) == 0:
                return
            ranked = self._ranked(pilots)
            chosen = np.column_stack([ranked[:, 0], rng.permuted(ranked[:, 1:choices], axis=1)[:, : count - 1]])
            z, cost, _ = descend(problem, self.z[chosen.ravel()], np.repeat(pilots, chosen.shape[1]), 30)
            self.best = z[chosen.shape[1] * np.arange(len(pilots)) + cost.reshape(len(pilots), -1).argmin(axis=1)]
            self._stock(z if count == _PILOT_STARTS else np.vstack([self.z, z]))

    def minimise(self, rows: Array) -> tuple[Array, Array, Array]:
        """As `descend`. The result depends on the seed and on `rows` alone."""
        problem, rng = self.problem, np.random.default_rng([self.seed, 8, rows[0]])
        z, cost, falling = descend(problem, self.z[self._ranked(rows)[:, 0]], rows)
        # A cut-off or a faint peak has many shallow minima, so each parameter alone tries some other values.
        size = z.shape[1]
        others = self.best[rng.integers(len(self.best), size=(len(rows), _SWAPS))]
        others[:, 0] = problem.anchors[rows]
        trials = np.where(np.eye(size, dtype=bool), others[:, :, None], z[:, None, None]).reshape(len(rows), -1, size)
        costs = problem.cost(trials, problem.at(trials), rows)
        again = np.flatnonzero(costs.min(axis=1) < cost - 0.02)
        if again.size:
            z[again], cost[again], falling[again] = descend(problem, trials[again, costs[again].argmin(1)], rows[again])
        return z, cost, falling

    def _stock(self, z: Array) -> None:
        roots = np.concatenate([self.problem.at(part) for part in np.array_split(z, -(-len(z) // _POOL))])
        usable = np.isfinite(roots.sum(axis=1))
        self.z, self._roots = z[usable], roots[usable]

    def _ranked(self, rows: Array) -> Array:
        problem = self.problem
        closeness = np.einsum("nb,mb->nm", problem.targets[rows], self._roots) - (self._roots**2).sum(axis=1) / 2
        closeness = problem.weight * closeness.astype(float)
        placed = problem.placed(self.z)
        closeness += problem.placed(problem.anchors[rows]) @ placed.T - (placed**2).sum(axis=1) / 2
        return np.argsort(-closeness, axis=1, kind="stable")


def unanchored(problem: Distances, z: Array, rows: Array) -> Array:
    """Where these minima go when the priors are limits only."""
    return descend(replace(problem, weight=problem.weight * 1e4), z, rows, 12)[0]
