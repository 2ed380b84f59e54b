"""In several dimensions, the curves that a posterior keeps: each axis with the others integrated out."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from flexbin.core.intervals import band_of
from flexbin.core.threads import Threads
from flexbin.core.validation import Array
from flexbin.shared.grid import evenly
from flexbin.shared.results import histograms_of
from remap.analysis.curves import with_thin_ends
from remap.integration.box import Box, Numbers
from remap.integration.grid import Cells, normalised
from remap.integration.refinement import resolve
from remap.methods.job import Job
from remap.models.population import Population
from remap.results.curves import Curves
from remap.sampling.verification import climb

_SAMPLES, _CELLS = 400, 128
_TRIED = 24  # values of the axis at which two curves are verified
_TOLERANCE = 0.015  # of their mass


def marginals_of(job: Job, unit: Array, comparable: bool) -> tuple[dict[str, Curves], list[str]]:
    """(curves, warnings). A comoving axis is held at the reference redshift, and not integrated out.

    The fit's bands go along if they are `comparable`, that is, of the same population as the model.
    """
    if job.source.joint is None:
        return {}, []
    population, fit, found = job.population, job.source.joint_reconstruction, {}
    domain, tabulated = population.domain, population.shape.tabulated
    index, sets = evenly(len(unit), _SAMPLES // (2 - tabulated)), population.sets(unit, 4)
    # A mixture's parts are taken one by one, since each may be a product.
    jobs = [_with(job, part) for part in population.parts.values() or [population]]
    plain = [one.population.plain for one in jobs]
    boxes = [one.detections(sets) if domain.comoving is None else one.density(sets) for one in plain]

    def along(a: int) -> tuple[Array, Array, Array]:
        coupled = [(one, next(b for b in box.apart if a in b.axes)) for one, box in zip(jobs, boxes, strict=True)]
        nodes, curves = population.rulers.nodes(a, _CELLS * (1 + tabulated)), []
        for one, box in coupled:
            nodes = _following(one, box, a, nodes, unit)
        nodes = with_thin_ends(nodes)
        x, widths = (nodes[:-1] + nodes[1:]) / 2, np.diff(nodes)
        for one, box in coupled:
            densities, excess = _verified(one, box, a, x, widths, unit[index])
            rough[a] |= not excess <= 3 or _misplaces_mass(one, box, a, nodes, densities[0] * widths, sets[0])
            curves.append(normalised(densities * widths) / widths)
        return x, widths, np.array(curves)

    rough = np.zeros(len(domain), bool)
    each = job.threads.map(along, range(len(domain)))
    for a, name in enumerate(domain.names):
        x, widths, parts = each[a]
        if population.parts:
            parts = parts * _weights(job, unit[index], a, each)[..., None]
        band = None
        if fit is not None and comparable:
            held: dict = {} if domain.comoving in (None, a) else {domain.comoving: (job.reference_redshift,) * 2}
            rates = histograms_of(fit).thinned(_SAMPLES).marginal(a, held).rate(x)
            band = np.array(band_of(normalised(rates * widths) / widths))
        quantity = "rate, normalised" if a == domain.comoving else "probability density"
        found[name] = Curves(
            name, x, index, parts.sum(axis=0), band, quantity, dict(zip(population.parts, parts, strict=False))
        )
    warning = (
        f"The model's band along {', '.join(np.array(domain.names)[rough])} is rough, since no affordable "
        "quadrature resolves the other axes. The parameters do not depend on it."
    )
    return found, [warning] * bool(rough.any())


def _with(job: Job, population: Population) -> Job:
    other = replace(job, threads=Threads(1))  # the axes are shared among the job's own
    other.population = population
    return other


def _weights(job: Job, unit: Array, a: int, each: list[tuple[Array, Array, Array]]) -> Array:
    """(parts, samples): their shares of the curve along `a`. The fractions hold only at the reference redshift."""
    population, z = job.population, job.population.redshift
    shares = np.array([population.shape.fractions(values) for values in population.sets(unit, len(unit))])
    if z is not None and population.domain.comoving in (None, a):
        x, _, curves = each[z]
        rates = curves / population.volume(np.repeat(x[:, None], len(population.domain), axis=1))
        there = np.apply_along_axis(partial(np.interp, job.reference_redshift, x), 2, rates)
        shares = shares / np.maximum(there.T, 1e-300)
    return normalised(shares).T


def _following(job: Job, part: Box, a: int, nodes: Array, unit: Array) -> Array:
    """With more nodes wherever the model's marginal is too steep for these."""

    def masses_of(cells: Cells) -> Array:
        return _plainly(job, part, a, 6, 3, cells.nodes[:-1] + cells.volumes / 2, few) * cells.volumes

    few = unit[evenly(len(unit), 3 if unit.size else 1)]
    return resolve(nodes, masses_of, 0.15, 1e-4, _CELLS)


def _verified(job: Job, part: Box, a: int, x: Array, widths: Array, unit: Array) -> tuple[Array, float]:
    """((samples, x) on any scale per row, its error over the tolerance). `part` has the axes that `a` is coupled to."""
    rows, tabulated = unit if unit.size else unit[:1], job.population.shape.tabulated
    plainly, quickly, two = partial(_plainly, job, part, a), partial(_quickly, job, a), rows[evenly(len(rows), 2)]
    if len(part.axes) == 1:
        return plainly(0, 0, x, rows) + np.zeros((len(unit), 1)), 0.0
    rough = normalised(plainly(6, 3, x, two) * widths)

    def excess(way: Callable[[Array, Array], Array]) -> float:
        """It is tried where the mass is, and where it takes the mass to be."""
        own = normalised(way(x, two) * widths)
        chances = (rough + own).mean(axis=0) / 2 + 1e-300
        tried = np.minimum(np.searchsorted(np.cumsum(chances), (np.arange(_TRIED) + 0.5) / _TRIED), x.size - 1)
        ours, plain = own[:, tried], plainly(11, 1, x[tried], two) * widths[tried]
        return np.abs(normalised(ours / chances[tried]) - normalised(plain / chances[tried])).sum(1).max() / _TOLERANCE

    finer = [partial(plainly if tabulated else partial(quickly, part), exponent, 2) for exponent in (7, 10, 12)]
    way, worst = climb(partial(quickly, None, 10 if tabulated or len(part.axes) > 2 else 8, 0), finer, excess)
    return way(x, rows) + np.zeros((len(unit), 1)), worst


def _misplaces_mass(job: Job, part: Box, a: int, nodes: Array, masses: Array, values: Numbers) -> bool:
    """Among three axes or more, a ridge can slip between the points at each x. One rule over all of them shows that."""
    if len(part.axes) < 3 or job.population.domain.comoving in part.axes:
        return False
    points, weights = part.weighted(values, 16)
    gaps = np.cumsum(normalised(np.array([masses, np.histogram(points[:, a], nodes, weights=weights)[0]])), axis=1)
    return bool(np.ptp(gaps[0] - gaps[1]) > 2 * _TOLERANCE)


def _held(job: Job, a: int, x: Array) -> dict[int, Array]:
    comoving = job.population.domain.comoving
    return {a: x} if comoving in (None, a) else {a: x, comoving: np.full(x.size, job.reference_redshift)}


def _plainly(job: Job, part: Box, a: int, exponent: int, seed: int, x: Array, unit: Array) -> Array:
    return _scaled(part.log_along(_held(job, a, x), job.population.sets(unit, len(unit)), exponent, seed))


def _quickly(job: Job, a: int, box: Box | None, exponent: int, seed: int, x: Array, unit: Array) -> Array:
    """With the `box` of all axes, the points follow the model at each x."""
    population, held = job.population, _held(job, a, x)
    if box is None or len(held) == len(box.axes):
        others, weights = population.rulers.quadrature(exponent, [*held])
        points, weights = np.tile(others, (x.size, 1)), np.tile(weights, x.size)
        points[:, [*held]] = np.repeat(np.column_stack([*held.values()]), len(others), axis=0)
    else:
        points, weights = box.cover.rule(exponent, seed, held)
    sums = population.sums(points, weights, np.arange(x.size + 1) * (len(points) // x.size))
    return _scaled(np.vstack(job.in_batches(lambda rows: sums(rows)[0], unit)))


def _scaled(logs: Array) -> Array:
    return np.exp(logs - np.maximum(logs.max(axis=1, keepdims=True), -1e300))
