"""The ready-made models of any one quantity: each is a formula, perhaps a fast form, and priors."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from remap.integration.adaptive import log
from remap.integration.grid import Cells
from remap.models.definition import POSITIVE, SHARE, Definition, Range
from remap.models.shapes import Formula
from remap.priors.dependent import Between


def _model(priors: Callable[..., dict], fast: Any = None, **allowed: Range) -> Callable[..., Definition]:
    """Makes a model of a formula. `priors` takes the two bounds."""
    names, by_bounds = list(priors(0, 1)), lambda bounds: priors(*bounds[0])
    define = partial(Definition, required=names, accepted=names, by_bounds=by_bounds, allowed=allowed)
    return lambda formula: define(shape=Formula(formula, fast))


def _scaled(location: str, scale: str, **more: Any) -> Callable[[float, float], dict]:
    return lambda low, high: {location: (low, high), scale: (1e-8 * (high - low), high - low), **more}


def _symmetric(tail: Callable[[Array], Array], cells: Cells, **values: Array) -> Array:
    """The masses of a location-scale family, from its `tail`: the mass beyond |z|."""
    location, scale = values.values()
    z = (cells.nodes - location[:, None]) / scale[:, None]
    beyond = tail(np.abs(z))
    across = (z[:, :-1] < 0) & (z[:, 1:] > 0)
    return np.where(across, 1 - beyond[:, :-1] - beyond[:, 1:], np.abs(np.diff(beyond)))


def log_add(a: Array | float, b: Array) -> Array:
    """`np.logaddexp`, which takes five times as long."""
    top = np.maximum(a, b)
    with np.errstate(invalid="ignore"):
        return top + np.log1p(np.exp(np.fmax(np.minimum(a, b) - top, -50)))


def normal(x: Array, mu: float, sigma: float) -> Array:
    return -0.5 * ((x - mu) / sigma) ** 2 - np.log(sigma * np.sqrt(2 * np.pi))


_normal_masses = partial(_symmetric, lambda z: ndtr(-z))
gaussian = _model(_scaled("mu", "sigma"), _normal_masses, sigma=POSITIVE)(normal)
uniform = Definition(shape=Formula(lambda x: np.zeros(len(x)), None, any_axes=True), accepted=())


@_model(_scaled("mu", "a", b=(1, 4)), a=POSITIVE, b=POSITIVE)
def generalised_gaussian(x: Array, mu: float, a: float, b: float) -> Array:
    return -(np.abs((x - mu) / a) ** b)


@_model(_scaled("x0", "scale"), partial(_symmetric, lambda z: np.exp(-z) / 2), scale=POSITIVE)
def laplace(x: Array, x0: float, scale: float) -> Array:
    return -np.abs(x - x0) / scale


@_model(_scaled("x0", "gamma"), partial(_symmetric, lambda z: np.arctan2(1, z) / np.pi), gamma=POSITIVE)
def cauchy(x: Array, x0: float, gamma: float) -> Array:
    return -np.log1p(((x - x0) / gamma) ** 2)


def _exponential_masses(cells: Cells, scale: Array) -> Array:
    return -np.exp((cells.nodes[0] - cells.nodes[:-1]) / scale[:, None]) * np.expm1(-cells.volumes / scale[:, None])


@_model(lambda low, high: {"scale": (1e-8 * (high - low), high - low)}, _exponential_masses, scale=POSITIVE)
def exponential(x: Array, scale: float) -> Array:
    return -x / scale


def _lognormal_masses(cells: Cells, **values: Array) -> Array:
    return _normal_masses(Cells.line(np.log(np.maximum(cells.nodes, 1e-300))), **values) * (cells.nodes[1:] > 0)


def _lognormal_priors(low: float, high: float) -> dict[str, Any]:
    if high <= 0:
        raise FlexbinError(f"Model lognormal is for positive values, and the bounds end at {high:g}.")
    return _scaled("mu", "sigma")(np.log(low if low > 0 else 1e-6 * high), np.log(high))


@_model(_lognormal_priors, _lognormal_masses, sigma=POSITIVE)
def lognormal(x: Array, mu: float, sigma: float) -> Array:
    logs = np.log(np.maximum(x, 1e-300))
    return np.where(x > 0, normal(logs, mu, sigma) - logs, -np.inf)


def _mixture_masses(cells: Cells, weight: Array, mu_1: Array, sigma_1: Array, mu_2: Array, sigma_2: Array) -> Array:
    first, second = _normal_masses(cells, mu=mu_1, sigma=sigma_1), _normal_masses(cells, mu=mu_2, sigma=sigma_2)
    return weight[:, None] * first + (1 - weight[:, None]) * second


def _mixture_priors(low: float, high: float) -> dict[str, Any]:
    """Together the means are uniform where they are in order, which keeps the two labels from swapping."""
    first, second, width = Between(low, high, 1, 2), ("mu_1", high), (1e-3 * (high - low), high - low)
    return {"weight": (0, 1), "mu_1": first, "sigma_1": width, "mu_2": second, "sigma_2": width}


@_model(_mixture_priors, _mixture_masses, weight=SHARE, sigma_1=POSITIVE, sigma_2=POSITIVE)
def gaussian_mixture(x: Array, weight: float, mu_1: float, sigma_1: float, mu_2: float, sigma_2: float) -> Array:
    return log_add(log(weight) + normal(x, mu_1, sigma_1), log(1 - weight) + normal(x, mu_2, sigma_2))
