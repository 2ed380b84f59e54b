"""The ways in which a model can be specified. Each yields the mass in cells, on any scale."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.shared.grid import REFERENCE_REDSHIFT, Domain, evenly
from remap.integration.box import Numbers, Term
from remap.integration.grid import Cells
from remap.integration.rulers import Rulers
from remap.models.finite import Finite
from remap.models.pointwise import UNDERFLOW, Pointwise, from_masses
from remap.models.user_function import UserFunction
from remap.priors.space import Values
from remap.tabulation.evaluators import Called, Evaluator


@dataclass(frozen=True, eq=False)
class Setting:
    """Where a shape is used.

    Attributes:
        typical: (events, dimensions), near which it may be narrow.
        redshift: the axis along which it is a rate per comoving volume, under that `cosmology`.
        reference: the redshift at which rates are quoted, if not the default.
        error_near: in one parameter, takes values to the errors of the events near them; None without samples.
    """

    domain: Domain
    typical: Array | None
    redshift: int | None
    cosmology: Any
    reference: float | None = None
    error_near: Callable[[Array], Array] | None = None

    @cached_property
    def rulers(self) -> Rulers:
        return Rulers(self.domain, self.typical)

    @property
    def hints(self) -> Array | None:
        return None if self.typical is None else self.typical[evenly(len(self.typical), 1024)]

    @property
    def held(self) -> dict[int, float]:
        """The reference redshift under its axis. In one dimension a rate counts the whole volume instead."""
        if self.redshift is None or len(self.domain) == 1:
            return {}
        z = REFERENCE_REDSHIFT if self.reference is None else self.reference
        return {self.redshift: float(np.clip(z, *self.domain.bounds[self.redshift]))}


class Shape(ABC):
    """What evaluates a model asks these things of it, and never for its type."""

    one_dimensional = True
    tabulated = False  # whether, in several dimensions, it is a product of factors that are read from tables
    per_volume = True  # whether it is a rate along a comoving axis. A simulation's samples are the sources.
    loses_tail = False  # whether masses below about 1e-16 of the total are lost
    by_position = False  # whether it tells the axes apart by their order, and not by their names
    simulation: tuple[Array, Array] | None = None  # the samples and weights that it is known through
    normalised = False  # whether its scale has a meaning, as that of a mixture and of its parts has

    @property
    def parts(self) -> dict[str, "Shape"]:
        """Those of a mixture, by name. Each is multiplied by its fraction, so that they add up to the whole."""
        return {}

    def fractions(self, values: Numbers) -> list[float]:
        """Of its `parts`."""
        return []

    def within(self, setting: Setting) -> "Shape":
        """Ready to be evaluated there."""
        return self

    def redshift_in(self, domain: Domain) -> int | None:
        """The axis along which it is a rate per comoving volume. A factor of "redshift" is one on any scale."""
        if self.tabulated and domain.comoving is None and "redshift" in domain.names:
            return domain.index("redshift")
        return domain.comoving if self.per_volume else None

    @property
    def by_cells(self) -> bool:
        """Whether its masses are all that is known, so that its density is theirs."""
        return type(self).terms is Shape.terms

    @abstractmethod
    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        """(count, cells), for `count` values of each parameter."""

    def terms(self, domain: Domain, anchors: Array) -> list[Term]:
        """What the masses are verified against. `anchors` are some hundreds of points all over the domain."""
        low, high = domain.bounds[0]

        def log_density(points: Array, values: Numbers) -> Array:
            columns = {name: np.array([value]) for name, value in values.items()}
            return from_masses(lambda nodes: self.masses(Cells.line(nodes), columns, 1)[0], points[:, 0], low, high)

        return [Term((0,), log_density, floor=np.log(1e-11 / (high - low)) if self.loses_tail else UNDERFLOW + 25)]

    def probe(self, where: Any, values: Values, count: int) -> None:  # noqa: B027
        """A chance to inspect a user's function before a run, on cells. One that has `densities` takes points too."""

    def densities(self, points: Array, values: Values, count: int) -> Array:
        """(count, points), at (points, dimensions). Every shape that is not `one_dimensional` has this."""
        raise NotImplementedError

    def tabulate(self, rulers: Rulers, grid: int, values: Values, count: int) -> Any:
        """Get ready for several dimensions. A `tabulated` shape returns its tables."""
        self.probe(rulers.quadrature(8)[0], values, count)

    def evaluator(self, tables: Any, points: Array, weights: Array, offsets: Array | None) -> Evaluator:
        """In several dimensions, from what `tabulate` returned."""
        return Called(self.densities, points, weights, offsets)

    def draw(self, size: int, rng: np.random.Generator) -> Array | None:
        """(size, dimensions) of sources, if it has a way of its own to draw them."""
        return None

    @property
    def finite(self) -> Finite | None:
        """How well it is known, if that is through a simulation."""
        return None


class Density(Shape):
    one_dimensional, by_position = False, True

    def __init__(self, pdf: Callable[..., Any], name: str, label: str = "The density of model") -> None:
        self._pdf = UserFunction(pdf, f"{label} {name}")

    def probe(self, where: Cells | Array, values: Values, count: int) -> None:
        self._pdf.probe(where.points if isinstance(where, Cells) else where, values, count)

    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        return cells.integrate(self._pdf(cells.points, values, count))

    def terms(self, domain: Domain, anchors: Array) -> list[Term]:
        pdf = Pointwise(self._pdf, _as_x(anchors))
        return [Term(tuple(range(len(domain))), lambda points, values: pdf(_as_x(points), values), floor=UNDERFLOW)]

    def densities(self, points: Array, values: Values, count: int) -> Array:
        return self._pdf(points, values, count)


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


class Formula(Shape):
    """A ready-made shape.

    Args:
        log: its definition, which runs are verified against: ln density of (x, **parameters), on any scale.
        fast: gives its masses from (cells, **parameters). Without one, `log` must also take columns of parameters.
    """

    def __init__(self, log: Callable[..., Array], fast: Callable[..., Array] | None, any_axes: bool = False) -> None:
        self._log, self._fast, self.one_dimensional = log, fast, not any_axes

    def terms(self, domain: Domain, anchors: Array) -> list[Term]:
        return [Term(tuple(range(len(domain))), lambda points, values: self._log(_as_x(points), **values))]

    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        if self._fast is None:
            return cells.integrate(self.densities(cells.points, values, count))
        return self._fast(cells, **values)

    def densities(self, points: Array, values: Values, count: int) -> Array:
        with np.errstate(over="ignore"):
            logs = self._log(points, **{name: column[:, None] for name, column in values.items()})
        return np.broadcast_to(np.exp(logs), (count, len(points)))


def _as_x(points: Array) -> Array:
    """As a function takes them."""
    return points[:, 0] if points.shape[1] == 1 else points


def _from_zero(cumulative: Any) -> Any:
    """An antiderivative serves as a cdf, though it may be negative."""
    cumulative = np.asanyarray(cumulative)
    return cumulative - np.minimum(cumulative.min(axis=-1, keepdims=True), 0) if cumulative.ndim else cumulative
