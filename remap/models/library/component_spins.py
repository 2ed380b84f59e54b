"""The distributions of the spins' magnitudes and tilts. docs/reference/populations.md gives the equations."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import betaln, ndtr

from flexbin.core.validation import Array
from remap.integration.adaptive import log
from remap.integration.grid import Cells
from remap.integration.rulers import Rulers
from remap.models.definition import POSITIVE, SHARE, TILTS, Range
from remap.models.factor import Factor, factor_of, part_of, ready_made
from remap.models.library.builtin import log_add, normal
from remap.priors.dependent import Between, Dependent
from remap.priors.space import Values
from remap.tabulation.tables import FactorTables, Plane

_LEAST_VARIANCE, _LEAST_MEAN = 0.005, 0.0764  # the least mean at which that variance leaves α above 1


def cut_normal(x: Array, mu: Any, sigma: Any, low: float, high: float) -> Array:
    """ln N[low, high], for a mean within that range."""
    area = ndtr((high - mu) / sigma) - ndtr((low - mu) / sigma)
    return np.where((low <= x) & (x <= high), normal(x, mu, sigma) - np.log(np.maximum(area, 1e-300)), -np.inf)


def beta(a: Array, mu_a: Any, var_a: Any) -> Array:
    size = mu_a * (1 - mu_a) / var_a - 1
    first, second = np.maximum(mu_a * size, 1e-9), np.maximum((1 - mu_a) * size, 1e-9)
    x = np.clip(a, 1e-12, 1 - 1e-12)
    logs = (first - 1) * np.log(x) + (second - 1) * np.log1p(-x) - betaln(first, second)
    return np.where((size > 0) & (a >= 0) & (a <= 1), logs, -np.inf)


def magnitude(a: Array, mu_a: Any, sigma_a: Any) -> Array:
    return cut_normal(a, mu_a, sigma_a, 0, 1)


def _greatest_variance(mean: Array) -> Array:
    """At which α or β falls to 1."""
    near = np.minimum(mean, 1 - mean)
    return near**2 * (1 - near) / (1 + near)


class _Variance(Dependent):
    needs = ("mu_a",)

    def given(self, values: Mapping[str, Array]) -> Between:
        return Between(_LEAST_VARIANCE, _greatest_variance(values["mu_a"]))

    def limit_names(self) -> tuple[str, str]:
        return f"{_LEAST_VARIANCE}", "α or β = 1"

    def __str__(self) -> str:
        return f"uniform from {_LEAST_VARIANCE} to where α or β is 1"


class _Mean(Between):
    """With `_Variance`, the pair is uniform where α and β exceed 1."""

    _nodes = np.linspace(_LEAST_MEAN, 1 - _LEAST_MEAN, 4097)
    _below = np.append(0, np.cumsum(_greatest_variance((_nodes[1:] + _nodes[:-1]) / 2) - _LEAST_VARIANCE))

    def ppf(self, unit: Array) -> Array:
        return np.interp(unit * self._below[-1], self._below, self._nodes)

    def logpdf(self, value: Array) -> Array:
        area = self._below[-1] * (self._nodes[1] - self._nodes[0])
        return np.log(np.maximum(_greatest_variance(value) - _LEAST_VARIANCE, 1e-300) / area)

    def __str__(self) -> str:
        return "uniform with var_a, where α and β exceed 1"


def _at_centres(formula: Any, cells: Cells, **values: Array) -> Array:
    centres = cells.nodes[:-1] + cells.volumes / 2
    return np.exp(formula(centres, **{name: column[:, None] for name, column in values.items()})) * cells.volumes


_BETA = {"mu_a": _Mean(_LEAST_MEAN, 1 - _LEAST_MEAN), "var_a": _Variance()}
_ALLOWED = {"mu_a": SHARE, "var_a": POSITIVE, "sigma_a": POSITIVE}


def beta_of(axis: str) -> Factor:
    return ready_made(beta, axis, _BETA, fast=partial(_at_centres, beta), allowed=_ALLOWED)


def normal_of(axis: str) -> Factor:
    priors = {"mu_a": (0, 1), "sigma_a": (0.005, 1)}
    return ready_made(magnitude, axis, priors, allowed=_ALLOWED)


def _aligned(cosine: Array, sigma_tilt: Any, mu_tilt: Any) -> Array:
    return cut_normal(cosine, mu_tilt, sigma_tilt, -1, 1)


def one_tilt(cosine: Array, xi_tilt: Any, sigma_tilt: Any, mu_tilt: Any = 1.0) -> Array:
    isotropic = np.where(np.abs(cosine) <= 1, log((1 - xi_tilt) / 2), -np.inf)
    return log_add(isotropic, log(xi_tilt) + _aligned(cosine, sigma_tilt, mu_tilt))


def both_tilts(first: Array, second: Array, xi_tilt: Any, sigma_tilt: Any, mu_tilt: Any = 1.0) -> Array:
    isotropic = np.where(np.maximum(np.abs(first), np.abs(second)) <= 1, log((1 - xi_tilt) / 4), -np.inf)
    return log_add(
        isotropic, log(xi_tilt) + _aligned(first, sigma_tilt, mu_tilt) + _aligned(second, sigma_tilt, mu_tilt)
    )


class _Tilts(FactorTables):
    """The aligned part is an outer product, so its table takes few exponentials."""

    def __init__(self, rulers: Rulers, grid: int) -> None:
        a, b = map(rulers.domain.index, TILTS)
        ends, size = np.clip(rulers.domain.bounds, -1, 1), max(int(1.5 * np.sqrt(grid)), 8)
        self._centres = np.linspace(ends[a, 0], ends[a, 1], size), np.linspace(ends[b, 0], ends[b, 1], size)
        self.places = [Plane((a, b), self._centres)]

    def fill(self, values: Values, count: int) -> list[Array]:
        xi, sigma, mu = (values.get(name, np.ones(count))[:, None] for name in ("xi_tilt", "sigma_tilt", "mu_tilt"))
        first, second = (2 * np.exp(_aligned(centres, sigma, mu)) for centres in self._centres)
        return [((xi * second)[:, :, None] * first[:, None]).reshape(count, -1) + (1 - xi)]


def tilts_with(priors: Mapping[str, Any]) -> Factor:
    allowed = {"xi_tilt": SHARE, "sigma_tilt": POSITIVE, "mu_tilt": Range("lie within ±1", -1, 1)}
    alone = {axis: part_of(ready_made(one_tilt, axis, priors, allowed=allowed)) for axis in TILTS}
    both = ready_made(both_tilts, TILTS, priors, allowed=allowed, tables=_Tilts)
    return factor_of(replace(part_of(both), marginals=alone))


_TILT_PRIORS = {"xi_tilt": (0, 1), "sigma_tilt": (0.1, 4)}
BETA_SPINS = beta_of("a_1"), beta_of("a_2"), tilts_with(_TILT_PRIORS)
NORMAL_SPINS = normal_of("a_1"), normal_of("a_2"), tilts_with(_TILT_PRIORS | {"mu_tilt": (-1, 1)})
