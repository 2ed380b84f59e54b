"""What a fast likelihood offers, so that it can be verified and refined."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from flexbin.core.validation import Array

MOST_PLAIN = 2**19  # points in one likelihood. With more, sampling on the plain path would take hours.


class Terms(NamedTuple):
    """A logarithm at n points of the unit cube: of the likelihood, or of the detections per unit of rate.

    Attributes:
        variance: from the finite samples and injections.
        quarters: (n, 4): how far the value moves if each quarter of its quadrature is used alone.
        faint: whether the model is about to round to zero at some event.
        starved: above 1 if several events rest on a sliver of their samples. Only the fast sums give it.
    """

    value: Array
    variance: Array
    quarters: Array
    faint: Array
    starved: Array

    @classmethod
    def of(cls, value: Array, variance: Array | None = None) -> "Terms":
        zeros = np.zeros(len(value))
        return cls(value, zeros if variance is None else variance, zeros[:, None], zeros > 0, zeros)

    @classmethod
    def joined(cls, parts: Sequence["Terms"]) -> "Terms":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Approximation(Protocol):
    @property
    def size(self) -> int:
        """The number of points that its reference sums over."""

    def terms(self, unit: Array, variance: bool) -> Terms:
        """ln L. Unless the `variance` is asked for, it may be left at zero."""

    def references(self, unit: Array) -> Iterator["Approximation"]:
        """Independent calculations of the same, suited to these points, each more accurate than the last."""

    def finer(self, unit: Array) -> Iterator["Approximation"]:
        """What could be sampled in its place, suited to these points, cheapest first."""


class OfEvents(Approximation, Protocol):
    """The hierarchical likelihood, with the rate marginalised under a scale-free prior."""

    def log_yield(self, unit: Array) -> Terms:
        """ln of the expected detections per unit of the rate that is reported."""

    def references(self, unit: Array) -> Iterator["OfEvents"]: ...

    def finer(self, unit: Array) -> Iterator["OfEvents"]: ...
