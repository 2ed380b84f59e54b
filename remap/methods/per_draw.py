"""What the unweighted and Poisson remaps share: binning, the run over draws, and the flags."""

from collections.abc import Callable
from typing import Any

import numpy as np

from flexbin.arguments import MAX_DRAWS, Array, whole
from flexbin.histograms import evenly
from flexbin.progress import progress_bar
from remap.common_grid import common_grid
from remap.doubts import few_bins
from remap.job import Job, Outcome
from remap.objectives import Objective
from remap.sampling.annealing import NoSupportError
from remap.sampling.maximise import Problem
from remap.sampling.search import Search

DRAWS = 3000  # docs/performance.md shows that more do not move the posterior
OK, DIVERGED, UNSETTLED, FAILED, REJECTED = "ok", "diverged", "unsettled", "failed", "below threshold"
_BATCH = 50
_BLOCK = 2**16  # cells evaluated at a time, to stay in the processor's cache


class PerDraw:
    """The draws on their common grid. `masses` and `usable` hold only the draws that could be binned."""

    def __init__(self, job: Job, draws: int, bins: int | None, interpolate: bool, population: str, p_det: Any) -> None:
        self.job, self.draws = job, job.source.draws(population, interpolate)
        self.indices = evenly(len(self.draws), whole("draws", draws, 1, MAX_DRAWS))
        self.grid = common_grid(self.draws, bins)
        masses, usable = self.grid.bin_draws(self.draws, self.indices)
        self.binned = usable.sum(axis=1) >= 2
        self.masses, self.usable = masses[self.binned], usable[self.binned]
        self.selection = job.source.selection(self.grid.cells, population, p_det)
        job.settings |= {"draws": len(self.indices), "bins": self.grid.starts.size}
        job.begin(self.grid.cells, self.masses, self.selection)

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

    def maximise(self, objective: Objective) -> tuple[Array, Array, Array]:
        """(points, values, flags) for the binned draws."""
        job, rows = self.job, np.arange(len(self.masses))
        if rows.size == 0:
            raise NoSupportError("No draw could be binned: each is zero, negative or NaN within the bounds.")
        search = Search(Problem(self.shares, objective, job.space), rows, job.seed)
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
            warnings += few_bins(self.job.source.reconstruction._draws, self.job)
            warnings.append(
                "One best fit per histogram draw is not calibrated: in simulations its 90 % intervals miss the truth "
                'too often, and mostly so with few events. Quote method "flexible" or "direct" instead.'
            )
        if kept.sum() < 100:
            warnings.append(f"The posterior has only {kept.sum()} samples, so its intervals are rough. Use more draws.")
        converged = tally[FAILED] + tally[UNSETTLED] <= 0.05 * every.size
        if not converged:
            warnings.append("The remap has not converged: over 5 % of the draws failed or did not settle.")
        diagnostics = {"converged": converged, "flags": tally, "bins_left_out": int(np.sum(~self.usable))}
        arrays = {name: extra(kept) for name, extra in extras.items()}
        arrays |= {"flags": every.astype(str), "draw_index": self.indices[self.binned][kept]}
        return Outcome(unit[kept], values[kept], diagnostics, warnings, arrays)
