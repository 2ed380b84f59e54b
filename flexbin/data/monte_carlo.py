"""The noise that finite samples and injections put into a likelihood."""

from itertools import pairwise

import numpy as np

from flexbin.core.validation import Array
from flexbin.data.catalogue import Catalogue
from flexbin.data.selection import Injections
from flexbin.grid.histograms import Histograms

CUSTOMARY_VARIANCE = 1.0  # the most that the field accepts in ln L


def guard_for(n_events: int) -> float:
    """The default cap on the variance. It only keeps out shapes that a few points would dominate."""
    return max(5.0, n_events / 10)


def noise_warnings(variance: float) -> list[str]:
    return [
        f"The Monte Carlo variance of ln L is {variance:.2g}, above the customary limit of {CUSTOMARY_VARIANCE:g}, so "
        "noise in the samples or injections may shape the result. Use more of them."
    ] * (variance > CUSTOMARY_VARIANCE)


def cap_warnings(variance: Array, cap: float, tolerated: float, effect: str) -> list[str]:
    """`variance` is by posterior sample, of which a `tolerated` share may lie near the cap."""
    near = share_near_cap(variance, cap)
    verb, advice = "shapes", "Use more samples or injections, or raise it to see what changes."
    if near > 0.75:
        verb, advice = "DECIDES", f"The values may be far from what the events say: do not quote them. {advice}"
    return [
        f"The cap on the Monte Carlo variance of ln L, max_variance = {cap:g}, {verb} this result: {near:.0%} of the "
        f"posterior lies within a tenth of it. {effect} {advice}"
    ] * (near > tolerated)


def share_near_cap(variance: Array, cap: float) -> float:
    return float(np.mean(variance > 0.9 * cap))


def monte_carlo_variance(catalogue: Catalogue, draws: Histograms) -> float:
    """The variance of ln L due to the finite samples and injections: the median over a few draws."""
    few = draws.thinned(9)
    variance = np.zeros(few.n_bins.size)
    if catalogue.offsets is not None and catalogue.weights is not None:
        starts, sizes = catalogue.offsets[:-1], np.diff(catalogue.offsets)
        weights = catalogue.weights / np.repeat(np.maximum.reduceat(catalogue.weights, starts), sizes)
        x = np.clip(catalogue.values, few.axis.low, few.axis.high)
        weights *= few.axis.holds(catalogue.values) * few.axis.slope(x)
        for draw, (first, last) in enumerate(pairwise(few.starts)):
            terms = weights * few.heights[first:last][np.searchsorted(few.lower[first:last], x, side="right") - 1]
            terms /= np.repeat(np.add.reduceat(terms, starts), sizes)
            variance[draw] = np.sum(terms**2) - np.sum(1 / sizes)
    if isinstance(catalogue.selection, Injections):
        found = catalogue.selection.values
        volumes = few.axis.volume(np.clip(found, few.axis.low, few.axis.high))
        variance += ((few.rate(found) * volumes * catalogue.selection.weights) ** 2).sum(axis=1)
    return float(np.median(variance))
