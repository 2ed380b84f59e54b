"""A joint fit as the fixed-shape arrays that other tools read."""

from typing import Any

import numpy as np

from flexbin.core.validation import Array
from flexbin.data.catalogue import Catalogue
from flexbin.grid.histograms import evenly
from flexbin.grid.joint_histograms import Conditions, JointHistograms
from flexbin.grid.joint_summaries import watched
from flexbin.results.rate_grid import beside_steps, rate_grid
from flexbin.results.units import catalogue_units
from flexbin.storage.export import Export, Grid, csv_draws

_PAIR_DRAWS, _PAIR_POINTS = 200, 48


def export_of(
    draws: JointHistograms,
    catalogue: Catalogue,
    reference: float | None,
    diagnostics: dict[str, Any],
    records: dict[str, Any],
) -> Export:
    """A grid that lacks the comoving axis is taken at the `reference` redshift, so that every one is per volume."""
    names, c = draws.domain.names, draws.domain.comoving

    def held(*axes: int) -> Conditions:
        return {} if c is None or reference is None or c in axes else {c: (reference, reference)}

    def grid(axes: tuple[int, ...], x: Array, rates: Array, index: Array) -> Grid:
        where, comoving = {names[a]: ends for a, ends in held(*axes).items()}, None if c is None else names[c]
        return rate_grid([names[a] for a in axes], x, rates, index, catalogue_units(catalogue, comoving), where)

    grids = []
    for a in range(len(names)):
        x = beside_steps(draws.lattice(a))
        grids.append(grid((a,), x, draws.marginal(a, held(a)).rate(x), np.arange(len(draws))))
    index, few = evenly(len(draws), _PAIR_DRAWS), draws.thinned(_PAIR_DRAWS)
    for a, b in draws.domain.pairs:
        x, y = (_across(draws.lattice(axis), _PAIR_POINTS) for axis in (a, b))
        points, rates = np.reshape(np.meshgrid(x, y, indexing="ij"), (2, -1)), few.pair_rate(a, b, x, y, held(a, b))
        grids.append(grid((a, b), points, rates.reshape(len(few), -1), index))
    judged = watched(draws, diagnostics["probes"])
    columns = {name.replace(",", "").replace(" ", "_"): values for name, values in judged.items()}
    del columns["log-likelihood"]
    columns["monte_carlo_variance"] = draws.variance
    index = evenly(len(draws), csv_draws(sum(own.lower.size for own in draws.marginals) / len(draws)))
    parts = []
    for name, marginal in zip(names, draws.marginals, strict=True):
        own = marginal.take(index)
        part = {"draw": np.repeat(index, own.n_bins), "parameter": np.full(own.lower.size, name, dtype=object)}
        parts.append(
            part | {"lower": own.lower, "upper": own.upper, "weight": own.shares(own.rates), "rate": own.rates}
        )
    table = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    chains = diagnostics["walkers"]
    return Export(
        "joint histogram", columns, draws.log_likelihood, chains, None, records, table, marginals=tuple(grids)
    )


def _across(nodes: Array, count: int) -> Array:
    """Points from bound to bound, spaced like the lattice."""
    return np.interp(np.linspace(0, nodes.size - 1, count), np.arange(nodes.size), nodes)
