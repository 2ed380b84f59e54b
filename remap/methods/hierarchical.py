"""The likelihood of a job's events, in one parameter or several. Direct inference and the check both sample it."""

from typing import Any

import numpy as np

from flexbin.core.validation import Array, positive
from flexbin.shared.data import (
    CUSTOMARY_VARIANCE,
    CheckedEvents,
    JointEvents,
    cap_warnings,
    error_warnings,
    guard_for,
    noise_of,
    noise_warnings,
    refusal,
    share_near_cap,
)
from flexbin.shared.files import catalogue_digest
from flexbin.shared.grid import evenly
from remap.errors import NoSupportError
from remap.integration.adaptive import log_sum
from remap.likelihoods.approximation import OfEvents
from remap.likelihoods.events import Events
from remap.likelihoods.on_cells import OnCells
from remap.likelihoods.on_points import OnPoints
from remap.methods.job import Job
from remap.models.population import GRID
from remap.priors.space import LogUniform
from remap.sampling.cube import to_unit
from remap.sampling.modes import Scouts, climb_on
from remap.sampling.verification import Verified, verified_yield

_PRESSING = 0.02  # a posterior is shaped by the cap if this share of it lies near it


def _default_cap(events: JointEvents) -> float:
    """Samples that far outnumber the injections resolve the gaps between those, which a narrow peak then fits.

    So they keep the customary cap, if there are enough injections to meet it.
    """
    n, found = events.n_events, events.detections
    dense = events.samples.noisy and found.noisy and events.samples.weights.size > 5 * found.weights.size
    return CUSTOMARY_VARIANCE if dense and found.weights.size > 7 * n**2 else guard_for(n)


class Hierarchical(Verified):
    """With a `rate_prior`, the last coordinate is the rate's. Otherwise that is marginalised, scale-free.

    Args:
        nodes: of the cells in one dimension, in place of `grid`.
    """

    def __init__(self, job: Job, p_det: Any, grid: int | None, max_variance: Any, nodes: Array | None = None) -> None:
        source, population = job.source, job.population
        self.events = events = source.events_under(p_det) if source.joint is None else source.joint_under(p_det)
        cap = np.inf if isinstance(events, CheckedEvents) else _default_cap(events)
        self._own_cap = max_variance is not None
        if max_variance is not None:
            cap = np.inf if max_variance == np.inf else positive("max_variance", max_variance)
        job.settings["max_variance"] = cap if cap < np.inf else None  # JSON has no infinity
        job.settings["catalogue"] = catalogue_digest(events.catalogue)
        reference, n = job.reference_redshift, events.catalogue.n_events
        fast: OnCells | OnPoints
        if isinstance(events, CheckedEvents):
            fast = OnCells(population, events, Events(events, grid, nodes))
            job.begin(fast.events.cells, fast.events.exposure)
        else:
            fast = OnPoints(population, events, source.p_det_function(p_det), reference, GRID if grid is None else grid)
            job.begin(fast.found.values[evenly(len(fast.found.values), 1024)], fast.found.weights)
            job.batch_rows = int(np.clip(2**21 // n, 16, 64))
        super().__init__(job, fast, cap, n, guards=not self._own_cap and cap < np.inf)
        self._job = job
        self._yields: OfEvents = fast
        self.rate_prior: Any = None
        self.rate_warnings: list[str] = []

    def __call__(self, unit: Array) -> Array:
        return self._with_rate(unit, super().__call__(unit))

    def _with_rate(self, unit: Array, value: Array) -> Array:
        if self.rate_prior is None:
            return value
        expected = np.log(self.rate_prior.ppf(unit[:, -1])) + self._yields.log_yield(unit).value
        with np.errstate(all="ignore"):
            value += self.n_events * expected - np.exp(expected)
        return np.where(np.isfinite(value), value, -np.inf)

    def verify(self, unit: Array, may_refine: bool = True) -> bool:
        changed = super().verify(unit[:, : len(self._job.space)], may_refine)
        return self.rate_prior is not None and may_refine and self._verify_yields(unit) or changed

    def rescue(self, ndim: int) -> bool:
        found = super().rescue(len(self._job.space))
        self._yields = self.fast
        return found

    def rates(self, unit: Array) -> Array:
        """One for each posterior sample."""
        if self.rate_prior is not None:
            return self.rate_prior.ppf(unit[:, -1])
        detections = self._expected(unit)
        if self.events.catalogue.selection is None and self._job.reference_redshift is None:
            return detections
        self._verify_yields(unit)
        return detections / self._yields_at(unit)

    def _verify_yields(self, unit: Array) -> bool:
        before = self._yields
        self._yields, self.rate_warnings = verified_yield(self._job, before, unit, self.n_events)
        return self._yields is not before

    def wide_rate_prior(self) -> LogUniform:
        """About the rate of a flat population, so that it is the same for every model."""
        n, population = self.n_events, self._job.population
        if isinstance(self.fast, OnCells):
            seen = self.fast.events.exposure[self.fast.events.exposure > 0]
            return LogUniform(1e-6 * n / seen.max(), 1e3 * n / seen.min())
        found, widths = self.fast.found, np.ptp(population.domain.bounds, axis=1)
        volume = np.prod([width for a, width in enumerate(widths) if a != population.redshift])
        flat = n * volume / (found.weights @ population.volume(found.values))
        return LogUniform(1e-6 * flat, 1e6 * flat)

    def vet(self, scouts: Scouts) -> None:
        """Refuse at once if the best points that the searches found lie beyond the cap, or against the default one."""
        if self.cap == np.inf or len(scouts.z) == 0:
            return
        limit = self.cap * (1 if self._own_cap else 0.9)
        best = scouts.take(np.argsort(-scouts.values, kind="stable")[:16])
        if (self._variances(to_unit(best.z[:8]))[1] <= limit).any():
            return

        def uncapped(z: Array) -> Array:
            unit = to_unit(z)
            return self._with_rate(unit, self.fast.terms(unit, False).value)

        # They may only have been held up at the cap on their way. If not, this shows what the model needs.
        freed = climb_on(uncapped, best.z, np.random.RandomState(np.random.MT19937([self._job.seed, 19])))
        unit = to_unit(freed.z[np.argsort(-freed.values, kind="stable")[:8]])
        if (self._variances(unit)[1] > limit).all():
            raise self._too_thin(unit)

    def noise_report(self, unit: Array, rates: Array | None = None) -> tuple[dict[str, Any], list[str], Array]:
        """(diagnostics, warnings, as `Noise.evidence`), over a posterior that has been verified."""
        variance, pressure, cap, job = self.variance, self.variance, self.cap, self._job
        if self.guards or unit.size and (cap < np.inf or isinstance(self.fast, OnPoints)):
            variance, pressure = self._variances(unit[evenly(len(unit), 512 if unit.size else 1)])
        if np.mean(pressure > cap * (1 + 1e-6)) > 0.5:
            raise self._too_thin(unit[evenly(len(unit), 8)])
        warnings = cap_warnings(pressure, cap, _PRESSING, "Whatever lies beyond is left out, from any evidence too.")
        if self._own_cap:  # the variance's size is a convention, which only those who set a cap have asked for
            warnings += noise_warnings(float(np.median(variance)))
        columns = dict(job.model.with_derived(job.space.values(unit), len(unit)))
        expected = np.full(len(unit), float(self.n_events))
        if rates is not None:
            columns["remap_total_rate" if "total_rate" in columns else "total_rate"] = np.log(rates)
            expected = self._expected(unit)
        quantities = np.reshape([*columns.values()], (len(columns), len(unit))).T
        noise = noise_of(self.fast, unit, quantities, expected, job.threads)
        report = {
            "monte_carlo_variance": float(np.nan_to_num(np.median(variance))),
            "monte_carlo_error": dict(zip(columns, noise.error.tolist(), strict=True)),
        }
        if cap < np.inf:
            report |= {"max_variance": cap, "share_near_max_variance": share_near_cap(pressure, cap)}
        return report, warnings + error_warnings(noise, [*columns], self.events.catalogue), noise.evidence

    def _expected(self, unit: Array) -> Array:
        """The number of detections at each posterior sample."""
        if self.rate_prior is None:
            return np.random.default_rng([self._job.seed, 5]).gamma(self.n_events, size=len(unit))
        return self.rate_prior.ppf(unit[:, -1]) * self._yields_at(unit)

    def _yields_at(self, unit: Array) -> Array:
        """Importance samples repeat, and each is worked out once."""
        rows, back = np.unique(unit, axis=0, return_inverse=True) if unit.size else (unit[:1], np.zeros(len(unit), int))
        return np.exp(self._job.in_parallel(lambda some: self._yields.log_yield(some).value, rows))[back.ravel()]

    def _variances(self, unit: Array) -> Array:
        """(2, n): the variance, and its `pressure`."""

        def both(rows: Array) -> Array:
            terms = self.fast.terms(rows, True)
            return np.column_stack([terms.variance, self.pressure(terms)])

        return np.concatenate(self._job.in_batches(both, unit)).T

    def _too_thin(self, unit: Array) -> NoSupportError:
        variances, found = self._variances(unit)[1], self.fast.random_points[1]
        typical, of_injections = np.argsort(variances)[len(unit) // 2], 0.0
        if found is not None:
            logs = self.fast.log_sums(found.values, found.weights, np.arange(found.weights.size + 1))(unit[[typical]])
            of_injections = self.n_events**2 * float(np.exp(log_sum(2 * logs[0]) - 2 * log_sum(logs[0])))
        of_samples = max(variances[typical] - of_injections, 0.0) * (self.events.catalogue.offsets is not None)
        return NoSupportError(refusal(self._job.name, self.cap, of_samples, of_injections, self.events.catalogue))
