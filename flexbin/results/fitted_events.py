"""The events' table of either kind of reconstruction."""

from typing import Any

import numpy as np

from flexbin.core.threads import Threads
from flexbin.core.validation import Array
from flexbin.data.joint_events import JointEvents, Points
from flexbin.grid.domain import Domain
from flexbin.grid.histograms import Histograms
from flexbin.grid.joint_histograms import JointHistograms
from flexbin.results.event_table import EventTable
from flexbin.results.reweighting import ByDraws, Populations, event_table, fewer


def table_of_fit(draws: Any, events: Any) -> EventTable:
    if isinstance(events, JointEvents):
        return event_table(events.catalogue, events.domain, _Joint(draws, events.detections), Threads(1))
    return event_table(events.catalogue, Domain(events.catalogue.parameters, (draws.axis,)), _Single(draws), Threads(1))


class _Single(Populations):
    def __init__(self, histograms: Histograms) -> None:
        self._histograms, self.size = histograms, histograms.n_bins.size
        self._expected = histograms.total(histograms.detections)

    def at(self, points: Array) -> ByDraws:
        x, axis = points[:, 0], self._histograms.axis
        order = np.argsort(x)
        back, rising, per_unit = np.argsort(order), x[order], axis.per_unit(x)

        def densities(draws: Array) -> Array:
            some = self._histograms.take(draws)
            heights = some.heights / np.repeat(self._expected[draws], some.n_bins)
            return some.on_points(heights, rising).take(back, axis=1) * per_unit

        return densities


class _Joint(Populations):
    def __init__(self, histograms: JointHistograms, found: Points) -> None:
        self._histograms, self.size = histograms, len(histograms)
        typical = histograms.thinned(8).mean_rate(found.values) * found.weights
        self._found, self._weights = fewer(found.values, found.weights, typical)

    def at(self, points: Array) -> ByDraws:
        both = np.vstack([points, self._found])

        def densities(draws: Array) -> Array:
            rates = self._histograms.take(draws).rate(both)
            return rates[:, : len(points)] / (rates[:, len(points) :] @ self._weights)[:, None]

        return densities
