"""The shapes of a population without parameters, which is known through a simulation's weighted samples."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from flexbin.core.intervals import span
from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.shared.grid import Axis, Domain, cell_weights, evenly
from remap.errors import NoSupportError
from remap.integration.box import Numbers, Term
from remap.integration.grid import Cells
from remap.models.finite import Finite
from remap.models.repeats import piled_shares, unrounded
from remap.models.sample_density import SampleDensity
from remap.models.shapes import Setting, Shape
from remap.priors.space import Values
from remap.tabulation.evaluators import Called, Evaluator

_REMEMBERED = 2**21  # points
_OF_THE_ERROR = 0.25  # the width of a pile-up, among events that have samples


class Sampled(Shape):
    """In one parameter. The samples are smoothed, except for those that are `piled`.

    Args:
        piles: (n, 3), the start, the width and the weight of each pile-up. Without them, each stays on its value.
    """

    def __init__(
        self, name: str, samples: Array, weights: Array, piled: Array, per_volume: bool, piles: Array | None = None
    ) -> None:
        self.simulation = self._samples, self._weights = samples, weights
        self.per_volume, self._effective = per_volume, weights.sum() ** 2 / (weights**2).sum()
        self._name, self._piled, self._piles, self._is_within = name, piled, piles, False
        self._last: tuple[Cells, Array] | None = None  # a run asks for the same cells at every step

    @classmethod
    def of(cls, name: str, samples: Array, weights: Array, per_volume: bool) -> "Sampled":
        samples, weights, rng = samples[weights > 0], weights[weights > 0] / weights.max(), np.random.default_rng(0)
        piled = rng.random(samples.size) < piled_shares(samples, weights)
        return cls(name, np.where(piled, samples, unrounded(samples, rng)), weights, piled, per_volume)

    def within(self, setting: Setting) -> Shape:
        """What lies beyond the bounds must not count towards its size."""
        if self._is_within:
            return self
        axis, x, weights, piles = setting.domain.axes[0], self._samples, self._weights, None
        if not (inside := axis.holds(x)).any():
            raise NoSupportError(
                f"Simulation {self._name} has no samples within the bounds. It runs from {span(x.min(), x.max())}, "
                f"and the bounds from {span(axis.low, axis.high)}. Check the units, or leave it out."
            )
        # The nearest sample beyond a bound carries the density up to it.
        beyond = [nearest(own) for nearest, own in ((np.max, x[x < axis.low]), (np.min, x[x > axis.high])) if own.size]
        x, piled = np.append(x[inside], beyond), np.append(self._piled[inside], np.zeros(len(beyond), bool))
        weights = np.append(weights[inside], np.full(len(beyond), weights[inside].mean())) / weights[inside].max()
        if setting.error_near is not None and piled.any():  # an event's samples could not find a single value
            values, own = np.unique(x[piled], return_inverse=True)
            widths = np.minimum(_OF_THE_ERROR * setting.error_near(values), (axis.high - axis.low) / 2)
            if widths.all():
                starts = np.clip(values - widths / 2, axis.low, axis.high - widths)
                x[piled] = starts[own] + widths[own] * np.random.default_rng(0).random(own.size)
                piles = np.column_stack([starts, widths, np.bincount(own, weights[piled])])
        found = Sampled(self._name, x, weights, piled, self.per_volume, piles)
        found._is_within = True
        return found

    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        last = self._last
        if last is None or last[0] is not cells:
            masses = cell_weights(self._samples, self._weights * ~self._piled, cells.nodes, smooth=True)
            if self._piles is None:
                masses = masses + cell_weights(self._samples, self._weights * self._piled, cells.nodes, smooth=False)
            for start, width, weight in () if self._piles is None else self._piles:
                masses = masses + weight * np.diff(np.clip((cells.nodes - start) / width, 0, 1))
            # A finite simulation cannot rule out what it never produced: half a sample covers the bounds.
            masses += masses.sum() / (2 * self._effective) * cells.volumes / cells.volumes.sum()
            last = self._last = cells, masses
        return np.tile(last[1], (count, 1))

    @cached_property
    def finite(self) -> Finite:
        order = np.argsort(self._samples)
        x, rows = self._samples[order], evenly(order.size, 2**15)
        sums = (np.add.reduceat(own, rows) for own in (self._weights[order], self._weights[order] ** 2))
        ranks: Any = partial(np.searchsorted, x)
        return Finite(
            self._effective, 1.5 * np.cbrt(self._effective), x[None, [0, -1]], ranks, ranks(x[rows, None]), *sums
        )


class SampledJointly(Shape):
    """In several, within one setting. Its total is 1: at the reference redshift if there is one, or over the bounds."""

    one_dimensional, normalised = False, True

    def __init__(self, density: SampleDensity, axes: Sequence[Axis], finite: Finite, setting: Setting) -> None:
        self._density, self._domain, self._finite = density, Domain(setting.domain.names, tuple(axes)), finite
        self._redshift, self._log_total = setting.redshift, sum(density.log_along(*at) for at in setting.held.items())
        self._cosmology = setting.cosmology
        self._known: dict[int, Array] = {}

    @property
    def finite(self) -> Finite:
        return self._finite

    def redshift_in(self, domain: Domain) -> int | None:
        return self._redshift

    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        raise FlexbinError("A simulation needs named parameters: give it a catalogue or a reconstruction.")

    def terms(self, domain: Domain, anchors: Array) -> list[Term]:
        return [Term(tuple(range(len(domain))), self._remembered, fixed=True)]

    def densities(self, points: Array, values: Values, count: int) -> Array:
        return np.broadcast_to(np.exp(self._remembered(points, {})), (count, len(points)))

    def evaluator(self, tables: Any, points: Array, weights: Array, offsets: Array | None) -> Evaluator:
        own = self.densities(points, {}, 1)
        return Called(lambda _, values, count: np.broadcast_to(own, (count, own.size)), points, weights, offsets)

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        if (a := self._redshift) is None or self._domain.comoving is not None:
            return self._density.draw(size, rng)
        # The density is a rate, so the volume thins the nearer sources.
        volume, kept = self._cosmology.volume_factor, list[Array]()
        most = volume(self._domain.axes[a].grid(1024)).max()
        while sum(map(len, kept)) < size:
            points = self._density.draw(2**16, rng)
            kept.append(points[rng.random(len(points)) * most < volume(points[:, a])])
        return np.concatenate(kept)[:size]

    def _remembered(self, points: Array, values: Numbers) -> Array:
        """A mixture asks for the same points at every set of its parameters."""
        if (logs := self._known.get(key := hash(points.T.tobytes()))) is None:
            inside = np.clip(points, *self._domain.bounds.T)
            logs = self._density.log(inside) + np.log(self._domain.per_unit(inside)) - self._log_total
            known = self._known if sum(map(len, [*self._known.values()])) < _REMEMBERED else {}
            self._known = known | {key: logs}
        return logs.copy()
