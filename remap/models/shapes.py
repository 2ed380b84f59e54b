"""The ways in which a model can be specified. Each yields the mass in cells, on any scale."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from flexbin.arguments import Array
from flexbin.errors import FlexbinError
from remap.cells import Cells
from remap.models.user_function import UserFunction

Values = Mapping[str, Array]


class Shape(ABC):
    one_dimensional = True
    loses_tail = False  # whether masses below about 1e-16 of the total are lost

    @abstractmethod
    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        """(count, cells), for `count` values of each parameter."""

    def probe(self, cells: Cells, values: Values, count: int) -> None:  # noqa: B027
        """A chance to inspect a user's function before a run."""


class Density(Shape):
    one_dimensional = False

    def __init__(self, pdf: Callable[..., Any], name: str) -> None:
        self._pdf = UserFunction(pdf, f"The density of model {name}")

    def probe(self, cells: Cells, values: Values, count: int) -> None:
        self._pdf.probe(cells.points, values, count)

    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        return cells.integrate(self._pdf(cells.points, values, count))


class Distribution(Shape):
    """A distribution function, and with luck a survival function to keep the upper tail."""

    def __init__(self, cdf: Callable[..., Any], sf: Callable[..., Any] | None, name: str) -> None:
        self._cdf = UserFunction(lambda x, **values: _from_zero(cdf(x, **values)), f"The cdf of model {name}")
        self._sf = None if sf is None else UserFunction(sf, f"The sf of model {name}")
        self.loses_tail = sf is None

    def probe(self, cells: Cells, values: Values, count: int) -> None:
        for function in filter(None, (self._cdf, self._sf)):
            function.probe(cells.nodes, values, count)

    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        below = self._cdf(cells.nodes, values, count)
        masses = np.diff(below)
        if (masses < -1e-9 * below.max(axis=1, keepdims=True)).any():
            raise FlexbinError(f"{self._cdf.label} falls as x rises. If it is a density, pass it as pdf.")
        if self._sf is not None:
            above = self._sf(cells.nodes, values, count)
            masses = np.where(above[:, :-1] < below[:, 1:], -np.diff(above), masses)
        return np.maximum(masses, 0)


class Symmetric(Shape):
    """A built-in location-scale family, given by its `tail`: the mass beyond |z|."""

    def __init__(self, tail: Callable[[Array], Array]) -> None:
        self._tail = tail

    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        location, scale = values.values()
        z = (cells.nodes - location[:, None]) / scale[:, None]
        tail = self._tail(np.abs(z))
        across = (z[:, :-1] < 0) & (z[:, 1:] > 0)
        return np.where(across, 1 - tail[:, :-1] - tail[:, 1:], np.abs(np.diff(tail)))


def _from_zero(cumulative: Any) -> Any:
    """An antiderivative serves as a cdf, though it may be negative."""
    cumulative = np.asarray(cumulative)
    return cumulative - np.minimum(cumulative.min(axis=-1, keepdims=True), 0) if cumulative.ndim else cumulative
