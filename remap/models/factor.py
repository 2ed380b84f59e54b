"""`remap.Factor`, and the making of one from a user's function or from a formula."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from flexbin.core.validation import Array, limits
from flexbin.errors import FlexbinError
from remap.models.definition import REDSHIFT
from remap.models.names import own_axis_first
from remap.models.part import Part
from remap.models.shapes import Density, Formula
from remap.models.user_function import parameters_of, refuse_class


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
        required, accepted = parameters_of(pdf, 1 if given is None else 2)
        pdf = pdf if given is None else own_axis_first(pdf, of, given)
        part = from_function(pdf, (of,), given, required=required, accepted=accepted, priors=priors or {})
        self._define(replace(part, support=None if support is None else limits("support", support), author="user"))

    def _define(self, part: Part) -> None:
        self.of, self.given, self._part = part.of, part.given, part

    def __repr__(self) -> str:
        return repr(self._part)


def part_of(factor: Factor) -> Part:
    return factor._part


def factor_of(part: Part) -> Factor:
    factor = Factor.__new__(Factor)
    factor._define(part)
    return factor


def from_function(pdf: Callable[..., Any], of: tuple[str, ...], given: str | None = None, **more: Any) -> Part:
    """`pdf` has one leading argument for each axis. `more` are a `Part`'s attributes."""
    pdf = pdf if len(of) == 1 and given is None else partial(_by_columns, pdf)
    shape = Density(pdf, f"the factor of {' and '.join(of)}", "The density of")
    return Part(shape=shape, of=of, given=given, **more)


def ready_made(
    log: Callable[..., Array], of: str | tuple[str, ...], priors: Mapping, given: str | None = None, **more: Any
) -> Factor:
    """A factor of the library's. `log` takes each axis as an argument. `more` has `fast`, or a `Part`'s attributes."""
    of = (of,) if isinstance(of, str) else of
    shape = Formula(log if given is None and len(of) == 1 else partial(_by_columns, log), more.pop("fast", None))
    return factor_of(Part(shape=shape, of=of, given=given, priors=priors, **more))


def _by_columns(function: Callable[..., Any], x: Array, /, **values: Any) -> Any:
    return function(*np.ascontiguousarray(x.T), **values)
