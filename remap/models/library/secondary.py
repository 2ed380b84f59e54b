"""Other laws for the secondary mass: a pairing function, and a gap. Their fast forms are tables over each mass."""

from functools import partial
from typing import Any

import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.shared.grid import Axis, Domain
from remap.integration.adaptive import log
from remap.integration.box import Numbers, Term
from remap.integration.grid import Cells
from remap.integration.rulers import Rulers
from remap.models.definition import PRIMARY, RATIO
from remap.models.library.masses import taper
from remap.models.library.pairing import OverEachMass, mass_ratio
from remap.models.part import Part
from remap.models.shapes import Shape
from remap.priors.space import Values
from remap.tabulation.kernels import to_shares
from remap.tabulation.tables import FactorTables, Line, share_below


def with_gap(
    names: tuple[str, ...], q: Array, m1: Array, /, gap_low: float, gap_width: float, **values: float
) -> Array:
    beta, least, delta = (values[name] for name in names)

    def log_area(m: Array) -> Array:
        """ln ∫ m^β S up to m, from the density at a mass ratio of 1."""
        with np.errstate(invalid="ignore"):
            logs = (1 + beta) * log(m) + taper(m, least, delta) - mass_ratio(np.ones(m.size), m, beta, least, delta)
        return np.where(m > least, logs, -np.inf)

    result, high = mass_ratio(q, m1, beta, least, delta), gap_low + gap_width
    result[(q * m1 > gap_low) & (q * m1 < high)] = -np.inf
    if (over := (m1 > gap_low) & (result > -np.inf)).any():
        whole, (below, top) = log_area(m1[over]), log_area(np.array([gap_low, high]))
        result[over] -= log(np.exp(below - whole) - np.expm1(np.minimum(top - whole, 0)))
    return result


class Gapped(OverEachMass):
    def fill(self, values: Values, count: int) -> list[Array]:
        (primary, secondary), nodes = super().fill(values, count), self.nodes
        low = values["gap_low"]
        secondary *= 1 + share_below(nodes, low) - share_below(nodes, low + values["gap_width"])
        masses, own = secondary * np.diff(nodes), slice(-primary.shape[1], None)
        areas = (np.cumsum(masses, axis=1) - masses / 2)[:, own]
        return [
            np.divide((nodes[1:] + nodes[:-1])[own] / 2, areas, out=np.zeros_like(areas), where=areas > 0),
            secondary,
        ]


class Paired(Shape):
    """f(m1) g(m2) q^β, as a density in (m1, q)."""

    one_dimensional = False

    def __init__(self, first: Part, second: Part) -> None:
        self._first, self._second = first, second

    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        raise NotImplementedError

    def terms(self, domain: Domain, anchors: Array) -> list[Term]:
        lighter = Domain(("m2",), (Axis(*domain.bounds.prod(axis=0)),))
        [f] = self._first.shape.terms(Domain(domain.names[:1], domain.axes[:1]), anchors[:, :1])
        [g] = self._second.shape.terms(lighter, anchors.prod(axis=1, keepdims=True))

        def log_density(points: Array, values: Numbers) -> Array:
            m1, q = np.maximum(points.T, 1e-150)
            both = f.log(m1[:, None], self._first.own(values)) + g.log((q * m1)[:, None], self._second.own(values))
            return np.where(q <= 1, both + values["beta_pair"] * np.log(q) + np.log(m1), -np.inf)

        return [Term((0, 1), log_density, floor=max(f.floor, g.floor))]


class _PairedTables(FactorTables):
    per_cell = True

    def __init__(self, first: Part, second: Part, rulers: Rulers, grid: int) -> None:
        a, q = rulers.domain.index(PRIMARY), rulers.domain.index(RATIO)
        line = Line.along(a, rulers.nodes(a, grid))
        nodes, low, least = line.nodes, line.nodes[0], rulers.domain.bounds[q, 0]
        if low <= 0:
            raise FlexbinError(f"A pairing function needs the bounds of {PRIMARY} to start above 0, not at {low:g}.")
        if least < 1:
            nodes = np.append(np.geomspace(low * max(least, 1e-3), low, grid // 2, endpoint=False), nodes)
        self.places = [line, Line("paired", np.append(0, nodes), lambda x: x[:, a] * x[:, q] * (x[:, q] <= 1))]
        self._parts, self._cells, self.step = (first, second), [Cells.line(line.nodes), Cells.line(nodes)], first.step
        self._logs = [np.log((c.nodes[1:] + c.nodes[:-1]) / 2 / line.nodes[grid // 2]) for c in self._cells]

    def fill(self, values: Values, count: int) -> list[Array]:
        f, g = (p.shape.masses(cells, p.own(values), count) for p, cells in zip(self._parts, self._cells, strict=True))
        beta = values["beta_pair"][:, None]
        f = f * np.exp((1 - beta) * self._logs[0])
        g = g * np.exp(beta * self._logs[1]) / self._cells[1].volumes
        for table in f, g:
            to_shares(table)
        return [f, np.column_stack([np.zeros(count), g])]  # mass ratios above 1 are sent to the first cell


def paired(first: Part, second: Part, more: dict[str, Any]) -> Part:
    """`more` has β's prior. A name that both laws use is one parameter."""
    priors = {**second.defaults, **first.defaults, **second.priors, **first.priors, **more}
    return Part(
        shape=Paired(first, second),
        of=(PRIMARY, RATIO),
        required=[*dict.fromkeys([*first.required, *second.required, *more])],
        accepted=[*dict.fromkeys([*first.keywords, *second.keywords, *more])],
        priors=priors,
        allowed={**second.allowed, **first.allowed},
        check=first.check,
        tables=partial(_PairedTables, first, second),
        author=first.author if first.author == second.author else "user",
    )
