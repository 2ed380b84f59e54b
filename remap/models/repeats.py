"""Values that a simulation repeats: pile-ups, as at a spin of zero, and the steps of a grid or of rounding."""

import numpy as np

from flexbin.core.validation import Array
from flexbin.shared.data import Catalogue
from flexbin.shared.grid import Axis
from remap.models.sample_density import Column

_NEIGHBOURS = 10  # distinct values on either side, with which a repeated one is compared
_MOST_PILES = 64


def piled_shares(samples: Array, weights: Array) -> Array:
    """The share of each sample's weight that belongs to a pile-up.

    Rounding and resampling repeat values too, but they repeat the neighbouring ones about as often.
    """
    live = weights > 0
    _, index, counts = np.unique(samples[live], return_inverse=True, return_counts=True)
    repeated = np.flatnonzero(counts > 5)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(counts, _NEIGHBOURS), 2 * _NEIGHBOURS + 1)
    own, around = counts[repeated], np.sort(windows[repeated], axis=1)
    usual = np.maximum(around[:, -4], 1)  # it and two neighbours may be pile-ups
    # Among other repeats it must stand alone, and exceed the noise of one of the smoothing's cells.
    piled = (usual == 1) | (own > np.maximum(3 * around[:, -2], 2 * np.cbrt(live.sum())))
    by_value, shares = np.zeros(counts.size), np.zeros(samples.size)
    by_value[repeated] = piled * (1 - usual / own)
    shares[live] = by_value[index]
    return shares


def spread_out(x: Array, axis: Axis, rng: np.random.Generator) -> Column:
    """With no value repeated, since a density in several parameters cannot have mass at one value.

    A pile-up gets a hundredth of the bounds, or less if the samples fill little of them. Other repeats are spread
    half way to their neighbours. Neither leaves the range of the samples. A pile-up beyond the bounds stays there.
    """
    if np.diff(np.sort(x)).all():
        return Column(x, np.full(x.size, -1, np.int8), np.empty((0, 2)))
    values, index, counts = np.unique(x, return_inverse=True, return_counts=True)
    piled = np.zeros(values.size, bool)
    piled[index] = piled_shares(x, np.ones(x.size)) > 0.5
    piled &= piled.sum() <= _MOST_PILES
    low, high = _ranges(values, (counts > 1) & ~piled)
    piled &= axis.holds(values)
    if piled.any():
        ends, u = axis.ends, axis.to_u(x[axis.holds(x)])
        width = min(0.01 * np.ptp(ends), 0.05 * np.ptp(np.quantile(u, [0.01, 0.99])) or np.inf)
        least, most = (u.min(), u.max()) if np.ptp(u) > width else ends
        first = np.clip(axis.to_u(values[piled]) - width / 2, least, most - width)
        low[piled], high[piled] = axis.to_x(first), axis.to_x(first + width)
    spread = low[index] + (high - low)[index] * rng.random(x.size)
    return Column(spread, np.where(piled, np.cumsum(piled) - 1, -1)[index], np.column_stack([low, high])[piled])


def unrounded(x: Array, rng: np.random.Generator) -> Array:
    """With each repeated value spread half way to its neighbours, so that it does not pass for one heavy sample."""
    values, index, counts = np.unique(x, return_inverse=True, return_counts=True)
    low, high = _ranges(values, counts > 1)
    return low[index] + (high - low)[index] * rng.random(x.size)


def errors_near(catalogue: Catalogue, values: Array) -> Array:
    """For each value, the typical error of the events that could best lie there, by their samples."""
    x, offsets = catalogue.values, np.asarray(catalogue.offsets)
    counts = np.diff(offsets)
    means = np.add.reduceat(x, offsets[:-1]) / counts
    errors = np.add.reduceat(np.abs(x - np.repeat(means, counts)), offsets[:-1]) / counts * np.sqrt(np.pi / 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.array([np.median(errors[np.argsort(np.abs(means - value) / errors)[:10]]) for value in values])


def grid_of(z: Array) -> Array | None:
    """The steps, if these redshifts lie on a grid. Resampling repeats them too, and so does rounding."""
    values, counts = np.unique(z, return_counts=True)
    if not 1 < values.size <= z.size / 5 or np.mean(counts == 1) > 0.05 or _are_random(values):
        return None
    # Where the step jumps, rounded values become more frequent, and a grid's do not.
    wider, more = np.diff(np.log(np.gradient(values))), np.diff(np.log(counts))
    jumps = wider * (np.abs(wider) > 0.4) * (np.minimum(counts[1:], counts[:-1]) - 1) ** 2
    return None if jumps @ more > 0.5 * jumps @ wider else values


def copies(x: Array) -> Array:
    """A number for each value, which those share that were copied from one random draw."""
    if np.diff(np.sort(x)).all():
        return np.arange(x.size)
    values, index = np.unique(x, return_inverse=True)
    return index if _are_random(values) else np.arange(x.size)


def _are_random(values: Array) -> bool:
    """Neighbouring gaps then typically differ threefold."""
    return values.size > 50 and bool(np.median(np.abs(np.diff(np.log(np.diff(values))))) > 0.5)


def across_steps(z: Array, grid: Array, axis: Axis, rng: np.random.Generator) -> tuple[Array, Array]:
    """(each redshift spread over its step, evenly on the axis's scale; that step's width)."""
    index, ends = np.searchsorted(grid, z), np.maximum(_steps(grid), 0)
    low, high = axis.to_u(ends[0])[index], axis.to_u(ends[1])[index]
    return axis.to_x(low + (high - low) * rng.random(z.size)), np.ptp(ends, axis=0)[index]


def _ranges(values: Array, spread: Array) -> Array:
    """(2, n): within the range of the samples, which may end at a hard edge."""
    return np.where(spread, np.clip(_steps(values), values[0], values[-1]) if values.size > 1 else values, [values] * 2)


def _steps(values: Array) -> Array:
    """(2, n): half way to each neighbour, but not far into a gap."""
    gaps = np.pad(np.diff(values), 1, "edge") / 2
    return np.array([values - np.minimum(gaps[:-1], 3 * gaps[1:]), values + np.minimum(gaps[1:], 3 * gaps[:-1])])
