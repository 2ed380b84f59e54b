"""Reasons to doubt a posterior that more than one method shares."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from flexbin.core.intervals import told_apart
from flexbin.core.validation import Array
from flexbin.shared.grid import Histograms
from remap.methods.job import Job
from remap.priors.dependent import Dependent
from remap.priors.space import LogUniform
from remap.sources.source import Source

# The share of samples within a tenth of the 90 % width of a limit. A flat posterior has 9 %, a Gaussian
# cut at its peak 15 %, and one cut two standard deviations out 2.5 %.
_AT_LIMIT = 0.06
_LOOSE_BETA = 1.4  # decades in the 90 % interval: about three bins to spare
_FAR_TAIL = 1e-5  # of an unbounded prior, which no method explores beyond six to eight standard deviations


def piled_up(samples: Mapping[str, Array], priors: Mapping[str, Any]) -> list[str]:
    found = []
    for name, prior in priors.items():
        if isinstance(prior, Dependent):
            found += _at_moving_limits(name, prior, samples)
            continue
        stretch = np.log if isinstance(prior, LogUniform) else np.asarray
        values = stretch(samples[name])
        low, high = np.quantile(values, [0.05, 0.95])
        ends = [end for end in prior.support() if np.isfinite(end)]
        # A maximisation stops a hair inside the limit, and may put every sample there.
        reach = (high - low) / 10 + (2e-9 * np.ptp(stretch(ends)) if len(ends) == 2 else 0)
        touched = [end for end in ends if np.mean(np.abs(values - stretch(end)) <= reach) > _AT_LIMIT]
        if touched:
            found.append(f"{name} (at {' and '.join(told_apart(*touched, *ends)[: len(touched)])})")
        elif len(ends) < 2:
            least, most = prior.ppf(np.array([_FAR_TAIL, 1 - _FAR_TAIL]))
            if not least < np.median(samples[name]) < most:
                found.append(f"{name} (in its far tail)")
    if not found:
        return []
    return [
        f"The posterior piles up on, or runs into, a prior limit for {', '.join(found)}. The prior sets "
        "that side of the interval: widen it, or quote a one-sided limit."
    ]


def _at_moving_limits(name: str, prior: Dependent, samples: Mapping[str, Array]) -> list[str]:
    """Each sample has limits of its own, so it is judged by its place between them."""
    low, high = prior.given(samples).support()
    place = (samples[name] - low) / np.maximum(high - low, 1e-300)
    reach = np.ptp(np.quantile(place, [0.05, 0.95])) / 10 + 2e-9
    ends = zip(prior.limit_names(), (place, 1 - place), strict=True)
    touched = [end for end, gap in ends if np.mean(gap <= reach) > _AT_LIMIT]
    return [f"{name} (at {' and '.join(touched)})"] if touched else []


def few_bins(draws: Histograms, job: Job) -> list[str]:
    """An empty bin at either end says where the events stop, and little else."""
    typical = int(np.median(draws.total((draws.assigned >= 1).astype(int))))
    if typical - 1 > len(job.space):
        return []
    return [
        f"Too few bins: the reconstruction typically has {typical} with events in them, which cannot both constrain "
        f'{job.model.name} and test its fit, so the result is largely prior. Use direct inference (method "direct") '
        "and remap.check."
    ]


def p_det_on_draws(source: Source) -> list[str]:
    """Multiplying the model by p_det, to compare it with uncorrected draws, assumes exact events."""
    if source.foreign is not None or source.catalogue.offsets is None:
        return []
    return [
        "These events have errors, and the fit knew of no selection. Applying p_det afterwards is right only if "
        "detection depends on the true value and not on the noise. Give p_det to the Catalogue and fit again."
    ]


def loose_beta(beta: Array) -> list[str]:
    """At a low β any parameters will do, so a β that is not pinned down lets the priors into the tails."""
    decades = np.ptp(np.quantile(np.log10(beta), [0.05, 0.95]))
    if decades < _LOOSE_BETA:
        return []
    return [
        f"Too few bins, or too uneven ones, to pin β down: its interval spans {decades:.1f} decades, so the priors "
        'set the tails of the other intervals. Use direct inference (method "direct").'
    ]
