"""Samples a likelihood, verifies it over that posterior, and samples again if it had to be refined."""

from collections.abc import Callable
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from flexbin.core.validation import MAX_DRAWS, Array, whole
from flexbin.shared.grid import evenly
from remap.errors import NoSupportError
from remap.methods.job import Job
from remap.methods.nearest import rough_remap
from remap.sampling.chain import Chain, sample
from remap.sampling.importance import weigh
from remap.sampling.modes import MANY_MODES, MOST_MODES
from remap.sampling.verification import Verified

_REFINEMENTS = 3
_SCOUTS_AGAIN = 8


def sample_verified(
    job: Job,
    likelihood: Verified,
    names: list[str],
    ess: int,
    max_steps: int,
    last: Callable[[Array], Array] | None = None,
    by_weights: bool = False,
) -> Chain:
    """As `chain.sample`. The log-likelihoods are on the reference's scale.

    Args:
        by_weights: try importance sampling first, from the remap of the job's fit if it has one.
    """
    ess, max_steps = whole("ess", ess, 100, MAX_DRAWS // 10), whole("max_steps", max_steps, 16, MAX_DRAWS)
    by_weights, spent = by_weights and bool(names), 0
    start = rough_remap(job) if by_weights else None
    origin = "searches" if start is None else "remap"
    if start is not None and len(names) > start.shape[1]:  # the remap says nothing of a fitted rate's coordinate
        start = np.column_stack([start, np.random.default_rng([job.seed, 17]).random(len(start))])
    for refinements in count():
        weighed, request = None, (job, likelihood, names, ess, max_steps, last)
        if by_weights:
            # The first pass has searched widely, and a refined likelihood can be slow.
            scouts = _SCOUTS_AGAIN if refinements else None
            weighed, used = weigh(
                *request, job.checkpoint.stage(f"weights {refinements}"), start, scouts, likelihood.vet
            )
            spent += used
        try:
            chain = weighed or sample(*request, job.checkpoint.stage(f"chain {refinements}"))
        except NoSupportError:
            if refinements or not likelihood.rescue(len(names)):
                raise
            continue
        spent += 0 if weighed else chain.diagnostics.get("evaluations", 0)
        start = chain.unit[evenly(len(chain.unit), 1024)]
        if not likelihood.verify(chain.unit, refinements < _REFINEMENTS):
            break
    diagnostics: dict[str, Any] = chain.diagnostics | {
        "integration_error": likelihood.error,
        "refinements": refinements,
    }
    diagnostics["converged"] &= not likelihood.warnings
    if names:
        diagnostics |= {"evaluations": spent, "sampler": "emcee" if chain.log_evidence is None else "importance"}
    warnings = chain.warnings + likelihood.warnings
    if by_weights:
        diagnostics["started_from"] = origin
        warnings += [MANY_MODES] * (not weighed and diagnostics["modes"] >= MOST_MODES)  # all that a chain can hold
    return replace(
        chain, log_likelihood=chain.log_likelihood + likelihood.offset, diagnostics=diagnostics, warnings=warnings
    )
