"""Adaptive quadrature and interpolation on a line, in logarithms, for many integrals at once.

SciPy's routines take one integral at a time, or need it smooth. A model's cut-offs lie anywhere.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from flexbin.core.validation import Array
from flexbin.shared.grid import evenly
from remap.integration.refinement import search_nodes

# The four-point Lobatto rule and its Kronrod extension, on (0, 1). They touch both ends, so no flank can hide there.
_NODES = 0.5 + np.array([-1, -((2 / 3) ** 0.5), -(0.2**0.5), 0, 0.2**0.5, (2 / 3) ** 0.5, 1]) / 2
_FINE = np.array([77, 432, 625, 672, 625, 432, 77]) / 2940
_COARSE = np.array([1, 0, 5, 0, 5, 0, 1]) / 12
_ROUNDS, _MOST_PIECES = 24, 2**18


class Pieces(NamedTuple):
    """Intervals, the integral that each belongs to, and ln of its part of that."""

    lower: Array
    upper: Array
    owner: Array
    logs: Array

    def totals(self, count: int = 1) -> Array:
        top = np.full(count, -1e300)
        np.maximum.at(top, self.owner, self.logs)
        return top + log(np.bincount(self.owner, np.exp(self.logs - top[self.owner]), count))


def log(x: Array | float) -> Array:
    """Without a complaint about zero."""
    with np.errstate(divide="ignore"):
        return np.log(x)


def log_sum(logs: Array, axis: int = -1) -> Array:
    top = np.maximum(logs.max(axis=axis, keepdims=True), -1e300)
    return top.squeeze(axis) + log(np.exp(logs - top).sum(axis=axis))


def starting_nodes(ends: Any, cells: int, hints: Array | None = None) -> Array:
    """They stay just inside the bounds, at which a density may be infinite."""
    low, high = ends
    first, last = ends + np.maximum(4 * np.spacing(np.abs(ends)), 1e-20 * (high - low)) * [1, -1]
    marks = np.empty(0) if hints is None else np.sort(hints)[evenly(len(hints), cells)]
    return np.unique(np.clip(np.append(search_nodes(low, high, cells), marks), first, last))


def integrate(log_density: Callable[[Array, Array], Array], nodes: Array, tolerance: float = 1e-7) -> Pieces:
    """One integral for each row of rising `nodes`. `log_density` takes points, and the row that each belongs to."""
    count, lower, upper = len(nodes), nodes[:, :-1].ravel(), nodes[:, 1:].ravel()
    owner, done = np.repeat(np.arange(count), nodes.shape[1] - 1), []
    totals = np.full(count, -np.inf)
    for left in reversed(range(_ROUNDS)):
        x = np.minimum(lower[:, None] + np.outer(upper - lower, _NODES), upper[:, None])
        logs = log_density(x.ravel(), np.repeat(owner, _NODES.size)).reshape(x.shape)
        top = np.maximum(logs.max(axis=1), -1e300)
        heights, scale = np.exp(logs - top[:, None]), top + log(upper - lower)
        pieces = Pieces(lower, upper, owner, scale + log(heights @ _FINE))
        errors = scale + log(np.abs(heights @ (_FINE - _COARSE)))
        rough = errors > np.log(tolerance) + np.logaddexp(totals, pieces.totals(count))[owner]
        rough &= (upper - lower > 256 * np.spacing(np.abs(upper))) & (left > 0) & (rough.sum() < _MOST_PIECES)
        done.append(Pieces(*(part[~rough] for part in pieces)))
        if not rough.any():
            break
        totals = np.logaddexp(totals, done[-1].totals(count))
        lower, upper, owner = x[rough, :-1].ravel(), x[rough, 1:].ravel(), np.repeat(owner[rough], _NODES.size - 1)
    return Pieces(*map(np.concatenate, zip(*done, strict=True)))


def sparingly(function: Callable[[Array], Array], y: Array, tolerance: float = 1e-3) -> Array:
    """A costly, mostly smooth function at every y. It takes the indices of some of them.

    A stretch gets a parabola once its middle lies within `tolerance` of its chord, which leaves far less error than
    that. Where the function is not smooth, the halving goes on until every point has been worked out.
    """
    y, first, inverse = np.unique(y, return_index=True, return_inverse=True)
    if y.size <= 128:
        return function(first)[inverse]
    known = np.union1d(np.linspace(0, y.size - 1, 33).astype(int), np.searchsorted(y, np.linspace(y[0], y[-1], 17)))
    values, settled = np.empty(y.size), []
    values[known] = function(first[known])
    left, right = known[:-1], known[1:]
    while (wide := right - left > 1).any():
        left, right = left[wide], right[wide]
        centre = (y[left] + y[right]) / 2
        above = np.clip(np.searchsorted(y, centre), left + 1, right - 1)
        middle = above - ((y[above] - centre > centre - y[above - 1]) & (above - 1 > left))
        values[middle] = function(first[middle])
        empty = np.isneginf(values[[left, middle, right]]).all(axis=0)
        with np.errstate(invalid="ignore"):
            slope = np.where(empty, 0, (values[right] - values[left]) / (y[right] - y[left]))
            gap = np.where(empty, 0, values[middle] - values[left] - slope * (y[middle] - y[left]))
            smooth = np.abs(gap) <= tolerance
            bend = gap / (y[middle] - y[left]) / (y[right] - y[middle])
        settled.append([part[smooth] for part in (left, right, slope, bend)])
        left, right = np.r_[left[~smooth], middle[~smooth]], np.r_[middle[~smooth], right[~smooth]]
    left, right, slope, bend = map(np.concatenate, zip(*settled, strict=True))
    sizes = right - left - 1
    stretch = np.repeat(np.arange(sizes.size), sizes)
    inner = np.arange(stretch.size) + (left + 1 + sizes - np.cumsum(sizes))[stretch]
    at = y[inner]
    rise = (at - y[left][stretch]) * (slope[stretch] + bend[stretch] * (y[right][stretch] - at))
    values[inner] = values[left][stretch] + rise
    return values[inverse]
