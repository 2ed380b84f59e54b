"""Credible intervals and bands, and how they and ranges are printed, defined once for every summary and plot."""

import math
from typing import NamedTuple

import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError


class Band(NamedTuple):
    """A pointwise median and equal-tailed credible interval."""

    low: Array
    median: Array
    high: Array


def band_of(draws: Array, level: float = 0.9) -> Band:
    """The band of (draws, ...) along its first axis."""
    if not 0 < level < 1:
        raise FlexbinError(f"level must lie between 0 and 1, such as 0.9, not {level!r}.")
    return Band(*np.quantile(draws, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0))


def interval(samples: Array) -> dict[str, float]:
    """The median and the 90 % interval."""
    low, median, high = band_of(samples)
    return {"median": float(median), "low": float(low), "high": float(high)}


def describe(summary: dict[str, float]) -> str:
    """'median [low, high]', rounded to the second digit of half the interval's width."""
    median, low, high = values = [float(summary[key]) for key in ("median", "low", "high")]
    if not 0 < high - low < math.inf or not math.isfinite(median):
        return "{:.6g} [{:.6g}, {:.6g}]".format(*values)
    place = _exponent((high - low) / 2) - 1
    if all(value.is_integer() for value in values):  # counts have no decimals
        place = max(place, 0)

    def shown(value: float) -> str:
        # An interval over decades would lose its low end, so on one side of zero each number keeps two digits.
        if low < 0 < high or not value:
            return _rounded(value, place)
        second = _exponent(value) - 1
        return _rounded(value, min(place, max(second, 0) if value.is_integer() else second))

    return f"{shown(median)} [{shown(low)}, {shown(high)}]"


def span(low: float, high: float, digits: int = 6) -> str:
    """'low to high', with `digits` beyond those that the two share."""
    return " to ".join(told_apart(low, high, digits=digits))


def told_apart(*values: float, digits: int = 6) -> list[str]:
    """The numbers, with `digits` beyond those that they all share."""
    if values and 0 < (width := float(max(values)) - float(min(values))) < math.inf:
        digits += max(_exponent(max(map(abs, values)) / width), 0)
    return [f"{value:.{digits}g}" if digits <= 15 else repr(float(value)).removesuffix(".0") for value in values]


def _exponent(value: float) -> int:
    return int(f"{value:.12e}".partition("e")[2])


def _rounded(value: float, place: int) -> str:
    """To a multiple of 10 ** place."""
    value = round(value, -place)
    if not value:
        return f"{0:.{-place if -6 <= place < 0 else 0}f}"
    exponent = _exponent(value)
    place = max(place, exponent - 16)
    if -5 < exponent < 7 or (exponent > 0 and place <= 0):
        return f"{value:.{max(-place, 0)}f}"
    return f"{value:.{exponent - place}e}"
