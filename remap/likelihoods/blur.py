"""Measurement errors, as a linear map from a population's bins to what could be told apart.

Blurred events cannot resolve a draw's fine structure, which is then only prior. Comparing a draw with a model there
widens and biases the remap. So both are first blurred alike, by the events' own posteriors. The map keeps the total,
so a model that equals a draw is still the nearest to it.
"""

import numpy as np

from flexbin.core.validation import Array
from flexbin.shared.grid import end_heavy

_MOST_GROUPS = 96
_ENOUGH = 0.2  # of the draws' share of a bin: where the events account for less, part of it stays by itself


class Blur:
    """`posteriors` is (events, bins), with the events in order along the bins; `typical` has the draws' mean shares."""

    def __init__(self, posteriors: Array, typical: Array) -> None:
        events = len(posteriors)
        first = np.arange(events) if events <= _MOST_GROUPS else (events * end_heavy(_MOST_GROUPS)[:-1]).astype(int)
        groups = np.add.reduceat(posteriors, np.unique(first))
        self._to_groups = np.ascontiguousarray(
            (groups / np.maximum(groups.sum(axis=0), _ENOUGH * events * typical + 1e-300)).T
        )
        self.groups = len(groups)  # the leading outputs, which stand for events
        left = 1 - self._to_groups.sum(axis=1)
        self._kept = np.flatnonzero(left > 1e-9)
        self._left = left[self._kept]

    def __call__(self, masses: Array) -> Array:
        return np.hstack([masses @ self._to_groups, masses[:, self._kept] * self._left])
