"""Direct inference in several parameters. The check samples the same posterior."""

from typing import Any

import numpy as np

from flexbin.core.validation import Array
from flexbin.shared.data import CUSTOMARY_VARIANCE
from flexbin.shared.files import catalogue_digest
from flexbin.shared.grid import evenly
from remap.likelihoods.joint import JointLikelihood, Terms
from remap.methods.job import Job
from remap.methods.variance_cap import as_cap, cap_report, capped
from remap.models.joint import GRID
from remap.models.priors import LogUniform

_TRIED = 16  # posterior samples at which the likelihood is worked out again, more finely
_TOLERABLE = 0.1  # the standard deviation of its error among them


class JointTarget:
    """The likelihood of a job's events on the unit cube. With `fitted`, the last coordinate is the rate's."""

    def __init__(self, job: Job, p_det: Any, grid: int | None, max_variance: Any, fitted: bool = False) -> None:
        self.job, self.events = job, job.source.joint_under(p_det)
        self.grid, self._cap = GRID if grid is None else grid, as_cap(job, max_variance, CUSTOMARY_VARIANCE)
        self.n_events, self.warnings = self.events.n_events, self.events.warnings
        job.settings["catalogue"] = catalogue_digest(self.events.catalogue)
        found = self.events.detections
        job.begin_joint(found.values[evenly(len(found.values), 1024)], found.weights)
        rate_points = job.joint_model.rate_points(job.reference_redshift) if fitted else None
        self._likelihood = JointLikelihood(self.events, job.joint_model, self.grid, rate_points)
        job.batch_rows = int(np.clip(2**21 // self.n_events, 16, 64))

    def _terms(self, unit: Array) -> Terms:
        return self._likelihood.terms(self.job.space.values(unit), len(unit))

    def log_likelihood(self, unit: Array, rate: Array | None = None) -> Array:
        terms, n = self._terms(unit), self.n_events
        if rate is None or terms.rate is None:
            return capped(self._likelihood.marginalised(terms), terms.variance, self._cap, n)
        with np.errstate(all="ignore"):
            scale = rate / terms.rate
            value = terms.log_product + n * np.log(scale) - scale * terms.detected
        return capped(np.where(np.isfinite(value), value, -np.inf), terms.variance, self._cap, n)

    def detected(self, unit: Array) -> Array:
        """(n,): the expected detections per unit of the rate that is reported."""
        job, found = self.job, self.events.detections
        seen = job.joint_model.at(found.values, found.weights, found.offsets, self.grid)
        total = job.in_parallel(lambda rows: seen.sums(job.space.values(rows), len(rows))[0, :, 0], unit)
        return total / job.rate_of(unit, np.ones(len(unit)))

    def wide_rate_prior(self) -> LogUniform:
        """About the rate of a flat population, so that it is the same for every model."""
        job, found = self.job, self.events.detections
        widths = np.ptp(self.events.domain.bounds, axis=1)
        volume = np.prod([width for a, width in enumerate(widths) if a != job.joint_model.redshift])
        flat = self.n_events * volume / (found.weights @ job.joint_model.volume(found.values))
        return LogUniform(1e-6 * flat, 1e6 * flat)

    def doubts(self, unit: Array) -> tuple[dict[str, Any], list[str]]:
        """(diagnostics, warnings) about the Monte Carlo variance and the accuracy of the tables, over a posterior."""
        job = self.job
        variance = job.in_parallel(lambda rows: self._terms(rows).variance, unit[evenly(len(unit), 512)])
        diagnostics, warnings = cap_report(job.name, variance, self._cap)
        error = self._error(unit[evenly(len(unit), _TRIED)])
        if not error <= _TOLERABLE:
            remedy = f"Raise grid, from {self.grid}." if job.joint_model.tabulated else "Narrow the bounds."
            warnings.append(
                f"Model {job.name} has features that its tables or quadrature do not resolve: on finer ones, ln L "
                f"changes by {min(error, 1e3):.2g} between posterior samples. {remedy}"
            )
        return diagnostics | {"integration_error": min(error, 1e3)}, warnings

    def _error(self, unit: Array) -> float:
        events, model, found = self.events, self.job.joint_model, None
        if events.catalogue.selection is None:
            points, weights = model.rulers.quadrature(min(int(np.log2(len(events.detections.values))) + 2, 20))
            found = points, weights * events.domain.volume(points)
        elif not model.tabulated:
            return 0.0
        finer = JointLikelihood(events, model, min(3 * self.grid, 2**15), None, found)
        values = self.job.space.values(unit)
        coarse, fine = (one.marginalised(one.terms(values, len(unit))) for one in (self._likelihood, finer))
        with np.errstate(invalid="ignore"):
            return float(np.std(np.clip(np.nan_to_num(fine - coarse), -1e3, 1e3)))
