"""What the sampler learns from a pilot run, and then keeps fixed: the crowd, its reference, and centred weights."""

from collections.abc import Iterator

import numpy as np

from flexbin.core.jit import kernel
from flexbin.core.validation import Array
from flexbin.grid.axis import cell_of, running_total
from flexbin.grid.contraction import COARSE
from flexbin.inference.joint.tables import Groups, JointData, Reference, grouped, relieved_exposure, weigh

_NEIGHBOURS = 50  # within an event's errors along every axis. With fewer, its ln L is far from quadratic.
_SMALLEST_CROWD = 250  # events. Fewer mix better if they are placed.
_MOST_CELLS = 700  # along an axis, since the stand-in costs their square
_MOST_PROBES = 100_000
_ROWS = 2000  # events at a time


@kernel
def terms_of(groups: Groups, heights: Array) -> Array:
    return weigh(groups, heights, np.ones(len(heights), np.int64))


def shares_of(samples: Groups, heights: Array) -> Array:
    """Each sample's share of its event, under (factors, cells) heights."""
    terms = terms_of(samples, heights)
    return terms / np.repeat(np.add.reduceat(terms, samples.offsets[:-1]), np.diff(samples.offsets))


def noisy_shares(samples: Groups, shares: Array) -> Array:
    """An event with a single sample is exact, and has none."""
    return shares * np.repeat(np.diff(samples.offsets) > 1, np.diff(samples.offsets))


def centred(data: JointData, heights: Array, rng: np.random.Generator) -> JointData:
    """With probes and weights that suit these smooth heights.

    The terms against noise would tilt even well-measured directions towards where it is least. The weights undo that.
    """
    if data.samples.weights.size:
        shares = shares_of(data.samples, heights)
        noisy = noisy_shares(data.samples, shares)
        variance = min(noisy @ noisy + np.sum(terms_of(data.found, heights) ** 2), data.n_events / 4)
        data = data._replace(probes=_probes(data, heights, shares, variance, rng))
        data = _relieved(data, heights)._replace(samples=_reweighted(data.samples, 1 + shares))
    if data.found_is_noisy:
        data = data._replace(found=_reweighted(data.found, 2 / (1 + np.sqrt(1 + 4 * terms_of(data.found, heights)))))
    return data


def _relieved(data: JointData, heights: Array) -> JointData:
    """With the exposure lowered, in each cell of each axis and pair, by as much as the probes press on it."""
    squares, factors = terms_of(data.probes, heights) ** 2, range(len(data.coarse) + len(data.pairs))
    expected = [_detections(data, heights, f) for f in factors]
    pressed = [np.bincount(data.probes.cells[f], squares, data.n_cells[f]) for f in factors]
    # Where the reference has far fewer than the events need, their own pull must do.
    wanted = [np.maximum(own - less, own / 2) for own, less in zip(expected, pressed, strict=True)]
    for f in [*factors[::-1]] * 3:
        now, ratios = _detections(data, heights, f), np.ones(heights.shape)
        np.divide(wanted[f], now, out=ratios[f, : now.size], where=now > 0)
        found = _reweighted(data.found, ratios[f].take(data.found.cells[f]))
        data = data._replace(found=found, relief=data.relief * ratios)
    return data


def _detections(data: JointData, heights: Array, f: int) -> Array:
    """In each of the factor's cells."""
    if data.found.weights.size:
        return np.bincount(data.found.cells[f], terms_of(data.found, heights), data.n_cells[f])
    return _exposure(data, heights, f) * heights[f, : data.n_cells[f]]


@kernel
def _exposure(data: JointData, heights: Array, f: int) -> Array:
    return relieved_exposure(data, heights, f)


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
    return probes._replace(weights=terms / np.maximum(terms_of(probes, heights), 1e-300))


def detected_shares(data: JointData, heights: Array) -> Array:
    """(pairs, COARSE, COARSE): where the detections would be without each pair's own table."""
    pairs = range(len(data.coarse), len(data.coarse) + len(data.pairs))
    sums = np.array([_detections(data, heights, f) / heights[f, : COARSE**2] for f in pairs])
    return (sums / sums.sum(axis=1, keepdims=True)).reshape(-1, COARSE, COARSE)


def smoothed(data: JointData, heights: Array, blurs: list[Array]) -> Array:
    """At the level that gives the events' number. Centred on what the errors hide, the chain would hold on to that."""
    logs = np.log(heights)
    for a, blur in enumerate(blurs):
        once = blur @ logs[a, : len(blur)]
        logs[a, : len(blur)] = 2 * once - blur @ once  # which keeps a peak's curvature
    heights = np.exp(logs)
    heights[0] *= data.n_events / _detections(data, heights, 0).sum()
    return heights


def variances(data: JointData, heights: Array) -> tuple[float, float]:
    """Of the samples, before their offset is taken off, and of the injections."""
    shares = shares_of(data.samples, heights) if data.samples.weights.size else np.empty(0)
    terms = terms_of(data.found, heights) if data.found_is_noisy else np.empty(0)
    return np.sum(noisy_shares(data.samples, shares) ** 2), np.sum((data.n_events * terms / terms.sum()) ** 2)


def _reweighted(groups: Groups, factors: Array) -> Groups:
    return groups._replace(weights=groups.weights * factors)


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
    return grouped(samples.cells.compress(kept, axis=1), samples.weights[kept], running_total(sizes[chosen]))
