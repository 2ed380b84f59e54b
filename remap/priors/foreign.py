"""bilby's priors and SciPy's newer distributions, recognised by their interface so that neither is imported."""

import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from remap.priors.dependent import Share

_LABELS = ("name", "latex_label", "unit", "boundary")
_QUANTILES = np.linspace(0.001, 0.999, 500)


@dataclass(frozen=True, eq=False)
class Adapted:
    """Another package's distribution as a prior. Its `str` is what a result stores."""

    quantile: Callable[[Array], Array]
    log_density: Callable[[Array], Array]
    ends: tuple[float, float]
    text: str

    def ppf(self, unit: Array) -> Array:
        return np.clip(_flatly(self.quantile, unit), *self.ends)

    def logpdf(self, value: Array) -> Array:
        return _flatly(self.log_density, value)

    def support(self) -> tuple[float, float]:
        return self.ends

    def __str__(self) -> str:
        return self.text


def is_random_variable(thing: Any) -> bool:
    """Whether it is one of SciPy's newer distributions, such as `Normal`, or their class."""
    return all(hasattr(thing, method) for method in ("icdf", "ccdf", "logpdf", "support"))


def translated(name: str, given: Any, log_uniform: Callable[[float, float], Any]) -> Any:
    """A prior of either package in a form that `as_prior` takes. Anything else is returned as it is."""
    if isinstance(given, type):
        return given
    if is_random_variable(given):
        if np.ndim(given.support()[0]):
            raise FlexbinError(f"The prior of {name} is an array of distributions. Give each parameter a single one.")
        low, high = map(float, given.support())
        if type(given).__name__ == "Uniform" and type(given).__module__.startswith("scipy"):
            return low, high
        text = re.sub(r"\s+", " ", re.sub(r"np\.float64\((.*?)\)", r"\1", repr(given)))
        return _continuous(name, Adapted(given.icdf, given.logpdf, (low, high), text))
    if all(hasattr(given, method) for method in ("rescale", "ln_prob", "get_instantiation_dict")):
        return _from_bilby(name, copy(given), log_uniform)
    return given


def _from_bilby(name: str, prior: Any, log_uniform: Callable[[float, float], Any]) -> Any:
    kinds = [kind.__name__ for kind in type(prior).__mro__]
    kind = kinds[0] if type(prior).__module__.startswith("bilby") else None  # a subclass may have another shape
    if "Constraint" in kinds or "JointPrior" in kinds:
        raise FlexbinError(
            f"The prior of {name} is a bilby {kinds[0]}, which ties several parameters together, and is not supported. "
            'To keep one parameter below another, give it the prior (low, "the other\'s name"); for shares of a '
            "whole, use remap.Dirichlet."
        )
    if getattr(prior, "required_variables", None) or hasattr(prior, "n_dimensions"):
        return _conditional(name, prior, kind)
    if prior.is_fixed:
        return float(prior.rescale(0.5))
    low, high = float(prior.minimum), float(prior.maximum)
    slope = prior.alpha if kind in ("PowerLaw", "LogUniform") else None
    if kind == "Uniform" or slope == 0:
        return low, high
    if slope == -1:
        return log_uniform(low, high)
    settings = [f"{key}={_short(one)}" for key, one in prior.get_instantiation_dict().items() if key not in _LABELS]
    ends = (-high if "SymmetricLogUniform" in kinds else low), high
    return _continuous(name, Adapted(prior.rescale, prior.ln_prob, ends, f"{kinds[0]}({', '.join(settings)})"))


def _conditional(name: str, prior: Any, kind: str | None) -> Any:
    if hasattr(prior, "n_dimensions") and name == f"{prior.label}{prior.order}":
        names = tuple(f"{prior.label}{i}" for i in range(prior.n_dimensions - 1))
        return Share(name, names, (1.0,) * prior.n_dimensions)
    if kind == "ConditionalUniform":
        # These allow no arithmetic, so they come through only where a limit is simply another parameter.
        marks = {other: object() for other in prior.required_variables}
        with suppress(Exception):
            found = prior.reference_params | prior.condition_func(dict(prior.reference_params), **marks)
            others = {mark: other for other, mark in marks.items()}
            return tuple(others.get(found[end]) or float(found[end]) for end in ("minimum", "maximum"))
    raise FlexbinError(
        f"The prior of {name} depends on other parameters in a way that is not supported. It may be uniform with "
        'another parameter as a limit, (low, "the other\'s name"), or part of a remap.Dirichlet. Otherwise write the '
        "model in parameters whose priors are independent."
    )


def _continuous(name: str, prior: Adapted) -> Adapted:
    with suppress(Exception), np.errstate(all="ignore"):
        values = prior.ppf(_QUANTILES)
        if np.isfinite(values).all() and (np.diff(values) > 0).all() and np.isfinite(prior.logpdf(values)).all():
            return prior
    raise FlexbinError(
        f"The prior of {name}, {prior}, is not a continuous distribution with valid parameters. Give one that is, or "
        "a number to fix it at."
    )


def _flatly(function: Callable[[Array], Array], values: Array) -> Array:
    """Some of bilby's priors take only one-dimensional arrays."""
    return np.reshape(function(np.array(values, dtype=float).ravel()), np.shape(values))


def _short(setting: Any) -> str:
    if isinstance(setting, np.ndarray | list):  # a table, which its checksum tells from another
        return f"<{len(setting)} values, {zlib.crc32(np.asarray(setting).tobytes()):08x}>"
    return str(setting)
