"""In several dimensions, the curves that a posterior keeps: each axis with the others integrated out."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from flexbin.core.intervals import band_of
from flexbin.core.validation import Array
from flexbin.shared.grid import evenly
from flexbin.shared.results import joint_histograms_of
from remap.integration.box import Box
from remap.integration.grid import normalised
from remap.methods.job import Job
from remap.models.population import GRID
from remap.results.curves import Curves
from remap.sampling.verification import climb

_SAMPLES, _CELLS = 400, 128
_TRIED = 12  # values of the axis at which two curves are verified
_TOLERANCE = 0.03  # of their mass


def marginals_of(job: Job, unit: Array, comparable: bool) -> tuple[dict[str, Curves], list[str]]:
    """(curves, warnings). A comoving axis is held at the reference redshift, and not integrated out.

    The fit's bands go along if they are `comparable`, that is, of the same population as the model.
    """
    if job.source.joint is None:
        return {}, []
    population, fit, found, rough = job.population, job.source.joint_reconstruction, {}, []
    domain, tabulated = population.domain, population.shape.tabulated
    index, box = evenly(len(unit), _SAMPLES // (2 - tabulated)), population.plain.density(population.sets(unit, 4))
    for a, name in enumerate(domain.names):
        nodes = population.rulers.nodes(a, _CELLS * (1 + tabulated))
        x, widths = (nodes[:-1] + nodes[1:]) / 2, np.diff(nodes)
        densities, excess = _verified(job, box, a, x, widths, unit[index])
        rough += [name] * (not excess <= 3)
        band = None
        if fit is not None and comparable:
            held: dict = {} if domain.comoving in (None, a) else {domain.comoving: (job.reference_redshift,) * 2}
            rates = joint_histograms_of(fit).thinned(_SAMPLES).marginal(a, held).rate(x)
            band = np.array(band_of(normalised(rates * widths) / widths))
        quantity = "rate, normalised" if a == domain.comoving else "probability density"
        found[name] = Curves(name, x, index, normalised(densities * widths) / widths, band, quantity)
    warning = (
        f"The model's band along {', '.join(rough)} is rough, since no affordable quadrature resolves the other axes. "
        "The parameters do not depend on it."
    )
    return found, [warning] * bool(rough)


def _verified(job: Job, box: Box, a: int, x: Array, widths: Array, unit: Array) -> tuple[Array, float]:
    """((samples, x) on any scale per row, its error over the tolerance)."""
    along, tried = partial(_along, job, box, a), evenly(x.size, _TRIED + 2)[1:-1]
    two, exponent = unit[evenly(len(unit), 2)], 10 if job.population.shape.tabulated or len(box.axes) > 2 else 8
    plain = normalised(along(x[tried], two, 11, None, 1) * widths[tried])

    def excess(way: tuple) -> float:
        return np.abs(normalised(along(x[tried], two, *way) * widths[tried]) - plain).sum(axis=1).max() / _TOLERANCE

    def finer() -> Iterator[tuple]:
        yield from ((10, grid, 2) for grid in (GRID, 4 * GRID)[: 1 + job.population.shape.tabulated])
        yield from ((10, None, 2), (12, None, 2))

    way, worst = climb((exponent, GRID, None), finer(), excess)
    return along(x, unit if unit.size else unit[:1], *way) + np.zeros((len(unit), 1)), worst


def _along(
    job: Job, box: Box, a: int, x: Array, unit: Array, exponent: int, grid: int | None, seed: int | None
) -> Array:
    """With a `seed`, the points follow the model at each x."""
    population, held = job.population, {a: x}
    if (comoving := population.domain.comoving) not in (None, a):
        held[comoving] = np.full(x.size, job.reference_redshift)
    if seed is None or len(held) == len(box.axes):
        others, weights = population.rulers.quadrature(exponent, [*held])
        points, weights = np.tile(others, (x.size, 1)), np.tile(weights, x.size)
        points[:, [*held]] = np.repeat(np.column_stack([*held.values()]), len(others), axis=0)
    else:
        points, weights = box.cover.rule(exponent, seed, held)
    sums = population.sums(points, weights, np.arange(x.size + 1) * (len(points) // x.size), grid)
    logs = np.vstack(job.in_batches(lambda rows: sums(rows)[0], unit))
    return np.exp(logs - np.maximum(logs.max(axis=1, keepdims=True), -1e300))
