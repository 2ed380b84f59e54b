"""The standard distribution of the mass ratio, whose fast form is a product of tables over each mass."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from remap.integration.adaptive import log_sum, sparingly
from remap.integration.rulers import Rulers
from remap.models.definition import NOT_NEGATIVE, POSITIVE, PRIMARY, RATIO
from remap.models.factor import Factor, ready_made
from remap.models.library.kernels import pairing_tables
from remap.models.library.masses import taper
from remap.priors.space import Values
from remap.tabulation.tables import FactorTables, Line

_GAUSS = np.polynomial.legendre.leggauss(48)


def mass_ratio(q: Array, m1: Array, beta: float, least: float, delta: float) -> Array:
    """q^β S(q m1), normalised over q up to 1 at each m1."""

    def tapered(top: Array) -> Array:
        """ln ∫ (m / top)^β S(m) / S(top) dm / top, up to each `top` within the taper."""
        # Low in the taper, all of it lies just below the top.
        reach = np.minimum(top - least, 40 * (top - least) ** 2 / delta)
        m = top[:, None] - np.outer(reach, 1 + _GAUSS[0]) / 2
        logs = beta * np.log(m / top[:, None]) + taper(m, least, delta) - taper(top, least, delta)[:, None]
        return log_sum(logs + np.log(_GAUSS[1] / 2)) + np.log(reach / top)

    end, result = max(least + delta, 1e-100), np.where((q > 0) & (q <= 1), taper(q * m1, least, delta), -np.inf)
    span = np.log(np.maximum(m1 / end, 1))
    slope = 1 + beta or 1e-12
    fall = np.expm1(-slope * span)
    areas = (1 + fall) * (np.exp(tapered(np.array([end]))) if delta else 0.0) - fall / slope
    log_areas, low = np.log(np.maximum(areas, 1e-300)), (m1 < end) & (result > -np.inf)
    if (tops := m1[low]).size:
        log_areas[low] = sparingly(lambda rows: tapered(tops[rows]), tops) + taper(tops, least, delta)
    return result + beta * np.log(np.maximum(q, 1e-300)) - log_areas


def pairing(names: tuple[str, str, str], priors: Mapping[str, Any], **more: Any) -> Factor:
    """`names` are those of β, the least mass and the taper's width, which is 0 by default."""
    more |= {"accepted": names, "allowed": {names[1]: POSITIVE, names[2]: NOT_NEGATIVE}}
    more |= {"normalised": True, "tables": partial(OverEachMass, names)}
    # Its only tie is the taper, which the marginal of the primary mass measures.
    return ready_made(partial(_by_name, names), RATIO, priors, PRIMARY, fixed_ties=({RATIO, PRIMARY},), **more)


def _by_name(names: tuple[str, ...], q: Array, m1: Array, /, **values: float) -> Array:
    return mass_ratio(q, m1, *(values.get(name, 0) for name in names))


class OverEachMass(FactorTables):
    """One table over each mass. The secondary's has the primary's cells, and more below them."""

    def __init__(self, names: tuple[str, ...], rulers: Rulers, grid: int) -> None:
        a, q = rulers.domain.index(PRIMARY), rulers.domain.index(RATIO)
        line = Line.along(a, rulers.nodes(a, grid))
        low = line.nodes[0]
        if low < 0:
            raise FlexbinError(f"The bounds of {PRIMARY} start at {low:g}. They cannot be negative.")
        below = np.empty(0)
        if low > 0:
            near = np.geomspace(low / 2.5, low, max(grid // 6, 8), endpoint=False)
            below = np.concatenate([[0], np.geomspace(low / 100, near[0], max(grid // 16, 8), endpoint=False), near])
        self._names, self.nodes, self._first = names, np.concatenate([below, line.nodes]), below.size
        self._logs = np.log((self.nodes[:-1] + self.nodes[1:]) / 2)
        self.places = [line, Line("secondary", self.nodes, lambda x: x[:, a] * x[:, q] * (x[:, q] <= 1))]

    def fill(self, values: Values, count: int) -> list[Array]:
        columns = (np.ascontiguousarray(values.get(name, np.zeros(count))) for name in self._names)
        return list(pairing_tables(self.nodes, self._logs, self._first, *columns))
