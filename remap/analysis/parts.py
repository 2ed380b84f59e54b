"""What a result says of a mixture's parts: their shares of the detections, and whether their labels mean anything."""

from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import expit, softmax

from flexbin.core.validation import Array
from flexbin.shared.grid import evenly
from remap.integration.box import log_product
from remap.integration.grid import Cells, normalised
from remap.likelihoods.on_points import following
from remap.methods.job import Job
from remap.models.population import GRID
from remap.priors.space import each_set
from remap.sampling.verification import climb

_TOLERANCE = 0.005  # of a share
_COMPARED = 24  # posterior samples
_MIRRORED = 0.02  # of the posterior, which would belong to the other labelling


def detected_fractions(job: Job, unit: Array, p_det: Any, cells: Cells | None) -> tuple[dict[str, Array], list[str]]:
    """(samples by name, warnings). `cells` resolve the model, in one dimension. Others' draws have no selection."""
    parts, source, worst = job.population.parts, job.source, 0.0
    if not parts:
        return {}, []
    rows, copies = np.unique(unit, axis=0, return_inverse=True) if unit.size else (unit[:1], np.zeros(len(unit), int))
    way: Callable[[Array], Array]
    if cells is not None:
        seen = source.selection(cells, "detected", p_det)

        def way(some: Array) -> Array:
            return normalised(np.column_stack([(part.masses(cells, some) * seen).sum(1) for part in parts.values()]))
    else:
        way, worst = _over_points(job, rows, p_det)
    warning = (
        f"The parts' shares are off by about {worst * _TOLERANCE:.2g}, since the quadrature that normalises them does "
        "not resolve one. Narrow the bounds, or put a wide range on a log scale."
    )
    if source.foreign is not None and (p_det is None or cells is None):
        return {}, [warning] * (not worst <= 3)
    shares = np.vstack(job.in_batches(way, rows))[copies.ravel()]
    found = {f"detected_fraction_{name}": own for name, own in zip(parts, shares.T, strict=True)}
    return found, [warning] * (not worst <= 3)


def _over_points(job: Job, unit: Array, p_det: Any) -> tuple[Callable[[Array], Array], float]:
    """(what gives the (n, parts) shares, its error over the tolerance)."""
    population, few = job.population, unit[evenly(len(unit), 3)]

    def on(points: Array, weights: Array, grid: int | None) -> Callable[[Array], Array]:
        made = [part.sums(points, weights, np.array([0, len(points)]), grid) for part in population.parts.values()]
        return lambda some: softmax(np.maximum(np.hstack([sums(some)[0] for sums in made]), -1e300), axis=1)

    finer: list[tuple[tuple[Array, Array], int]] = []
    if job.source.joint is None:
        first = reference = population.rulers.quadrature(14)
    else:
        events, function = job.source.joint_under(p_det), job.source.p_det_function(p_det)
        first = reference = events.detections[:2]
        finer = [(first, 4 * GRID), (first, 8 * GRID)]
        if events.catalogue.selection is None or function is not None:  # the usual points can miss a thin ridge
            rule = partial(following, population.plain.detections(population.sets(unit, 4), function), events, function)
            reference, finer = rule(17, 5)[:2], [(rule(15, 2)[:2], 4 * GRID), (rule(17, 2)[:2], 8 * GRID)]
    plain, ways = on(*reference, None)(few), (on(*points, grid) for points, grid in finer)
    return climb(on(*first, GRID), ways, lambda way: float(np.abs(way(few) - plain).max() / _TOLERANCE))


def switched_labels(job: Job, unit: Array) -> list[str]:
    """Where two parts can trade places, the posterior has a mirror image, whether or not the sampler found it."""
    if not job.population.parts:
        return []
    few, found = unit[evenly(len(unit), 512)], _seen_to_switch(job, unit)
    values = job.model.with_derived(job.space.values(few), len(few))
    for pair, exchange in job.model.relabellings(job.space).items():
        other = exchange(values)
        mirrored = expit(job.space.log_prior(other) - job.space.log_prior(values))
        moves = any(np.any(other[key] != values[key]) for key in other)
        if moves and np.mean(mirrored) > _MIRRORED and _same_population(job, values, other, np.argsort(-mirrored)[:2]):
            found.append(pair)
    return [
        f"The parts {a} and {b} can trade places, so their labels switch, and their own parameters, fractions and "
        f"bands mean nothing. {_remedy(job, a, b)}"
        for a, b in dict.fromkeys(found)
    ]


def _remedy(job: Job, a: str, b: str) -> str:
    if not (own := [key for key in job.space.free if key.startswith(f"{b}_")]):
        return "Merge them, or give their fractions priors that do not overlap."
    remedy, first = "Give some parameter priors that do not overlap", a + own[0].removeprefix(b)
    if first not in job.space.free:
        return f"{remedy}."
    top = np.max(job.space.extremes()[own[0]])
    return f'{remedy}, or put it in order, as in priors={{"{own[0]}": ("{first}", {top:.6g})}}.'


def _seen_to_switch(job: Job, unit: Array) -> list[tuple[str, str]]:
    """Whatever their parameters are called: pairs of which each is, at some samples, what the other is at others."""
    free = [name for name in job.population.parts if any(key.startswith(f"{name}_") for key in job.space.free)]
    if len(free) < 2:
        return []
    few, points, parts = unit[evenly(len(unit), _COMPARED)], _typical(job), job.population.parts
    sets = job.population.sets(few, len(few))
    logs = np.array([[log_product(part.plain.terms, points, one) for one in sets] for part in parts.values()])
    logs = np.maximum(logs, -1e300)
    roots = dict(zip(parts, np.sqrt(softmax(logs, axis=2)), strict=True))
    # A part that explains next to nothing wanders anywhere.
    present = dict(zip(parts, softmax(logs, axis=0).mean(axis=2) > 0.05, strict=True))

    def switches(a: str, b: str) -> bool:
        same, across = (2 - roots[a] @ roots[c].T - roots[b] @ roots[d].T for c, d in ((a, b), (b, a)))
        both = present[a] & present[b]
        return np.mean((across < same / 6) & (same > 0.2) & np.outer(both, both)) > 0.1

    return [pair for pair in combinations(free, 2) if switches(*pair)]


def _typical(job: Job) -> Array:
    typical = job.source.typical
    return job.population.rulers.quadrature(6)[0] if typical is None else typical[evenly(len(typical), 64)]


def _same_population(job: Job, values: Any, other: Any, rows: Array) -> bool:
    population, points = job.population, _typical(job)
    sets = (each_set({key: one[key][rows] for key in job.space.priors}, len(rows)) for one in (values, other))
    here, there = (np.array([log_product(population.plain.terms, points, one) for one in own]) for own in sets)
    return bool(np.allclose(here, there, rtol=0, atol=2e-3))
