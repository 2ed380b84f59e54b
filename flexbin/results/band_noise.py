"""How far the noise of finite samples and injections moves a fit's bands."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from flexbin.core.threads import Threads
from flexbin.core.validation import Array
from flexbin.data.catalogue import Catalogue
from flexbin.data.joint_events import JointEvents, Points
from flexbin.data.noise import Noise, noise_of
from flexbin.data.noise_advice import error_warnings
from flexbin.data.selection import Injections
from flexbin.grid.axis import cell_of
from flexbin.grid.histograms import Histograms
from flexbin.grid.joint_histograms import JointHistograms

Report = tuple[dict[str, float], list[str]]  # each band's error in its standard deviations, and the warnings
Probes = Mapping[str, Sequence[float]]


class _Draws(NamedTuple):
    """A fit as a likelihood on random points, whose posterior samples are the draws' numbers."""

    random_points: tuple[Points | None, Points | None]
    log_sums: Callable[[Array, Array, Array], Callable[[Array], Array]]


def joint_band_noise(
    draws: JointHistograms, excess: Array, events: JointEvents, probes: Probes, threads: Threads
) -> Report:
    """`excess` has, for each draw, what the plain ln L has over the sampler's."""

    def log_sums(*points: Array) -> Callable[[Array], Array]:
        sums = draws.sums_at(*points)
        return lambda numbers: np.log(np.maximum(sums(numbers), 1e-300))

    samples = events.samples if events.catalogue.offsets is not None else None
    found = events.detections if events.catalogue.selection is not None and events.detections.noisy else None
    return _report(_Draws((samples, found), log_sums), draws.marginals, probes, events.catalogue, threads, excess)


def band_noise(draws: Histograms, catalogue: Catalogue, probes: Probes, threads: Threads) -> Report:
    """For linked heights in one parameter. It takes no credit for their smoothing."""
    axis, nodes = draws.axis, np.asarray(draws.lattice)

    def inside(values: Array, weights: Array, offsets: Array) -> Points:
        points = Points.among(values, weights, offsets, axis.holds(values))
        return points._replace(weights=points.weights * axis.slope(points.values))

    def log_sums(values: Array, weights: Array, offsets: Array) -> Callable[[Array], Array]:
        cells = cell_of(nodes, values)

        def sums(numbers: Array) -> Array:
            some = draws.take(numbers)
            terms = some.on_points(some.heights, nodes[:-1]).take(cells, axis=1) * weights
            return np.log(np.maximum(np.add.reduceat(terms, offsets[:-1], axis=1), 1e-300))

        return sums

    samples, found, selection = None, None, catalogue.selection
    if catalogue.offsets is not None and catalogue.weights is not None:
        samples = inside(catalogue.values, catalogue.weights, catalogue.offsets)
    if isinstance(selection, Injections):
        found = inside(selection.values, selection.weights, np.array([0, selection.weights.size]))
    return _report(_Draws((samples, found), log_sums), [draws], probes, catalogue, threads)


def _report(
    fit: _Draws,
    marginals: list[Histograms],
    probes: Probes,
    catalogue: Catalogue,
    threads: Threads,
    excess: Array | None = None,
) -> Report:
    """A band's figure is the root mean square over the points at which it is watched."""
    logs = np.hstack([np.log(own.pdf(np.array(x)) + 1e-300) for own, x in zip(marginals, probes.values(), strict=True)])
    numbers, ends = np.arange(len(logs)), np.cumsum([len(x) for x in probes.values()])[:-1]
    noise = noise_of(fit, numbers, logs, np.full(numbers.size, float(catalogue.n_events)), threads)
    bias = noise.bias if excess is None else np.hypot(noise.bias - _pull(logs, excess), _held(noise))
    parts = (np.sqrt([np.mean(own**2) for own in np.split(part, ends)]) for part in (*noise[:2], bias))
    noise = noise._replace(**dict(zip(("samples", "injections", "bias"), parts, strict=True)))
    return dict(zip(probes, noise.error.tolist(), strict=True)), error_warnings(noise, [*probes], catalogue)


def _pull(quantities: Array, excess: Array) -> Array:
    """How far each mean would move, in its standard deviations and to first order, if ln L had this added."""
    spreads = np.where(np.ptp(quantities, axis=0) > 0, quantities.std(axis=0), np.inf)
    return (excess - excess.mean()) @ quantities / len(excess) / spreads


def _held(noise: Noise) -> Array:
    """The terms against noise supply this share of the precision, and so pass on as much of their reference's error."""
    share = np.minimum(noise.injections**2 + noise.samples**2 / 2, 0.9)
    return share / np.sqrt(1 - share)
