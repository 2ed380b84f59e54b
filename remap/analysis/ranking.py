"""From a comparison's rows to their order, their ties and their Bayes factors."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import chdtri

from remap.results.posterior import Posterior, evidence_noise

_MEASURES = {"nearest": ("distance", "median", 1), "direct": ("log_evidence", "value", -1)}


def sort_best_first(rows: list[dict[str, Any]], method: str) -> None:
    key, part, sign = _MEASURES.get(method, ("log10_beta", "median", -1))
    rows.sort(key=lambda row: np.inf if row[key] is None else sign * row[key][part])


def ties(rows: list[dict[str, Any]], posteriors: Mapping[str, Posterior], method: str) -> list[str]:
    """Warnings about the lead of the first row."""
    first, *others = (row["name"] for row in rows if row["name"] in posteriors)
    if method == "direct":
        factors = {row["name"]: row["log_bayes_factor"] for row in rows[1:] if row["log_bayes_factor"]}
        close = [name for name, factor in factors.items() if -factor["value"] < 2 * factor["error"]]
        return [f"The evidence does not tell {first} from {', '.join(close)}: its lead is within its error."] * bool(
            close
        )
    if "distance" in rows[0]:
        return [text for other in others for text in _weak_lead(first, other, posteriors[first], posteriors[other])]
    best = rows[0]["log10_beta"]
    close = [row["name"] for row in rows[1:] if row["log10_beta"] and row["log10_beta"]["median"] >= best["low"]]
    if not close:
        return []
    return [f"β does not tell {first} from {', '.join(close)}: their order is within its uncertainty."]


def _weak_lead(name: str, other: str, first: Posterior, second: Posterior) -> list[str]:
    """8 n × distance² is about a χ². An idle parameter lowers it twice: by the data's noise, and by the draw's."""
    assert first.distance is not None and second.distance is not None
    leads, events = second.distance**2 - first.distance**2, first.diagnostics["n_events"]
    extra = _free_parameters(first) - _free_parameters(second)
    more = f"{extra} more parameter{'s' * (extra > 1)}"
    if extra > 0 and events is None:
        return [
            f"{name} has {more} than {other}, which alone may buy its lead. These draws do not record their number "
            "of events, which would tell: give n_events when making the remap.Draws."
        ]
    if extra > 0 and (lead := 8 * events * np.median(leads)) <= (bought := chdtri(extra, 0.05) + extra):
        return [
            f"The lead of {name} over {other} is no more than its {more} can buy: {lead:.1f} in χ², where chance "
            f"gives up to {bought:.1f}. --evidence (evidence=True) weighs them by direct inference."
        ]
    if (share := np.mean(leads > 0)) < 0.9:
        return [f"The distance does not tell {name} from {other}: it is the nearer in only {share:.0%} of the draws."]
    return []


def _free_parameters(posterior: Posterior) -> int:
    return sum(bool(np.ptp(values)) for values in posterior.samples.values())


def add_bayes_factors(rows: list[dict[str, Any]], exact: Mapping[str, Posterior]) -> None:
    """`exact` has the posteriors that the evidences come from. The noise that two of them share cancels."""
    best = max((row for row in rows if row["log_evidence"]), key=lambda row: row["log_evidence"]["value"], default={})
    for row in rows:
        row["log_bayes_factor"] = own = row["log_evidence"]
        if own is None:
            continue
        ours, theirs = (evidence_noise(exact[one["name"]]) for one in (row, best))
        noise = 0.0 if ours is None or theirs is None else float(np.linalg.norm(ours - theirs))
        sizes = (exact[one["name"]].diagnostics.get("simulation", {}) for one in (row, best))
        finite = math.hypot(*(size.get("log_evidence_error", 0.0) for size in sizes))
        error = 0.0 if row is best else math.hypot(own["error"], best["log_evidence"]["error"], noise, finite)
        row["log_bayes_factor"] = {"value": own["value"] - best["log_evidence"]["value"], "error": error}
        row["log_bayes_factor"] |= {"monte_carlo_error": noise} if noise else {}
