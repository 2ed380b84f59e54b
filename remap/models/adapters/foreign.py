"""Models from SciPy and gwpopulation, recognised by their interface so that neither is imported."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import partial
from typing import Any

import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from remap.models.adapters.datasets import Split, inherits, plain_numbers, takes_dataset
from remap.models.definition import RATIO, REDSHIFT, SPIN, Definition, Volume
from remap.models.hidden_caches import for_any_points
from remap.models.model import Model, model_of
from remap.models.shapes import Density, Distribution
from remap.models.user_function import parameters_of
from remap.priors.foreign import is_random_variable
from remap.priors.space import Values

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(256)
_DISCRETE = "A discrete distribution has no density to remap onto. Use a continuous one."


def from_foreign(thing: Any, priors: Mapping[str, Any], name: str | None) -> Model | None:
    """None if `thing` is from neither package."""
    if hasattr(thing, "pmf") and not hasattr(thing, "pdf"):
        raise FlexbinError(_DISCRETE)
    if is_random_variable(thing):
        return _from_random_variable(thing, priors, name)
    if hasattr(thing, "p_m1"):
        return model_of(primary_mass(thing, priors, name))
    if inspect.ismethod(thing) and thing.__name__ == "p_m1" and hasattr(thing.__self__, "variable_names"):
        return model_of(primary_mass(thing.__self__, priors, name or "p_m1"))
    if hasattr(thing, "shapes") and hasattr(thing, "sf"):
        return _from_family(thing, priors, name)
    if hasattr(thing, "pdf"):
        return _from_frozen(thing, priors, name)
    if takes_dataset(thing):
        return _from_joint(thing, priors, name)
    return None


def _from_random_variable(variable: Any, priors: Mapping[str, Any], name: str | None) -> Model:
    """One of SciPy's newer distributions, or their class, whose parameters are those that have priors."""
    kind = variable if isinstance(variable, type) else type(variable)
    if any(base.__name__ == "DiscreteDistribution" for base in kind.__mro__):
        raise FlexbinError(_DISCRETE)
    name = name or kind.__name__
    if variable is kind:
        cdf, sf = (partial(_of_family, kind, method) for method in ("cdf", "ccdf"))
        return Model(cdf=cdf, sf=sf, priors=priors, name=name)
    try:
        variable.cdf(variable.median(), method="formula")
    except NotImplementedError:  # its cdf is a quadrature, and slower than ours
        return Model(lambda x: variable.pdf(x), priors, name=name)
    return Model(cdf=lambda x: variable.cdf(x), sf=lambda x: variable.ccdf(x), priors=priors, name=name)


def _of_family(family: type, method: str, x: Array, /, **parameters: Any) -> Array:
    return getattr(family(**parameters), method)(x)


def _from_family(family: Any, priors: Mapping[str, Any], name: str | None) -> Model:
    shapes = family.shapes.split(", ") if family.shapes else []
    name, accepted = name or family.name, [*shapes, "loc", "scale"]
    shape = Distribution(family.cdf, family.sf, name)
    return model_of(Definition(name=name, shape=shape, required=shapes, accepted=accepted, priors=priors))


def _from_frozen(frozen: Any, priors: Mapping[str, Any], name: str | None) -> Model:
    name = name or getattr(getattr(frozen, "dist", None), "name", type(frozen).__name__)
    if hasattr(frozen, "dist") and hasattr(frozen, "sf"):
        return Model(cdf=lambda x: frozen.cdf(x), sf=lambda x: frozen.sf(x), priors=priors, name=name)
    return Model(frozen.pdf, priors, name=name)


class _OfPrimary(Definition):
    def for_data(self, names: Sequence[str], volume: Volume = None) -> Definition:
        if len(names) > 1:
            raise FlexbinError(
                f"Alone, {self.name} is taken as a model of the primary mass. For data in several parameters give a "
                "list, with it and a model for each other axis."
            )
        if names[0] in (RATIO, REDSHIFT, SPIN):
            raise FlexbinError(f"{self.name} is a model of the primary mass, not of {names[0]}. Give one of that.")
        return self


def primary_mass(mass: Any, priors: Mapping[str, Any], name: str | None) -> Definition:
    """A mass class's `p_m1`, which alone neither applies nor checks the limits that the instance was made with."""
    if "beta" in priors:
        raise FlexbinError(
            "beta shapes the mass ratio only, and the remap is in primary mass. Leave it out; for data that "
            "have the mass ratio, give the model in a list."
        )
    own, name = copy(mass), name or type(mass).__name__
    split = None if inherits(mass, "__call__") else Split.of(mass, priors)
    # A class with its own call may give p_m1's parameters other names, as GWTC-4's does.
    split = split if split and split.pairing != Split.USUAL else None
    names = sorted(set(mass.variable_names) - {"beta"})
    return _OfPrimary(
        name=name,
        shape=Density(of_mass_1(split.primary() if split else partial(own.p_m1, **mass.kwargs)), name),
        required=[key for key in names if key not in (split.idle if split else ["delta_m"])],
        accepted=names if split else [*names, *mass.kwargs],
        priors=priors,
        check=partial(_refuse_beyond_mmax, own),
    )


def of_mass_1(function: Callable[..., Any]) -> Callable[..., Array]:
    """A function of a data set as one of x."""
    return partial(_at_masses, for_any_points(function))


def _at_masses(function: Callable[..., Any], x: Array, /, **parameters: Any) -> Array:
    return function({"mass_1": x}, **plain_numbers(parameters))


def _refuse_beyond_mmax(mass: Any, name: str, values: Values, bounds: Array) -> None:
    # Only the taper cuts at the instance's mmax. Its mmin sets just the normalisation, which is redone.
    limit, reach, top = getattr(mass, "mmax", np.inf), np.max(values.get("mmax", 0)), bounds[:, 1].max()
    if min(reach, top) > limit and np.max(values.get("delta_m", 0)) > 0:
        raise FlexbinError(
            f"Model {name} was made with mmax={limit:g} and is zero above that, but its parameter mmax "
            f"reaches {reach:g}. Make it as {type(mass).__name__}(mmax={max(reach, top):g}), or lower mmax."
        )


def _from_joint(joint: Callable[..., Any], priors: Mapping[str, Any], name: str | None) -> Model:
    """A function of a data set of `mass_1` and `mass_ratio`, integrated over the latter."""

    safe = for_any_points(joint)

    def pdf(x: Array, /, **parameters: Any) -> Array:
        bound = partial(safe, **plain_numbers(parameters))
        return np.concatenate([_over_ratios(bound, part) for part in np.array_split(x, 1 + len(x) // 512)])

    name, (required, accepted) = Model(joint, name=name).name, parameters_of(joint)
    return model_of(
        _OfPrimary(name=name, shape=Density(pdf, name), required=required, accepted=accepted, priors=priors)
    )


def _over_ratios(joint: Callable[[dict[str, Array]], Array], mass_1: Array) -> Array:
    """The integral from where the mass ratio's support begins, which just above mmin is close to 1."""

    def density(ratios: Array) -> Array:
        return joint({"mass_1": np.repeat(mass_1[:, None], ratios.shape[1], axis=1), "mass_ratio": ratios})

    least, step = np.zeros(len(mass_1)), 1.0
    for parts in (64, *[8] * 8):
        step /= parts
        least += step * np.argmax(density(least[:, None] + step * np.arange(1, parts + 1)) > 0, axis=1)
    return density(least[:, None] + np.outer(1 - least, (_NODES + 1) / 2)) @ _WEIGHTS * (1 - least) / 2
