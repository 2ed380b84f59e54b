"""The hierarchical likelihood in plain arithmetic, for one parameter or several. The fast ones are held to it."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from flexbin.core.validation import Array
from flexbin.shared.data import Catalogue, Injections, across_boxes, is_quadrature, rounding_intervals
from remap.integration.adaptive import integrate
from remap.integration.box import Box, Numbers, log_product
from remap.integration.cover import QUARTERS
from remap.likelihoods.approximation import Terms
from remap.models.plain import mean_of
from remap.models.population import Population
from remap.priors.space import each_set
from remap.tabulation.evaluators import Plainly

_SETS = 4  # of parameters, to which the quadrature is suited
_MOST_EXPONENT = 21


class PlainLikelihood:
    """Sums run over the catalogue's own samples and injections, and integrals are adaptive.

    Args:
        unit: the points that the quadrature is to suit.
        p_det: of (n, dimensions) points. It takes the place of whatever selection the catalogue has.
        reference: the redshift at which the rate is quoted.
        exponent: where axes are coupled, an integral takes two to this many points.
    """

    def __init__(
        self,
        population: Population,
        catalogue: Catalogue,
        unit: Array,
        p_det: Callable[[Array], Array] | None = None,
        reference: float | None = None,
        exponent: int = 14,
    ) -> None:
        self._population, self._catalogue, self._exponent = population, catalogue, exponent
        self._model, self._n, sets = population.plain, catalogue.n_events, population.sets(unit, _SETS)
        self.size = len(catalogue.values)
        self._found: Plainly | Box
        if p_det is None and isinstance(selection := catalogue.selection, Injections):
            points, weights, _ = self._inside(selection.values, selection.weights)
            # Points that stand for a p_det are in the order of a Sobol sequence, so their quarters show their error.
            groups = QUARTERS if is_quadrature(catalogue) else 1
            offsets = np.arange(groups + 1) * len(points) // groups
            self._found, self.size = (
                Plainly(self._model.sources, points, groups * weights, offsets),
                self.size + len(points),
            )
        else:
            self._found = self._model.detections(sets, p_det)
        self._rate = self._model.rate(sets, reference)

    def terms(self, unit: Array, variance: bool = True) -> Terms:
        values, n = self._population.space.values(unit), self._n
        product, noise, faint = np.transpose([self._events(one) for one in each_set(values, len(unit))])
        detected = self._detected(unit)
        with np.errstate(invalid="ignore"):
            value = np.where((product > -np.inf) & (detected.value > -np.inf), product - n * detected.value, -np.inf)
        return Terms(value, noise + n**2 * detected.variance, -n * detected.quarters, faint > 0, np.zeros(len(unit)))

    def log_yield(self, unit: Array) -> Terms:
        detected, rate = self._detected(unit), self._total(self._rate, unit)
        with np.errstate(invalid="ignore"):
            return detected._replace(value=detected.value - rate.value, quarters=detected.quarters - rate.quarters)

    def references(self, unit: Array) -> Iterator["PlainLikelihood"]:
        """Itself, with ever more points."""
        yield self
        while len(self._model.domain) > 1 and self._exponent < _MOST_EXPONENT:
            self._exponent = min(self._exponent + 2, _MOST_EXPONENT)
            yield self

    def finer(self, unit: Array) -> Iterator["PlainLikelihood"]:
        return iter(())

    def _inside(self, values: Array, weights: Array) -> tuple[Array, Array, Array]:
        points = values.reshape(len(values), -1)
        kept = np.flatnonzero(self._model.domain.holds(points) & (weights > 0))
        return points[kept], weights[kept], kept

    @cached_property
    def _samples(self) -> Plainly:
        """Each event's weights add up to 1."""
        catalogue = self._catalogue
        if catalogue.offsets is None or catalogue.weights is None:
            points, each = across_boxes(catalogue, self._model.domain, int(np.clip(21 - np.log2(self._n), 4, 10)))
            weights, offsets = np.ones(len(points)), np.arange(0, len(points) + 1, each)
        else:
            points, weights, kept = self._inside(catalogue.values, catalogue.weights)
            offsets = np.searchsorted(kept, catalogue.offsets)
        weights = weights / np.repeat(np.add.reduceat(weights, offsets[:-1]), np.diff(offsets))
        return Plainly(self._model.sources, points, weights, offsets)

    @cached_property
    def _intervals(self) -> tuple[Array, Array, Array] | None:
        domain = self._model.domain
        return rounding_intervals(self._catalogue, domain.axes[0]) if len(domain) == 1 else None

    def _events(self, values: Numbers) -> tuple[float, float, bool]:
        """(Σ over the events of ln ∫ likelihood × density, its variance, whether some event is `faint`)."""
        if self._intervals is not None:
            low, high, counts = self._intervals
            nodes = np.linspace(low, high, int(np.clip(1024 // low.size, 1, 16)) + 1, axis=1)
            nodes[:, [0, -1]] += np.outer(high - low, [1e-9, -1e-9])
            pieces = integrate(lambda x, _: log_product(self._model.sources, x[:, None], values), nodes)
            logs = pieces.totals(low.size) - np.log(high - low)
            return counts @ logs, 0.0, bool(logs.min() < max(term.floor for term in self._model.terms))
        sums = self._samples
        each, shares, faint = sums.of_one(values)
        offsets = self._catalogue.offsets
        return each.sum(), 0.0 if offsets is None else np.sum(shares - 1 / np.diff(offsets)), faint

    def _detected(self, unit: Array) -> Terms:
        """Its variance is relative."""
        if isinstance(self._found, Box):
            return self._total(self._found, unit)
        logs, shares = self._found.sums(self._population.space.values(unit), len(unit))
        return _from_quarters(logs)._replace(variance=shares[:, 0] * (logs.shape[1] == 1))

    def _total(self, box: Box, unit: Array) -> Terms:
        sets = self._population.sets(unit, len(unit))
        return _from_quarters(np.array([box.log_total(values, self._exponent) for values in sets]))


def _from_quarters(logs: Array) -> Terms:
    value = mean_of(logs)
    with np.errstate(invalid="ignore"):
        return Terms.of(value)._replace(quarters=np.nan_to_num(np.expm1(logs - value[:, None])))
