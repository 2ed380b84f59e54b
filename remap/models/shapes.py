"""The ways in which a model can be specified. Each yields the mass in cells, on any scale."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.shared.grid import Domain
from remap.integration.box import Numbers, Term
from remap.integration.grid import Cells
from remap.integration.rulers import Rulers
from remap.models.pointwise import UNDERFLOW, Pointwise, from_masses
from remap.models.user_function import UserFunction

Values = Mapping[str, Array]


class Shape(ABC):
    one_dimensional = True
    tabulated = False  # whether, in several dimensions, it is a product of factors that are read from tables
    per_volume = True  # whether it is a rate along a comoving axis. A simulation's samples are the sources.
    loses_tail = False  # whether masses below about 1e-16 of the total are lost
    formula: Callable[..., Array] | None = None  # ln density of (x, **parameters), on any scale, in plain NumPy

    @property
    def by_cells(self) -> bool:
        """Whether its masses are all that is known, so that its density is theirs."""
        return self.formula is None and type(self).terms is Shape.terms

    @abstractmethod
    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        """(count, cells), for `count` values of each parameter."""

    def terms(self, domain: Domain, anchors: Array) -> list[Term]:
        """What the masses are verified against. `anchors` are some hundreds of points all over the domain."""
        if (formula := self.formula) is not None:
            return [Term(tuple(range(len(domain))), lambda points, values: formula(_as_x(points), **values))]
        low, high = domain.bounds[0]

        def log_density(points: Array, values: Numbers) -> Array:
            columns = {name: np.array([value]) for name, value in values.items()}
            return from_masses(lambda nodes: self.masses(Cells.line(nodes), columns, 1)[0], points[:, 0], low, high)

        return [Term((0,), log_density, floor=np.log(1e-11 / (high - low)) if self.loses_tail else UNDERFLOW + 25)]

    def probe(self, cells: Cells, values: Values, count: int) -> None:  # noqa: B027
        """A chance to inspect a user's function before a run."""

    def densities(self, points: Array, values: Values, count: int) -> Array:
        """(count, points), at (points, dimensions). Every shape that is not `one_dimensional` has this."""
        raise NotImplementedError

    def tabulate(self, rulers: Rulers, grid: int, values: Values, count: int) -> Any:  # noqa: B027
        """The same chance, in several dimensions. A `tabulated` shape returns its tables."""


class Density(Shape):
    one_dimensional = False

    def __init__(self, pdf: Callable[..., Any], name: str, label: str = "The density of model") -> None:
        self._pdf = UserFunction(pdf, f"{label} {name}")

    def probe(self, cells: Cells, values: Values, count: int) -> None:
        self._pdf.probe(cells.points, values, count)

    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        return cells.integrate(self._pdf(cells.points, values, count))

    def terms(self, domain: Domain, anchors: Array) -> list[Term]:
        pdf = Pointwise(self._pdf, _as_x(anchors))
        return [Term(tuple(range(len(domain))), lambda points, values: pdf(_as_x(points), values), floor=UNDERFLOW)]

    def densities(self, points: Array, values: Values, count: int) -> Array:
        return self._pdf(points, values, count)

    def tabulate(self, rulers: Rulers, grid: int, values: Values, count: int) -> None:
        self._pdf.probe(rulers.quadrature(8)[0], values, count)


class Distribution(Shape):
    """A distribution function, and with luck a survival function to keep the upper tail."""

    def __init__(self, cdf: Callable[..., Any], sf: Callable[..., Any] | None, name: str) -> None:
        self._cdf = UserFunction(lambda x, /, **values: _from_zero(cdf(x, **values)), f"The cdf of model {name}")
        self._sf = None if sf is None else UserFunction(sf, f"The sf of model {name}")
        self.loses_tail = sf is None

    def probe(self, cells: Cells, values: Values, count: int) -> None:
        for function in filter(None, (self._cdf, self._sf)):
            function.probe(cells.nodes, values, count)

    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        below = self._cdf(cells.nodes, values, count)
        masses = np.diff(below)
        if (masses < -1e-9 * below.max(axis=1, keepdims=True)).any():
            raise FlexbinError(f"{self._cdf.label} falls as x rises. If it is a density, pass it as pdf.")
        if self._sf is not None:
            masses = self._with_tail(masses, below, self._sf(cells.nodes, values, count))
        return np.maximum(masses, 0)

    def _with_tail(self, masses: Array, below: Array, above: Array) -> Array:
        """Each cell's mass from whichever function is smaller there, once the two are on one scale."""
        rise, fall = below[:, -1:] - below[:, :1], above[:, :1] - above[:, -1:]
        # A function that rounds to a constant within the bounds has no scale to match, and is not used.
        cdf_digits, sf_digits = rise / np.maximum(below[:, -1:], 1e-300), fall / np.maximum(above[:, :1], 1e-300)
        both = (np.minimum(cdf_digits, np.abs(sf_digits)) > 1e-6) & (np.minimum(rise, np.abs(fall)) > 1e-290)
        above = above * np.divide(rise, np.abs(fall), out=np.ones_like(rise), where=both)
        if (both & (np.ptp(below + above, axis=1, keepdims=True) > 0.01 * rise)).any():
            raise FlexbinError(f"{self._cdf.label} and its sf describe different distributions. sf must be 1 − cdf.")
        from_sf = np.where(both, above[:, :-1] < below[:, 1:], sf_digits > cdf_digits)
        return np.where(from_sf, -np.diff(above), masses)


class Symmetric(Shape):
    """A built-in location-scale family, given by its `tail`: the mass beyond |z|."""

    def __init__(self, tail: Callable[[Array], Array], formula: Callable[..., Array]) -> None:
        self._tail, self.formula = tail, formula

    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        location, scale = values.values()
        z = (cells.nodes - location[:, None]) / scale[:, None]
        tail = self._tail(np.abs(z))
        across = (z[:, :-1] < 0) & (z[:, 1:] > 0)
        return np.where(across, 1 - tail[:, :-1] - tail[:, 1:], np.abs(np.diff(tail)))


def _as_x(points: Array) -> Array:
    """As a function takes them."""
    return points[:, 0] if points.shape[1] == 1 else points


def _from_zero(cumulative: Any) -> Any:
    """An antiderivative serves as a cdf, though it may be negative."""
    cumulative = np.asanyarray(cumulative)
    return cumulative - np.minimum(cumulative.min(axis=-1, keepdims=True), 0) if cumulative.ndim else cumulative
