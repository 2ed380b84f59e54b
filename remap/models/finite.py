"""How well a finite simulation knows its own population."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from flexbin.core.validation import Array
from flexbin.shared.grid import evenly

_PER_REGION = 16  # samples, at least


@dataclass(frozen=True, eq=False)
class Finite:
    """A simulation's size and reach.

    Attributes:
        effective: its number of samples, allowing for the weights.
        freedom: about how many numbers its density has.
        reach: (dimensions, 2), the range of its samples.
        scores_of: takes (n, dimensions) points to coordinates in which the samples spread alike along each axis.
        scores, weights: of its samples; `squares` are what each adds to the variance of a sum of the weights.
    """

    effective: float
    freedom: float
    reach: Array
    scores_of: Callable[[Array], Array]
    scores: Array
    weights: Array
    squares: Array

    @property
    def cost(self) -> float:
        """In ln L, for each event: every fitted number is off by its noise."""
        return self.freedom / (2 * self.effective)

    def grain(self, points: Array, shares: Array) -> Array:
        """At points that have these `shares` of the detections: the share that one of its samples stands for there.

        So a sum of shares has the variance Σ shares × grain. Detections that come from a thinly sampled corner make
        that far larger than the number of samples suggests.
        """
        tree, variances = self._regions
        regions = tree.query(self.scores_of(points))[1]
        return (np.bincount(regions, shares, variances.size) * variances)[regions]

    @cached_property
    def _regions(self) -> tuple[Any, Array]:
        """(a tree of their centres, the relative variance of the weight in each)."""
        from scipy.spatial import KDTree

        count = int(np.clip(len(self.scores) // _PER_REGION, 1, 256 if self.scores.shape[1] == 1 else 1024))
        tree = KDTree(np.unique(self.scores[evenly(len(self.scores), count)], axis=0))
        own = tree.query(self.scores)[1]
        return tree, np.bincount(own, self.squares) / np.bincount(own, self.weights) ** 2
