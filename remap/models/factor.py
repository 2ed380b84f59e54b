"""`remap.Factor`."""

from collections.abc import Callable, Mapping
from typing import Any

from flexbin.core.validation import Array, limits
from flexbin.errors import FlexbinError
from remap.integration.rulers import Rulers
from remap.models.dependent_priors import one_by_one
from remap.models.names import own_axis_first
from remap.models.priors import as_prior
from remap.models.shapes import Density, Shape, Values
from remap.models.tables import Line, OneAxis, Tables, TwoAxes
from remap.models.user_function import UserFunction, parameters_of, refuse_class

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
        a, support = rulers.domain.index(self.of[0]), None
        if self.given is not None and self.of != (REDSHIFT,) and a != rulers.domain.comoving:
            support = self._support or tuple(rulers.domain.bounds[a])
        return TwoAxes(self._of_two, rulers, self._axes, support, grid)

    def _refuse(self, values: Values, bounds: Array) -> None:
        """Refuse `values`, which are the priors' extremes, if the factor is undefined at some within its `bounds`."""

    def __repr__(self) -> str:
        given = "" if self.given is None else f" given {self.given}"
        return f"<Factor of {' and '.join(self.of)}{given}({', '.join(self._accepted)})>"
