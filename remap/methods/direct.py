"""Direct inference: the hierarchical likelihood of the events themselves."""

from typing import Any

import numpy as np

from flexbin.core.lazy import require
from flexbin.core.validation import Array, choice, whole
from flexbin.errors import FlexbinError
from flexbin.shared.files import catalogue_digest
from remap.likelihoods.events import Events
from remap.methods.job import Job, Outcome
from remap.methods.warnings import monte_carlo_noise, piled_up
from remap.models.priors import LogUniform, as_prior
from remap.models.simulation import Sampled
from remap.sampling.chain import sample
from remap.sampling.nested import log_evidence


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
) -> Outcome:
    fitted = choice("rate", rate, ("marginalised", "fitted")) == "fitted"
    if rate_prior is not None and not fitted:
        raise FlexbinError('rate_prior needs rate="fitted". A marginalised rate has the scale-free prior.')
    if evidence:
        require("dynesty", "evidence")
        live_points = whole("live_points", live_points, 50, 100_000)
    checked = job.source.events_under(p_det)
    events = Events(checked, grid)
    cells, n = events.cells, events.n_events
    job.settings["catalogue"] = catalogue_digest(events.catalogue)
    job.begin(cells, events.exposure)
    prior = _rate_prior(rate_prior, events)

    def log_likelihood(unit: Array) -> Array:
        if not fitted:
            return events.log_likelihood(job.masses(cells, unit))
        shares, total = job.shares(cells, unit), prior.ppf(unit[:, -1])
        return events.log_product(shares) + n * np.log(total) - total * np.einsum("ng,g->n", shares, events.exposure)

    names = [*job.space.free, *(["total rate"] if fitted else [])]
    chain = sample(job, log_likelihood, names, ess, max_steps, last=prior.ppf if fitted else None)
    unit, values, warnings = chain.unit, chain.log_likelihood, list(chain.warnings)
    if not names:  # only the rate is left to sample
        unit, values = np.empty((8 * int(ess), 0)), np.repeat(values, 8 * int(ess))
    if fitted:
        total = prior.ppf(unit[:, -1])
        warnings += piled_up({"the rate": total}, {"the rate": prior})
    else:
        detected = job.in_parallel(lambda u: np.einsum("ng,g->n", job.shares(cells, u), events.exposure), unit)
        total = np.random.default_rng([job.seed, 5]).gamma(n, size=len(unit)) / detected
    variance, doubts = monte_carlo_noise(job, events, unit)
    diagnostics = chain.diagnostics | {"monte_carlo_variance": variance}
    warnings += doubts
    if evidence:
        diagnostics["log_evidence"], doubts = log_evidence(log_likelihood, len(names), live_points, job, values)
        warnings += doubts
        if isinstance(job.model._shape, Sampled):
            warnings += job.model._shape.evidence_doubts(n)
    return Outcome(unit, values, diagnostics, [*warnings, *checked.warnings], {"rate": total})


def _rate_prior(given: Any, events: Events) -> Any:
    if given is None:
        seen = events.exposure[events.exposure > 0]
        return LogUniform(1e-6 * events.n_events / seen.max(), 1e3 * events.n_events / seen.min())
    prior = as_prior("the rate", given)
    if isinstance(prior, float) or prior.support()[0] < 0:
        raise FlexbinError("rate_prior must be a distribution over positive rates.")
    return prior
