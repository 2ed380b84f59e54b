"""Reasons to doubt a finished fit."""

from typing import Any

import numpy as np

from flexbin.histograms import Histograms
from flexbin.screening import Screened


def doubts_about(
    chain: Histograms, screened: Screened, settings: dict[str, Any], diagnostics: dict[str, Any]
) -> list[str]:
    doubts = [*_extrapolated(chain, screened), *_finer_than_rounding(chain, screened)]
    if not diagnostics["converged"]:
        r_hat, ess = diagnostics["r_hat"], diagnostics["ess"]
        doubts.append(
            f"The fit has not converged after {diagnostics['proposals']:,} proposals: R-hat is "
            f"{max(r_hat.values()):.3f} ({max(r_hat, key=r_hat.get)}) and the effective sample size "
            f"{min(ess.values()):.0f} ({min(ess, key=ess.get)}). Do not rely on it; raise max_proposals."
        )
    capped = np.mean(chain.n_bins == settings["max_bins"])
    if capped > 0.005:
        doubts.append(
            f"{capped:.1%} of the draws have max_bins = {settings['max_bins']} bins, so that limit cuts off "
            "the posterior. Raise max_bins."
        )
    full = chain.assigned + 2 * np.sqrt(chain.assigned) > settings["max_count"]
    if np.mean(chain.total(full.astype(int)) > 0) > 0.05:
        doubts.append(
            f"max_count = {settings['max_count']:g} is near or below the number of events in a bin, so the "
            "prior holds the rate down and shapes the bins. Raise max_count."
        )
    variance = diagnostics.get("monte_carlo_variance", 0)
    if variance > 1:
        doubts.append(
            f"The Monte Carlo variance of ln L is {variance:.2g}, above the customary limit of 1, so noise "
            "in the samples or injections may shape the result. Use more of them."
        )
    if "monte_carlo_variance" in diagnostics and not settings["smooth"]:
        doubts.append("The guard against Monte Carlo spikes is off, so narrow features may be noise.")
    return doubts


def _extrapolated(chain: Histograms, screened: Screened) -> list[str]:
    """A flat bin runs on into a range that is almost blind, with a narrow band and nothing to stop it."""
    nodes, levels = screened.exposure.nodes, screened.exposure.levels
    rates = np.median(chain.thinned(101).rate((nodes[:-1] + nodes[1:]) / 2), axis=0) * np.diff(nodes)
    order = np.argsort(levels, kind="stable")
    unseen = order[np.cumsum((rates * levels)[order]) < 1]
    share = rates[unseen].sum() / rates.sum()
    if share < max(0.1, 15 / screened.catalogue.n_events):
        return []
    return [
        f"{share:.0%} of the fitted rate lies where the sensitivity is under {levels[unseen].max() / levels.max():.1g} "
        "of its peak and less than one detection is expected in all. It is an extrapolation, however narrow its "
        "band, and the total rate and normalised density include it. Narrow the bounds to the sensitive range."
    ]


def _finer_than_rounding(chain: Histograms, screened: Screened) -> list[str]:
    rounding = screened.catalogue._rounding
    if rounding is None:
        return []
    inside = chain.assigned * (chain.upper - chain.lower < rounding.steps((chain.lower + chain.upper) / 2))
    share = np.mean(chain.total(inside)) / screened.catalogue.n_events
    if share < 0.1:
        return []
    return [
        f"{share:.0%} of the events fall in bins narrower than the resolution, {rounding}. Those bins' masses "
        'are measured, but their places and heights are not. For a model, use method "direct".'
    ]
