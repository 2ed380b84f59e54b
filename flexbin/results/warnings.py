"""Reasons to doubt a finished fit, whatever its prior."""

from typing import Any

import numpy as np

from flexbin.data.checked_events import CheckedEvents
from flexbin.grid.histograms import Histograms


def fit_warnings(
    chain: Histograms,
    checked: CheckedEvents,
    settings: dict[str, Any],
    diagnostics: dict[str, Any],
    of_prior: list[str],
) -> list[str]:
    warnings = [*_extrapolated(chain, checked), *_finer_than_rounding(chain, checked)]
    if not diagnostics["converged"]:
        r_hat, ess = diagnostics["r_hat"], diagnostics["ess"]
        warnings.append(
            f"The fit has not converged after {diagnostics['proposals']:,} proposals: R-hat is "
            f"{max(r_hat.values()):.3f} ({max(r_hat, key=r_hat.get)}) and the effective sample size "
            f"{min(ess.values()):.0f} ({min(ess, key=ess.get)}). Do not rely on it; raise max_proposals."
        )
    warnings += of_prior
    variance = diagnostics.get("monte_carlo_variance", 0)
    if variance > 1:
        warnings.append(
            f"The Monte Carlo variance of ln L is {variance:.2g}, above the customary limit of 1, so noise "
            "in the samples or injections may shape the result. Use more of them."
        )
    if "monte_carlo_variance" in diagnostics and not settings["smooth"]:
        warnings.append("The guard against Monte Carlo spikes is off, so narrow features may be noise.")
    return warnings


def _extrapolated(chain: Histograms, checked: CheckedEvents) -> list[str]:
    """A flat bin runs on into a range that is almost blind, with a narrow band and nothing to stop it."""
    nodes, levels = checked.exposure.nodes, checked.exposure.levels
    rates = np.median(chain.thinned(101).rate((nodes[:-1] + nodes[1:]) / 2), axis=0) * np.diff(nodes)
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
    rounding = checked.catalogue._rounding
    if rounding is None:
        return []
    inside = chain.assigned * (chain.upper - chain.lower < rounding.steps((chain.lower + chain.upper) / 2))
    share = np.mean(chain.total(inside)) / checked.catalogue.n_events
    if share < 0.1:
        return []
    return [
        f"{share:.0%} of the events fall in bins narrower than the resolution, {rounding}. Those bins' masses "
        'are measured, but their places and heights are not. For a model, use method "direct".'
    ]
