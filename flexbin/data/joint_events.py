"""Events in several parameters, checked, and laid out as the weighted points that likelihoods sum over."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from flexbin.core.validation import Array, weight_vector
from flexbin.data.catalogue import Catalogue, roundings_of
from flexbin.data.quadrature import quadrature, sobol
from flexbin.data.selection import Injections
from flexbin.errors import FlexbinError
from flexbin.grid.domain import Domain

QUADRATURE = "p_det_on_points"  # among a catalogue's assumptions: its injections stand for a p_det function


class Points(NamedTuple):
    """Points inside the bounds. Σ weights · rate density is an event's likelihood, or the expected detections.

    On a comoving axis the weights hold dVc/dz / (1 + z), so the rate density is per comoving volume.

    Attributes:
        offsets: event e owns the points from `offsets[e]` to `offsets[e + 1]`. Detections are one group.
        noisy: whether the points are random, so that the sums have a Monte Carlo variance.
    """

    values: Array
    weights: Array
    offsets: Array
    noisy: bool

    @classmethod
    def among(cls, values: Array, weights: Array, offsets: Array, inside: Array) -> "Points":
        """The random points that are `inside` and have weight. The heaviest of each group gets the weight 1."""
        kept = np.flatnonzero(inside & (weights > 0))
        weights, offsets = weights[kept], np.searchsorted(kept, offsets)
        heaviest = np.repeat(np.maximum.reduceat(weights, offsets[:-1]), np.diff(offsets))
        return cls(values[kept], weights / heaviest, offsets, True)


@dataclass(frozen=True, eq=False)
class JointEvents:
    """A catalogue within its domain, with what was decided (`notes`) and what is doubtful (`warnings`).

    With t = weights · rate density, the Monte Carlo variance of ln L is Σ_events Σt² / (Σt)² − `variance_offset`
    for noisy samples, plus events² Σt² / (Σt)² over noisy detections.
    """

    catalogue: Catalogue
    domain: Domain
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def n_events(self) -> int:
        return self.catalogue.n_events

    @property
    def variance_offset(self) -> float:
        offsets = self.catalogue.offsets
        return 0.0 if offsets is None else float(np.sum(1 / np.diff(offsets)))

    @cached_property
    def samples(self) -> Points:
        """Each event's weights have a mean of 1. An exact event is one point; a rounded one, a few across its box."""
        return self.samples_with(4)

    def samples_with(self, exponent: int) -> Points:
        """The same, with 2^exponent points across a box."""
        catalogue = self.catalogue
        if catalogue.offsets is None or catalogue.weights is None:
            values, each = across_boxes(catalogue, self.domain, exponent)
            weights = np.maximum(self.domain.volume(values), 1e-300)
            offsets = np.arange(0, len(values) + 1, each)
        else:
            values, weights, kept = self._inside(catalogue.values, catalogue.weights)
            offsets = np.searchsorted(kept, catalogue.offsets)
        weights = weights / np.repeat(np.add.reduceat(weights, offsets[:-1]) / np.diff(offsets), np.diff(offsets))
        return Points(values, weights, offsets, catalogue.offsets is not None)

    @cached_property
    def detections(self) -> Points:
        """The found injections; without them, a quadrature of the domain, weighted by any p_det."""
        selection, noisy = self.catalogue.selection, False
        if isinstance(selection, Injections):
            values, weights = selection.values, selection.weights
            noisy = not is_quadrature(self.catalogue)
        else:
            values, weights = quadrature(self.domain, self.typical)
            if callable(selection):
                weights = weights * detection_probability(selection, values)
        values, weights, _ = self._inside(values, weights)
        return Points(values, weights, np.array([0, weights.size]), noisy)

    @cached_property
    def typical(self) -> Array:
        """(events, dimensions): each event's value, or the median of its samples inside the bounds."""
        if self.catalogue.offsets is None:
            return self.catalogue.values
        return np.array([np.median(own, axis=0) for own in np.split(self.samples.values, self.samples.offsets[1:-1])])

    def _inside(self, values: Array, weights: Array) -> tuple[Array, Array, Array]:
        kept = np.flatnonzero(self.domain.holds(values) & (weights > 0))
        values = values[kept]
        return values, np.maximum(weights[kept] * self.domain.volume(values), 1e-300), kept


def across_boxes(catalogue: Catalogue, domain: Domain, exponent: int) -> tuple[Array, int]:
    """(points, how many each event has): 2^exponent across its box if it is rounded, and otherwise itself."""
    values, roundings = catalogue.values.reshape(catalogue.n_events, -1), roundings_of(catalogue)
    if not any(roundings):
        return values, 1
    # Centred in its strata, so that each parameter gets the midpoint rule.
    unit = (np.floor(2**exponent * sobol(len(domain), exponent)) + 0.5) / 2**exponent
    points = np.repeat(values[:, None], len(unit), axis=1)
    for a, (rounding, axis) in enumerate(zip(roundings, domain.axes, strict=True)):
        if rounding is not None:
            low, high = np.clip(rounding.ends(values[:, a]), axis.low, axis.high)
            points[..., a] = low[:, None] + np.outer(high - low, unit[:, a])
    return points.reshape(-1, len(domain)), len(unit)


def is_quadrature(catalogue: Catalogue) -> bool:
    """Whether its injections stand for a p_det function."""
    return bool(catalogue.assumptions.get(QUADRATURE))


def detection_probability(p_det: Callable[[Array], Any], points: Array) -> Array:
    """A user's p_det at (n, dimensions) points, checked."""
    try:
        p = p_det(points.copy())
    except FlexbinError:
        raise
    except Exception as error:
        raise FlexbinError(
            f"p_det failed: {error!r}. It is given an array of shape (points, {points.shape[1]}), with the "
            "parameters in their order, and must return one number for each point."
        ) from error
    return weight_vector("The values of p_det", np.full(len(points), p) if np.ndim(p) == 0 else p, len(points))
