"""The model's density for some posterior samples, kept so that a saved posterior plots without its model."""

from dataclasses import dataclass, field

from flexbin.core.validation import Array


@dataclass(frozen=True, eq=False)
class Curves:
    name: str  # of the quantity x
    x: Array
    index: Array  # the posterior sample behind each row of `model`
    model: Array  # (len(index), len(x)), normalised over the bounds
    reconstruction: Array | None  # (3, len(x)): the 90 % band and median of its density
    quantity: str = "probability density"  # along a comoving axis it is the rate, still normalised
    parts: dict[str, Array] = field(default_factory=dict)  # of a mixture, by name; they add up to `model`
