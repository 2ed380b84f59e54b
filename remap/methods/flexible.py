"""The paper's flexible-binning remap: the median Dirichlet likelihood, on each draw's own bins."""

from collections.abc import Callable
from typing import Any

import numpy as np

from flexbin.core.validation import MAX_DRAWS, Array, choice, whole
from flexbin.shared.grid import evenly
from flexbin.shared.results import histograms_of
from remap.integration.grid import Cells
from remap.likelihoods.dirichlet import DirichletTerms
from remap.likelihoods.on_cells import OfDraws
from remap.methods.job import Job, Outcome
from remap.methods.sampled import sample_verified
from remap.methods.warnings import few_bins, loose_beta, piled_up
from remap.priors.space import beta_prior
from remap.sampling.verification import Verified
from remap.sources.histograms import model_cells

DRAWS = 1000  # docs/validation/performance.md shows that more do not move the posterior


def run(
    job: Job,
    *,
    draws: int | None,
    estimator: str,
    induced_prior: str,
    population: str,
    p_det: Any,
    beta_range: tuple[float, float],
    grid: int | None,
    ess: int,
    max_steps: int,
) -> Outcome:
    reconstruction = job.reconstruction()
    choice("estimator", estimator, ("median", "mean"))
    # The mean rests on its few best draws, so it cannot spare any.
    default = DRAWS if estimator == "median" else MAX_DRAWS
    used = histograms_of(reconstruction).thinned(default if draws is None else whole("draws", draws, 1, MAX_DRAWS))
    cells = model_cells(used, reconstruction.catalogue.values, grid)
    per_bin = used.detections if job.source.is_detected(population) else used.rates
    concentration = beta_prior(beta_range)

    def on(cells: Cells, estimator: str = estimator) -> Callable[[Array], Array]:
        estimate = getattr(DirichletTerms(used, per_bin, cells, induced_prior), estimator)
        selection = job.source.selection(cells, population, p_det)
        return lambda unit: estimate(job.population.masses(cells, unit) * selection, concentration.ppf(unit[:, -1]))

    likelihood = Verified(job, OfDraws(job.population, cells, on))
    job.settings["draws"] = used.n_bins.size
    job.begin(cells, used.lower, per_bin, job.source.selection(cells, population, p_det))
    chain = sample_verified(job, likelihood, [*job.space.free, "log10_beta"], ess, max_steps)
    beta = concentration.ppf(chain.unit[:, -1])
    warnings = chain.warnings + (few_bins(used, job) or loose_beta(beta)) + piled_up({"β": beta}, {"β": concentration})
    if population != "detected" and p_det is not None:
        warnings.append(
            f"population={population!r} has no effect: with p_det the draws are taken to be of the detected "
            "population. If they are intrinsic, leave p_det out."
        )
    diagnostics = dict(chain.diagnostics)
    each = on(likelihood.fast.cells, "each")(chain.unit[evenly(len(beta), 25)])
    diagnostics["draws_outside_support"] = float(np.mean(np.isinf(each)))
    if job.model.shape.loses_tail and diagnostics["draws_outside_support"] > 0.05:
        warnings.append(
            f"{diagnostics['draws_outside_support']:.0%} of the draws have a bin without any model mass. If the "
            "model has a tail there, its cdf has rounded to 1: give sf too, or give a density."
        )
    if estimator == "mean":
        weights = np.exp(each - each.max(axis=1, keepdims=True))
        effective = float(np.median(weights.sum(axis=1) ** 2 / (weights**2).sum(axis=1)))
        diagnostics["effective_draws"] = effective
        if effective < 100:
            warnings.append(
                f"The mean rests on an effective {effective:.0f} of {used.n_bins.size:,} draws, so it is noisy "
                "and too narrow. Use the median, or fit with more draws."
            )
    return Outcome(chain.unit, chain.log_likelihood, diagnostics, warnings, {"beta": beta})
