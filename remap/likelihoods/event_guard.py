"""Keeps the nearest remap from writing off events.

The Hellinger distance charges little for giving a few outlying events no probability at all, so a cut-off could fall
short of them. The likelihood forbids that. This adds the likelihood's charge, but only where a model makes a bin with
events in it several times rarer than the draws typically do.
"""

import numpy as np

from flexbin.core.validation import Array

PENALTIES = 4  # columns, each for a stretch of the bins
_TOLERATED = 0.25  # of the draws' median share
_FLOOR = 1e-8


class EventGuard:
    """`targets` has the draws' √Q. The squared residuals will be multiplied by `weight`."""

    def __init__(self, targets: Array, occupied: Array, weight: float) -> None:
        typical = np.median(targets[:, occupied], axis=0)
        self._bins, self._least = occupied[typical > 0], np.sqrt(_TOLERATED) * typical[typical > 0]
        self._weight = weight

    def __call__(self, roots: Array) -> Array:
        """√P, with the penalties' residuals appended."""
        rows, short = np.nonzero(roots[:, self._bins] < self._least)
        ratio = np.maximum((roots[rows, self._bins[short]] / self._least[short]) ** 2, _FLOOR)
        columns = rows * PENALTIES + short * PENALTIES // max(self._bins.size, 1)
        deviance = np.bincount(columns, 2 * np.maximum(ratio - 1 - np.log(ratio), 0), len(roots) * PENALTIES)
        return np.hstack([roots, np.sqrt(deviance / self._weight).reshape(-1, PENALTIES).astype(roots.dtype)])

    def writes_off(self, roots: Array) -> Array:
        """For each row of √P, whether some event is so rare that its penalty has stopped growing."""
        return (roots[:, self._bins] <= np.sqrt(_FLOOR) * self._least).any(axis=1)
