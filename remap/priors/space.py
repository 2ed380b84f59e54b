"""Priors. Every sampler and optimiser works in the unit cube, and a prior maps one side of it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from numbers import Real
from typing import Any

import numpy as np

from flexbin.core.intervals import span
from flexbin.core.validation import Array, limits
from flexbin.errors import FlexbinError
from remap.priors.dependent import Between, Dependent, Limited
from remap.priors.foreign import Adapted, translated

Values = Mapping[str, Array]  # a batch: as many values of each parameter


@dataclass(frozen=True)
class Uniform:
    low: float
    high: float

    def ppf(self, unit: Array) -> Array:
        return self.low + (self.high - self.low) * unit

    def logpdf(self, value: Array) -> Array:
        return np.full(np.shape(value), -np.log(self.high - self.low))

    def support(self) -> tuple[float, float]:
        return self.low, self.high


@dataclass(frozen=True)
class LogUniform:
    """A prior that is flat in the logarithm, between two positive limits."""

    low: float
    high: float

    def __post_init__(self) -> None:
        if limits("A log-uniform prior", (self.low, self.high))[0] <= 0:
            raise FlexbinError(f"A log-uniform prior needs positive limits, not {self.low:g}.")

    def ppf(self, unit: Array) -> Array:
        return self.low * (self.high / self.low) ** unit

    def logpdf(self, value: Array) -> Array:
        return -np.log(value * np.log(self.high / self.low))

    def support(self) -> tuple[float, float]:
        return self.low, self.high


def as_prior(name: str, given: Any) -> Any:
    """A distribution with `ppf`, `logpdf` and `support`; a `Dependent` one; or a float, which fixes the parameter."""
    given = translated(name, given, LogUniform)
    if isinstance(given, Dependent | Adapted):
        return given
    if isinstance(given, tuple | list) and any(isinstance(end, str) and end.isidentifier() for end in given):
        return Limited.checked(name, given)
    if isinstance(given, Real) and np.isfinite(float(given)):
        return float(given)
    if isinstance(given, tuple | list | np.ndarray):
        return Uniform(*limits(f"The prior of {name}", given))
    if not isinstance(given, type) and all(hasattr(given, method) for method in ("ppf", "logpdf", "support")):
        try:
            if np.size(middle := given.ppf(0.5)) == 1 and np.isfinite(middle):
                return given
        except TypeError:
            pass  # a SciPy family that still lacks its shape parameters
    raise FlexbinError(
        f"The prior of {name} must be (low, high), remap.LogUniform(low, high), one continuous distribution "
        f"of SciPy's or bilby's with valid parameters, or a number to fix it at; not {given!r}."
    )


def is_even(prior: Any) -> bool:
    """Whether it is flat between its limits, in the parameter or in its logarithm."""
    if isinstance(prior, Dependent):
        return set(getattr(prior, "alpha", [1])) == {1}
    family = getattr(getattr(prior, "dist", None), "name", None)
    return isinstance(prior, Uniform | LogUniform) or family in ("uniform", "loguniform", "reciprocal")


def describe_prior(prior: Any) -> str:
    if isinstance(prior, float):
        return f"fixed at {prior!r}"
    if isinstance(prior, Dependent | Between | Adapted):
        return str(prior)
    if isinstance(prior, Uniform | LogUniform):
        return f"{type(prior).__name__}({prior.low:.12g}, {prior.high:.12g})"
    arguments = [
        *map(str, getattr(prior, "args", ())),
        *(f"{k}={v}" for k, v in getattr(prior, "kwds", {}).items()),
    ]
    return f"{getattr(getattr(prior, 'dist', None), 'name', type(prior).__name__)}({', '.join(arguments)})"


class Space:
    """A model's parameters. The free ones, in order, are the leading columns of a unit-cube point.

    A uniform cube is the joint prior.

    Attributes:
        dependent: the columns whose prior depends on other parameters.
        flat: whether the joint prior density of the parameters is constant.
    """

    def __init__(self, priors: Mapping[str, Any]) -> None:
        given = {name: as_prior(name, prior) for name, prior in priors.items()}
        self.priors = {name: p.among(given) if isinstance(p, Dependent) else p for name, p in given.items()}
        self.free = {name: prior for name, prior in self.priors.items() if not isinstance(prior, float)}
        self._column = {name: i for i, name in enumerate(self.free)}
        self.dependent = [i for i, prior in enumerate(self.free.values()) if isinstance(prior, Dependent)]
        self._order = _in_order_of_need(self.priors)
        self.flat = all(isinstance(prior, Uniform | Between | Dependent) for prior in self.free.values())
        if self.dependent:
            self._refuse_crossed_limits()
        if self.flat:
            unit = np.random.default_rng(0).random((8, len(self)))
            self.flat = bool(np.ptp(self.log_densities(unit).sum(axis=1)) < 1e-9)

    def __len__(self) -> int:
        return len(self.free)

    def values(self, unit: Array) -> dict[str, Array]:
        """Every parameter's values, fixed ones too, at (n, ≥ len(self)) points."""
        found: dict[str, Array] = {}
        for name in self._order:
            prior = settled(self.priors[name], found)
            found[name] = prior.ppf(unit[:, self._column[name]]) if name in self.free else np.full(len(unit), prior)
        return {name: found[name] for name in self.priors}

    def log_densities(self, unit: Array) -> Array:
        """(n, len(self)): each free parameter's log prior density given those it depends on, per unit of itself."""
        values = self.values(unit)
        columns = [settled(prior, values).logpdf(values[name]) for name, prior in self.free.items()]
        return np.reshape(columns, (len(self), len(unit))).T

    def log_prior(self, values: Values) -> Array:
        """ln of the joint density at any values, which may lie outside the priors."""
        total = np.zeros(len(next(iter(values.values()))))
        for name, prior in self.priors.items():
            if isinstance(prior, float):
                total[~np.isclose(values[name], prior)] = -np.inf
                continue
            low, high = (own := settled(prior, values)).support()
            with np.errstate(all="ignore"):
                total += np.where((low <= values[name]) & (values[name] <= high), own.logpdf(values[name]), -np.inf)
        return total

    def extremes(self) -> dict[str, Array]:
        """The values at corners of the cube, as far out as any sampler goes into an unbounded prior."""
        corners = np.random.default_rng(0).integers(2, size=(128, len(self)))
        corners[:2] = [[0], [1]]
        return self.values(np.where(corners, 1 - 1e-16, 1e-16))

    def _refuse_crossed_limits(self) -> None:
        values = self.extremes()
        for name, prior in self.free.items():
            low, high = np.broadcast_arrays(*settled(prior, values).support())
            if isinstance(prior, Dependent) and (high - low < -1e-12 * (1 + np.abs(high))).any():
                worst = np.argmin(high - low)
                raise FlexbinError(
                    f"The prior of {name}, {prior}, can run backwards, from {span(low[worst], high[worst])}. "
                    f"Narrow the prior of {' or '.join(prior.needs)}, or give {name} another."
                )


def each_set(values: Values, count: int) -> Iterator[dict[str, float]]:
    return ({name: float(column[row]) for name, column in values.items()} for row in range(count))


def settled(prior: Any, values: Mapping[str, Array]) -> Any:
    """The prior at these values of the other parameters."""
    return prior.given(values) if isinstance(prior, Dependent) else prior


def _in_order_of_need(priors: Mapping[str, Any]) -> list[str]:
    needs = {name: prior.needs if isinstance(prior, Dependent) else () for name, prior in priors.items()}
    for name, others in needs.items():
        if unknown := [other for other in others if other not in priors]:
            raise FlexbinError(
                f"The prior of {name} depends on {', '.join(unknown)}, which is not among the parameters in use: "
                f"{', '.join(priors)}. Name one of those, or give a number."
            )
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        raise FlexbinError(
            f"The priors depend on one another in a circle: {' → '.join(error.args[1])}. Give one of them numbers."
        ) from None


def beta_prior(beta_range: Any) -> LogUniform:
    low, high = limits("beta_range", beta_range)
    if low < 1e-12 or high > 1e12:
        raise FlexbinError(f"beta_range must lie within 1e-12 to 1e12, not {span(low, high)}.")
    return LogUniform(low, high)
