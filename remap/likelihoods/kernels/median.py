"""A median by selection."""

import numpy as np

from flexbin.core.jit import subroutine
from flexbin.core.validation import Array

_SAMPLE = 160
_MARGIN = 18  # ranks of the sample on each side of its median: nearly three standard deviations


@subroutine
def _select(values: Array, rank: int, spare: Array) -> float:
    """The value of that rank, by a quickselect whose loops have no branches to mispredict."""
    size, source = values.size, values
    while True:
        a, b, c = source[0], source[size // 2], source[size - 1]
        pivot = max(min(a, b), min(max(a, b), c))
        less = equal = 0
        for i in range(size):
            less += source[i] < pivot
            equal += source[i] == pivot
        if equal == 0 or less <= rank < less + equal:
            return pivot
        sign = 1.0 if rank < less else -1.0
        rank -= 0 if rank < less else less + equal
        kept = np.uint64(0)
        for i in range(size):
            value = source[i]
            spare[kept] = value
            kept += np.uint64(sign * value < sign * pivot)
        size, source = np.int64(kept), spare  # type: ignore[assignment]


@subroutine
def median_of(values: Array, spare: Array) -> float:
    """As `np.median`. `spare` is scratch space of shape (2, len(values))."""
    first, second = (values.size - 1) // 2, values.size // 2
    if values.size >= 8 * _SAMPLE:
        # A small sample brackets the median, and one pass then discards all that lies outside.
        near = spare[1]
        for i in range(_SAMPLE):
            near[i] = values[i * values.size // _SAMPLE]
        bottom = _select(near[:_SAMPLE], _SAMPLE // 2 - _MARGIN, spare[0])
        top = _select(near[:_SAMPLE], _SAMPLE // 2 + _MARGIN, spare[0])
        below, kept = 0, np.uint64(0)
        for i in range(values.size):
            value = values[i]
            near[kept] = value
            below += value < bottom
            kept += np.uint64((value >= bottom) & (value <= top))
        if below <= first and second < below + np.int64(kept):
            values, first, second = near[: np.int64(kept)], first - below, second - below
    low = _select(values, first, spare[0])
    high, count = np.inf, 0
    for i in range(values.size):
        count += values[i] <= low
        candidate = values[i] if values[i] > low else np.inf
        high = candidate if candidate < high else high
    return low if count > second else (low + high) / 2
