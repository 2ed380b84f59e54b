"""A model worked out plainly: in double precision and logarithms, at the points themselves, with no table."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.shared.grid import Domain, evenly
from remap.integration.adaptive import log, log_sum
from remap.integration.box import Box, Numbers, Term, log_product
from remap.integration.rulers import Rulers
from remap.models.shapes import Shape

_PDF_ERROR = 2e-3  # between quarters, at which its normalisation takes more points


class PlainModel:
    """`terms` multiply to the density, which along a redshift is per comoving volume; `sources` have that volume too.

    Args:
        typical: (events, dimensions), near which it may be narrow.
        cosmology: of the redshift, if there is one.
    """

    def __init__(self, name: str, shape: Shape, domain: Domain, typical: Array | None, cosmology: Any) -> None:
        refuse_one_dimensional(name, shape, len(domain))
        self.name, self.domain, self._shape, self._from_masses = name, domain, shape, shape.by_cells
        self._parts = lambda: [PlainModel(name, part, domain, typical, cosmology) for part in shape.parts.values()]
        self._hints = None if typical is None else typical[evenly(len(typical), 1024)]
        anchors = Rulers(domain, self._hints).spread(np.random.default_rng(0).random((512, len(domain))))[0]
        self.terms = self.sources = shape.terms(domain, anchors)
        self.redshift = a = shape.redshift_in(domain)
        if a is not None:
            volume = Term((a,), lambda x, _: np.log(np.maximum(cosmology.volume_factor(x[:, a]), 1e-300)), fixed=True)
            self.sources = [*self.terms, volume]

    def detections(self, sets: Sequence[Numbers], p_det: Callable[[Array], Array] | None = None) -> Box:
        """Its total is the expected number. `p_det` takes (n, dimensions) points."""
        selection = [] if p_det is None else [Term(tuple(range(len(self.domain))), lambda x, _: log(p_det(x)), True)]
        return Box([*self.sources, *selection], self.domain.bounds, sets, self._hints)

    def rate(self, sets: Sequence[Numbers], reference: float | None) -> Box:
        """Its total is the rate that we report: at the `reference` redshift, or else over the whole domain."""
        if reference is None or self.redshift is None:
            return self.detections(sets)
        return Box(self.terms, self.domain.bounds, sets, self._hints, {self.redshift: reference})

    def density(self, sets: Sequence[Numbers]) -> Box:
        return Box(self.terms, self.domain.bounds, sets, self._hints)

    def pdf(self, points: Array, values: Numbers) -> Array:
        """The density of sources, normalised over the domain."""
        result, inside = np.zeros(len(points)), self.domain.holds(points)
        total = self._log_total(values, points[inside])
        if inside.any():
            result[inside] = np.exp(log_product(self.sources, points[inside], values) - total)
        return result

    def _log_total(self, values: Numbers, hints: Array) -> float:
        if len(self.domain) > 1 and (parts := self._parts()):
            return float(log_sum(self._log_totals(parts, values, hints)))
        box = self.detections([values])
        quarters = box.log_total(values, 17)
        if quarters.max() == -np.inf and len(hints):  # the caller's points may show where it is
            box = Box(self.sources, self.domain.bounds, [values], hints)
            quarters = box.log_total(values, 17)
        if quarters.max() == -np.inf:
            raise self._no_mass(values)
        if self._from_masses:  # which are normalised already, atoms and all
            return 0.0
        return float(mean_of(quarters if np.ptp(quarters) < _PDF_ERROR else box.log_total(values, 21)))

    def _log_totals(self, parts: list["PlainModel"], values: Numbers, hints: Array) -> Array:
        """A mixture's parts are taken one by one, since each may be a product."""
        present = [share > 0 for share in self._shape.fractions(values)]
        return np.array(
            [p._log_total(values, hints) if has else -np.inf for p, has in zip(parts, present, strict=True)]
        )

    def simulate(self, size: int, values: Numbers, rng: np.random.Generator) -> Array:
        if len(self.domain) > 1 and (parts := self._parts()):
            logs = self._log_totals(parts, values, np.empty((0, len(self.domain))))
            sizes = rng.multinomial(size, np.exp(logs - log_sum(logs)))
            return rng.permutation(
                np.vstack([p.simulate(n, values, rng) for p, n in zip(parts, sizes, strict=True) if n])
            )
        if (points := self._shape.draw(size, rng)) is not None:
            return points
        if (points := self.detections([values]).sample(size, values, rng)) is None:
            raise self._no_mass(values)
        return points

    def contradicts(self, nodes: Array, below: Array, values: Numbers) -> bool:
        """In one dimension, whether `below` is not the share of the mass below each of the `nodes`."""
        if self._from_masses:  # a table of those rests on no quadrature
            return False
        marks = np.interp(np.linspace(0, 1, 257), below, nodes)[:, None]
        pieces = Box(self.sources, self.domain.bounds, [values], np.vstack([marks, nodes[::16, None]])).pieces(values)
        if (total := pieces.totals()[0]) == -np.inf:
            return False
        order = np.argsort(pieces.upper)
        found = np.cumsum(np.exp(pieces.logs - total)[order])
        return bool(np.abs(found - np.interp(pieces.upper[order], nodes, below)).max() > 1e-3)

    def _no_mass(self, values: Numbers) -> FlexbinError:
        return FlexbinError(
            f"Model {self.name} has no mass within the bounds for {dict(values)}, or too little of their volume to "
            "be found. Check the values, or narrow the bounds."
        )


def refuse_one_dimensional(name: str, shape: Shape, dimensions: int) -> None:
    if dimensions > 1 and shape.one_dimensional:
        raise FlexbinError(
            f"Model {name} is one-dimensional, and the data have {dimensions} parameters. Use gwtc3, gwtc4, "
            "multivariate-gaussian, a remap.FactorModel, or a function of x with shape (points, dimensions)."
        )


def mean_of(quarters: Array) -> Array:
    """ln of the mean along the last axis, of logarithms."""
    return log_sum(quarters) - np.log(quarters.shape[-1])
