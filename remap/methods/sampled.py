"""Samples a likelihood, verifies it over that posterior, and samples again if it had to be refined."""

from collections.abc import Callable
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from flexbin.core.validation import Array
from remap.methods.job import Job
from remap.sampling.annealing import NoSupportError
from remap.sampling.chain import Chain, sample
from remap.sampling.verification import Verified

_REFINEMENTS = 3


def sample_verified(
    job: Job,
    likelihood: Verified,
    names: list[str],
    ess: int,
    max_steps: int,
    last: Callable[[Array], Array] | None = None,
) -> Chain:
    """As `sample`. The log-likelihoods are on the reference's scale."""
    spent = 0
    for refinements in count():
        checkpoint = job.checkpoint.stage(f"pass {refinements}") if refinements else job.checkpoint
        try:
            chain = sample(job, likelihood, names, ess, max_steps, last, checkpoint)
        except NoSupportError:
            if refinements or not likelihood.rescue(len(names)):
                raise
            continue
        spent += chain.diagnostics.get("evaluations", 0)
        if not likelihood.verify(chain.unit, refinements < _REFINEMENTS):
            break
    diagnostics: dict[str, Any] = chain.diagnostics | {
        "integration_error": likelihood.error,
        "refinements": refinements,
    }
    diagnostics |= {"evaluations": spent} if names else {}
    diagnostics["converged"] &= not likelihood.warnings
    values = np.asarray(chain.log_likelihood + likelihood.offset)
    return replace(chain, log_likelihood=values, diagnostics=diagnostics, warnings=chain.warnings + likelihood.warnings)
