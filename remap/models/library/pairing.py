"""The standard distribution of the mass ratio, which is a product of tables over each mass."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.shared.grid import Domain
from remap.integration.box import Term
from remap.integration.rulers import Rulers
from remap.models.factor import PRIMARY, RATIO, Factor
from remap.models.library import formulas
from remap.models.library.binary_kernels import pairing_tables
from remap.models.shapes import Values
from remap.tabulation.tables import Line, Tables


class Pairing(Factor):
    """p(q | m1) ∝ q^β S(q m1). `names` are those of β, the least mass and the taper's width, by default 0."""

    def __init__(self, names: tuple[str, str, str], priors: Mapping[str, Any]) -> None:
        self._names = names
        self._declare((RATIO,), PRIMARY, [*priors] or [*names[:2]], list(names), priors)
        self._positive = names[1:]

    def _term(self, domain: Domain, anchors: Array) -> Term:
        return Term((0, 1), lambda x, values: formulas.mass_ratio(*x.T, *(values.get(key, 0) for key in self._names)))

    def _tabulate(self, rulers: Rulers, grid: int) -> Tables:
        return _PairingTables(self._names, rulers, grid)


class _PairingTables(Tables):
    """One table over each mass. The secondary's has the primary's cells, and more below them."""

    def __init__(self, names: tuple[str, ...], rulers: Rulers, grid: int) -> None:
        line, a, q = Line.along(rulers, PRIMARY, grid), rulers.domain.index(PRIMARY), rulers.domain.index(RATIO)
        low = line.nodes[0]
        if low < 0:
            raise FlexbinError(f"The bounds of {PRIMARY} start at {low:g}. They cannot be negative.")
        below = np.empty(0)
        if low > 0:
            near = np.geomspace(low / 2.5, low, max(grid // 6, 8), endpoint=False)
            below = np.concatenate([[0], np.geomspace(low / 100, near[0], max(grid // 16, 8), endpoint=False), near])
        self._names, self._nodes, self._first = names, np.concatenate([below, line.nodes]), below.size
        self._logs = np.log((self._nodes[:-1] + self._nodes[1:]) / 2)
        self.places = [line, Line("secondary", self._nodes, lambda x: x[:, a] * x[:, q] * (x[:, q] <= 1))]

    def fill(self, values: Values, count: int) -> list[Array]:
        columns = (np.ascontiguousarray(values.get(name, np.zeros(count))) for name in self._names)
        return list(pairing_tables(self._nodes, self._logs, self._first, *columns))
