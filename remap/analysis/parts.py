"""What a result says of a mixture's parts: their shares of the detections, and whether their labels mean anything."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit, softmax

from flexbin.core.validation import Array
from flexbin.shared.grid import evenly
from remap.integration.box import log_product
from remap.integration.grid import Cells, normalised
from remap.methods.job import Job
from remap.models.population import GRID
from remap.priors.space import each_set
from remap.sampling.verification import climb

_TOLERANCE = 0.005  # of a share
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
    joint = job.source.joint is not None
    points, weights = job.source.joint_under(p_det).detections[:2] if joint else population.rulers.quadrature(14)
    made: dict[int | None, list[Callable[[Array], Array]]] = {}

    def shares(grid: int | None, some: Array) -> Array:
        if grid not in made:
            made[grid] = [p.sums(points, weights, np.array([0, len(points)]), grid) for p in population.parts.values()]
        return softmax(np.maximum(np.hstack([sums(some)[0] for sums in made[grid]]), -1e300), axis=1)

    plain = shares(None, few)
    finer = [partial(shares, grid) for grid in (4 * GRID, 8 * GRID) if joint]
    return climb(partial(shares, GRID), finer, lambda way: float(np.abs(way(few) - plain).max() / _TOLERANCE))


def switched_labels(job: Job, unit: Array) -> list[str]:
    """Where two parts can trade places, the posterior has a mirror image, whether or not the sampler found it."""
    if not (relabellings := job.model.relabellings(job.space)):
        return []
    few, found = unit[evenly(len(unit), 512)], []
    values = job.model.with_derived(job.space.values(few), len(few))
    for (a, b), exchange in relabellings.items():
        other = exchange(values)
        mirrored = expit(job.space.log_prior(other) - job.space.log_prior(values))
        if np.mean(mirrored) > _MIRRORED and _same_population(job, values, other, np.argsort(-mirrored)[:2]):
            own = [key for key in job.space.free if key.startswith(f"{b}_")]
            remedy = "Merge them, or give their fractions priors that do not overlap."
            if own:
                first, top = a + own[0].removeprefix(b), np.max(job.space.extremes()[own[0]])
                remedy = (
                    "Give some parameter priors that do not overlap, or put it in order, as in "
                    f'priors={{"{own[0]}": ("{first}", {top:.6g})}}.'
                )
            found.append(
                f"The parts {a} and {b} can trade places, so their labels switch, and their own parameters, fractions "
                f"and bands mean nothing. {remedy}"
            )
    return found


def _same_population(job: Job, values: Any, other: Any, rows: Array) -> bool:
    population, typical = job.population, job.source.typical
    points = population.rulers.quadrature(6)[0] if typical is None else typical[evenly(len(typical), 64)]
    sets = (each_set({key: one[key][rows] for key in job.space.priors}, len(rows)) for one in (values, other))
    here, there = (np.array([log_product(population.plain.terms, points, one) for one in own]) for own in sets)
    return bool(np.allclose(here, there, rtol=0, atol=2e-3))
