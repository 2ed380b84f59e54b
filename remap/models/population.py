"""A model within the bounds of one data set, as a function of the unit cube."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from flexbin.core.validation import Array, whole
from flexbin.errors import FlexbinError
from flexbin.shared.grid import REFERENCE_REDSHIFT, Domain, evenly
from remap.integration.box import Numbers
from remap.integration.grid import Cells, normalised
from remap.integration.rulers import Rulers
from remap.models.plain import PlainModel, refuse_one_dimensional
from remap.models.shapes import Setting, Shape
from remap.priors.space import Space, each_set
from remap.tabulation.evaluators import Evaluator, Plainly

GRID = 1024  # cells in a factor's table


class Population:
    """A density is per unit of the parameters, and along a redshift per comoving volume and source time.

    Args:
        typical: (events, dimensions), near which the tables and quadratures are finest.
        cosmology: gives that of a "redshift" which is not a comoving axis of the domain, should it be needed.
        reference: the redshift that was asked for, at which a mixture's fractions hold.
        error_near: as in a `Setting`.

    Attributes:
        redshift: the axis along which the density is per volume, or None.
        trial: a few points of the unit cube, on which a user's function is tried.
    """

    def __init__(
        self,
        name: str,
        shape: Shape,
        space: Space,
        domain: Domain,
        typical: Array | None,
        cosmology: Callable[[], Any],
        reference: Any = None,
        error_near: Callable[[Array], Array] | None = None,
    ) -> None:
        refuse_one_dimensional(name, shape, len(domain))
        self.name, self.space, self.domain, self._typical = name, space, domain, typical
        self.redshift = shape.redshift_in(domain)
        self._cosmology = None if self.redshift is None else cosmology()
        self._asked = reference
        setting = Setting(domain, typical, self.redshift, self._cosmology, self.reference(reference), error_near)
        self.shape = shape.within(setting)
        self.trial = np.random.default_rng(0).random((8, len(space)))
        self._tables: dict[int, Any] = {}

    @cached_property
    def rulers(self) -> Rulers:
        return Rulers(self.domain, self._typical)

    @cached_property
    def plain(self) -> PlainModel:
        return PlainModel(self.name, self.shape, self.domain, self._typical, self._cosmology)

    @cached_property
    def parts(self) -> dict[str, "Population"]:
        """A mixture's, by name, on the same unit cube; otherwise none.

        Each holds its fraction, and its `masses`, `densities` and `sums` are on the whole's scale, so they add up to
        the whole's. In one dimension, `densities` and `sums` need `grid=None`.
        """
        more = self.space, self.domain, self._typical, lambda: self._cosmology, self._asked
        return {name: Population(self.name, shape, *more) for name, shape in self.shape.parts.items()}

    def sets(self, unit: Array, most: int) -> list[Numbers]:
        """Up to so many of the points, evenly spread, as values of the parameters."""
        few = unit[evenly(len(unit), most)]
        return list(each_set(self.space.values(few), len(few)))

    def masses(self, cells: Cells, unit: Array) -> Array:
        """(n, cells): the unnormalised mass at n points of the unit cube."""
        rows = unit if len(self.space) else unit[:1]
        masses = self.shape.masses(cells, self.space.values(rows), len(rows))
        if self.redshift is not None:
            masses = masses * cells.average(self.domain.axes[0].volume(cells.points))
        return masses if len(self.space) else np.repeat(masses, len(unit), axis=0)

    def shares(self, cells: Cells, unit: Array) -> Array:
        """The same, normalised over the cells."""
        return normalised(self.masses(cells, unit))

    def volume(self, points: Array) -> Array:
        """What of dVc/dz / (1 + z) the density must hold, since the domain does not."""
        if self._cosmology is None or self.domain.comoving is not None:
            return np.ones(len(points))
        return np.maximum(self._cosmology.volume_factor(points[:, self.redshift]), 1e-300)

    def densities(self, points: Array, weights: Any = 1.0, grid: int | None = GRID) -> Callable[[Array], Array]:
        """From n points of the unit cube to (n, points) of weight × density, on any scale per row.

        `grid` is the size of a factor's table, or None for the plain path.
        """
        evaluator = self._evaluator(points, weights, None, grid)
        return lambda unit: evaluator.terms(self.space.values(unit), len(unit))

    def sums(self, points: Array, weights: Array, offsets: Array, grid: int | None = GRID) -> Callable[[Array], Array]:
        """The same, to (2, n, groups): ln Σt, and Σt² / (Σt)², over the terms t between each two `offsets`."""
        evaluator = self._evaluator(points, weights, offsets, grid)
        if len(self.space):
            return lambda unit: evaluator.sums(self.space.values(unit), len(unit))
        only = evaluator.sums(self.space.values(self.trial[:1]), 1)  # a rate may still be sampled
        return lambda unit: np.repeat(only, len(unit), axis=1)

    def _evaluator(self, points: Array, weights: Any, offsets: Array | None, grid: int | None) -> Evaluator:
        weights = weights * self.volume(points)
        if grid is None:
            return Plainly(self.plain.terms, points, weights, offsets, self.shape.normalised)
        if grid not in self._tables:
            trial, size = self.space.values(self.trial), whole("grid", grid, 32, 2**15)
            self._tables[grid] = self.shape.tabulate(self.rulers, size, trial, len(self.trial))
        return self.shape.evaluator(self._tables[grid], points, weights, offsets)

    def reference(self, asked: Any) -> float | None:
        """The redshift at which the rate is quoted. In one dimension it counts the whole volume instead."""
        if self.redshift is None or len(self.domain) == 1:
            if asked is not None:
                raise FlexbinError(
                    "reference_redshift needs a comoving axis among several parameters, which these data lack. Omit it."
                )
            return None
        low, high = self.domain.bounds[self.redshift]
        if asked is None:
            return float(np.clip(REFERENCE_REDSHIFT, low, high))
        if not isinstance(asked, int | float) or not low <= asked <= high:
            raise FlexbinError(
                f"reference_redshift must be a number within the bounds, {low:g} to {high:g}: not {asked!r}."
            )
        return float(asked)
