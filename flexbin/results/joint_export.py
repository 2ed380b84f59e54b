"""A joint fit as the fixed-shape arrays that other tools read."""

from typing import Any

import numpy as np

from flexbin.core.validation import Array
from flexbin.grid.histograms import evenly
from flexbin.grid.joint_histograms import JointHistograms
from flexbin.grid.joint_summaries import watched
from flexbin.storage.export import Export, Grid

_PAIR_DRAWS, _PAIR_POINTS = 200, 48


def export_of(draws: JointHistograms, diagnostics: dict[str, Any], records: dict[str, Any]) -> Export:
    names, grids = draws.domain.names, []
    for a, marginal in enumerate(draws.marginals):
        x = _across(draws.lattice(a), 2 * draws.lattice(a).size - 1)
        grids.append(Grid(names[a], x, marginal.rate(x), np.arange(len(draws)), "rate"))
    index, few = evenly(len(draws), _PAIR_DRAWS), draws.thinned(_PAIR_DRAWS)
    for a, b in draws.domain.pairs:
        x, y = (_across(draws.lattice(axis), _PAIR_POINTS) for axis in (a, b))
        points, rates = np.reshape(np.meshgrid(x, y, indexing="ij"), (2, -1)), few.pair_rate(a, b, x, y)
        pair = names[a], names[b]
        grids.append(Grid("_and_".join(pair), points, rates.reshape(len(few), -1), index, "rate", pair))
    judged = watched(draws, diagnostics["probes"])
    columns = {name.replace(",", "").replace(" ", "_"): values for name, values in judged.items()}
    del columns["log-likelihood"]
    columns["monte_carlo_variance"] = draws.variance
    parts = [
        {
            "draw": np.repeat(np.arange(len(draws)), marginal.n_bins),
            "parameter": np.full(marginal.lower.size, name, dtype=object),
            "lower": marginal.lower,
            "upper": marginal.upper,
            "weight": marginal.shares(marginal.rates),
            "rate": marginal.rates,
        }
        for name, marginal in zip(names, draws.marginals, strict=True)
    ]
    table = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    chains = diagnostics["walkers"]
    return Export(
        "joint histogram", columns, draws.log_likelihood, chains, None, records, table, marginals=tuple(grids)
    )


def _across(nodes: Array, count: int) -> Array:
    """Points from bound to bound, spaced like the lattice."""
    return np.interp(np.linspace(0, nodes.size - 1, count), np.arange(nodes.size), nodes)
