"""What the nearest remap compares in several parameters: the draws and the model at some thousands of points.

Under selection those are found injections, so that detected is compared with detected, and no grid is needed.
"""

from copy import copy
from typing import Any, Self

import numpy as np

from flexbin.core.validation import MAX_DRAWS, Array, affordable, whole
from flexbin.errors import FlexbinError
from flexbin.shared.data import joint_selected_by, quadrature
from flexbin.shared.grid import evenly
from flexbin.shared.results import histograms_of
from remap.integration.grid import normalised
from remap.likelihoods.joint_bins import MOST_EVENTS, Blurred, Marginalised, Merge
from remap.likelihoods.kernels.shares import single_shares
from remap.likelihoods.on_points import OnPoints
from remap.methods.dependence import fitted_dependences
from remap.methods.job import Job
from remap.methods.nearest_views import hellinger
from remap.models.population import GRID
from remap.models.user_function import evaluate
from remap.sampling.verification import climb, verified_yield

_POINTS, _BLOCK = 8192, 2**15
_TOLERANCE = 0.3  # standard deviations between the tables' model and the plain one, in all directions together
_EVERYWHERE = 0.15  # of the points are taken evenly, so that a model cannot hide mass where the draws have none


class PointView:
    batch = 16
    n_events: float | None
    allowed_shift = 0.5  # the thinning moves each draw at random, and this much widens an interval by a tenth

    def __init__(
        self, job: Job, draws: int, bins: int | None, interpolate: bool | None, population: str, p_det: Any
    ) -> None:
        if interpolate is not None:
            raise FlexbinError("interpolate concerns a grid, and a joint fit is compared on points. Leave it out.")
        self._count = job.settings["bins"] = whole("bins", _POINTS if bins is None else bins, 100, 10**6)
        source, events = job.source, job.source.joint_under(None)
        every = histograms_of(source.joint_reconstruction)
        self.indices = evenly(len(every), whole("draws", draws, 1, MAX_DRAWS))
        affordable("Evaluating the draws", 3 * self._count * self.indices.size, "Use fewer draws or bins.")
        self.job, self.binned, self.n_events = job, np.ones(self.indices.size, dtype=bool), float(events.n_events)
        self._events, self._draws, self._p_det = events, every.take(self.indices), p_det
        if p_det is not None:
            source.admit(p_det)
        if source.is_detected(population) or events.catalogue.selection is None:
            self._all, self._weights = events.detections[:2]
        else:
            self._all, volumes = quadrature(events.domain, events.typical)
            self._weights = volumes * events.domain.volume(self._all)
        self._typical = self._weights * self._draws.thinned(32).mean_rate(self._all)
        self._posterior = None
        if events.catalogue.offsets is not None and events.n_events <= MOST_EVENTS:
            self._posterior = events.samples.weights * self._draws.thinned(8).mean_rate(events.samples.values)
        self._grid: int | None = GRID // 2
        self._rate_warnings: list[str] = []
        self._detected = source.is_detected(population)
        self._use(self._count)
        job.settings["draws"] = self.indices.size
        job.begin(self._points, self._points, self._masses[:8], self._seen)

    def _use(self, count: int, rows: Array | None = None) -> None:
        """Keep about `count` points, each with a chance in proportion to its part of the draws."""
        share = (1 - _EVERYWHERE) * self._typical / self._typical.sum() + _EVERYWHERE / self._typical.size
        chance = np.minimum(count * share, 1)
        # Even steps along the first axis leave less noise than independent choices.
        order = np.argsort(self._all[:, 0], kind="stable")
        kept = order[np.diff(np.floor(np.cumsum(chance[order]) + 0.5), prepend=0) > 0]
        self._points, weights = self._all[kept], self._weights[kept] / chance[kept]
        self._masses = np.zeros((self.indices.size, kept.size))
        self._masses[slice(None) if rows is None else rows] = (
            self._draws if rows is None else self._draws.take(rows)
        ).rate(self._points) * weights
        self._seen = weights if self._p_det is None else weights * evaluate(self._p_det, "p_det", self._points, {})
        self._density = self.job.population.densities(self._points, grid=self._grid)
        if self._posterior is None:
            self._merge: Merge = Marginalised(self._draws, self._events, self._points)
        else:
            self._merge = Blurred(self._events, self._posterior, self._points)
        self.occupied = self._merge.occupied

    def _roots(self, masses: Array, weights: Array) -> Array:
        return np.sqrt(self._merge(single_shares(masses, weights)))

    def targets(self) -> Array:
        return self._roots(self._masses, np.ones(len(self._points)))

    def roots(self, unit: Array) -> Array:
        parts = (unit[first : first + 64] for first in range(0, len(unit), 64))
        return np.vstack([self._roots(self._density(part), self._seen) for part in parts])

    def distances(self, unit: Array, rows: Array) -> Array:
        model, draws = single_shares(self._density(unit), self._seen), normalised(self._masses[rows])
        if self._posterior is None:
            return hellinger(np.sqrt(model), np.sqrt(draws))
        return hellinger(np.sqrt(self._merge(model)), np.sqrt(self._merge(draws)))

    def rate(self, unit: Array) -> Array | None:
        """The draws' detections are summed over all the points, since the kept ones would add their noise."""
        job, events = self.job, self.job.source.joint_under(self._p_det)
        p_det = job.source.p_det_function(self._p_det)
        if p_det is None and not self._detected and events.catalogue.selection is not None:
            events = joint_selected_by(events, None)
        fast = OnPoints(job.population, events, p_det, job.reference_redshift, GRID)
        verified, self._rate_warnings = verified_yield(job, fast, unit, events.n_events)

        def detections(rows: Array) -> Any:
            """Many draws at a few points, since finding a point's cells costs as much as several draws do."""
            draws, blocks = self._draws.take(rows), (slice(at, at + _BLOCK) for at in range(0, len(self._all), _BLOCK))
            return sum(draws.rate(self._all[block]) @ self._weights[block] for block in blocks)

        totals = job.threads.map(detections, np.array_split(np.arange(len(unit)), -(-len(unit) // 128)))
        return np.concatenate(totals) / np.exp(job.in_parallel(lambda rows: verified.log_yield(rows).value, unit))

    def resolve(self, unit: Array) -> bool:
        """Take finer tables, or none, if the model's roots differ from the plain ones."""
        population, few, before = self.job.population, unit[evenly(len(unit), 6)], self._grid

        def roots(grid: int | None) -> Array:
            return np.nan_to_num(self._roots(population.densities(self._points, grid=grid)(few), self._seen))

        def excess(grid: int | None) -> float:
            return 4 * self._events.n_events * np.median(((roots(grid) - plain) ** 2).sum(axis=1)) / _TOLERANCE**2

        plain = roots(None)
        self._grid = climb(before, [2 * GRID, None] if before == GRID // 2 else [None], excess)[0]
        self._density = population.densities(self._points, grid=self._grid)
        return self._grid != before

    def finer(self, unit: Array, rows: Array | None) -> Self | None:
        finer = copy(self)
        if not finer.resolve(unit) and len(self._points) == len(self._all):
            return None
        finer._count *= 3
        finer._use(finer._count, rows)
        return finer

    def warnings_at(self, unit: Array) -> list[str]:
        pairs, blurred = fitted_dependences(self.job, self._points, unit), self._events.catalogue.offsets is not None
        found = {
            f"{self.job.model.name} fits a dependence of {'; '.join(pairs)}, which the histogram understates. A weak "
            "one comes out near none, with far too narrow an interval, and a strong one a few per cent short. For the "
            'parameters that describe it, quote method "direct".': bool(pairs),
            "In several dimensions, and with errors, nearest can be a standard deviation off, above all in a width, a "
            "taper or the rate. "
            'For final figures, use method "direct".': blurred,
        }
        return [*self._rate_warnings, *(text for text, applies in found.items() if applies)]
