"""A χeff that changes its form at one primary mass. Each side is a product of tables, which keeps the edge sharp."""

from typing import Any

import numpy as np

from flexbin.core.validation import Array
from remap.integration.rulers import Rulers
from remap.models.definition import PRIMARY, SPIN
from remap.models.library.component_spins import cut_normal
from remap.priors.space import Values
from remap.tabulation.tables import FactorTables, Line, share_below


def transition(chi: Array, m1: Array, mu_chi: Any, sigma_chi: Any, m_transition: Any, w_chi: Any) -> Array:
    above = np.where(np.abs(chi) <= w_chi, -np.log(2 * w_chi), -np.inf)
    return np.where(m1 < m_transition, cut_normal(chi, mu_chi, sigma_chi, -1, 1), above)


class _Side(FactorTables):
    def __init__(self, places: list[Any], heavy: bool) -> None:
        self.places, self._heavy = places, heavy
        self._spins, self._masses = (line.nodes for line in places)

    def fill(self, values: Values, count: int) -> list[Array]:
        light = share_below(self._masses, values["m_transition"])
        if self._heavy:
            w = values["w_chi"]
            return [(share_below(self._spins, w) - share_below(self._spins, -w)) / (2 * w[:, None]), 1 - light]
        centres = (self._spins[1:] + self._spins[:-1]) / 2
        return [np.exp(cut_normal(centres, values["mu_chi"][:, None], values["sigma_chi"][:, None], -1, 1)), light]


def both_sides(rulers: Rulers, grid: int) -> list[FactorTables]:
    places = [Line.along(a, rulers.nodes(a, grid)) for a in map(rulers.domain.index, (SPIN, PRIMARY))]
    return [_Side(places, False), _Side(places, True)]
