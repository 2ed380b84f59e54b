"""Direct inference: the hierarchical likelihood of the events themselves."""

from importlib.util import find_spec
from typing import Any

import numpy as np

from flexbin.core.validation import choice, whole
from flexbin.errors import FlexbinError
from remap.methods.hierarchical import Hierarchical
from remap.methods.job import Job, Outcome
from remap.methods.sampled import sample_verified
from remap.methods.simulation_noise import size_report
from remap.methods.single_events import table_of_events
from remap.methods.warnings import piled_up
from remap.priors.dependent import Dependent
from remap.priors.space import as_prior
from remap.sampling.chain import Chain
from remap.sampling.nested import log_evidence

_PROPOSED = 32  # at a time by nested sampling, where the model is read from tables
_NOISY_EVIDENCE = (
    "The error of ln Z is the sampler's alone. Monte Carlo noise moves it by a further {:.2f} or so, much of which "
    "other models share. For a Bayes factor whose error includes the rest, use compare."
)
_FLAT = (
    "The likelihood is nearly the same at every sample, so this posterior is the prior. If the priors are far wider "
    "than the data, the searches may have missed a small region that fits far better: narrow them."
)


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
    live_points = whole("live_points", live_points, 50, 100_000) if evidence else live_points
    likelihood = Hierarchical(job, p_det, grid, max_variance)
    likelihood.for_evidence, names, last = evidence, list(job.space.free), None
    if fitted:
        likelihood.rate_prior = likelihood.wide_rate_prior() if rate_prior is None else _rate_prior(rate_prior)
        names, last = [*names, "total rate"], likelihood.rate_prior.ppf
    chain = sample_verified(job, likelihood, names, ess, max_steps, last, by_weights=True)
    unit, values = chain.unit, chain.log_likelihood
    if not names:  # only the rate is left to sample
        unit, values = np.empty((8 * int(ess), 0)), np.repeat(values, 8 * int(ess))
    total = likelihood.rates(unit)
    report, noise, in_evidence = likelihood.noise_report(unit, total)
    diagnostics, notes = chain.diagnostics | report, []
    extras: dict[str, Any] = {"rate": total, "_events": table_of_events(likelihood.fast, unit, job.threads)}
    warnings = [*chain.warnings, *likelihood.rate_warnings, *noise]
    size, small = size_report(likelihood.fast, unit, evidence)
    diagnostics, warnings = diagnostics | size, warnings + small
    warnings += [_FLAT] * bool(len(job.space) and likelihood.n_events >= 20 and values.std() < 0.2)
    if fitted:
        warnings += piled_up({"the rate": total}, {"the rate": likelihood.rate_prior})
    if evidence:
        found, more = _evidence(job, likelihood, chain, live_points)
        diagnostics |= found
        warnings += more
        if found and in_evidence.any():
            extras["_evidence_noise"] = in_evidence
            notes += [_NOISY_EVIDENCE.format(np.linalg.norm(in_evidence))]
    return Outcome(unit, values, diagnostics, [*warnings, *likelihood.events.warnings], extras, tuple(notes))


def _evidence(job: Job, likelihood: Hierarchical, chain: Chain, live_points: int) -> tuple[dict[str, Any], list[str]]:
    """(diagnostics, warnings). It is the mean weight, unless the weights were poor."""
    found, warnings, missed = chain.log_evidence, list[str](), False
    if found is None:
        if chain.unit.size and find_spec("dynesty") is None:
            return {}, [
                "There is no evidence: the importance weights were poor, and nested sampling needs dynesty. Install "
                'it with pip install ".[evidence]", and run again.'
            ]
        batch, reached = _PROPOSED if job.population.shape.tabulated else 1, chain.log_likelihood - likelihood.offset
        found, warnings, missed = log_evidence(likelihood, chain.unit.shape[1], live_points, job, reached, batch)
    value, error = float(found[0] + likelihood.offset), float(np.hypot(found[1], likelihood.offset_error))
    return {"log_evidence": {"value": value, "error": error}} | ({"converged": False} if missed else {}), warnings


def _rate_prior(given: Any) -> Any:
    prior = as_prior("the rate", given)
    if isinstance(prior, float | Dependent) or prior.support()[0] < 0:
        raise FlexbinError("rate_prior must be a distribution over positive rates.")
    return prior
