"""The shapes of a population without parameters, which is known through a simulation's weighted samples."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.shared.grid import Axis, Domain, cell_weights, evenly
from remap.integration.box import Numbers, Term
from remap.integration.grid import Cells
from remap.models.finite import Finite
from remap.models.repeats import piled_shares
from remap.models.sample_density import SampleDensity
from remap.models.shapes import Setting, Shape
from remap.priors.space import Values
from remap.tabulation.evaluators import Called, Evaluator

_REMEMBERED = 2**21  # points


class Sampled(Shape):
    """In one parameter. The samples are smoothed, except where they pile up on one value."""

    def __init__(self, samples: Array, weights: Array, per_volume: bool = False) -> None:
        self.simulation = self._samples, self._weights = samples, weights / weights.max()
        self.per_volume, self._effective = per_volume, self._weights.sum() ** 2 / (self._weights**2).sum()
        self._piled = piled_shares(samples, self._weights)
        self._last: tuple[Cells, Array] | None = None  # a run asks for the same cells at every step

    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        last = self._last
        if last is None or last[0] is not cells:
            masses = cell_weights(self._samples, self._weights * (1 - self._piled), cells.nodes, smooth=True)
            masses = masses + cell_weights(self._samples, self._weights * self._piled, cells.nodes, smooth=False)
            # A finite simulation cannot rule out what it never produced: half a sample covers the bounds.
            masses += masses.sum() / (2 * self._effective) * cells.volumes / cells.volumes.sum()
            last = self._last = cells, masses
        return np.tile(last[1], (count, 1))

    @cached_property
    def finite(self) -> Finite:
        order = np.argsort(np.where(self._weights > 0, self._samples, np.inf))[: np.count_nonzero(self._weights)]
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
