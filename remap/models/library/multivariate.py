"""The multivariate Gaussian, whose parameters take their names from the data's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from flexbin.core.jit import kernel
from flexbin.core.validation import Array
from flexbin.core.vector_math import exp
from remap.models.definition import POSITIVE, Definition, Range, Volume
from remap.models.shapes import Formula
from remap.priors.dependent import Between, Dependent
from remap.priors.space import Values

_ALLOWED = {"mu": Range("be a number"), "sigma": POSITIVE, "rho": Range("lie within ±1", -1, 1)}


def _rho(names: Sequence[str], i: int, j: int) -> str:
    return f"rho_{names[i]}_{names[j]}"


def _matrices(names: Sequence[str], values: Values, pairs: Sequence[tuple[int, int]], count: int) -> Array:
    matrices = np.tile(np.eye(len(names)), (count, 1, 1))
    for i, j in pairs:
        matrices[:, i, j] = matrices[:, j, i] = values[_rho(names, i, j)]
    return matrices


@dataclass(frozen=True)
class _Correlation(Dependent):
    """One entry of a correlation matrix that is uniform among the valid ones, given the rows above its own."""

    names: tuple[str, ...]
    i: int
    j: int

    @property
    def _above(self) -> list[tuple[int, int]]:
        return [(k, m) for k in range(self.i) for m in (*range(k + 1, self.i), self.i, self.j)]

    @property
    def needs(self) -> tuple[str, ...]:
        return tuple(_rho(self.names, *pair) for pair in self._above)

    def given(self, values: Mapping[str, Array]) -> Between:
        i, both = self.i, [self.i, self.j]
        known = _matrices(self.names, values, self._above, len(values[self.needs[0]]))
        cross = known[:, :i][:, :, both]
        explained = cross.transpose(0, 2, 1) @ np.linalg.solve(known[:, :i, :i] + 1e-12 * np.eye(i), cross)
        half = np.sqrt(np.prod(np.maximum(1 - np.einsum("nii->ni", explained), 0), axis=1))
        low, high = np.clip([explained[:, 0, 1] - half, explained[:, 0, 1] + half], -1, 1)
        return Between(low, high, *[(len(self.names) - i) / 2] * 2)

    def __str__(self) -> str:
        return "uniform among correlation matrices"


@kernel
def _bell(columns: Array, means: Array, whiteners: Array) -> Array:
    """(n, points), from (dimensions, points), (n, dimensions) and lower triangles (n, dimensions, dimensions)."""
    result, white = np.zeros((len(means), columns.shape[1])), np.empty(columns.shape[1])
    for row in range(len(means)):
        out = result[row]
        for a in range(len(columns)):
            white[:] = 0.0
            for b in range(a + 1):
                weight, mean, x = whiteners[row, a, b], means[row, b], columns[b]
                for i in range(white.size):
                    white[i] += weight * (x[i] - mean)
            for i in range(white.size):
                out[i] -= 0.5 * white[i] * white[i]
        for i in range(out.size):
            out[i] = exp(out[i])
    return result


class _Bell(Formula):
    def __init__(self, names: Sequence[str]) -> None:
        super().__init__(self._log_density, None, any_axes=True)
        self._names = names

    def _log_density(self, x: Array, /, **values: float) -> Array:
        names, columns = self._names, {name: np.array([value]) for name, value in values.items()}
        matrix = _matrices(names, columns, list(combinations(range(len(names)), 2)), 1)[0]
        if np.linalg.eigvalsh(matrix)[0] <= 1e-12:
            return np.full(len(x), -np.inf)
        mean, sigma = (np.array([values[f"{kind}_{name}"] for name in names]) for kind in ("mu", "sigma"))
        z = (x.reshape(len(x), -1) - mean) / sigma
        return -np.einsum("ni,ni->n", z @ np.linalg.inv(matrix), z) / 2

    def densities(self, points: Array, values: Values, count: int) -> Array:
        names = self._names
        means, sigmas = (np.column_stack([values[f"{kind}_{name}"] for name in names]) for kind in ("mu", "sigma"))
        matrices = _matrices(names, values, list(combinations(range(len(names)), 2)), count)
        valid = np.linalg.eigvalsh(matrices)[:, 0] > 1e-12
        matrices[~valid] = np.eye(len(names))
        whiteners = np.linalg.inv(np.linalg.cholesky(matrices)) / np.maximum(sigmas[:, None], 1e-150)
        result = _bell(np.ascontiguousarray(points.reshape(-1, len(names)).T), means, np.ascontiguousarray(whiteners))
        result[~valid] = 0
        return result


def _priors(names: tuple[str, ...], bounds: Array) -> dict[str, Any]:
    priors: dict[str, Any] = {}
    for name, (low, high) in zip(names, bounds, strict=True):
        priors |= {f"mu_{name}": (low, high), f"sigma_{name}": (1e-4 * (high - low), high - low)}
    first = (-1, 1) if len(names) == 2 else Between(-1.0, 1.0, *[len(names) / 2] * 2)
    pairs = combinations(range(len(names)), 2)
    return priors | {_rho(names, i, j): _Correlation(names, i, j) if i else first for i, j in pairs}


class _Gaussian(Definition):
    """It has parameters only once it knows the data's."""

    def for_data(self, names: Sequence[str], volume: Volume = None) -> Definition:
        priors = partial(_priors, tuple(names))
        own = list(priors(np.tile([0.0, 1.0], (len(names), 1))))
        allowed = {key: _ALLOWED[key.partition("_")[0]] for key in own}
        return replace(self, shape=_Bell(names), required=own, accepted=own, by_bounds=priors, allowed=allowed)

    def takes(self, name: str) -> bool:
        return name.startswith(("mu_", "sigma_", "rho_"))


GAUSSIAN = _Gaussian(shape=_Bell(()))
