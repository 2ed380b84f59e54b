"""What the unweighted and Poisson remaps share: binning, the run over draws, and the flags."""

from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np

from flexbin.core.progress import progress_bar
from flexbin.core.validation import MAX_DRAWS, Array, whole
from flexbin.shared.grid import evenly
from flexbin.shared.results import histograms_of
from remap.integration.grid import Cells, normalised
from remap.likelihoods.objectives import Objective
from remap.methods.job import Job, Outcome
from remap.methods.warnings import few_bins
from remap.sampling.annealing import NoSupportError
from remap.sampling.maximise import Problem, climb
from remap.sampling.search import Search
from remap.sources.common_grid import CommonGrid, common_grid

OK, DIVERGED, UNSETTLED, FAILED, REJECTED = "ok", "diverged", "unsettled", "failed", "below threshold"
_BATCH = 50
_BLOCK = 2**16  # cells evaluated at a time, to stay in the processor's cache
_PILOTS = 6  # draws whose best fits show what the cells must resolve
_REFINEMENTS = 3

ObjectiveOf = Callable[[Array, Array], Objective]  # of the draws' (masses, usable)


class PerDraw:
    """The draws on their common grid. `masses` and `usable` hold only the draws that could be binned."""

    def __init__(self, job: Job, draws: int, bins: int | None, interpolate: bool, population: str, p_det: Any) -> None:
        self.job, self.draws = job, job.source.draws(population, interpolate)
        self.indices = evenly(len(self.draws), whole("draws", draws, 1, MAX_DRAWS))
        self._population, self._p_det = population, p_det
        self._doubts, self._resolved = _idle_options(job, interpolate, population, p_det), True
        self._use(common_grid(self.draws, bins))
        masses, usable = self.grid.bin_draws(self.draws, self.indices)
        self.binned = usable.sum(axis=1) >= 2
        self.masses, self.usable = masses[self.binned], usable[self.binned]
        job.settings |= {"draws": len(self.indices), "bins": self.grid.starts.size}
        job.begin(self.grid.cells, self.masses, self.selection)

    def _use(self, grid: CommonGrid) -> None:
        self.grid, self.selection = grid, self.job.source.selection(grid.cells, self._population, self._p_det)

    def _refined(self, grid: CommonGrid, unit: Array, strictness: int = 1) -> CommonGrid:
        """`grid`, with cells that resolve the model at these points, both intrinsic and as detected."""

        def masses_of(cells: Cells) -> Array:
            masses = self.job.masses(cells, unit)
            if (self.selection == 1).all():
                return masses
            return np.vstack([masses, masses * self.job.source.selection(cells, self._population, self._p_det)])

        return grid.refined(masses_of, strictness) if len(unit) else grid

    def _search(self, objective: Objective, rows: Array) -> Search:
        """A search on cells that resolve the best fits of a few draws."""
        for left in reversed(range(_REFINEMENTS + 1)):
            search = Search(Problem(self.shares, objective, self.job.space), rows, self.job.seed)
            grid = self._refined(self.grid, search.best) if left else self.grid
            if grid is self.grid:
                break
            self._use(grid)
        return search

    def _check_cells(self, objective_of: ObjectiveOf, unit: Array, found: Array) -> None:
        """Fit a few draws again on finer cells, and object if they move by much of the posterior's width."""
        rows = found[evenly(len(found), _PILOTS + 1)]
        indices, space, d = self.indices[self.binned][rows], self.job.space, len(self.job.space)
        grid = self._refined(self.grid.refined_for(self.draws, indices, 3), unit[rows], 3)
        if grid is self.grid:
            return
        finer, masses = copy(self), self.masses.copy()
        finer._use(grid)
        masses[rows] = grid.bin_draws(self.draws, indices)[0]
        objective, before = objective_of(masses, self.usable & (masses > 0)), finer.shares(unit[rows])
        start = np.hstack([unit[rows, :d], objective.start(before, rows)])
        moved = climb(Problem(finer.shares, objective, space), start, rows, 20)[0]
        # A shift that hardly changes the model is immaterial, however alike the draws are.
        change = np.abs(normalised(finer.shares(moved)) - normalised(before)).sum(axis=1)
        shifts = np.median(np.abs(moved - unit[rows])[:, :d] * (change > 2e-3)[:, None], axis=0)
        names = [name for name, far in zip(space.free, shifts > 0.25 * unit[found, :d].std(axis=0), strict=True) if far]
        if names:
            self._resolved = False
            self._doubts.append(
                f"The remap has not converged: a finer grid moves {', '.join(names)}, as the draws or the model "
                "have features too narrow for it. Raise bins, narrow the bounds, or change coordinates so that "
                "narrow features lie along an axis. In one dimension, give a sharp model as a cdf."
            )

    def shares(self, unit: Array) -> Array:
        """(n, bins): the share of the model's population that is detected in each bin."""
        cells, rows = self.grid.cells, max(_BLOCK // self.selection.size, 1)
        result = np.empty((len(unit), self.grid.starts.size))
        for first in range(0, len(unit), rows):
            masses = self.job.masses(cells, unit[first : first + rows])
            total = np.maximum(masses.sum(axis=1, keepdims=True), 1e-300)
            masses *= self.selection
            result[first : first + rows] = self.grid.gather(masses) / total
        return result

    def maximise(self, objective_of: ObjectiveOf) -> tuple[Array, Array, Array]:
        """(points, values, flags) for the binned draws."""
        job, rows = self.job, np.arange(len(self.masses))
        if rows.size == 0:
            raise NoSupportError("No draw could be binned: each is zero, negative or NaN within the bounds.")
        objective = objective_of(self.masses, self.usable)
        search = self._search(objective, rows)
        saved = job.checkpoint.load()
        done = [np.empty((0, len(job.space) + objective.extra + 2)) if saved is None else saved["done"]]
        batches = [rows[first : first + _BATCH] for first in range(len(done[0]), rows.size, _BATCH)]
        with progress_bar(job.progress, f"remap {job.model.name}", "draw") as bar:
            bar.total = rows.size
            bar.update(len(done[0]))
            for first in range(0, len(batches), job.threads.count):
                group = batches[first : first + job.threads.count]
                done.extend(job.threads.map(lambda batch: np.column_stack(search.maximise(batch)), group))
                job.checkpoint.offer(lambda: {"done": np.concatenate(done)})
                bar.update(sum(map(len, group)))
        table = np.concatenate(done)
        flags = np.where(np.isfinite(table[:, -2]), np.where(table[:, -1], UNSETTLED, OK), FAILED)
        if len(job.space) and (flags != FAILED).any():
            self._check_cells(objective_of, table[:, :-2], np.flatnonzero(flags != FAILED))
        return table[:, :-2], table[:, -2], flags.astype(object)

    def outcome(self, unit: Array, values: Array, flags: Array, **extras: Callable[[Array], Array]) -> Outcome:
        """Leave out the failed and rejected draws, and say so. Each of `extras` takes the mask of those kept."""
        kept = ~np.isin(flags, [FAILED, REJECTED])
        if not kept.any():
            raise NoSupportError(
                f"The remap failed for every draw: within its priors, {self.job.model.name} has no mass in "
                "places where the draws have some. Check the model, its priors and the bounds."
            )
        every = np.full(len(self.indices), FAILED, dtype=object)
        every[self.binned] = flags
        tally = {flag: int(np.sum(every == flag)) for flag in (OK, DIVERGED, UNSETTLED, FAILED, REJECTED)}
        meaning = {
            DIVERGED: "match the model so closely that β ran to its upper limit. They are kept",
            UNSETTLED: "were still improving when their maximisation stopped. They are kept",
            FAILED: "failed, being invalid or having mass where the model can have none. They are left out",
            REJECTED: "fall below the quality threshold. They are left out",
        }
        warnings = [
            f"{tally[f]:,} of {every.size:,} draws {text}; see flags." for f, text in meaning.items() if tally[f]
        ]
        if self.job.source.reconstruction is not None:
            warnings += few_bins(histograms_of(self.job.source.reconstruction), self.job)
            warnings.append(
                "One best fit per histogram draw is not calibrated: in simulations its 90 % intervals miss the truth "
                'too often, and mostly so with few events. Quote method "flexible" or "direct" instead.'
            )
        if self.grid.starts.size - 1 <= len(self.job.space):
            warnings.append(
                f"Too few bins: the draws fill {self.grid.starts.size} of the common grid, which cannot both "
                f"constrain {self.job.model.name} and test its fit. Raise bins, or narrow the bounds."
            )
        warnings += self._doubts
        if kept.sum() < 100:
            warnings.append(f"The posterior has only {kept.sum()} samples, so its intervals are rough. Use more draws.")
        converged = tally[FAILED] + tally[UNSETTLED] <= 0.05 * every.size
        if not converged:
            warnings.append("The remap has not converged: over 5 % of the draws failed or did not settle.")
        diagnostics = {"converged": converged and self._resolved, "flags": tally}
        diagnostics["bins_left_out"] = int(np.sum(~self.usable))
        arrays = {name: extra(kept) for name, extra in extras.items()}
        arrays |= {"flags": every.astype(str), "draw_index": self.indices[self.binned][kept]}
        return Outcome(unit[kept], values[kept], diagnostics, warnings, arrays)


def _idle_options(job: Job, interpolate: bool, population: str, p_det: Any) -> list[str]:
    warnings = []
    if job.source.foreign is not None and not interpolate:
        warnings.append("interpolate=False has no effect: it concerns only the histograms of flexbin.fit.")
    if population != "detected" and p_det is not None:
        warnings.append(
            f"population={population!r} has no effect: with p_det the draws are taken to be of the detected "
            "population. If they are intrinsic, leave p_det out."
        )
    elif population != "detected" and job.source.foreign is not None:
        warnings.append(
            f"population={population!r} has no effect: these draws carry no selection, and are compared with the "
            "model as they are. If they are of the detected population, give p_det."
        )
    return warnings
