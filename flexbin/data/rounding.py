"""Ties and rounding. Two equal values would let a bin shrink onto them for an unbounded likelihood."""

from dataclasses import dataclass

import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.grid.axis import Axis, running_total

_SAME_ULPS = 64  # closer than this, two values differ by arithmetic noise alone
_MOST_FIGURES = 9  # that are looked for
_EVIDENCE = 3.5  # log10 of the odds that a more elaborate rounding must win by, and that a stray value costs


@dataclass(frozen=True)
class Rounding:
    """To an even `step`, to significant `figures`, or to whichever of the two is coarser at each value."""

    step: float | None = None
    figures: int | None = None

    def steps(self, x: Array) -> Array:
        """The step at each x. Zero has no figures, and takes the finest step among the others."""
        if self.figures is None:
            return np.full(x.shape, self.step)
        sizes = np.where(x == 0, np.abs(x[x != 0]).min() if x.any() else 1.0, np.abs(x))
        steps = 10.0 ** (_decade(sizes) - self.figures + 1)
        return steps if self.step is None else np.where(x == 0, self.step, np.maximum(steps, self.step))

    def ends(self, x: Array) -> tuple[Array, Array]:
        """The range of true values that each x stands for."""
        # To two figures 1.0 stands for 0.995 to 1.05: at a power of ten the step towards zero is finer.
        outward, inward = self.steps(x), self.steps(x * (1 - 1e-6))
        below, above = np.where(x > 0, inward, outward), np.where(x < 0, inward, outward)
        least = np.spacing(np.abs(x))
        return x - np.maximum(below / 2, least), x + np.maximum(above / 2, least)

    def snapped(self, edges: Array, value: float) -> Array:
        """Each edge moved to the nearest end of a rounding interval. `value` is any of the rounded values."""
        origin, steps = value if self.figures is None else 0.0, self.steps(edges)
        return origin + steps * (np.floor((edges - origin) / steps) + 0.5)

    def __str__(self) -> str:
        if self.figures is None:
            return f"{self.step:g}"
        floor = "" if self.step is None else f", and no finer than {self.step:g}"
        return f"{self.figures} significant figure{'s' * (self.figures != 1)}{floor}"


def distinct_values(values: Array) -> tuple[Array, Array]:
    """The sorted distinct values, and how often each occurs."""
    x = np.sort(values)
    centre = np.quantile(np.abs(x), 0.75)
    noise = np.spacing(np.maximum(np.abs(x[1:]), centre))
    # Around a large offset the floats themselves are the rounding, and neighbours are not noise.
    spread = np.subtract(*np.quantile(x, [0.95, 0.05]))
    tolerance = np.minimum(_SAME_ULPS * noise, max(1e-9 * spread, 0) if spread > 4096 * np.spacing(centre) else np.inf)
    starts = np.flatnonzero(np.concatenate([[True], np.diff(x) > tolerance]))
    return x[starts], np.diff(starts, append=x.size)


def infer_rounding(values: Array) -> tuple[Rounding, int] | None:
    """(rounding, number of tied values), or None without ties."""
    found = infer_resolution(values)
    if found is None:
        return None
    step, tied = found
    x, counts = distinct_values(values)
    rounding = _by_figures(x[x != 0], counts[x != 0])
    if rounding is None:
        return Rounding(step), tied
    steps = rounding.steps(x)
    # Where the figures are too fine to account for the ties, something coarser made those.
    if step > 1.5 * _median(steps, counts * (counts - 1.0)):
        rounding = Rounding(step, rounding.figures if steps.max() > step else None)
    return rounding, tied


def infer_resolution(values: Array) -> tuple[float, int] | None:
    """(resolution, number of tied values), or None without ties.

    The resolution is the smallest separation within which unequal pairs are as common as equal ones.
    On a lattice that is its step, and it stays so when a few values lie off the lattice.
    """
    x, counts = distinct_values(values)
    tied_pairs = np.sum(counts * (counts - 1.0)) / 2
    if tied_pairs == 0:
        return None
    if x.size == 1:
        raise FlexbinError(
            f"All {values.size} values equal {x[0]:.12g}, to within floating-point precision, so there is no "
            "shape to fit. If they were rounded, give the step with --resolution (resolution= in Python)."
        )
    before = running_total(counts)

    def pairs_within(distance: float) -> float:
        return counts @ (before[np.searchsorted(x, x + distance, side="right")] - before[1:])

    # One heap can hold most of the pairs, so the answer is capped at the typical gap.
    gaps = np.sort(np.diff(x))
    low, high = 0, (gaps.size - 1) // 2
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if pairs_within(gaps[middle] * 1.000001) >= tied_pairs else (middle + 1, high)
    step = _dividing(gaps[low], np.diff(x), np.minimum(counts[1:], counts[:-1]))
    return float(f"{step:.6g}"), int(counts[counts > 1].sum())


def _dividing(step: float, gaps: Array, weights: Array) -> float:
    """`step`, unless many of the gaps are no multiples of it and nearly all are of something finer."""

    def share(trial: float, tolerance: float) -> float:
        multiples = np.maximum(np.round(gaps / trial), 1)
        return float(np.average(np.abs(gaps / trial - multiples) < tolerance, weights=np.minimum(weights, 2)))

    if share(step, 0.15) >= 0.75:
        return step
    finer = np.unique(gaps[gaps < 0.85 * step])[::-1]
    # A gap is allowed some slack, since a lattice such as 1/18 is itself written to a few decimals.
    trials = [(gap, 0.15) for gap in finer[:: 1 + finer.size // 32]] + [(step / k, 1e-3) for k in range(2, 11)]
    fallback = min(step, _median(gaps, weights - 1.0)) if weights.max() > 1 else step
    return next((trial for trial, tolerance in trials if share(trial, tolerance) >= 0.9), fallback)


def _by_figures(x: Array, counts: Array) -> Rounding | None:
    """The significant figures that explain the trailing zeros of distinct values far better than fixed decimals."""
    sizes = np.abs(x)
    if sizes.min() > 1e-37 and sizes.max() < 1e38 and (sizes.astype(np.float32) == sizes).all():
        sizes = sizes.astype(np.float32).astype(str).astype(float)  # the decimals that single precision stood for
    first = _decade(sizes)
    last = first - 16
    for figures in range(_MOST_FIGURES, 0, -1):
        digits = sizes / 10.0**first * 10 ** (figures - 1)
        last = np.where(np.abs(digits - np.round(digits)) < 1e-12 * digits, first - figures + 1, last)
    # The decimal places of each value's first and last figure. One heap must not decide the matter.
    (first, last), kind = np.unique([first, last], axis=1, return_inverse=True)
    weights = np.bincount(kind.ravel(), np.minimum(counts, 3))

    def score(places: Array | float) -> float:
        """log10 likelihood: a value's probability is in proportion to its step."""
        return float(weights @ np.where(last >= places, places, last - _EVIDENCE))

    floors = np.unique(last)
    best, rounding = max(map(score, floors)) + _EVIDENCE, None
    for figures in range(1, _MOST_FIGURES + 1):
        for floor in (None, *floors):
            places = first - figures + 1
            value = score(places) if floor is None else score(np.maximum(places, floor)) - _EVIDENCE
            if value > best:
                best, rounding = value, Rounding(None if floor is None else float(f"1e{floor:.0f}"), figures)
    return rounding


def _decade(sizes: Array) -> Array:
    """The decimal place of the first figure, allowing for single precision's error at a power of ten."""
    return np.floor(np.log10(np.maximum(sizes, 1e-300)) + 5e-8)


def _median(values: Array, weights: Array) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def intervals(values: Array, rounding: Rounding | float, axis: Axis) -> tuple[Array, Array, Array]:
    """(lower ends, upper ends, counts) of the distinct values' rounding intervals, cut at the bounds."""
    x, counts = distinct_values(values)
    low, high = (rounding if isinstance(rounding, Rounding) else Rounding(rounding)).ends(x)
    return np.maximum(low, axis.low), np.minimum(high, axis.high), counts


def spread_evenly(values: Array, rounding: Rounding | float, axis: Axis) -> Array:
    """Sorted stand-ins for rounded values: each group of ties is spaced evenly over its interval."""
    low, high, counts = intervals(values, rounding, axis)
    group = np.repeat(np.arange(counts.size), counts)
    fraction = (np.arange(values.size) - running_total(counts)[group] + 0.5) / counts[group]
    return np.sort(low[group] + fraction * (high - low)[group])
