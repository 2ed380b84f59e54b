"""Priors whose range depends on other parameters: a conditional limit, and the shares of a Dirichlet."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import betaincinv, betaln, xlog1py, xlogy

from flexbin.core.validation import Array, positive
from flexbin.errors import FlexbinError


@dataclass(frozen=True, eq=False)
class Between:
    """A beta distribution stretched between two limits, which may be arrays."""

    low: Any
    high: Any
    a: float = 1.0
    b: float = 1.0

    def ppf(self, unit: Array) -> Array:
        share = unit if self.a == self.b == 1 else betaincinv(self.a, self.b, unit)
        return self.low + (self.high - self.low) * share

    def logpdf(self, value: Array) -> Array:
        width = np.maximum(self.high - self.low, 1e-300)
        share = np.clip((value - self.low) / width, 1e-16, 1 - 1e-16)
        return xlogy(self.a - 1, share) + xlog1py(self.b - 1, -share) - betaln(self.a, self.b) - np.log(width)

    def support(self) -> tuple[Any, Any]:
        return self.low, self.high

    def __str__(self) -> str:
        return f"Beta({self.a:g}, {self.b:g}) from {self.low:.12g} to {self.high:.12g}"


class Dependent(ABC):
    """A prior that is known once the parameters in `needs` are. Its `str` is what a result stores."""

    @property
    @abstractmethod
    def needs(self) -> tuple[str, ...]: ...

    @abstractmethod
    def given(self, values: Mapping[str, Array]) -> Between: ...

    def among(self, priors: Mapping[str, Any]) -> "Dependent":
        """This prior, once all the model's are known."""
        return self

    def limit_names(self) -> tuple[str, str]:
        """For the warning of a pile-up."""
        return "its least possible value", "its greatest possible value"

    def renamed(self, keys: Mapping[str, str]) -> "Dependent":
        """For a model whose parameters have these other names."""
        return _Renamed(self, keys)


@dataclass(frozen=True, eq=False)
class _Renamed(Dependent):
    prior: Dependent
    keys: Mapping[str, str]

    @property
    def needs(self) -> tuple[str, ...]:
        return tuple(self.keys.get(name, name) for name in self.prior.needs)

    def given(self, values: Mapping[str, Array]) -> Between:
        return self.prior.given({name: values[key] for name, key in zip(self.prior.needs, self.needs, strict=True)})

    def __str__(self) -> str:
        return f"{self.prior}, given {', '.join(self.needs)}"


@dataclass(frozen=True)
class Limited(Dependent):
    """Uniform between two limits, of which one or both are other parameters."""

    low: float | str
    high: float | str

    @classmethod
    def checked(cls, name: str, pair: Any) -> "Limited":
        if len(pair) != 2 or not all(
            isinstance(e, str) or (isinstance(e, Real) and np.isfinite(float(e))) for e in pair
        ):
            raise FlexbinError(f"The prior of {name} must be two limits, each a number or a name, not {pair!r}.")
        low, high = (end if isinstance(end, str) else float(end) for end in pair)
        return cls(low, high)

    @property
    def needs(self) -> tuple[str, ...]:
        return tuple(end for end in (self.low, self.high) if isinstance(end, str))

    def given(self, values: Mapping[str, Array]) -> Between:
        low, high = (values[end] if isinstance(end, str) else end for end in (self.low, self.high))
        return Between(low, high)

    def limit_names(self) -> tuple[str, str]:
        low, high = (end if isinstance(end, str) else f"{end:.12g}" for end in (self.low, self.high))
        return low, high

    def renamed(self, keys: Mapping[str, str]) -> "Limited":
        return Limited(*(keys.get(end, end) if isinstance(end, str) else end for end in (self.low, self.high)))

    def __str__(self) -> str:
        return "Uniform({}, {})".format(*self.limit_names())


class Dirichlet:
    """A joint prior on shares of a whole, given under a tuple of names: `{("a", "b"): remap.Dirichlet(1, 1, 1)}`.

    Args:
        concentrations: one for each name, and a last one for what is left. All ones make it flat.
    """

    def __init__(self, *concentrations: float) -> None:
        self.alpha = tuple(positive("A Dirichlet prior's concentration", one) for one in concentrations)

    def __repr__(self) -> str:
        return f"Dirichlet({', '.join(f'{one:.12g}' for one in self.alpha)})"


@dataclass(frozen=True)
class Share(Dependent):
    """One parameter of a Dirichlet, as a part of what the others have left.

    Attributes:
        apart: those of `names` that were given another prior. The rest are conditioned on them.
    """

    name: str
    names: tuple[str, ...]
    alpha: tuple[float, ...]
    apart: tuple[str, ...] = ()

    def among(self, priors: Mapping[str, Any]) -> "Share":
        together = [name for name in self.names if getattr(priors.get(name), "names", None) == self.names]
        return replace(self, apart=tuple(name for name in self.names if name not in together))

    @property
    def needs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.apart, *self.names[: self.names.index(self.name)]]))

    def given(self, values: Mapping[str, Array]) -> Between:
        own = dict(zip(self.names, self.alpha, strict=False))
        later = self.alpha[-1] + sum(own[name] for name in self.names if name not in (*self.needs, self.name))
        return Between(0.0, 1.0 - sum(values[name] for name in self.needs), own[self.name], later)

    def limit_names(self) -> tuple[str, str]:
        return "0", " − ".join(["1", *self.needs])

    def renamed(self, keys: Mapping[str, str]) -> "Share":
        return Share(keys[self.name], tuple(keys.get(name, name) for name in self.names), self.alpha)

    def __str__(self) -> str:
        return f"{Dirichlet(*self.alpha)} of {', '.join(self.names)}"


def one_by_one(priors: Mapping[Any, Any]) -> dict[str, Any]:
    """The same priors under single names. A frozen `scipy.stats.dirichlet` serves as a `Dirichlet`."""
    single: dict[str, Any] = {}
    for key, prior in priors.items():
        joint = isinstance(prior, Dirichlet) or type(prior).__name__ == "dirichlet_frozen"
        if not joint and not isinstance(key, tuple):
            single[key] = prior
        elif joint and isinstance(key, tuple) and len(set(key)) == len(key) == len(prior.alpha) - 1 > 0:
            single |= {name: Share(name, key, tuple(map(float, prior.alpha))) for name in key}
        else:
            raise FlexbinError(
                f"The prior of {key} is not understood. A Dirichlet goes under a tuple of names, and has one more "
                'concentration than names, for what is left: {("a", "b"): remap.Dirichlet(1, 1, 1)}.'
            )
    return single
