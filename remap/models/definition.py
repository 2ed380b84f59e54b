"""All that the rest of remap knows of a model. `definition_of` gives a `Model`'s."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from flexbin.core.intervals import span
from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from remap.models.shapes import Shape
from remap.priors.dependent import one_by_one
from remap.priors.space import Space, Values, as_prior

PRIMARY, RATIO, REDSHIFT, SPIN = "mass_1_source", "mass_ratio", "redshift", "chi_eff"
MAGNITUDES, TILTS = ("a_1", "a_2"), ("cos_tilt_1", "cos_tilt_2")
Volume = Callable[[Array], Array] | None


class Range(NamedTuple):
    """Where a parameter has a meaning. A prior may reach `least`, and lie wholly there if the range is `closed`."""

    words: str
    least: float = -np.inf
    most: float = np.inf
    closed: bool = True


POSITIVE, NOT_NEGATIVE = Range("be positive", 0, closed=False), Range("be positive", 0)
SHARE, LOG_SHARE = Range("be between 0 and 1", 0, 1), Range("be at most 0", most=0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Definition:
    """A shape, its parameters and their priors. `bounds` are always (dimensions, 2)."""

    shape: Shape
    name: str = "custom"
    of: tuple[str, ...] = ()  # the axes that it describes, or none if it takes whichever the data have
    required: Sequence[str] = ()  # the parameters that need a prior
    accepted: Sequence[str] | None = None  # those that may have one, or None if the function takes any keyword
    priors: Mapping[Any, Any] = field(default_factory=dict)
    defaults: Mapping[str, Any] = field(default_factory=dict)  # which yield to `priors`
    by_bounds: Callable[[Array], dict[str, Any]] | None = None  # defaults that follow the bounds
    allowed: Mapping[str, Range] = field(default_factory=dict)
    check: Callable[[str, Values, Array], None] | None = None  # any further refusal, from (name, values, bounds)
    fixed_ties: tuple[set[str], ...] = ()  # pairs of axes that it ties only by what their marginals show
    notes: tuple[str, ...] = ()  # for a result, on how it was matched to the data
    warnings: tuple[str, ...] = ()  # likewise
    units: tuple[tuple[str, str], ...] = ()  # (a parameter of the data, the unit that a simulation declares for it)

    def __post_init__(self) -> None:
        self._refuse_unknown(priors := one_by_one(self.priors))
        object.__setattr__(self, "priors", {name: as_prior(name, prior) for name, prior in priors.items()})

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.required, *self.priors]))

    @property
    def keywords(self) -> Sequence[str]:
        """The parameters, and those that keep the function's default unless they are given a prior."""
        return self.accepted or self.parameters

    def takes(self, name: str) -> bool:
        return name in self.keywords

    def own(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Its share of a larger model's values."""
        return {name: values[name] for name in self.keywords if name in values}

    def changed(self, priors: Mapping[Any, Any], name: str | None = None) -> Self:
        return replace(self, name=str(name or self.name), priors={**self.priors, **priors})

    def for_data(self, names: Sequence[str], volume: Volume = None) -> "Definition":
        """For data with these parameters. `volume` is dVc/dz / (1 + z), should the only one be redshift."""
        return self

    def space(self, bounds: Array) -> Space:
        """The priors of a run on `bounds`."""
        scaled = {} if self.by_bounds is None else self.by_bounds(bounds)
        space = Space(self.complete({**scaled, **self.defaults, **self.priors}, "prior"))
        self.refuse_undefined(self.name, space.extremes(), bounds)
        return space

    def complete(self, given: Mapping[str, Any], what: str) -> dict[str, Any]:
        """`given`, in order. It must have a `what` for each parameter that needs one."""
        self._refuse_unknown(given)
        if missing := [name for name in self.required if name not in given]:
            raise FlexbinError(f"Model {self.name} has no {what} for {', '.join(missing)}. Give one for each.")
        return {name: given[name] for name in dict.fromkeys([*self.required, *given])}

    def refuse_undefined(self, model: str, values: Values, bounds: Array) -> None:
        """`model` names it, or the larger model that it is a part of."""
        for name in filter(self.allowed.__contains__, values):
            (words, least, most, closed), low, high = self.allowed[name], values[name].min(), values[name].max()
            if not (least <= low and high <= most and (closed or high > least)):
                raise FlexbinError(f"In model {model}, {name} must {words}, not from {span(low, high)}.")
        if self.check is not None:
            self.check(self.name, values, bounds)

    @property
    def standard(self) -> dict[str, str]:
        """The parameters of ready-made factors, with the names that they have there."""
        return {}

    def with_derived(self, values: Values, count: int) -> dict[str, Array]:
        """With whatever follows from the parameters and is reported beside them."""
        return dict(values)

    def without_derived(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return dict(values)

    def relabellings(self, space: Space) -> dict[tuple[str, str], Callable[[Values], Values]]:
        """For each two parts of a mixture with the same free parameters, what exchanges those, given `with_derived`."""
        return {}

    def _refuse_unknown(self, names: Mapping[str, Any]) -> None:
        if unknown := [name for name in names if self.accepted is not None and name not in self.accepted]:
            raise FlexbinError(self._unknown(unknown))

    def _unknown(self, names: list[str]) -> str:
        hint = " The range of β is set with --beta-range (beta_range= in Python)." if "beta" in names else ""
        return (
            f"Model {self.name} has no parameter {', '.join(map(str, names))}. "
            f"It has: {', '.join(self.accepted or ['none'])}.{hint}"
        )
