"""Values that a simulation repeats: pile-ups, as at a spin of zero, and the steps of a grid or of rounding."""

import numpy as np

from flexbin.core.validation import Array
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
    half way to their neighbours. Neither leaves the range of the samples, which may end at a hard edge.
    """
    if np.diff(np.sort(x)).all():
        return Column(x, np.full(x.size, -1, np.int8), np.empty((0, 2)))
    values, index, counts = np.unique(x, return_inverse=True, return_counts=True)
    piled = np.zeros(values.size, bool)
    piled[index] = piled_shares(x, np.ones(x.size)) > 0.5
    piled &= axis.holds(values) & (piled.sum() <= _MOST_PILES)
    low, high = np.clip(_steps(values), values[0], values[-1]) if values.size > 1 else np.tile(values, (2, 1))
    low, high = np.where(counts > 1, low, values), np.where(counts > 1, high, values)
    if piled.any():
        ends, u = axis.ends, axis.to_u(x[axis.holds(x)])
        width = min(0.01 * np.ptp(ends), 0.05 * np.ptp(np.quantile(u, [0.01, 0.99])) or np.inf)
        least, most = (u.min(), u.max()) if np.ptp(u) > width else ends
        first = np.clip(axis.to_u(values[piled]) - width / 2, least, most - width)
        low[piled], high[piled] = axis.to_x(first), axis.to_x(first + width)
    spread = low[index] + (high - low)[index] * rng.random(x.size)
    return Column(spread, np.where(piled, np.cumsum(piled) - 1, -1)[index], np.column_stack([low, high])[piled])


def on_a_grid(z: Array, rng: np.random.Generator) -> tuple[Array, Array, int] | None:
    """If these redshifts are steps of a grid: (each spread over its step, that step's width, the number of steps)."""
    if (values := np.unique(z)).size > z.size / 5:
        return None
    index = np.searchsorted(values, z)
    low, high = np.maximum(_steps(values), 0)
    return low[index] + (high - low)[index] * rng.random(z.size), (high - low)[index], values.size


def _steps(values: Array) -> Array:
    """(2, n): half way to each neighbour, but not far into a gap."""
    gaps = np.pad(np.diff(values), 1, "edge") / 2
    return np.array([values - np.minimum(gaps[:-1], 3 * gaps[1:]), values + np.minimum(gaps[1:], 3 * gaps[:-1])])
