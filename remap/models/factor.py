"""`remap.Factor`."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from flexbin.core.validation import Array, limits
from flexbin.errors import FlexbinError
from flexbin.shared.grid import Domain
from remap.integration.adaptive import integrate, sparingly, starting_nodes
from remap.integration.box import Numbers, Term
from remap.integration.rulers import Rulers
from remap.models.names import own_axis_first
from remap.models.pointwise import UNDERFLOW, Pointwise
from remap.models.shapes import Density, Shape, Values
from remap.models.user_function import UserFunction, parameters_of, refuse_class
from remap.priors.dependent import one_by_one
from remap.priors.space import as_prior
from remap.tabulation.tables import Line, OneAxis, Tables, TwoAxes

PRIMARY, RATIO, REDSHIFT, SPIN = "mass_1_source", "mass_ratio", "redshift", "chi_eff"
_SUPPORTS = {RATIO: (0.0, 1.0), SPIN: (-1.0, 1.0)}


class Factor:
    """The distribution of one axis of the data, perhaps given another. A `FactorModel` multiplies several.

    A factor of "redshift" is the rate per comoving volume and source time, R(z), and is not normalised.

    Args:
        pdf: `pdf(x, **parameters)`, or with `given`, `pdf(x, other, **parameters)`. It need not be normalised. It is
            called on a grid, with x and `other` of shape (n,). Arguments that bear the axes' names get them by name.
        of: the name of the axis x.
        given: the name of the other axis. The factor is then normalised over x at each value of that.
        priors: as for a `Model`. A parameter that two factors take is one parameter, and needs one prior.
        support: the (low, high) over which a factor with `given` is normalised, and outside which it is zero. By
            default (0, 1) for "mass_ratio", (−1, 1) for "chi_eff", and otherwise the bounds of the data.

    Attributes:
        of: the names of the axes that it describes.
        given: the name of the axis that it depends on, or None.
    """

    _origin: Any = None  # the model of gwpopulation's kind that it comes from
    _named_by = "remap"  # who chose its parameters' names: "remap", "gwpopulation" or "user"

    def __init__(
        self,
        pdf: Callable[..., Any],
        of: str,
        *,
        given: str | None = None,
        priors: Mapping[Any, Any] | None = None,
        support: tuple[float, float] | None = None,
    ) -> None:
        refuse_class(pdf)
        if not callable(pdf) or not isinstance(of, str) or not isinstance(given, str | None) or of == given:
            raise FlexbinError(
                "A Factor takes a function, the name of one axis, and perhaps that of one other, as in "
                'Factor(pdf, "chi_eff", given="mass_ratio"). For more axes at once, use a remap.Model of x.'
            )
        if support is not None and (given is None or of == REDSHIFT):
            raise FlexbinError("support is the range over which a factor with given= is normalised. Omit it here.")
        self._declare((of,), given, *parameters_of(pdf, 1 if given is None else 2), priors or {})
        self._take(pdf if given is None else own_axis_first(pdf, of, given))
        self._named_by = "user"
        self._support = _SUPPORTS.get(of) if support is None else limits("support", support)

    def _declare(
        self,
        of: tuple[str, ...],
        given: str | None,
        required: list[str],
        accepted: list[str] | None,
        priors: Mapping[Any, Any],
    ) -> None:
        self.of, self.given, self._required = of, given, required
        self._priors = {name: as_prior(name, prior) for name, prior in one_by_one(priors).items()}
        self._accepted = list(dict.fromkeys([*required, *self._priors])) if accepted is None else accepted
        self._fallback: dict[str, Any] = {}  # priors that yield to those of any other factor
        self._positive: tuple[str, ...] = ()
        self._step: str | None = None  # the parameter at whose value the density falls abruptly
        if unknown := [name for name in self._priors if name not in self._accepted]:
            raise FlexbinError(f"{self} has no parameter {', '.join(unknown)}. Check the names of its priors.")

    def _take(self, pdf: Callable[..., Any]) -> None:
        """`pdf` has one leading argument for each axis."""
        label = f"the factor of {' and '.join(self.of)}"
        self._shape: Shape = Density(pdf, label, "The density of")
        self._of_two = UserFunction(lambda x, /, **values: pdf(*x.T.copy(), **values), f"The density of {label}")

    @property
    def _axes(self) -> tuple[str, ...]:
        return self.of if self.given is None else (*self.of, self.given)

    def _tabulate(self, rulers: Rulers, grid: int) -> Tables:
        if len(self._axes) == 1:
            return OneAxis(self._shape, Line.along(rulers, self.of[0], grid), self._step)
        return TwoAxes(self._of_two, rulers, self._axes, self._support_in(rulers.domain), grid)

    def _support_in(self, domain: Domain) -> tuple[float, float] | None:
        """Over which it is normalised at each value of the other axis. None if it is not."""
        a = domain.index(self.of[0])
        if self.given is None or self.of == (REDSHIFT,) or a == domain.comoving:
            return None
        return self._support or tuple(domain.bounds[a])

    def _term(self, domain: Domain, anchors: Array) -> Term:
        """Worked out plainly. `domain` and the points have just its own axes."""
        if len(domain) == 1:
            return self._shape.terms(domain, anchors)[0]
        pdf, support = Pointwise(self._of_two, anchors), self._support_in(domain)
        return Term((0, 1), pdf if support is None else partial(_conditional, pdf, support), floor=UNDERFLOW)

    def _refuse(self, values: Values, bounds: Array) -> None:
        """Refuse `values`, which are the priors' extremes, if the factor is undefined at some within its `bounds`."""

    def __repr__(self) -> str:
        given = "" if self.given is None else f" given {self.given}"
        return f"<Factor of {' and '.join(self.of)}{given}({', '.join(self._accepted)})>"


def _conditional(pdf: Pointwise, support: tuple[float, float], points: Array, values: Numbers) -> Array:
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
