"""All that a product knows of a factor: how it is tabulated, and how it is worked out plainly."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from flexbin.core.validation import Array
from flexbin.shared.grid import Domain
from remap.integration.adaptive import integrate, sparingly, starting_nodes
from remap.integration.box import Numbers, Term
from remap.integration.rulers import Rulers
from remap.models.definition import RATIO, REDSHIFT, SPIN, Definition
from remap.priors.space import Values
from remap.tabulation.tables import FactorTables, Line, OneAxis, TwoAxes

_SUPPORTS = {RATIO: (0.0, 1.0), SPIN: (-1.0, 1.0)}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Part(Definition):
    """Its shape has just its own `axes`, in that order. Its `defaults` yield to the priors of any other part."""

    given: str | None = None
    support: tuple[float, float] | None = None
    normalised: bool = False  # whether the shape is so already, at each value of `given`
    # Its own, from the rulers and the number of cells. If there are several, the factor is their sum.
    tables: Callable[[Rulers, int], FactorTables | list[FactorTables]] | None = None
    marginals: Mapping[str, "Part"] = field(default_factory=dict)  # for data that have only one of its axes
    step: str | None = None  # the parameter at whose value the density falls abruptly
    author: str = "remap"  # who chose its parameters' names: "remap", "gwpopulation" or "user"
    origin: Any = None  # the model of gwpopulation's kind that it comes from

    @property
    def axes(self) -> tuple[str, ...]:
        return self.of if self.given is None else (*self.of, self.given)

    def tabulate(self, rulers: Rulers, grid: int, trial: Values, count: int) -> list[FactorTables]:
        """Its tables, which are as fine as its axes need, and which add up. The shape is tried on them."""
        if self.tables is not None:
            return own if isinstance(own := self.tables(rulers, grid), list) else [own]
        a, b = (rulers.domain.index(name) for name in (self.axes[0], self.axes[-1]))
        if len(self.axes) == 1:
            # A rate changes slowly with redshift, and a smaller table stays nearer the processor.
            nodes = rulers.nodes(a, grid // 4 if self.of == (REDSHIFT,) else grid)
            line = OneAxis(self.shape.masses, Line.along(a, nodes), self.step)
            self.shape.probe(line.cells, trial, count)
            return [line]
        # A cut on the secondary mass runs slantwise through a table of the mass ratio and the primary mass.
        steep = RATIO in self.axes and any(name.startswith("mass_1") for name in self.axes)
        sizes = (grid // 16, grid // 16) if steep else (grid // 8, grid // 32)
        support = self.support if self.normalised else self._support_in(rulers.domain)
        if support is None:  # the second axis has features of its own
            sizes = sizes[0], 4 * sizes[1]
        both = [  # light binaries have only mass ratios near 1
            rulers.nodes(axis, max(size, 8), 1.6 if name == RATIO else 1)
            for axis, name, size in zip((a, b), self.axes, sizes, strict=True)
        ]
        plane = TwoAxes(self.shape.densities, (a, b), both, support)
        self.shape.probe(plane.points, trial, count)
        return [plane]

    def term(self, axes: list[int], domain: Domain, anchors: Array) -> Term:
        """Worked out plainly, where its axes are those columns of the domain."""
        own = Domain(tuple(domain.names[a] for a in axes), tuple(domain.axes[a] for a in axes))
        [term] = self.shape.terms(own, anchors[:, axes])
        log = term.log if (support := self._support_in(own)) is None else partial(_conditional, term.log, support)
        columns = axes if len(axes) > 1 else slice(axes[0], axes[0] + 1)  # which is not a copy
        return term._replace(axes=tuple(axes), log=lambda points, values: log(points[:, columns], self.own(values)))

    def _support_in(self, domain: Domain) -> tuple[float, float] | None:
        """Over which it is to be normalised at each value of the other axis. None if it is not."""
        if self.given is None or self.normalised or self.of == (REDSHIFT,):
            return None
        a = domain.index(self.of[0])
        return None if a == domain.comoving else self.support or _SUPPORTS.get(self.of[0]) or tuple(domain.bounds[a])

    def _unknown(self, names: list[str]) -> str:
        return f"{self} has no parameter {', '.join(names)}. Check the names of its priors."

    def __repr__(self) -> str:
        given = "" if self.given is None else f" given {self.given}"
        return f"<Factor of {' and '.join(self.of)}{given}({', '.join(self.keywords)})>"


def _conditional(pdf: Callable[..., Array], support: tuple[float, float], points: Array, values: Numbers) -> Array:
    """ln of `pdf` at (x, y), normalised over the `support` of x at each y."""
    x, y = points.T
    result, inside = np.full(x.size, -np.inf), (x >= support[0]) & (x <= support[1])
    if inside.any():
        result[inside] = pdf(points[inside], values)
    x, y, even = x[result > -np.inf], y[result > -np.inf], starting_nodes(support, 16)

    def log_areas(rows: Array) -> Array:
        # A point with some density is a node of its own integral, which then cannot miss a ridge.
        nodes = np.sort(np.column_stack([np.tile(even, (rows.size, 1)), np.clip(x[rows], even[0], even[-1])]))
        pieces = integrate(lambda at, row: pdf(np.column_stack([at, y[rows][row]]), values), nodes, 1e-5)
        return np.maximum(pieces.totals(rows.size), -1e300)

    if x.size:
        result[result > -np.inf] -= sparingly(log_areas, y)
    return result
