"""What the nearest remap compares: the draws and the model as shares of the same bins."""

from typing import Any, Protocol, Self

import numpy as np

from flexbin.core.validation import Array
from flexbin.shared.data import sample_masses
from flexbin.shared.grid import cell_of, evenly
from flexbin.shared.results import histograms_of
from remap.integration.grid import normalised
from remap.likelihoods.blur import Blur
from remap.methods.binning import Binning
from remap.methods.job import Job


class View(Protocol):
    """The draws at `indices`, of which those that are `binned` are compared, `batch` at a time.

    `occupied` lists the bins that events are known to lie in. A finer integration may move a draw by `allowed_shift`
    standard deviations of the posterior.
    """

    indices: Array
    binned: Array
    n_events: float | None
    batch: int
    allowed_shift: float
    occupied: Array

    def targets(self) -> Array:
        """(binned draws, bins): √Q."""

    def roots(self, unit: Array) -> Array:
        """(n, bins): √P, or NaN where the model has no mass."""

    def distances(self, unit: Array, rows: Array) -> Array:
        """The Hellinger distance of each of these draws from the model at its point."""

    def rate(self, unit: Array) -> Array | None:
        """The total rate at which the model, with one point for each draw, has that draw's detections."""

    def resolve(self, unit: Array) -> bool:
        """Make the integration fine enough for the model at these points. Says whether it changed."""

    def finer(self, unit: Array, rows: Array | None) -> Self | None:
        """The same for these rows, or for all, integrated more finely; None if that would change nothing."""

    def warnings_at(self, unit: Array) -> list[str]: ...


def root_shares(masses: Array) -> Array:
    """In place."""
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        masses *= 1 / masses.sum(axis=1, keepdims=True)
    masses[~np.isfinite(masses.sum(axis=1))] = np.nan
    return np.sqrt(masses, out=masses)


def hellinger(roots: Array, others: Array) -> Array:
    return np.sqrt(((roots - others) ** 2).sum(axis=1, dtype=float) / 2)


class BinView(Binning):
    """A one-dimensional reconstruction, or other people's draws on a grid."""

    batch = 50
    allowed_shift = 0.25

    def __init__(
        self, job: Job, draws: int, bins: int | None, interpolate: bool | None, population: str, p_det: Any
    ) -> None:
        source = job.source
        blurred = source.foreign is None and source.catalogue.offsets is not None
        if bins is None and len(source.bounds) == 1:
            bins = int(np.clip(16 * np.cbrt(source.draws(population).n_events or 0), 100, 400))
        # Under errors it is the flat steps that were fitted to the events, and sloping them would narrow the result.
        interpolate = job.settings["interpolate"] = not blurred if interpolate is None else interpolate
        super().__init__(job, draws, bins, interpolate, population, p_det)
        self.n_events = self.draws.n_events
        self._blur: Any = np.array
        if source.foreign is not None or source.conditions:  # it has no events of its own
            self.occupied = np.empty(0, dtype=int)
        elif not blurred:
            self.occupied = np.unique(
                cell_of(self.grid.cells.nodes[[*self.grid.starts, -1]], source.events.catalogue.values)
            )
        else:
            self._blur = self._blur_of_events()
            self.occupied = np.arange(self._blur.groups)

    def _blur_of_events(self) -> Blur:
        events, cells = self.job.source.events, self.grid.cells
        # The mean draw, as a density before selection.
        typical, exposure = normalised(self.masses).mean(axis=0), events.exposure.mean(cells.nodes)
        seen = exposure if self.job.source.is_detected(self._population) else np.ones_like(exposure)
        density = typical / np.maximum(np.add.reduceat(seen * cells.volumes, self.grid.starts), 1e-300) + 1e-300
        likelihoods = sample_masses(events.catalogue, events.axis, cells.nodes, smooth=False)
        posteriors = np.array([np.add.reduceat(masses, self.grid.starts) * density for masses in likelihoods])
        posteriors /= posteriors.sum(axis=1, keepdims=True)
        order = np.argsort(posteriors @ np.arange(posteriors.shape[1]), kind="stable")
        return Blur(posteriors[order], typical)

    def targets(self) -> Array:
        return root_shares(self._blur(self.masses))

    def roots(self, unit: Array) -> Array:
        return root_shares(self._blur(self.shares(unit)))

    def distances(self, unit: Array, rows: Array) -> Array:
        return hellinger(self.roots(unit), root_shares(self._blur(self.masses[rows])))

    def rate(self, unit: Array) -> Array | None:
        return self.masses.sum(axis=1) / self.shares(unit).sum(axis=1) if self.draws.is_rate else None

    def resolve(self, unit: Array) -> bool:
        before = self.grid
        self.use(self.refined(before, unit))
        return self.grid is not before

    def warnings_at(self, unit: Array) -> list[str]:
        warnings, reconstruction = [*self.too_few_bins(), *self.warnings], self.job.source.reconstruction
        if reconstruction is not None and histograms_of(reconstruction).lattice is None:
            warnings.append(
                "The nearest remap is calibrated on linked heights only; on the few steps of independent ones it is "
                'biased. Fit with heights="linked", or quote method "flexible" or "direct".'
            )
        elif reconstruction is not None and len(self.job.space) and self._has_cut_off(unit):
            warnings.append(
                f"{self.job.model.name} has a cut-off, which the draws soften. In simulations, the 90 % intervals of "
                "parameters that shape a cut-off or a faint tail held the truth as rarely as three times in four. For "
                'those, quote method "direct".'
            )
        return warnings

    def _has_cut_off(self, unit: Array) -> bool:
        """Whether the model often has no mass at all close to where it has plenty."""
        masses = normalised(self.job.population.masses(self.grid.cells, unit[evenly(len(unit), 40)]))
        below, reach = np.cumsum(masses, axis=1), max(masses.shape[1] // 20, 1)
        near = np.pad(below, ((0, 0), (reach, reach)), "edge")
        plenty = near[:, 2 * reach :] - near[:, : -2 * reach] > 1e-4
        return bool(np.mean(((masses == 0) & plenty).any(axis=1)) > 0.25)
