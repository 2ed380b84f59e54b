"""The evidence, from dynesty."""

import numpy as np

from flexbin.arguments import Array, whole
from flexbin.lazy import require
from flexbin.progress import progress_bar
from remap.job import Job
from remap.sampling.annealing import LogLikelihood


def log_evidence(
    log_likelihood: LogLikelihood, ndim: int, live_points: int, job: Job, reached: Array
) -> tuple[dict[str, float], list[str]]:
    """({"value": ln Z, "error": its standard error}, warnings). `reached` is ln L along the emcee chain."""
    live_points = whole("live_points", live_points, 50, 100_000)
    if ndim == 0:
        return {"value": float(reached[0]), "error": 0.0}, []
    dynesty = require("dynesty", "evidence")
    sampler = dynesty.NestedSampler(
        lambda unit: float(log_likelihood(np.clip(unit, 1e-16, 1 - 1e-16)[None])[0]),
        lambda unit: unit,
        ndim,
        nlive=live_points,
        # Ellipsoids fit a few dimensions well; beyond that most of their volume is wasted.
        sample="unif" if ndim <= 3 else "rwalk",
        bootstrap=0,
        rstate=np.random.default_rng([job.seed, 6]),
    )
    with progress_bar(job.progress, f"evidence {job.model.name}", "step") as bar:
        sampler.run_nested(dlogz=0.1, print_progress=True, print_func=lambda *_, **__: bar.update())
    results = sampler.results
    warnings = []
    if results.logl.max() < np.median(reached):
        warnings.append(
            "Nested sampling never reached the likelihood that the chain found, so it missed a mode and "
            "ln Z is too low. Raise live_points."
        )
    return {"value": float(results.logz[-1]), "error": float(results.logzerr[-1])}, warnings
