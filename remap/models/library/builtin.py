"""The built-in models of one quantity. docs/models.md gives their equations."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
from scipy.special import ndtr

from flexbin.core.intervals import span
from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from remap.integration.grid import Cells
from remap.models.library import formulas, powerlaw_peak
from remap.models.model import Bounds, Model
from remap.models.shapes import Shape, Symmetric, Values
from remap.priors.dependent import Between

PEAK_PRIORS = {"log10_lam": (-4, 0), "mu": (20, 50), "sigma": (1, 10)}
POWER_LAW_PRIORS = {"gamma": (1.1, 10), "m_min": (2, 10), "m_max": (30, 100), "delta_m": (0.5, 10)}
_NORMAL = Symmetric(lambda z: ndtr(-z), formulas.gaussian)


class _Builtin(Model):
    """`positive` lists the parameters that cannot be negative."""

    def __init__(self, name: str, shape: Shape, priors: Callable[[float, float], dict], *positive: str) -> None:
        names = list(priors(0, 1))
        self._set(name, shape, {}, names, names)
        self._defaults, self._positive = priors, positive

    def _default_priors(self, bounds: Array) -> dict[str, Any]:
        return self._defaults(*bounds[0])

    def _check_values(self, ranges: Mapping[str, Bounds], top: float) -> None:
        refuse_undefined(self.name, ranges, self._positive)


def refuse_undefined(model: str, ranges: Mapping[str, Bounds], positive: Collection[str]) -> None:
    """A width of zero is allowed for a taper, which is then a step."""
    for name, (low, high) in ranges.items():
        if name == "log10_lam":
            rule = "" if high <= 0 else "at most 0"
        elif name not in positive:
            continue
        elif name.startswith(("lam_", "weight")):
            rule = "" if low >= 0 and high <= 1 else "between 0 and 1"
        else:
            rule = "" if low >= 0 and (high > 0 or name.startswith("delta_m")) else "positive"
        if rule:
            raise FlexbinError(f"In model {model}, {name} must be {rule}, not from {span(low, high)}.")


class _GeneralisedGaussian(Shape):
    formula = staticmethod(formulas.generalised_gaussian)

    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        mu, a, b = (column[:, None] for column in values.values())
        with np.errstate(over="ignore"):
            return cells.integrate(np.exp(-(np.abs((cells.points - mu) / a) ** b)))


class _Uniform(Shape):
    formula = staticmethod(formulas.uniform)
    one_dimensional = False

    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        return np.tile(cells.volumes, (count, 1))

    def densities(self, points: Array, values: Values, count: int) -> Array:
        return np.ones((count, len(points)))


class _Exponential(Shape):
    formula = staticmethod(formulas.exponential)

    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        scale = values["scale"][:, None]
        return -np.exp((cells.nodes[0] - cells.nodes[:-1]) / scale) * np.expm1(-cells.volumes / scale)


class _LogNormal(Shape):
    formula = staticmethod(formulas.lognormal)

    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        masses = _NORMAL.masses(Cells.line(np.log(np.maximum(cells.nodes, 1e-300))), values, count)
        return masses * (cells.nodes[1:] > 0)


class _Mixture(Shape):
    formula = staticmethod(formulas.gaussian_mixture)

    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        first, second = (_NORMAL.masses(cells, {k: values[f"{k}_{i}"] for k in ("mu", "sigma")}, count) for i in (1, 2))
        weight = values["weight"][:, None]
        return weight * first + (1 - weight) * second


class PowerLaw(Shape):
    formula = staticmethod(formulas.power_law_peak)

    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        table = np.empty((count, 7))
        table[:, :3] = 0, 0, 1
        table[:, 7 - len(values) :] = np.transpose(list(values.values()))
        if "log10_lam" in values:
            table[:, 0] = 10 ** values["log10_lam"]
        return powerlaw_peak.masses(cells.nodes, table)


def _scaled(location: str, scale: str, **more: Bounds) -> Callable[[float, float], dict]:
    return lambda low, high: {location: (low, high), scale: (1e-8 * (high - low), high - low), **more}


def gaussian(name: str) -> Model:
    return _Builtin(name, _NORMAL, _scaled("mu", "sigma"), "sigma")


def generalised_gaussian(name: str) -> Model:
    return _Builtin(name, _GeneralisedGaussian(), _scaled("mu", "a", b=(1, 4)), "a", "b")


def laplace(name: str) -> Model:
    return _Builtin(name, Symmetric(lambda z: np.exp(-z) / 2, formulas.laplace), _scaled("x0", "scale"), "scale")


def cauchy(name: str) -> Model:
    return _Builtin(
        name, Symmetric(lambda z: np.arctan2(1, z) / np.pi, formulas.cauchy), _scaled("x0", "gamma"), "gamma"
    )


def uniform(name: str) -> Model:
    return _Builtin(name, _Uniform(), lambda *_: {})


def power_law_peak(name: str) -> Model:
    return _Builtin(name, PowerLaw(), lambda *_: PEAK_PRIORS | POWER_LAW_PRIORS, "sigma", "m_min", "m_max", "delta_m")


def power_law(name: str) -> Model:
    return _Builtin(name, PowerLaw(), lambda *_: POWER_LAW_PRIORS, "m_min", "m_max", "delta_m")


def exponential(name: str) -> Model:
    return _Builtin(name, _Exponential(), lambda low, high: {"scale": (1e-8 * (high - low), high - low)}, "scale")


def lognormal(name: str) -> Model:
    def priors(low: float, high: float) -> dict[str, Any]:
        if high <= 0:
            raise FlexbinError(f"Model {name} is for positive values, and the bounds end at {high:g}.")
        return _scaled("mu", "sigma")(np.log(low if low > 0 else 1e-6 * high), np.log(high))

    return _Builtin(name, _LogNormal(), priors, "sigma")


def gaussian_mixture(name: str) -> Model:
    def priors(low: float, high: float) -> dict[str, Any]:
        # Together the means are uniform where they are in order, which keeps the two labels from swapping.
        first, second, width = Between(low, high, 1, 2), ("mu_1", high), (1e-3 * (high - low), high - low)
        return {"weight": (0, 1), "mu_1": first, "sigma_1": width, "mu_2": second, "sigma_2": width}

    return _Builtin(name, _Mixture(), priors, "weight", "sigma_1", "sigma_2")
