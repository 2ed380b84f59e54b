"""The paper's seven models. docs/models.md gives their equations."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.special import ndtr

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from remap.integration.grid import Cells
from remap.models import powerlaw_peak
from remap.models.model import Bounds, Model
from remap.models.shapes import Shape, Symmetric, Values

_PEAK = {"log10_lam": (-4, 0), "mu": (20, 50), "sigma": (1, 10)}
_POWER_LAW = {"gamma": (1.1, 10), "m_min": (2, 10), "m_max": (30, 100), "delta_m": (0.5, 10)}


class _Builtin(Model):
    """`positive` lists the parameters that cannot be negative."""

    def __init__(self, name: str, shape: Shape, priors: Callable[[float, float], dict], *positive: str) -> None:
        names = list(priors(0, 1))
        self._set(name, shape, {}, names, names)
        self._defaults, self._positive = priors, positive

    def _default_priors(self, low: float, high: float) -> dict[str, Any]:
        return self._defaults(low, high)

    def _check_values(self, ranges: Mapping[str, Bounds], top: float) -> None:
        for name, (low, high) in ranges.items():
            allowed = {"log10_lam": high <= 0, "delta_m": low >= 0}.get(name, low >= 0 and high > 0)
            if name in (*self._positive, "log10_lam") and not allowed:
                rule = "at most 0" if name == "log10_lam" else "positive"
                raise FlexbinError(f"In model {self.name}, {name} must be {rule}, not from {low:g} to {high:g}.")


class _GeneralisedGaussian(Shape):
    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        mu, a, b = (column[:, None] for column in values.values())
        with np.errstate(over="ignore"):
            return cells.integrate(np.exp(-(np.abs((cells.points - mu) / a) ** b)))


class _Uniform(Shape):
    one_dimensional = False

    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        return np.tile(cells.volumes, (count, 1))


class _PowerLaw(Shape):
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
    return _Builtin(name, Symmetric(lambda z: ndtr(-z)), _scaled("mu", "sigma"), "sigma")


def generalised_gaussian(name: str) -> Model:
    return _Builtin(name, _GeneralisedGaussian(), _scaled("mu", "a", b=(1, 4)), "a", "b")


def laplace(name: str) -> Model:
    return _Builtin(name, Symmetric(lambda z: np.exp(-z) / 2), _scaled("x0", "scale"), "scale")


def cauchy(name: str) -> Model:
    return _Builtin(name, Symmetric(lambda z: np.arctan2(1, z) / np.pi), _scaled("x0", "gamma"), "gamma")


def uniform(name: str) -> Model:
    return _Builtin(name, _Uniform(), lambda *_: {})


def power_law_peak(name: str) -> Model:
    return _Builtin(name, _PowerLaw(), lambda *_: _PEAK | _POWER_LAW, "sigma", "m_min", "m_max", "delta_m")


def power_law(name: str) -> Model:
    return _Builtin(name, _PowerLaw(), lambda *_: _POWER_LAW, "m_min", "m_max", "delta_m")
