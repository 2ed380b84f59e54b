"""What a simulation's finite size does to a result."""

from typing import Any

import numpy as np

from flexbin.core.intervals import span
from flexbin.core.validation import Array
from flexbin.shared.grid import evenly
from flexbin.shared.results import fewer
from remap.integration.grid import normalised
from remap.likelihoods.on_cells import OnCells
from remap.likelihoods.on_points import OnPoints
from remap.methods.job import Job
from remap.models.population import Population

_MATTERS = 0.25  # events for each effective sample, at which the noise is half of the events' own


def simulations_in(population: Population) -> dict[str, Population]:
    """Itself, or those of its parts that are simulations."""
    parts = population.parts or {population.name: population}
    return {name: part for name, part in parts.items() if part.shape.finite is not None}


def grains(likelihood: OnPoints, points: Array, weights: Array, unit: Array) -> tuple[Array, Array, list[float]]:
    """As `_grains`, at weighted points that sum to the detections."""
    return _grains(likelihood.population, points, lambda p: p.densities(points, weights, likelihood.grid)(unit))


def _grains(population: Population, points: Array, detections: Any) -> tuple[Array, Array, list[float]]:
    """(each point's share of the detections, the share that one sample stands for there, each simulation's share)."""
    whole = detections(population)
    totals, variance, own = np.maximum(whole.sum(axis=1, keepdims=True), 1e-300), np.zeros(len(points)), []
    for part in simulations_in(population).values():
        assert part.shape.finite is not None
        shares = ((whole if part is population else detections(part)) / totals).mean(axis=0)
        variance += shares * part.shape.finite.grain(points, shares)
        own.append(float(shares.sum()))
    shares = (whole / totals).mean(axis=0)
    return shares, variance / np.maximum(shares, 1e-300), own


def size_report(likelihood: OnCells | OnPoints, unit: Array, evidence: bool) -> tuple[dict[str, Any], list[str]]:
    """(diagnostics, warnings) of a posterior from direct inference. Both are empty without a simulation."""
    population, n = likelihood.population, likelihood.events.n_events
    if not (finite := {name: f for name, part in simulations_in(population).items() if (f := part.shape.finite)}):
        return {}, []
    few = unit[evenly(len(unit), 8 if len(population.space) else 1)]
    if isinstance(likelihood, OnPoints):
        points, weights = likelihood.found[:2]
        terms = normalised(population.densities(points, weights, likelihood.grid)(few)).sum(axis=0)
        shares, grain, parts = grains(likelihood, *fewer(points, weights, terms), few)
    else:
        cells, exposure = likelihood.events.cells, likelihood.events.exposure
        middles = (cells.nodes[:-1] + cells.volumes / 2)[:, None]
        shares, grain, parts = _grains(population, middles, lambda part: part.masses(cells, few) * exposure)
    effective = 1 / max(float(shares @ grain), 1e-12)
    loss = n * sum(share * one.cost for share, one in zip(parts, finite.values(), strict=True))
    warnings = [
        f"The simulation has {effective:,.0f} effective samples where sources are detected, for {n:,} events. Its "
        f"noise moves the rate and any fractions by up to {np.sqrt(n / effective):.1f} of their standard deviations, "
        "which the intervals leave out. Simulate more, above all of what can be detected."
    ] * bool(n > _MATTERS * effective)
    if evidence and loss >= 1:
        warnings.append(
            f"The simulation is small for {n:,} events: its noise lowers ln Z by roughly {loss:.0f}. The error of a "
            "Bayes factor from compare includes that. Simulate more, or go by the check."
        )
    if evidence and len(finite) == max(len(population.parts), 1):
        warnings += _out_of_reach(likelihood, [one.reach for one in finite.values()])
    if len(population.domain) > 1 and (z := population.redshift) is not None:
        at = getattr(likelihood, "reference", None)
        warnings += [
            f"Simulation {name} has no samples at z = {at:g}, so its rate or fraction there means nothing. Set "
            f"--reference-redshift (reference_redshift= in Python) from {span(one.reach[z, 0], one.reach[z, 1], 3)}."
            for name, one in finite.items()
            if not one.reach[z, 0] <= at <= one.reach[z, 1]
        ]
    error = float(np.hypot(loss, np.sqrt(2 * loss)))  # its mean, and its scatter between simulations
    return {"simulation": {"effective_samples": float(effective), "log_evidence_error": error}}, warnings


def rank_warnings(job: Job) -> list[str]:
    """For a remap, whose measure of fit cannot allow for the noise."""
    costs = [part.shape.finite.cost for part in simulations_in(job.population).values() if part.shape.finite]
    if not costs or job.source.foreign is not None or (n := job.source.catalogue.n_events) * np.mean(costs) < 1:
        return []
    return [
        f"The simulation is small for {n:,} events: its noise costs about {n * np.mean(costs):.0f} in ln L, which "
        "lowers its rank. Simulate more, or add --check or --evidence (check= or evidence=True), which allow for that."
    ]


def _out_of_reach(likelihood: OnCells | OnPoints, reaches: list[Array]) -> list[str]:
    catalogue = likelihood.events.catalogue
    points = catalogue.values.reshape(len(catalogue.values), -1)
    within = np.any(
        [((points >= low) & (points <= high)).all(axis=1) for low, high in np.transpose(reaches, (0, 2, 1))], axis=0
    )
    lost = ~(within if catalogue.offsets is None else np.logical_or.reduceat(within, catalogue.offsets[:-1]))
    return [
        f"The simulation's samples do not reach {lost.sum():,} of the events. Those count only through the floor that "
        "keeps them possible, so ln Z is a convention. See the events' table, and add a parametric part for them."
    ] * bool(lost.any())
