"""The multivariate Gaussian, whose parameters take their names from the data's."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from flexbin.core.jit import kernel
from flexbin.core.validation import Array
from flexbin.core.vector_math import exp
from flexbin.errors import FlexbinError
from remap.integration.grid import Cells
from remap.models.library.builtin import refuse_undefined
from remap.models.model import Bounds, Model
from remap.models.shapes import Shape, Values
from remap.priors.dependent import Between, Dependent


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


class _Bell(Shape):
    one_dimensional = False

    def __init__(self, names: Sequence[str]) -> None:
        self._names, self.formula = names, self._log_density

    def _log_density(self, x: Array, /, **values: float) -> Array:
        names, columns = self._names, {name: np.array([value]) for name, value in values.items()}
        matrix = _matrices(names, columns, list(combinations(range(len(names)), 2)), 1)[0]
        if np.linalg.eigvalsh(matrix)[0] <= 1e-12:
            return np.full(len(x), -np.inf)
        mean, sigma = (np.array([values[f"{kind}_{name}"] for name in names]) for kind in ("mu", "sigma"))
        z = (x.reshape(len(x), -1) - mean) / sigma
        return -np.einsum("ni,ni->n", z @ np.linalg.inv(matrix), z) / 2

    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        return cells.integrate(self.densities(cells.points.reshape(-1, len(self._names)), values, count))

    def densities(self, points: Array, values: Values, count: int) -> Array:
        names = self._names
        means, sigmas = (np.column_stack([values[f"{kind}_{name}"] for name in names]) for kind in ("mu", "sigma"))
        matrices = _matrices(names, values, list(combinations(range(len(names)), 2)), count)
        valid = np.linalg.eigvalsh(matrices)[:, 0] > 1e-12
        matrices[~valid] = np.eye(len(names))
        whiteners = np.linalg.inv(np.linalg.cholesky(matrices)) / np.maximum(sigmas[:, None], 1e-150)
        result = _bell(np.ascontiguousarray(points.T), means, np.ascontiguousarray(whiteners))
        result[~valid] = 0
        return result


class MultivariateGaussian(Model):
    """It has parameters only once it knows the data's."""

    def __init__(self, name: str, names: Sequence[str] = (), priors: Mapping[str, Any] | None = None) -> None:
        self._names = tuple(names)
        own = list(self._default_priors(np.tile([0.0, 1.0], (len(names), 1))))
        self._set(name, _Bell(names), priors or {}, own, own or None)

    def _for(self, names: Sequence[str], volume: Callable[[Array], Array] | None = None) -> Model:
        return MultivariateGaussian(self.name, names, self._priors)

    def _takes(self, name: str) -> bool:
        return name.startswith(("mu_", "sigma_", "rho_"))

    def _default_priors(self, bounds: Array) -> dict[str, Any]:
        names, priors = self._names, dict[str, Any]()
        for name, (low, high) in zip(names, bounds, strict=True):
            priors |= {f"mu_{name}": (low, high), f"sigma_{name}": (1e-4 * (high - low), high - low)}
        first = (-1, 1) if len(names) == 2 else Between(-1.0, 1.0, *[len(names) / 2] * 2)
        pairs = combinations(range(len(names)), 2)
        return priors | {_rho(names, i, j): _Correlation(names, i, j) if i else first for i, j in pairs}

    def _check_values(self, ranges: Mapping[str, Bounds], top: float) -> None:
        refuse_undefined(self.name, ranges, [f"sigma_{name}" for name in self._names])
        for name, (low, high) in ranges.items():
            if name.startswith("rho_") and not -1 <= low <= high <= 1:
                raise FlexbinError(f"In model {self.name}, {name} must lie within ±1, not from {low:g} to {high:g}.")
