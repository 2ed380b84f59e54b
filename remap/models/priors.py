"""Priors. Every sampler and optimiser works in the unit cube, and a prior maps one side of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from flexbin.core.validation import Array, limits
from flexbin.errors import FlexbinError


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
    """A distribution with `ppf`, `logpdf` and `support`; or a float, which fixes the parameter."""
    if isinstance(given, Real) and np.isfinite(float(given)):
        return float(given)
    if isinstance(given, tuple | list | np.ndarray):
        return Uniform(*limits(f"The prior of {name}", given))
    if not isinstance(given, type) and all(hasattr(given, method) for method in ("ppf", "logpdf", "support")):
        try:
            if np.isfinite(given.ppf(0.5)):
                return given
        except TypeError:
            pass  # a SciPy family that still lacks its shape parameters
    raise FlexbinError(
        f"The prior of {name} must be (low, high), remap.LogUniform(low, high), a frozen continuous SciPy "
        f"distribution with valid parameters, or a number to fix it at; not {given!r}."
    )


def describe_prior(prior: Any) -> str:
    if isinstance(prior, float):
        return f"fixed at {prior!r}"
    if isinstance(prior, Uniform | LogUniform):
        return f"{type(prior).__name__}({prior.low:.12g}, {prior.high:.12g})"
    arguments = [
        *map(str, getattr(prior, "args", ())),
        *(f"{k}={v}" for k, v in getattr(prior, "kwds", {}).items()),
    ]
    return f"{getattr(getattr(prior, 'dist', None), 'name', type(prior).__name__)}({', '.join(arguments)})"


class Space:
    """A model's parameters. The free ones, in order, are the leading columns of a unit-cube point."""

    def __init__(self, priors: Mapping[str, Any]) -> None:
        self.priors = {name: as_prior(name, prior) for name, prior in priors.items()}
        self.free = {name: prior for name, prior in self.priors.items() if not isinstance(prior, float)}
        self.flat = all(isinstance(prior, Uniform) for prior in self.free.values())

    def __len__(self) -> int:
        return len(self.free)

    def values(self, unit: Array) -> dict[str, Array]:
        """Every parameter's values, fixed ones too, at (n, ≥ len(self)) points."""
        columns = iter(unit.T)
        return {
            name: prior.ppf(next(columns)) if name in self.free else np.full(len(unit), prior)
            for name, prior in self.priors.items()
        }

    def log_densities(self, unit: Array) -> Array:
        """(n, len(self)): each free parameter's log prior density, per unit of the parameter itself."""
        columns = [prior.logpdf(prior.ppf(unit[:, i])) for i, prior in enumerate(self.free.values())]
        return np.reshape(columns, (len(self), len(unit))).T


def beta_prior(beta_range: Any) -> LogUniform:
    low, high = limits("beta_range", beta_range)
    if low < 1e-12 or high > 1e12:
        raise FlexbinError(f"beta_range must lie within 1e-12 to 1e12, not {low:g} to {high:g}.")
    return LogUniform(low, high)
