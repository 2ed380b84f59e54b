"""The draws and the model on common bins, for the methods that fit each draw on its own."""

from copy import copy
from typing import Any, Self

import numpy as np

from flexbin.core.validation import MAX_DRAWS, Array, whole
from flexbin.shared.grid import evenly
from remap.errors import NoSupportError
from remap.integration.grid import Cells
from remap.methods.job import Job
from remap.sources.common_grid import CommonGrid, common_grid

_BLOCK = 2**16  # cells evaluated at a time, to stay in the processor's cache


class Binning:
    """The draws on their common grid. `masses` and `usable` hold only the draws that could be binned."""

    def __init__(self, job: Job, draws: int, bins: int | None, interpolate: bool, population: str, p_det: Any) -> None:
        self.job, self.draws = job, job.source.draws(population, interpolate)
        self.indices = evenly(len(self.draws), whole("draws", draws, 1, MAX_DRAWS))
        self._population, self._p_det = population, p_det
        self.warnings = _idle_options(job, interpolate, population, p_det)
        self.use(common_grid(self.draws, bins))
        masses, usable = self.grid.bin_draws(self.draws, self.indices)
        self.binned = usable.sum(axis=1) >= 2
        if not self.binned.any():
            raise NoSupportError("No draw could be binned: each is zero, negative or NaN within the bounds.")
        self.masses, self.usable = masses[self.binned], usable[self.binned]
        job.settings |= {"draws": len(self.indices), "bins": self.grid.starts.size}
        job.begin(self.grid.cells, self.masses, self.selection)

    def use(self, grid: CommonGrid) -> None:
        self.grid, self.selection = grid, self.job.source.selection(grid.cells, self._population, self._p_det)

    def refined(self, grid: CommonGrid, unit: Array, strictness: int = 1) -> CommonGrid:
        """`grid`, with cells that resolve the model at these points, both intrinsic and as detected."""

        def masses_of(cells: Cells) -> Array:
            masses = self.job.population.masses(cells, unit)
            if (self.selection == 1).all():
                return masses
            return np.vstack([masses, masses * self.job.source.selection(cells, self._population, self._p_det)])

        return grid.refined(masses_of, strictness) if len(unit) else grid

    def finer(self, unit: Array, rows: Array | None) -> Self | None:
        """A copy on much finer cells, for these rows or all, and some best fits; None if the cells are as fine."""
        rows = np.arange(len(self.masses)) if rows is None else rows
        indices = self.indices[self.binned][rows]
        grid = self.refined(self.grid.refined_for(self.draws, indices[evenly(len(rows), 7)], 3), unit, 3)
        if grid is self.grid:
            return None
        finer = copy(self)
        finer.use(grid)
        finer.masses = self.masses.copy()
        finer.masses[rows] = grid.bin_draws(self.draws, indices)[0]
        return finer

    def shares(self, unit: Array) -> Array:
        """(n, bins): the share of the model's population that is detected in each bin."""
        cells, rows = self.grid.cells, max(_BLOCK // self.selection.size, 1)
        result = np.empty((len(unit), self.grid.starts.size))
        for first in range(0, len(unit), rows):
            masses = self.job.population.masses(cells, unit[first : first + rows])
            total = np.maximum(masses.sum(axis=1, keepdims=True), 1e-300)
            masses *= self.selection
            result[first : first + rows] = self.grid.gather(masses) / total
        return result

    def too_few_bins(self) -> list[str]:
        if self.grid.starts.size - 1 > len(self.job.space):
            return []
        return [
            f"Too few bins: the draws fill {self.grid.starts.size} of the common grid, which cannot both "
            f"constrain {self.job.model.name} and test its fit. Raise bins, or narrow the bounds."
        ]


def moved_by_grid(names: list[str]) -> str:
    return (
        f"The remap has not converged: a finer grid moves {', '.join(names)}, as the draws or the model "
        "have features too narrow for it. Raise bins, narrow the bounds, or change coordinates so that "
        "narrow features lie along an axis. In one dimension, give a sharp model as a cdf."
    )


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
