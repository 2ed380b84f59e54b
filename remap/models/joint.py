"""A model's shape within a box of several parameters: its density at points, its total and its marginals."""

from functools import cached_property
from typing import Any

import numpy as np

from flexbin.core.validation import Array, whole
from flexbin.errors import FlexbinError
from flexbin.shared.grid import REFERENCE_REDSHIFT, Domain
from remap.integration.rulers import Rulers
from remap.models.evaluators import Called, Evaluator, LookedUp
from remap.models.shapes import Shape, Values

GRID = 1024
_MOST_TRIES = 2**28


class JointModel:
    """A density is per unit of the parameters, and on a comoving axis per comoving volume and source time.

    Args:
        trial: a few values of the parameters, on which a user's function is tried.
        typical: (events, dimensions), near which the tables and quadratures are finest.
        cosmology: for a model of factors whose "redshift" is not a comoving axis of the domain.

    Attributes:
        tabulated: whether it is a product of factors, read from tables.
        redshift: the axis at one value of which the rate is quoted, or None.
    """

    def __init__(
        self, name: str, shape: Shape, domain: Domain, trial: Values, typical: Array | None, cosmology: Any
    ) -> None:
        if shape.one_dimensional:
            raise FlexbinError(
                f"Model {name} is one-dimensional, and the data have {len(domain)} parameters. Use gwtc3, gwtc4, "
                "multivariate-gaussian, a remap.FactorModel, or a function of x with shape (points, dimensions)."
            )
        self.name, self.domain, self.rulers = name, domain, Rulers(domain, typical)
        self._shape: Any = shape
        self._trial, self._count = trial, max(map(len, trial.values()), default=1)
        self._events = 0 if typical is None else len(typical)
        self.tabulated, self.redshift, self._cosmology = hasattr(shape, "tabulate"), domain.comoving, None
        if self.tabulated and domain.comoving is None and "redshift" in domain.names:
            self.redshift, self._cosmology = domain.index("redshift"), cosmology
        self._tables: dict[int, Any] = {}
        if not self.tabulated:
            shape.probe_points(self.rulers.quadrature(8)[0], trial, self._count)

    def at(self, points: Array, weights: Any = 1.0, offsets: Array | None = None, grid: int = GRID) -> Evaluator:
        """The density at points within the domain."""
        return self._evaluator(points, weights * self.volume(points), offsets, grid)

    def volume(self, points: Array) -> Array:
        """What of dVc/dz / (1 + z) the model's density must hold, since the domain does not."""
        if self._cosmology is None:
            return np.ones(len(points))
        return np.maximum(self._cosmology.volume_factor(points[:, self.redshift]), 1e-300)

    def _evaluator(self, points: Array, weights: Array, offsets: Array | None, grid: int) -> Evaluator:
        if not self.tabulated:
            return Called(self._shape, points, weights, offsets)
        if grid not in self._tables:
            self._tables[grid] = self._shape.tabulate(
                self.rulers, whole("grid", grid, 32, 2**15), self._trial, self._count
            )
        return LookedUp(self._tables[grid], points, weights, offsets)

    def reference(self, asked: Any) -> float | None:
        """The redshift at which the rate is quoted."""
        if self.redshift is None:
            if asked is not None:
                raise FlexbinError("reference_redshift needs a comoving axis, and these data have none. Omit it.")
            return None
        low, high = self.domain.bounds[self.redshift]
        if asked is None:
            return float(np.clip(REFERENCE_REDSHIFT, low, high))
        if not isinstance(asked, int | float) or not low <= asked <= high:
            raise FlexbinError(
                f"reference_redshift must be a number within the bounds, {low:g} to {high:g}: not {asked!r}."
            )
        return float(asked)

    def rate_points(self, reference: float | None) -> tuple[Array, Array]:
        """(points, weights) with which `at` sums to the rate: over the domain, or its slice at `reference`."""
        exponent = int(np.clip(np.log2(self._events + 1) + 4, 15 if self.tabulated else 13, 18))
        points, weights = self.rulers.quadrature(exponent, [] if self.redshift is None else [self.redshift])
        if self.redshift is not None:
            points[:, self.redshift] = reference
        return points, weights / self.volume(points)

    def marginal(self, a: int, x: Array, reference: float | None) -> Evaluator:
        """Its sums are the density at each `x` of axis `a`, over the others, and at `reference` if comoving."""
        comoving = [] if self.domain.comoving is None else [self.domain.comoving]
        others, weights = self.rulers.quadrature(
            10 if self.tabulated else 4 + 2 * min(len(self.domain), 3), [a, *comoving]
        )
        others[:, comoving] = reference or 0.0
        points = np.tile(others, (x.size, 1))
        points[:, a] = np.repeat(x, len(others))
        return self.at(points, np.tile(weights, x.size), len(others) * np.arange(x.size + 1))

    @cached_property
    def _whole(self) -> Evaluator:
        points, weights = self.rulers.quadrature(19)
        return self.at(points, weights * self.domain.volume(points), np.array([0, len(points)]), 8 * GRID)

    def pdf(self, points: Array, values: Values) -> Array:
        """The density of sources, for one set of `values`, normalised over the domain."""
        total, inside = self._whole.sums(values, 1)[0, 0, 0], self.domain.holds(points)
        if not total > 0:
            raise FlexbinError(f"Model {self.name} has no mass within the bounds for these parameters.")
        result = np.zeros(len(points))
        if inside.any():
            result[inside] = self.at(points[inside], grid=8 * GRID).terms(values, 1)[0] / total
            result[inside] *= self.domain.volume(points[inside])
        return result

    def simulate(self, size: int, values: Values, rng: np.random.Generator) -> Array:
        """By rejection, against the highest density yet seen. Points kept earlier are judged again as that rises."""
        kept, keys, top, batch = np.empty((0, len(self.domain))), np.empty(0), 0.0, 2**16
        for _ in range(_MOST_TRIES // batch):
            points, weights = self.rulers.spread(rng.random((batch, len(self.domain))))
            density = self.at(points, weights * self.domain.volume(points)).terms(values, 1)[0]
            top = max(top, density.max())
            kept, keys = np.concatenate([kept, points]), np.concatenate([keys, density / (1 - rng.random(batch))])
            kept, keys = kept[keys > top], keys[keys > top]
            if len(kept) >= max(size, 200):  # enough to have seen the top
                return kept[:size]
            if top == 0:
                break
        raise FlexbinError(f"Model {self.name} has too little of the bounds' volume to be simulated. Narrow them.")
