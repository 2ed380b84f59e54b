"""The events' table of a posterior from direct inference."""

import numpy as np

from flexbin.core.threads import Threads
from flexbin.core.validation import Array
from flexbin.shared.data import Points
from flexbin.shared.grid import cell_of, evenly
from flexbin.shared.results import ByDraws, EventTable, Populations, event_table, fewer
from remap.integration.adaptive import log
from remap.integration.box import log_product
from remap.integration.grid import normalised
from remap.likelihoods.on_cells import OnCells
from remap.likelihoods.on_points import OnPoints


def table_of_events(likelihood: OnCells | OnPoints, unit: Array, threads: Threads) -> EventTable:
    """`likelihood` has been verified at the posterior samples `unit`."""
    unit = unit[:, : len(likelihood.population.space)]
    unit = unit if unit.size else unit[:1]
    populations: Populations
    if isinstance(likelihood, OnPoints):
        populations = _OnPoints(likelihood, unit)
    elif likelihood.plain is None:
        populations = _OnCells(likelihood, unit)
    else:
        populations = _Plainly(likelihood, unit[evenly(len(unit), 128)])
    return event_table(likelihood.events.catalogue, likelihood.population.domain, populations, threads)


class _OnCells(Populations):
    def __init__(self, likelihood: OnCells, unit: Array) -> None:
        self._population, self._events, self._unit = likelihood.population, likelihood.events, unit
        self.size, self.parts = len(unit), tuple(self._population.parts)

    def at(self, points: Array) -> ByDraws:
        cells = self._events.cells
        own = cell_of(cells.nodes, points[:, 0])
        widths = cells.volumes[own] * np.maximum(self._population.domain.volume(points), 1e-300)
        return lambda draws: self._masses(draws).take(own, axis=1) / widths

    def by_part(self, events: Points) -> ByDraws:
        plain = events.weights / np.maximum(self._population.domain.volume(events.values), 1e-300)
        table, cells = self._events.table(events.values[:, 0], plain, events.offsets), self._events.cells
        parts = self._population.parts.values()
        return lambda draws: log(np.array([(table @ part.masses(cells, self._unit[draws]).T).T for part in parts]))

    def _masses(self, draws: Array) -> Array:
        shares = self._population.shares(self._events.cells, self._unit[draws])
        return shares / np.maximum(shares @ self._events.exposure, 1e-300)[:, None]


class _Plainly(_OnCells):
    """For a model that no cells resolve."""

    def __init__(self, likelihood: OnCells, unit: Array) -> None:
        super().__init__(likelihood, unit)
        self._sets = self._population.sets(unit, len(unit))
        box = self._population.plain.detections(self._population.sets(unit, 4))
        totals = np.array([box.log_total(values, 0)[0] for values in self._sets])
        self._log_detected = totals + likelihood.log_yield(unit).value

    def at(self, points: Array) -> ByDraws:
        terms = self._population.plain.sources
        volume = np.maximum(self._population.domain.volume(points), 1e-300)
        return lambda draws: (
            np.exp([log_product(terms, points, self._sets[i]) - self._log_detected[i] for i in draws]) / volume
        )


class _OnPoints(Populations):
    """An evaluator has a scale of its own, so each takes the detections along."""

    def __init__(self, likelihood: OnPoints, unit: Array) -> None:
        self._population, self._grid, self._unit = likelihood.population, likelihood.grid, unit
        found, self.size, self.parts = likelihood.found, len(unit), tuple(self._population.parts)
        terms = self._population.densities(found.values, found.weights, self._grid)(unit[evenly(len(unit), 4)])
        self._found, self._weights = fewer(found.values, found.weights, normalised(terms).sum(axis=0))

    def at(self, points: Array) -> ByDraws:
        both = np.vstack([points, self._found])
        terms = self._population.densities(both, np.ones(len(both)), self._grid)

        def densities(draws: Array) -> Array:
            own, found = np.split(terms(self._unit[draws]), [len(points)], axis=1)
            return own / np.maximum(found @ self._weights, 1e-300)[:, None]

        return densities

    def log_sums(self, events: Points) -> ByDraws:
        points, weights = np.vstack([events.values, self._found]), np.append(events.weights, self._weights)
        sums = self._population.sums(
            points, np.maximum(weights, 1e-300), np.append(events.offsets, len(points)), self._grid
        )

        def over_detections(draws: Array) -> Array:
            logs = sums(self._unit[draws])[0]
            return logs[:, :-1] - logs[:, -1:]

        return over_detections

    def by_part(self, events: Points) -> ByDraws:
        each = [part.sums(*events[:3], self._grid) for part in self._population.parts.values()]
        return lambda draws: np.array([sums(self._unit[draws])[0] for sums in each])
