"""What the sampler learns from a pilot run, and then keeps fixed: the crowd, its reference, and centred weights."""

from collections.abc import Iterator

import numpy as np

from flexbin.core.jit import kernel
from flexbin.core.validation import Array
from flexbin.core.vector_math import dot
from flexbin.grid.axis import cell_of, running_total
from flexbin.grid.contraction import COARSE
from flexbin.inference.joint.tables import Groups, JointData, Reference, grouped, weigh, whole_exposure

_NEIGHBOURS = 50  # within an event's errors along every axis. With fewer, its ln L is far from quadratic.
_SMALLEST_CROWD = 100  # events. Fewer are placed at little loss.
_MOST_CELLS = 700  # along an axis, since the stand-in costs their square
_MOST_PROBES = 100_000
_ROWS = 2000  # events at a time


@kernel
def _terms(groups: Groups, heights: Array) -> Array:
    return weigh(groups, heights, np.ones(len(heights), np.int64))


def shares_of(samples: Groups, heights: Array) -> Array:
    """Each sample's share of its event, under (factors, cells) heights."""
    terms = _terms(samples, heights)
    return terms / np.repeat(np.add.reduceat(terms, samples.offsets[:-1]), np.diff(samples.offsets))


def centred(data: JointData, heights: Array, rng: np.random.Generator) -> JointData:
    """With probes and weights that suit these smooth heights.

    The terms against noise would tilt even well-measured directions towards where it is least. The weights undo that.
    """
    samples, found, n, relief = data.samples, data.found, data.n_events, 1.0
    terms = _terms(found, heights)
    if samples.weights.size:
        shares = shares_of(samples, heights)
        variance = min(np.sum(shares**2) + np.sum(terms**2), n / 4)
        probes = _probes(data, heights, shares, variance, rng)
        data, relief = data._replace(probes=probes), 1 - np.sum(_terms(probes, heights) ** 2) / n
        samples = _reweighted(samples, 1 + shares)
    if data.found_is_noisy:
        found = _reweighted(found, 2 / (1 + np.sqrt(1 + 4 * terms / relief)))
    return data._replace(samples=samples, found=found, relief=relief)


def _probes(data: JointData, heights: Array, shares: Array, variance: float, rng: np.random.Generator) -> Groups:
    """Samples picked by their `shares`. Their Σt² is the variance that a rate is expected to have.

    The injections' own Σt² is blind to a needle that fits between them, where the likelihood has no bound.
    """
    # Against the reference alone, a tail that it lacks would cost so much that the population would come out narrow.
    counts = np.diff(data.samples.offsets)
    usual = shares + np.repeat(1 / counts, counts)
    # An event whose shares are uneven lies in such a tail, where its sum may rightly grow manyfold.
    uneven = counts * np.add.reduceat(shares**2, data.samples.offsets[:-1])
    trust = np.repeat(np.minimum(np.quantile(uneven, 0.75) / uneven, 1) ** 4, counts)
    size, below = int(np.clip(shares.size // 10, 10_000, _MOST_PROBES)), running_total(usual)
    picked = cell_of(below, (np.arange(size) + rng.random(size)) * below[-1] / size)
    picked, copies = np.unique(picked, return_counts=True)
    probes = grouped(
        data.samples.cells.take(picked, axis=1), np.ones(picked.size), np.array([0, picked.size]), data.n_cells
    )
    terms = np.sqrt(variance * copies / size) * 2 * (trust * shares / usual)[picked]
    return probes._replace(weights=terms / np.maximum(_terms(probes, heights), 1e-300))


def detected_shares(data: JointData, heights: Array) -> Array:
    """(pairs, COARSE, COARSE): where the detections would be without each pair's own table."""
    terms, pairs = _terms(data.found, heights), range(len(data.coarse), len(data.coarse) + len(data.pairs))
    sums = np.array([np.bincount(data.found.cells[f], terms, COARSE**2) / heights[f, : COARSE**2] for f in pairs])
    return (sums / sums.sum(axis=1, keepdims=True)).reshape(-1, COARSE, COARSE)


def smoothed(data: JointData, heights: Array, blurs: list[Array]) -> Array:
    """At the level that gives the events' number. Centred on what the errors hide, the chain would hold on to that."""
    logs = np.log(heights)
    for a, blur in enumerate(blurs):
        once = blur @ logs[a, : len(blur)]
        logs[a, : len(blur)] = 2 * once - blur @ once  # which keeps a peak's curvature
    heights = np.exp(logs)
    detections = _terms(data.found, heights).sum() if data.found.weights.size else _everything(data, heights)
    heights[0] *= data.n_events / detections
    return heights


@kernel
def _everything(data: JointData, heights: Array) -> float:
    return dot(whole_exposure(data, heights, np.int64(0)), heights[0])


def variances(data: JointData, heights: Array) -> tuple[float, float]:
    """Of the samples, before their offset is taken off, and of the injections."""
    shares = shares_of(data.samples, heights) if data.samples.weights.size else np.empty(0)
    terms = _terms(data.found, heights) if data.found_is_noisy else np.empty(0)
    return np.sum(shares**2), np.sum((data.n_events * terms / terms.sum()) ** 2)


def _reweighted(groups: Groups, factors: Array) -> Groups:
    return groups._replace(weights=groups.weights * factors, to_plain=(1 / factors).astype(np.float32))


def with_crowd(data: JointData, heights: Array) -> JointData:
    """`data` has every blurred event among its `samples`. The `heights` become the reference."""
    samples, axes, factors = data.samples, len(data.coarse), len(data.coarse) + len(data.pairs)
    most = data.n_cells[:factors].max()
    if samples.offsets.size <= _SMALLEST_CROWD or most > _MOST_CELLS:
        return data
    shares, everyone = shares_of(samples, heights), np.ones(samples.offsets.size - 1, dtype=bool)
    crowded = everyone.copy()
    counts = np.array([np.bincount(cells, shares, most) for cells in samples.cells[:factors]])
    for a in range(axes):
        tables = _by_cell(samples, shares, a, everyone, most)
        crowded &= np.concatenate([own @ counts[a] > _NEIGHBOURS * (own * own).sum(axis=1) for own in tables])
    if crowded.sum() < _SMALLEST_CROWD:
        return data
    information = np.zeros((factors, most, most))
    for f in range(factors):
        for own in _by_cell(samples, shares, f, crowded, most):
            information[f] += own.T @ own
    below = running_total(running_total(information[:axes]).swapaxes(1, 2))
    corners = np.einsum("aii->ai", below)
    stiffness = np.maximum(corners[:, :, None] + corners[:, None, :] - 2 * below, 0)
    reference = Reference(heights, counts, information, running_total(information[:axes].sum(axis=2)), stiffness)
    return data._replace(samples=_some(samples, ~crowded), crowd=_some(samples, crowded), reference=reference)


def _by_cell(samples: Groups, shares: Array, f: int, chosen: Array, cells: int) -> Iterator[Array]:
    """(events, cells) tables of the chosen events' shares, a few at a time."""
    for first in range(0, chosen.size, _ROWS):
        offsets = samples.offsets[first : first + _ROWS + 1]
        own, rows = slice(offsets[0], offsets[-1]), offsets.size - 1
        places = np.repeat(np.arange(rows) * cells, np.diff(offsets)) + samples.cells[f, own]
        yield np.bincount(places, shares[own], rows * cells).reshape(rows, cells)[chosen[first : first + rows]]


def _some(samples: Groups, chosen: Array) -> Groups:
    sizes = np.diff(samples.offsets)
    kept = np.repeat(chosen, sizes)
    some = grouped(samples.cells.compress(kept, axis=1), samples.weights[kept], running_total(sizes[chosen]))
    return some._replace(to_plain=samples.to_plain[kept[: samples.to_plain.size]])
