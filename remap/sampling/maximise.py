"""Many bounded maximisations at once, by damped Fisher scoring (Levenberg–Marquardt)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexbin.core.validation import Array
from remap.likelihoods.objectives import Objective
from remap.priors.space import Space

EDGE = 1e-9  # keeps unbounded priors finite
_STEP = 1e-7
_SETTLED = 1e-3  # a gain in the objective that is not worth another iteration


@dataclass(frozen=True, eq=False)
class Problem:
    """`shares` maps (n, len(space)) unit-cube points to the model's detected share in each bin."""

    shares: Callable[[Array], Array]
    objective: Objective
    space: Space

    def value(self, unit: Array, rows: Array) -> tuple[Array, Array]:
        """(objective plus log prior, the model's shares)."""
        p, d = self.shares(unit), len(self.space)
        value = self.objective.value(self.objective.expected(p, unit[:, d:], rows), rows)
        if not self.space.flat:
            value += self.space.log_densities(unit).sum(axis=1)
        return np.where(p.any(axis=1) & (value < np.inf), value, -np.inf), p

    def curvature(self, unit: Array, p: Array, rows: Array) -> tuple[Array, Array]:
        """(gradient, Fisher matrix) in the unit cube."""
        (n, ndim), d = unit.shape, len(self.space)
        steps, room = np.where(unit > 0.5, -_STEP, _STEP), np.minimum(unit, 1 - unit)
        # The tail of an unbounded prior is squeezed against the side of the cube.
        alone: dict[int, Any] = {
            i: prior for i, prior in enumerate(self.space.free.values()) if i not in self.space.dependent
        }
        squeezed = [i for i, prior in alone.items() if np.isinf(prior.support()).any()]
        steps[:, squeezed] *= np.minimum(room[:, squeezed] * 1e4, 1)
        steps[:, squeezed] = (unit + steps)[:, squeezed] - unit[:, squeezed]
        moved = (unit[None] + np.eye(ndim)[:, None, :] * steps).reshape(-1, ndim)
        moved_p = np.concatenate([self.shares(moved[: d * n]), *[p] * (ndim - d)]) if d else p
        a = self.objective.expected(p, unit[:, d:], rows)
        moved_a = self.objective.expected(moved_p, moved[:, d:], np.tile(rows, ndim)).reshape(ndim, n, -1)
        jacobian = ((moved_a - a) / steps.T[..., None]).transpose(1, 0, 2)
        slope, diagonal, constant = self.objective.slopes(a, rows)
        gradient, total = np.einsum("ndk,nk->nd", jacobian, slope), jacobian.sum(axis=2)
        fisher = (jacobian * diagonal[:, None]) @ jacobian.transpose(0, 2, 1)
        fisher -= constant[:, None, None] * total[:, :, None] * total[:, None]
        if not self.space.flat:
            for i, prior in alone.items():
                rise, bend = _prior_slopes(prior, unit[:, i], np.minimum(room[:, i] / 100, 1e-4))
                gradient[:, i] += rise
                fisher[:, i, i] += bend
            if tied := self.space.dependent:
                here, there = (self.space.log_densities(u)[:, tied].sum(axis=1) for u in (unit, moved))
                gradient += (there.reshape(ndim, n) - here).T / steps
        return np.nan_to_num(gradient, posinf=0, neginf=0), np.nan_to_num(fisher, posinf=0, neginf=0)


def _prior_slopes(prior: Any, unit: Array, h: Array) -> tuple[Array, Array]:
    """The log prior's gradient and curvature. Like the Fisher matrix, the latter ignores the map's own bend."""
    values = prior.ppf(unit + np.array([[-1], [0], [1]]) * h)
    logs = prior.logpdf(values)
    before, after = np.diff(logs, axis=0) / np.diff(values, axis=0)
    return (logs[2] - logs[0]) / (2 * h), np.maximum(before - after, 0) * (values[2] - values[0]) / (2 * h**2)


def climb(problem: Problem, unit: Array, rows: Array, iterations: int) -> tuple[Array, Array, Array]:
    """From each start, (the point reached, its value, whether it was still rising)."""
    unit = np.clip(unit, EDGE, 1 - EDGE)
    values, p = problem.value(unit, rows)
    damping, idle = np.full(len(unit), 0.03), np.zeros(len(unit), dtype=int)
    active = np.flatnonzero(np.isfinite(values) & (unit.shape[1] > 0))
    for _ in range(iterations):
        if active.size == 0:
            break
        here, before = unit[active], values[active]
        with np.errstate(all="ignore"):
            gradient, fisher = problem.curvature(here, p[active], rows[active])
        trying = np.arange(active.size)
        for _ in range(5):
            who = active[trying]
            new = _step(here[trying], gradient[trying], fisher[trying], damping[who])
            new_values, new_p = problem.value(new, rows[who])
            better = new_values > values[who]
            unit[who[better]], values[who[better]], p[who[better]] = (
                new[better],
                new_values[better],
                new_p[better],
            )
            damping[who] = np.clip(damping[who] * np.where(better, 0.2, 8), 1e-7, 1e6)
            trying = trying[~better]
            if trying.size == 0:
                break
        idle[active] = np.where(values[active] - before < _SETTLED, idle[active] + 1, 0)
        active = active[idle[active] < 2]
    return unit, values, np.isin(np.arange(len(unit)), active)


def _step(unit: Array, gradient: Array, fisher: Array, damping: Array) -> Array:
    free = ~(((unit <= EDGE) & (gradient < 0)) | ((unit >= 1 - EDGE) & (gradient > 0)))
    # The constant keeps steps finite along directions that the data do not constrain.
    diagonal = np.abs(np.einsum("nii->ni", fisher))
    scale = free / np.sqrt(diagonal + 30)
    matrix = fisher * scale[:, :, None] * scale[:, None] + damping[:, None, None] * np.eye(unit.shape[1])
    step = scale * np.linalg.solve(matrix, (gradient * scale)[..., None])[..., 0]
    return np.clip(unit + np.nan_to_num(step), EDGE, 1 - EDGE)
