"""Sums over runs of cells that keep their digits beside far larger cells."""

import numpy as np

from flexbin.core.validation import Array
from flexbin.grid.axis import running_total


def sums_between(amounts: Array, first: Array, stop: Array) -> Array:
    """`amounts[first:stop].sum()` for many pairs of indices."""
    total = running_total(amounts)
    taken = np.diff(total)
    lost = running_total((total[:-1] - (total[1:] - taken)) + (amounts - taken))  # to rounding, exactly
    return (total[stop] - total[first]) + (lost[stop] - lost[first])
