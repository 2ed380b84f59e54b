"""What the unweighted and Poisson remaps share: the run over draws, and the flags."""

from collections.abc import Callable

import numpy as np

from flexbin.core.progress import progress_bar
from flexbin.core.validation import Array
from flexbin.shared.grid import evenly
from flexbin.shared.results import histograms_of
from remap.errors import NoSupportError
from remap.integration.grid import normalised
from remap.likelihoods.objectives import Objective
from remap.methods.binning import Binning, moved_by_grid
from remap.methods.job import Outcome
from remap.methods.warnings import few_bins
from remap.sampling.maximise import Problem, climb
from remap.sampling.search import Search

OK, DIVERGED, UNSETTLED, FAILED, REJECTED = "ok", "diverged", "unsettled", "failed", "below threshold"
_BATCH = 50
_PILOTS = 6  # draws whose best fits show what the cells must resolve
_REFINEMENTS = 3

ObjectiveOf = Callable[[Array, Array], Objective]  # of the draws' (masses, usable)


class Tally:
    """The `flags` of every draw that was tried, their `counts`, and two warnings that may follow from those."""

    def __init__(self, binned: Array, flags: Array, kinds: tuple[str, ...]) -> None:
        every = np.full(binned.size, FAILED, dtype=object)
        every[binned] = flags
        self.flags, self.counts = every.astype(str), {flag: int(np.sum(every == flag)) for flag in kinds}
        kept, bad = np.sum(~np.isin(every, [FAILED, REJECTED])), self.counts[FAILED] + self.counts[UNSETTLED]
        rough = f"The posterior has only {kept} samples, so its intervals are rough. Use more draws."
        unsettled = "The remap has not converged: over 5 % of the draws failed or did not settle."
        self.too_few, self.unconverged = [rough] if kept < 100 else [], [unsettled] if bad > 0.05 * every.size else []

    def share(self, flag: str) -> str:
        return f"{self.counts[flag]:,} of {self.flags.size:,} draws"


class PerDraw(Binning):
    _resolved = True

    def _search(self, objective: Objective, rows: Array) -> Search:
        """A search on cells that resolve the best fits of a few draws."""
        for left in reversed(range(_REFINEMENTS + 1)):
            search = Search(Problem(self.shares, objective, self.job.space), rows, self.job.seed)
            grid = self.refined(self.grid, search.best) if left else self.grid
            if grid is self.grid:
                break
            self.use(grid)
        return search

    def _check_cells(self, objective_of: ObjectiveOf, unit: Array, found: Array) -> None:
        """Fit a few draws again on finer cells, and object if they move by much of the posterior's width."""
        rows = found[evenly(len(found), _PILOTS + 1)]
        space, d, finer = self.job.space, len(self.job.space), self.finer(unit[rows], rows)
        if finer is None:
            return
        objective, before = objective_of(finer.masses, self.usable & (finer.masses > 0)), finer.shares(unit[rows])
        start = np.hstack([unit[rows, :d], objective.start(before, rows)])
        moved = climb(Problem(finer.shares, objective, space), start, rows, 20)[0]
        # A shift that hardly changes the model is immaterial, however alike the draws are.
        change = np.abs(normalised(finer.shares(moved)) - normalised(before)).sum(axis=1)
        shifts = np.median(np.abs(moved - unit[rows])[:, :d] * (change > 2e-3)[:, None], axis=0)
        names = [name for name, far in zip(space.free, shifts > 0.25 * unit[found, :d].std(axis=0), strict=True) if far]
        if names:
            self._resolved = False
            self.warnings.append(moved_by_grid(names))

    def maximise(self, objective_of: ObjectiveOf) -> tuple[Array, Array, Array]:
        """(points, values, flags) for the binned draws."""
        job, rows = self.job, np.arange(len(self.masses))
        objective = objective_of(self.masses, self.usable)
        search = self._search(objective, rows)
        batches = np.split(rows, range(_BATCH, rows.size, _BATCH))
        with progress_bar(job.progress, f"remap {job.model.name}", "group") as bar:
            bar.total = len(batches)
            table = job.stage("best fits", lambda batch: np.column_stack(search.maximise(batch)), batches, 1, bar)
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
        tally = Tally(self.binned, flags, (OK, DIVERGED, UNSETTLED, FAILED, REJECTED))
        meaning = {
            DIVERGED: "match the model so closely that β ran to its upper limit. They are kept",
            UNSETTLED: "were still improving when their maximisation stopped. They are kept",
            FAILED: "failed, being invalid or having mass where the model can have none. They are left out",
            REJECTED: "fall below the quality threshold. They are left out",
        }
        warnings = [f"{tally.share(flag)} {text}; see flags." for flag, text in meaning.items() if tally.counts[flag]]
        if self.job.source.reconstruction is not None:
            warnings += few_bins(histograms_of(self.job.source.reconstruction), self.job)
            warnings.append(
                "One best fit per histogram draw is not calibrated: in simulations its 90 % intervals miss the truth "
                'too often, and mostly so with few events. Quote method "flexible" or "direct" instead.'
            )
        warnings += [*self.too_few_bins(), *self.warnings, *tally.too_few, *tally.unconverged]
        diagnostics = {"converged": not tally.unconverged and self._resolved, "flags": tally.counts}
        diagnostics["bins_left_out"] = int(np.sum(~self.usable))
        arrays = {name: extra(kept) for name, extra in extras.items()}
        arrays |= {"flags": tally.flags, "draw_index": self.indices[self.binned][kept]}
        return Outcome(unit[kept], values[kept], diagnostics, warnings, arrays)
