"""Most points add next to nothing to their sum. The sampler keeps a share of those, with their weights raised."""

import numpy as np

from flexbin.core.validation import Array
from flexbin.grid.contraction import COARSE
from flexbin.grid.histograms import evenly
from flexbin.inference.joint.pilot import noisy_shares, shares_of, terms_of
from flexbin.inference.joint.tables import Groups, JointData, grouped

_ADDED = 0.04  # to the variance of ln L, as a share of it, at the pilot's draws. At later ones it is about twice that.
_DRAWS = 16
# What is kept however faint it is, in case the pilot has missed something there.
_OF_EACH_EVENT, _OF_EACH_CELL, _OF_EACH_BOX, _OF_THE_FOUND = 300, 100, 3, 0.05


def thinned(data: JointData, draws: list[Array], rng: np.random.Generator) -> JointData:
    """A point is kept in proportion to its typical term in these draws of the heights, which adds the least noise."""
    draws, samples, found = [draws[i] for i in evenly(len(draws), _DRAWS)], data.samples, data.found
    sizes, floors = [np.empty(0)] * 2, [np.empty(0)] * 2
    if samples.weights.size:
        counts = np.diff(samples.offsets)
        sizes[0] = noisy_shares(samples, np.sqrt(sum(shares_of(samples, own) ** 2 for own in draws) / len(draws)))
        floors[0] = np.repeat(_OF_EACH_EVENT / counts, counts)
    if data.found_is_noisy:
        sizes[1] = np.sqrt(sum(terms_of(found, own) ** 2 for own in draws) / len(draws)) + 1e-300
        floors[1] = np.full(found.weights.size, _OF_THE_FOUND)
        # The pairs together can raise a single box of coarse cells, in a corner that each of them alone does not show.
        boxes = sum(COARSE**a * coarse[found.cells[a]] for a, coarse in enumerate(data.coarse))
        least = [(_OF_EACH_CELL, cells) for cells in found.cells[: len(data.coarse) + len(data.pairs)]]
        for count, cells in (*least, (_OF_EACH_BOX, boxes)):
            floors[1] = np.maximum(floors[1], count * sizes[1] / np.bincount(cells, sizes[1])[cells])
    chances = np.split(_chances(np.concatenate(sizes), np.concatenate(floors)), [sizes[0].size])
    return data._replace(
        samples=_some(samples, chances[0], None, rng), found=_some(found, chances[1], data.n_cells, rng)
    )


def _chances(sizes: Array, floors: Array) -> Array:
    """The lowest that add no more than is allowed. Any noise is as small as the `sizes`, which are at most 1."""
    allowed, low, high = _ADDED * (sizes @ sizes), 1e-8, 1.0
    few = slice(None, None, 1 + sizes.size // 2_000_000)
    for _ in range(12):
        middle = np.sqrt(low * high)
        added = few.step * sizes[few] ** 2 @ (1 / np.minimum(np.maximum(sizes[few] / middle, floors[few]), 1) - 1)
        low, high = (middle, high) if added < allowed else (low, middle)
    return np.minimum(np.maximum(sizes / low, floors), 1)


def _some(groups: Groups, chances: Array, n_cells: Array | None, rng: np.random.Generator) -> Groups:
    if not np.any(chances < 1):
        return groups
    kept = np.flatnonzero(rng.random(chances.size) < chances)
    cells, offsets = groups.cells.take(kept, axis=1), np.searchsorted(kept, groups.offsets)
    return grouped(cells, groups.weights[kept] / chances[kept], offsets, n_cells)
