"""The cap on the Monte Carlo variance of ln L, beyond which a likelihood's estimate is not believed."""

from typing import Any

import numpy as np

from flexbin.core.validation import Array, positive
from flexbin.shared.data import cap_warnings, share_near_cap
from remap.methods.job import Job
from remap.sampling.annealing import NoSupportError

_PRESSING = 0.02  # a posterior is shaped by the cap if this share of it lies near it


def as_cap(job: Job, given: Any, default: float) -> float:
    """The cap to apply. The settings hold None for no cap, since JSON has no infinity."""
    cap = default if given is None else np.inf if given == np.inf else positive("max_variance", given)
    job.settings["max_variance"] = cap if cap < np.inf else None
    return cap


def capped(log_likelihood: Array, variance: Array, cap: float, n_events: int) -> Array:
    """Beyond the cap the likelihood is as good as zero, but slopes back, which leads the annealing inside."""
    with np.errstate(all="ignore"):
        return np.where(
            variance > cap, log_likelihood - (1e3 + 10 * n_events) * (1 + np.log(variance / cap)), log_likelihood
        )


def cap_report(model: str, variance: Array, cap: float) -> tuple[dict[str, Any], list[str]]:
    """(diagnostics, warnings), from the variance at samples of a posterior."""
    median, near = float(np.median(variance)), share_near_cap(variance, cap)
    if np.mean(variance > cap * (1 + 1e-6)) > 0.5:
        raise NoSupportError(
            f"No parameters of {model} were found at which the Monte Carlo variance of ln L is below max_variance = "
            f"{cap:g}; the least was {variance.min():.3g}. Use more samples or injections, or raise --max-variance "
            "(max_variance= in Python) and treat the result with care."
        )
    warnings = cap_warnings(variance, cap, _PRESSING, "Whatever lies beyond is left out, from any evidence too.")
    limit = {"max_variance": cap, "share_near_max_variance": near} if cap < np.inf else {}
    return {"monte_carlo_variance": median, **limit}, warnings
