"""Direct inference: the hierarchical likelihood of the events themselves."""

from typing import Any

import numpy as np

from flexbin.core.lazy import require
from flexbin.core.validation import Array, choice, whole
from flexbin.errors import FlexbinError
from flexbin.shared.data import CheckedEvents
from flexbin.shared.files import catalogue_digest
from flexbin.shared.grid import evenly
from remap.likelihoods.events import Events
from remap.methods.direct_joint import JointTarget
from remap.methods.job import Job, Outcome
from remap.methods.variance_cap import as_cap, cap_report, capped
from remap.methods.warnings import piled_up
from remap.models.dependent_priors import Dependent
from remap.models.priors import LogUniform, as_prior
from remap.models.simulation import Sampled
from remap.sampling.chain import sample
from remap.sampling.nested import log_evidence

_PROPOSED = 32  # at a time by nested sampling, where the model is read from tables


def run(
    job: Job,
    *,
    rate: str,
    rate_prior: Any,
    evidence: bool,
    live_points: int,
    p_det: Any,
    grid: int | None,
    ess: int,
    max_steps: int,
    max_variance: float | None,
    reference_redshift: float | None,
) -> Outcome:
    fitted = choice("rate", rate, ("marginalised", "fitted")) == "fitted"
    if rate_prior is not None and not fitted:
        raise FlexbinError('rate_prior needs rate="fitted". A marginalised rate has the scale-free prior.')
    if evidence:
        require("dynesty", "evidence")
        live_points = whole("live_points", live_points, 50, 100_000)
    target: JointTarget | Target
    if job.source.joint is not None:
        target = JointTarget(job, p_det, grid, max_variance, fitted)
    elif reference_redshift is not None:
        raise FlexbinError("reference_redshift is for data in several parameters, with a redshift. Omit it.")
    else:
        target = Target(job, job.source.events_under(p_det), grid, max_variance)
    prior = target.wide_rate_prior() if rate_prior is None else _rate_prior(rate_prior)

    def log_likelihood(unit: Array) -> Array:
        return target.log_likelihood(unit, prior.ppf(unit[:, -1]) if fitted else None)

    names = [*job.space.free, *(["total rate"] if fitted else [])]
    chain = sample(job, log_likelihood, names, ess, max_steps, last=prior.ppf if fitted else None)
    unit, values, warnings = chain.unit, chain.log_likelihood, list(chain.warnings)
    if not names:  # only the rate is left to sample
        unit, values = np.empty((8 * int(ess), 0)), np.repeat(values, 8 * int(ess))
    if fitted:
        total = prior.ppf(unit[:, -1])
        warnings += piled_up({"the rate": total}, {"the rate": prior})
    else:
        total = np.random.default_rng([job.seed, 5]).gamma(target.n_events, size=len(unit)) / target.detected(unit)
    report, doubts = target.doubts(unit)
    diagnostics = chain.diagnostics | report
    warnings += doubts
    if evidence:
        batch = _PROPOSED if job.source.joint is not None and job.joint_model.tabulated else 1
        diagnostics["log_evidence"], doubts = log_evidence(log_likelihood, len(names), live_points, job, values, batch)
        warnings += doubts
        if isinstance(job.model._shape, Sampled):
            warnings += job.model._shape.evidence_doubts(target.n_events)
    return Outcome(unit, values, diagnostics, [*warnings, *target.warnings], {"rate": total})


class Target:
    """In one dimension, what `JointTarget` is in several."""

    def __init__(self, job: Job, checked: CheckedEvents, grid: int | None, max_variance: float | None) -> None:
        self._job, self.events, self._cap = job, Events(checked, grid), as_cap(job, max_variance, np.inf)
        self.n_events, self.warnings = self.events.n_events, checked.warnings
        job.settings["catalogue"] = catalogue_digest(self.events.catalogue)
        job.begin(self.events.cells, self.events.exposure)

    def log_likelihood(self, unit: Array, rate: Array | None = None) -> Array:
        events, n = self.events, self.n_events
        masses = (self._job.masses if rate is None else self._job.shares)(events.cells, unit)
        if rate is None:
            value = events.log_likelihood(masses)
        else:
            value = events.log_product(masses) + n * np.log(rate) - rate * np.einsum("ng,g->n", masses, events.exposure)
        return value if self._cap == np.inf else capped(value, self._variance(masses), self._cap, n)

    def _variance(self, masses: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.events.monte_carlo_variance(masses)

    def detected(self, unit: Array) -> Array:
        job, events = self._job, self.events
        return job.in_parallel(lambda u: np.einsum("ng,g->n", job.shares(events.cells, u), events.exposure), unit)

    def wide_rate_prior(self) -> LogUniform:
        seen = self.events.exposure[self.events.exposure > 0]
        return LogUniform(1e-6 * self.n_events / seen.max(), 1e3 * self.n_events / seen.min())

    def doubts(self, unit: Array) -> tuple[dict[str, Any], list[str]]:
        few = unit[evenly(len(unit), 15 if self._cap == np.inf else 256)]
        variance = self._job.in_parallel(lambda u: self._variance(self._job.shares(self.events.cells, u)), few)
        return cap_report(self._job.name, variance, self._cap)


def _rate_prior(given: Any) -> Any:
    prior = as_prior("the rate", given)
    if isinstance(prior, float | Dependent) or prior.support()[0] < 0:
        raise FlexbinError("rate_prior must be a distribution over positive rates.")
    return prior
