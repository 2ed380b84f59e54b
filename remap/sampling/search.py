"""One global maximum per draw.

Draws of one reconstruction resemble each other, so a thorough search on a few gives a library of local
maxima from which all the others start. Each then tries random jumps, for maxima of its own.
"""

import numpy as np

from flexbin.core.validation import Array
from flexbin.shared.grid import evenly
from remap.sampling.maximise import Problem, climb

_POOL = 256  # prior points per parameter
_PILOTS = 6
_PILOT_STARTS = 2  # per parameter
_SCOUTING = 6  # iterations that a start gets to show promise
_FINISHING = 100


class Search:
    """`best` holds the best point found for each of the few draws."""

    def __init__(self, problem: Problem, rows: Array, seed: int) -> None:
        self.problem, self.seed, self.d = problem, seed, len(problem.space)
        rng = np.random.default_rng([seed, 7])
        self.library = rng.random((max(_POOL * self.d, 1), self.d))
        self.library_p = np.concatenate([problem.shares(part) for part in np.array_split(self.library, self.d + 1)])
        self.best = self.library[: 0 if self.d else 1]
        if self.d:
            pilots = rows[evenly(len(rows), _PILOTS)]
            starts = _PILOT_STARTS * self.d
            ranked = np.argsort(-problem.objective.rank(self.library_p, pilots), axis=1)[:, : 4 * starts]
            chosen = self.library[rng.permuted(ranked, axis=1)[:, :starts]]
            chosen[:, 0] = self.library[ranked[:, 0]]
            found, values, _ = self._from(chosen.reshape(-1, self.d), np.repeat(pilots, starts), 30)
            if np.isfinite(values).any():
                winners = starts * np.arange(len(pilots)) + values.reshape(-1, starts).argmax(axis=1)
                self.best = found[winners[np.isfinite(values[winners])], : self.d]
                self.library = found[np.isfinite(values), : self.d]
                self.library_p = problem.shares(self.library)

    def maximise(self, rows: Array) -> tuple[Array, Array, Array]:
        """(points, values, still rising). The result depends on the seed and on `rows` alone."""
        rng = np.random.default_rng([self.seed, 8, rows[0]])
        ranked = np.argsort(-self.problem.objective.rank(self.library_p, rows), axis=1)
        places = np.unique((np.array([0, 0.15, 0.4]) * ranked.shape[1]).astype(int))
        best = self._best_of(self.library[ranked[:, places]], rows)
        for _ in range(self.d // 3):
            starts = np.repeat(best[0][:, None, : self.d], self.d, axis=1)
            redrawn = np.eye(self.d, dtype=bool) | (rng.random(starts.shape) < 1 / self.d)
            found = self._best_of(np.where(redrawn, rng.random(starts.shape), starts), rows, best)
            better = found[1] > best[1]
            for kept, new in zip(best, found, strict=True):
                kept[better] = new[better]
        return best

    def _best_of(self, starts: Array, rows: Array, known: tuple | None = None) -> tuple[Array, Array, Array]:
        """Scout from (draws, starts, d), and finish the most promising start of each draw."""
        n, m = starts.shape[:2]
        unit, values, _ = self._from(starts.reshape(n * m, self.d), np.repeat(rows, m), _SCOUTING)
        unit, values = unit.reshape(n, m, -1), values.reshape(n, m)
        if known is not None:  # a start that has rolled back to the known maximum teaches nothing
            returned = (np.abs(unit - known[0][:, None]).max(axis=2) < 0.03) & (values < known[1][:, None])
            values = np.where(returned, -np.inf, values)
        return climb(self.problem, unit[np.arange(n), values.argmax(axis=1)], rows, _FINISHING)

    def _from(self, points: Array, rows: Array, iterations: int) -> tuple[Array, Array, Array]:
        extra = self.problem.objective.start(self.problem.shares(points), rows)
        return climb(self.problem, np.hstack([points, extra]), rows, iterations)
