"""Direct inference: the hierarchical likelihood of the events themselves."""

from typing import Any

import numpy as np

from flexbin.arguments import Array, choice, whole
from flexbin.errors import FlexbinError
from flexbin.io.catalogue_file import catalogue_digest
from flexbin.lazy import require
from remap.doubts import monte_carlo_noise, piled_up
from remap.events import Events
from remap.job import Job, Outcome
from remap.models.simulation import Sampled
from remap.priors import LogUniform, as_prior
from remap.sampling.chain import sample
from remap.sampling.nested import log_evidence


def run(
    job: Job,
    *,
    rate: str = "marginalised",
    rate_prior: Any = None,
    evidence: bool = False,
    live_points: int = 300,
    p_det: Any = None,
    grid: int | None = None,
    ess: int = 1000,
    max_steps: int = 20_000,
) -> Outcome:
    fitted = choice("rate", rate, ("marginalised", "fitted")) == "fitted"
    if rate_prior is not None and not fitted:
        raise FlexbinError('rate_prior needs rate="fitted". A marginalised rate has the scale-free prior.')
    if evidence:
        require("dynesty", "evidence")
        live_points = whole("live_points", live_points, 50, 100_000)
    screened = job.source.events_under(p_det)
    events = Events(screened, grid)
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
    return Outcome(unit, values, diagnostics, [*warnings, *screened.warnings], {"rate": total})


def _rate_prior(given: Any, events: Events) -> Any:
    if given is None:
        seen = events.exposure[events.exposure > 0]
        return LogUniform(1e-6 * events.n_events / seen.max(), 1e3 * events.n_events / seen.min())
    prior = as_prior("the rate", given)
    if isinstance(prior, float) or prior.support()[0] < 0:
        raise FlexbinError("rate_prior must be a distribution over positive rates.")
    return prior
