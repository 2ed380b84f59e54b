"""The paper's unweighted remap: the most probable (Λ, β) of each draw, on a common grid."""

from typing import Any

import numpy as np

from flexbin.core.validation import positive
from flexbin.errors import FlexbinError
from remap.likelihoods.objectives import DirichletObjective
from remap.methods.job import Job, Outcome
from remap.methods.per_draw import DIVERGED, FAILED, REJECTED, PerDraw
from remap.methods.warnings import piled_up
from remap.priors.space import beta_prior


def run(
    job: Job,
    *,
    draws: int,
    bins: int | None,
    interpolate: bool,
    quality_threshold: float | None,
    population: str,
    p_det: Any,
    beta_range: tuple[float, float],
) -> Outcome:
    if quality_threshold is not None and positive("quality_threshold", quality_threshold) > 1:
        raise FlexbinError("quality_threshold is a fraction of the best draw's quality, so it is at most 1.")
    concentration = beta_prior(beta_range)
    binned = PerDraw(job, draws, bins, interpolate, population, p_det)
    unit, values, flags = binned.maximise(lambda masses, usable: DirichletObjective(masses, usable, concentration))
    found = flags != FAILED
    flags[found & (unit[:, -1] > 1 - 1e-3)] = DIVERGED
    if quality_threshold is not None and found.any():
        quality = values - job.space.log_densities(unit).sum(axis=1)
        flags[found & (quality - quality.max() < np.log(quality_threshold))] = REJECTED
    outcome = binned.outcome(unit, values, flags, beta=lambda kept: concentration.ppf(unit[kept, -1]))
    outcome.warnings.extend(piled_up({"β": outcome.extras["beta"]}, {"β": concentration}))
    return outcome
