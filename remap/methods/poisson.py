"""The paper's Poisson remap: each draw's bins are read as counts, and the model as their expectation."""

from typing import Any

import numpy as np

from flexbin.core.validation import Array, choice
from flexbin.errors import FlexbinError
from remap.likelihoods.objectives import PoissonObjective
from remap.methods.job import Job, Outcome
from remap.methods.per_draw import PerDraw

_ANY_COUNT = 1e4  # under flat priors the count only sets the scale of the objective


def run(
    job: Job, *, draws: int, bins: int | None, interpolate: bool, rate: str, population: str, p_det: Any
) -> Outcome:
    equal = choice("rate", rate, ("free", "equal")) == "equal"
    if equal and p_det is not None:
        raise FlexbinError('With p_det the draws have no intrinsic rate for the model to equal. Use rate="free".')
    binned = PerDraw(job, draws, bins, interpolate, population, p_det)
    source, amounts = binned.draws, binned.masses.sum(axis=1)
    if source.n_events is None and not job.space.flat:
        raise FlexbinError(
            "The Poisson remap weighs the priors against the number of events, which these draws do not "
            "record. Give n_events when making the remap.Draws, or use uniform priors."
        )
    # A rate may be in any unit, so it is scaled to stand for the events that were seen.
    per_amount = (source.n_events or _ANY_COUNT) / (np.mean(amounts) if source.is_rate else amounts[:, None])
    totals, reconstruction = None, job.source.reconstruction
    if equal and reconstruction is not None:
        totals = reconstruction.total_rate[binned.indices][binned.binned] * per_amount
    unit, values, flags = binned.maximise(lambda masses, _: PoissonObjective(masses * per_amount, totals))

    def total_rate(kept: Array) -> Array:
        if totals is not None:
            return totals[kept] / per_amount
        return amounts[kept] / binned.shares(unit[kept]).sum(axis=1)

    return binned.outcome(unit, values, flags, **({"rate": total_rate} if source.is_rate else {}))
