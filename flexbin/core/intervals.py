"""Credible intervals and bands, defined once for every summary and plot."""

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
    """'median [low, high]', with enough digits to tell the three apart."""
    size, width = max(abs(summary["low"]), abs(summary["high"])), summary["high"] - summary["low"]
    digits = int(np.clip(np.ceil(np.log10(size / width)) + 2, 3, 16)) if 0 < width < np.inf else 4
    digits = max(digits, min(len(f"{size:.0f}"), 7))
    return "{median:.{0}g} [{low:.{0}g}, {high:.{0}g}]".format(digits, **summary)
