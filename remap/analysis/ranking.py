"""From a comparison's rows to their order, their ties and their Bayes factors."""

from collections.abc import Mapping
from typing import Any

import numpy as np


def sort_best_first(rows: list[dict[str, Any]]) -> None:
    rows.sort(key=lambda row: np.inf if row["log10_beta"] is None else -row["log10_beta"]["median"])


def ties(rows: list[dict[str, Any]]) -> list[str]:
    best = rows[0]["log10_beta"]
    close = [row["name"] for row in rows[1:] if row["log10_beta"] and row["log10_beta"]["median"] >= best["low"]]
    if not close:
        return []
    return [f"β does not tell {rows[0]['name']} from {', '.join(close)}: their order is within its uncertainty."]


def add_bayes_factors(rows: list[dict[str, Any]]) -> None:
    evidences: list[Mapping[str, float]] = [row["log_evidence"] for row in rows if row["log_evidence"]]
    best = max(evidences, key=lambda evidence: evidence["value"], default={})
    for row in rows:
        own = row["log_evidence"]
        error = 0.0 if own is None or own is best else float(np.hypot(own["error"], best["error"]))
        row["log_bayes_factor"] = own and {"value": own["value"] - best["value"], "error": error}
