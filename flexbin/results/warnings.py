"""Reasons to doubt a finished fit, whatever its prior."""

from typing import Any

import numpy as np

from flexbin.data.checked_events import CheckedEvents
from flexbin.grid.histograms import Histograms
from flexbin.results.predictive import mismatch_warnings

_FEW_BINS = 7


def fit_warnings(
    chain: Histograms,
    checked: CheckedEvents,
    settings: dict[str, Any],
    diagnostics: dict[str, Any],
    of_prior: list[str],
) -> list[str]:
    warnings = [*_extrapolated(chain, checked), *_finer_than_rounding(chain, checked)]
    warnings += [*unconverged(diagnostics), *of_prior, *mismatch_warnings(diagnostics["mismatch"], settings)]
    if "monte_carlo_variance" in diagnostics and not settings["smooth"]:
        warnings.append("The guard against Monte Carlo spikes is off, so narrow features may be noise. Turn it on.")
    return warnings


def unconverged(diagnostics: dict[str, Any]) -> list[str]:
    if diagnostics["converged"]:
        return []
    r_hat, ess = diagnostics["r_hat"], diagnostics["ess"]
    return [
        f"The fit has not converged after {diagnostics['proposals']:,} proposals: R-hat is "
        f"{max(r_hat.values()):.3f} ({max(r_hat, key=r_hat.get)}) and the effective sample size "
        f"{min(ess.values()):.0f} ({min(ess, key=ess.get)}). Do not rely on it; raise max_proposals."
    ]


def few_bins_note(chain: Histograms) -> list[str]:
    if chain.lattice is not None or np.median(chain.n_bins) > _FEW_BINS:
        return []
    return [
        "With so few bins the band misses much of a smooth density, and a remap is largely prior. Linked heights "
        'show more: --heights linked (heights="linked" in Python).'
    ]


def _extrapolated(chain: Histograms, checked: CheckedEvents) -> list[str]:
    """A flat bin runs on into a range that is almost blind, with a narrow band and nothing to stop it."""
    few = chain.thinned(101)
    nodes = np.union1d(checked.exposure.nodes, few.lower)  # so that heights and sensitivity are flat in each cell
    levels = checked.exposure.at(nodes[:-1])
    rates = np.median(few.on_points(few.heights, nodes[:-1]), axis=0) * np.diff(chain.axis.to_u(nodes))
    order = np.argsort(levels, kind="stable")
    unseen = order[np.cumsum((rates * levels)[order]) < 1]
    share = rates[unseen].sum() / rates.sum()
    if share < max(0.1, 15 / checked.catalogue.n_events):
        return []
    return [
        f"{share:.0%} of the fitted rate lies where the sensitivity is under {levels[unseen].max() / levels.max():.1g} "
        "of its peak and less than one detection is expected in all. It is an extrapolation, however narrow its "
        "band, and the total rate and normalised density include it. Narrow the bounds to the sensitive range."
    ]


def _finer_than_rounding(chain: Histograms, checked: CheckedEvents) -> list[str]:
    if (rounding := checked.rounding) is None or chain.lattice is not None:  # a lattice keeps to whole steps
        return []
    inside = chain.assigned * (chain.upper - chain.lower < rounding.steps((chain.lower + chain.upper) / 2))
    share = np.mean(chain.total(inside)) / checked.catalogue.n_events
    if share < 0.1:
        return []
    return [
        f"{share:.0%} of the events fall in bins narrower than the resolution, {rounding}. Those bins' masses "
        'are measured, but their places and heights are not. For a model, use method "direct".'
    ]
