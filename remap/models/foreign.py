"""Models from SciPy and gwpopulation, recognised by their interface so that neither is imported."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from flexbin.arguments import Array
from flexbin.errors import FlexbinError
from remap.models.model import Model

_MASS_RATIOS = (np.arange(400) + 0.5) / 400


def from_foreign(thing: Any, priors: Mapping[str, Any], name: str | None) -> Model | None:
    """None if `thing` is from neither package."""
    if hasattr(thing, "pmf") and not hasattr(thing, "pdf"):
        raise FlexbinError("A discrete distribution has no density to remap onto. Use a continuous one.")
    if hasattr(thing, "p_m1"):
        return _from_mass_class(thing, priors, name)
    if hasattr(thing, "shapes") and hasattr(thing, "sf"):
        return _from_family(thing, priors, name)
    if hasattr(thing, "pdf"):
        return _from_frozen(thing, priors, name)
    if callable(thing) and next(iter(_arguments(thing)), None) == "dataset":
        return _from_joint(thing, priors, name)
    return None


def _from_family(family: Any, priors: Mapping[str, Any], name: str | None) -> Model:
    shapes = family.shapes.split(", ") if family.shapes else []
    model = Model(cdf=family.cdf, sf=family.sf, name=name or family.name)
    model._set(model.name, model._shape, priors, shapes, [*shapes, "loc", "scale"])
    return model


def _from_frozen(frozen: Any, priors: Mapping[str, Any], name: str | None) -> Model:
    name = name or getattr(getattr(frozen, "dist", None), "name", type(frozen).__name__)
    if hasattr(frozen, "dist") and hasattr(frozen, "sf"):
        return Model(cdf=lambda x: frozen.cdf(x), sf=lambda x: frozen.sf(x), priors=priors, name=name)
    return Model(frozen.pdf, priors, name=name)


def _from_mass_class(mass: Any, priors: Mapping[str, Any], name: str | None) -> Model:
    """The primary mass alone. Its `p_m1` forgets the instance's own limits unless they are passed."""

    def pdf(x: Array, **parameters: Any) -> Array:
        # gwpopulation's models expect plain numbers; float() makes a batch fail rather than mislead.
        return mass.p_m1({"mass_1": x}, **{key: float(value) for key, value in parameters.items()}, **mass.kwargs)

    names = sorted(set(mass.variable_names) - {"beta"})
    model = Model(pdf, name=name or type(mass).__name__)
    if "beta" in priors:
        raise FlexbinError("beta shapes the mass ratio only, and the remap is in primary mass. Leave it out.")
    model._set(model.name, model._shape, priors, [n for n in names if n != "delta_m"], names)
    return model


def _from_joint(joint: Callable[..., Any], priors: Mapping[str, Any], name: str | None) -> Model:
    """A function of a data set of `mass_1` and `mass_ratio`, integrated over the latter."""

    def pdf(x: Array, **parameters: Any) -> Array:
        mass_1, mass_ratio = np.meshgrid(x, _MASS_RATIOS, indexing="ij")
        values = {key: float(value) for key, value in parameters.items()}
        return np.mean(joint({"mass_1": mass_1, "mass_ratio": mass_ratio}, **values), axis=1)

    declared = Model(joint, name=name)
    model = Model(pdf, name=declared.name)
    model._set(model.name, model._shape, priors, declared._required, declared._accepted)
    return model


def _arguments(function: Callable[..., Any]) -> list[str]:
    try:
        return list(inspect.signature(function).parameters)
    except (TypeError, ValueError):
        return []
