"""The evidence, from dynesty."""

from functools import partial

import numpy as np

from flexbin.core.lazy import require
from flexbin.core.progress import progress_bar
from flexbin.core.validation import Array
from remap.sampling.annealing import LogLikelihood
from remap.sampling.context import Context
from remap.sampling.lockstep import Lockstep
from remap.sampling.recorded import Recorded


def log_evidence(
    log_likelihood: LogLikelihood, ndim: int, live_points: int, context: Context, reached: Array, batch: int = 1
) -> tuple[tuple[float, float], list[str], bool]:
    """((ln Z, its standard error), warnings, whether the chain missed a mode).

    `reached` is ln L along the emcee chain.

    With a `batch`, so many points are proposed at once, for a likelihood that costs little more for many than for one.
    """
    if ndim == 0:
        return (float(reached[0]), 0.0), [], False
    checkpoint = context.checkpoint.stage("evidence")
    found = checkpoint.load() or {}
    if "value" not in found:
        shared = partial(context.in_parallel, log_likelihood) if batch > 1 else log_likelihood
        found = _integrate(Lockstep(Recorded(shared, checkpoint), batch), ndim, live_points, context)
        checkpoint.offer(lambda: found | {"calls": np.empty(0)})
    warnings = []
    if found["highest"] < np.median(reached):
        warnings.append(
            "Nested sampling never reached the likelihood that the chain found, so it missed a mode and "
            "ln Z is too low. Raise live_points."
        )
    # The evidence is a mean of the likelihood. Nested sampling's best is a little above a chain's, but not by so much.
    missed = found["value"] - 3 * found["error"] > reached.max() or found["highest"] > reached.max() + 5 + ndim
    if missed:
        warnings.append(
            f"The chain has missed a mode: nested sampling found a ln L {found['highest'] - reached.max():.1f} higher. "
            "Do not rely on the samples. Narrow the priors, or try other seeds."
        )
    return (found["value"], found["error"]), warnings, missed


def _integrate(log_likelihood: Lockstep, ndim: int, live_points: int, context: Context) -> dict[str, float]:
    sampler = require("dynesty", "evidence").NestedSampler(
        log_likelihood,
        lambda unit: unit,
        ndim,
        nlive=live_points,
        # Ellipsoids fit a few dimensions well; beyond that most of their volume is wasted.
        sample="unif" if ndim <= 3 else "rwalk",
        bootstrap=0,
        **({"pool": log_likelihood, "queue_size": log_likelihood.size} if log_likelihood.size > 1 else {}),
        rstate=np.random.default_rng([context.seed, 6]),
    )
    with progress_bar(context.progress, f"evidence {context.name}", "step") as bar:
        sampler.run_nested(dlogz=0.1, print_progress=True, print_func=lambda *_, **__: bar.update())
    results = sampler.results
    return {"value": float(results.logz[-1]), "error": float(results.logzerr[-1]), "highest": float(results.logl.max())}
