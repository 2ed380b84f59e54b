"""The fast likelihoods in one parameter, which take the model as flat within each of many cells."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice

import numpy as np

from flexbin.core.validation import Array
from flexbin.shared.data import CheckedEvents, DetectionTable, Points
from flexbin.shared.grid import evenly
from remap.integration.adaptive import log
from remap.integration.grid import Cells
from remap.integration.refinement import divisible, halved, resolve
from remap.likelihoods.approximation import MOST_PLAIN, Terms
from remap.likelihoods.events import Events
from remap.likelihoods.plain import PlainLikelihood
from remap.models.population import Population

_MOST_CELLS = 2**16
_MOST_TABLE = 2**27  # events × cells


def finer_cells(population: Population, cells: Cells, unit: Array) -> Iterator[Cells]:
    """Each has about three times the cells of the last: all are halved, and more follow the model at these points."""
    nodes, few = cells.nodes, unit[evenly(len(unit), 8)]
    while nodes.size < _MOST_CELLS:
        nodes = halved(nodes, divisible(nodes))
        nodes = resolve(nodes, lambda trial: population.masses(trial, few), 8 / nodes.size, 1e-9, nodes.size // 2)
        yield Cells.line(nodes)


@dataclass(frozen=True, eq=False)
class OnCells:
    """The hierarchical likelihood. With `plain`, it takes the plain path, and keeps its cells only for the check."""

    population: Population
    checked: CheckedEvents
    events: Events
    plain: PlainLikelihood | None = None

    @property
    def size(self) -> int:
        selection = self.checked.catalogue.selection
        return self.checked.catalogue.values.size + np.size(getattr(selection, "values", ()))

    @property
    def random_points(self) -> tuple[Points | None, Points | None]:
        return self.events.random_points

    def log_sums(self, values: Array, weights: Array, offsets: Array) -> Callable[[Array], Array]:
        table = self.events.table(values, weights, offsets)
        return lambda unit: log(table @ self.population.shares(self.events.cells, unit).T).T

    def terms(self, unit: Array, variance: bool) -> Terms:
        if self.plain is not None:
            return self.plain.terms(unit)
        masses = self.population.masses(self.events.cells, unit)
        with np.errstate(all="ignore"):
            noise = self.events.monte_carlo_variance(masses) if variance else None
        return Terms.of(self.events.log_likelihood(masses), noise)

    def log_yield(self, unit: Array) -> Terms:
        if self.plain is not None:
            return self.plain.log_yield(unit)
        return Terms.of(
            log(np.einsum("ng,g->n", self.population.shares(self.events.cells, unit), self.events.exposure))
        )

    def references(self, unit: Array) -> Iterator[PlainLikelihood]:
        if self.population.shape.by_cells and self._has_atoms(unit[:1]):
            return
        table = self.checked.catalogue.selection
        p_det = (
            (lambda x: np.interp(x[:, 0], table.values, table.weights)) if isinstance(table, DetectionTable) else None
        )
        yield PlainLikelihood(self.population, self.checked.catalogue, unit, p_det)

    def _has_atoms(self, unit: Array) -> bool:
        """Mass at a single value has no density, so that the cells are all there is to go by."""
        masses_of, nodes = partial(self.population.shares, unit=unit), self.events.cells.nodes
        cells = Cells.line(resolve(nodes, masses_of, 0.2, 1e-5, 4096))
        narrow = cells.volumes < 1e-10 * (np.abs(cells.nodes[1:]) + np.diff(nodes).min())
        return bool((masses_of(cells)[0, narrow] > 1e-4).any())

    def finer(self, unit: Array) -> Iterator["OnCells"]:
        last = self
        for cells in finer_cells(self.population, self.events.cells, unit) if self.plain is None else ():
            if self.events.exact is None and self.events.rows * cells.nodes.size > _MOST_TABLE:
                break
            yield (last := replace(self, events=Events(self.checked, None, cells.nodes)))
        if self.plain is None and self.size <= MOST_PLAIN:
            yield from (replace(last, plain=plain) for plain in self.references(unit))


@dataclass(frozen=True, eq=False)
class OfDraws:
    """A likelihood of a fit's draws. `on` lays it out on cells. Its reference is the same on much finer ones."""

    population: Population
    cells: Cells
    on: Callable[[Cells], Callable[[Array], Array]]
    size: int = 1

    @cached_property
    def _log_likelihood(self) -> Callable[[Array], Array]:
        return self.on(self.cells)

    def terms(self, unit: Array, variance: bool) -> Terms:
        return Terms.of(self._log_likelihood(unit))

    def references(self, unit: Array) -> Iterator["OfDraws"]:
        yield from [*islice(self.finer(unit), 3)][-1:]

    def finer(self, unit: Array) -> Iterator["OfDraws"]:
        return (replace(self, cells=cells) for cells in finer_cells(self.population, self.cells, unit))
