"""The fast hierarchical likelihood in several parameters: one pass over the samples and the injections."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flexbin.core.validation import Array
from flexbin.shared.data import JointEvents, Points
from remap.integration.box import Box
from remap.likelihoods.approximation import MOST_PLAIN, Terms
from remap.likelihoods.plain import PlainLikelihood
from remap.models.population import Population

_MOST_GRID, _MOST_EXPONENT = 8192, 21
_SLIVER, _ENOUGH = 200, 50  # an event needs one effective sample in so many, or else so many


def following(
    box: Box, events: JointEvents, p_det: Callable[[Array], Array] | None, exponent: int, seed: int
) -> Points:
    """A quadrature of the detections, whose points follow the model in this `box`."""
    points, weights = box.rule(exponent, seed)
    weights *= events.domain.volume(points) * (1 if p_det is None else p_det(points))
    return Points(points[weights > 0], weights[weights > 0], np.array([0, np.sum(weights > 0)]), False)


@dataclass(frozen=True, eq=False)
class OnPoints:
    """With `boxes`, of the detections and of the rate, the quadratures follow the model and have 2^`more` times the
    points.

    Attributes:
        p_det: the function that the events' points stand for, if it is still known.
        reference: the redshift at which the rate is quoted.
        grid: cells in a factor's table, or None for the plain path.
    """

    population: Population
    events: JointEvents
    p_det: Callable[[Array], Array] | None
    reference: float | None
    grid: int | None
    boxes: tuple[Box, Box] | None = None
    more: int = 0

    @property
    def size(self) -> int:
        return len(self.events.catalogue.values) + len(self.events.detections.values) * 2 ** (self.more * self._whole)

    @property
    def _whole(self) -> bool:
        """Whether the detections are an integral that can be taken again."""
        return self.events.catalogue.selection is None or self.p_det is not None

    @cached_property
    def samples(self) -> Points:
        each = int(np.clip(20 - np.log2(self.events.n_events), 4, 6 + self.more))
        return self.events.samples if self.boxes is None else self.events.samples_with(each)

    @cached_property
    def found(self) -> Points:
        """They sum to the expected detections."""
        if self.boxes is None or not self._whole:
            return self.events.detections
        exponent = max(int(np.ceil(np.log2(len(self.events.detections.values)))), 14) + self.more
        return following(self.boxes[0], self.events, self.p_det, min(exponent, _MOST_EXPONENT), 2)

    @property
    def random_points(self) -> tuple[Points | None, Points | None]:
        return self.samples if self.samples.noisy else None, self.found if self.found.noisy else None

    def log_sums(self, values: Array, weights: Array, offsets: Array) -> Callable[[Array], Array]:
        sums = self.population.sums(values, weights, offsets, self.grid)
        return lambda unit: sums(unit)[0]

    def terms(self, unit: Array, variance: bool = True) -> Terms:
        (logs, shares), n, noise = self._sums(unit), self.events.n_events, np.zeros(len(unit))
        with np.errstate(invalid="ignore"):
            if self.samples.noisy:
                noise += shares[:, :n].sum(axis=1) - self.events.variance_offset
            if self.found.noisy:
                noise += n**2 * shares[:, n]
            value = logs[:, :n].sum(axis=1) - n * logs[:, n] - self._constant
        terms = Terms.of(np.where(np.isfinite(value), value, -np.inf), noise)
        return terms._replace(starved=self._starved(shares[:, :n])) if self.samples.noisy and n > 2 else terms

    def _starved(self, shares: Array) -> Array:
        """A needle between two injections has a likelihood without bound, and a modest variance if samples are many."""
        least = np.minimum(np.diff(self.samples.offsets) / _SLIVER, _ENOUGH)
        outliers = 2 + least.size // 100
        return np.partition(shares * least, -1 - outliers, axis=1)[:, -1 - outliers]

    def log_yield(self, unit: Array) -> Terms:
        with np.errstate(invalid="ignore"):
            return Terms.of(np.subtract(*self._totals(unit)[0].T))

    def references(self, unit: Array) -> Iterator[PlainLikelihood]:
        exponent = 15 if self._whole else 13
        plain = PlainLikelihood(self.population, self.events.catalogue, unit, self.p_det, self.reference, exponent)
        return plain.references(unit)

    def finer(self, unit: Array) -> Iterator["OnPoints"]:
        plain, sets = self.population.plain, self.population.sets(unit, 4)
        boxes, grid = (plain.detections(sets, self.p_det), plain.rate(sets, self.reference)), self.grid
        if self.boxes is None and grid is not None and 4 * grid <= _MOST_GRID:
            grid *= 4
        for more in range(self.more, 5, 2):
            for own in dict.fromkeys([grid, None]):
                rung = replace(self, grid=own, boxes=boxes, more=more)
                if own is not None or rung.size <= MOST_PLAIN:
                    yield rung

    @cached_property
    def _constant(self) -> float:
        """Without the volume, so that ln L is the same whether the axis or the model holds that."""
        plain = self.samples.weights / np.maximum(self.events.domain.volume(self.samples.values), 1e-300)
        return np.log(np.add.reduceat(plain, self.samples.offsets[:-1])).sum()

    @cached_property
    def _sums(self) -> Callable[[Array], Array]:
        return self._summing(self.samples, *self.found[:2])

    @cached_property
    def _totals(self) -> Callable[[Array], Array]:
        """The detections, and the rate: over the domain, or its slice at the reference redshift."""
        population, a = self.population, self.population.redshift
        exponent = int(np.clip(np.log2(self.events.n_events + 1) + 4, 15 if population.shape.tabulated else 13, 18))
        if self.boxes is not None:
            points, weights = self.boxes[1].rule(min(exponent + self.more, _MOST_EXPONENT), 2)
        else:
            points, weights = population.rulers.quadrature(exponent, [] if a is None else [a])
            if a is not None:
                points[:, a] = self.reference
        return self._summing(self.found, points, weights / population.volume(points))

    def _summing(self, first: Points, points: Array, weights: Array) -> Callable[[Array], Array]:
        offsets = np.append(first.offsets, first.offsets[-1] + len(points))
        return self.population.sums(
            np.vstack([first.values, points]), np.append(first.weights, weights), offsets, self.grid
        )
