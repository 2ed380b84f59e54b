"""Many histograms on the same bounds, with their bins laid end to end."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flexbin.core.validation import Array, affordable
from flexbin.grid.axis import Axis

_PROBES = (0.03, 0.15, 0.33, 0.5, 0.67, 0.85, 0.97)  # quantiles of the events


@dataclass(frozen=True, eq=False)
class Histograms:
    """`n_bins` and `log_likelihood` have one entry per draw; the next four arrays have one per bin."""

    axis: Axis
    n_bins: Array
    lower: Array  # each bin's lower edge, in x
    heights: Array  # dR/du
    detections: Array  # expected: height times exposure
    assigned: Array  # how many of the events lie in the bin, on average over their errors or in one draw of them
    log_likelihood: Array
    lattice: Array | None = None  # of linked heights: the nodes that edges may lie on, in x
    scales: Array | None = None  # of linked heights: each draw's step scale s

    def __post_init__(self) -> None:
        for array in vars(self).values():
            if isinstance(array, np.ndarray):
                array.flags.writeable = False

    @cached_property
    def starts(self) -> Array:
        """Draw s owns bins `starts[s]` to `starts[s + 1]`."""
        return np.concatenate([[0], np.cumsum(self.n_bins)])

    @cached_property
    def upper(self) -> Array:
        return upper_edges(self.n_bins, self.lower, self.axis.high)

    @cached_property
    def rates(self) -> Array:
        """The rate in each bin."""
        return self.heights * (self.axis.to_u(self.upper) - self.axis.to_u(self.lower))

    def total(self, per_bin: Array) -> Array:
        """Sum over each draw's bins."""
        return np.add.reduceat(per_bin, self.starts[:-1])

    def shares(self, per_bin: Array) -> Array:
        """Normalise over each draw's bins."""
        return per_bin / np.repeat(self.total(per_bin), self.n_bins)

    def take(self, draws: Array) -> "Histograms":
        n_bins = self.n_bins[draws]
        bins = np.repeat(self.starts[draws] - np.cumsum(n_bins) + n_bins, n_bins) + np.arange(n_bins.sum())
        per_bin = {name: getattr(self, name)[bins] for name in ("lower", "heights", "detections", "assigned")}
        scales = None if self.scales is None else self.scales[draws]
        return replace(self, n_bins=n_bins, log_likelihood=self.log_likelihood[draws], scales=scales, **per_bin)

    def thinned(self, count: int) -> "Histograms":
        """At most `count` draws, evenly spread."""
        return self.take(evenly(self.n_bins.size, count))

    def on_points(self, per_bin: Array, x: Array) -> Array:
        """(draws, len(x)): the entry of the bin that holds each x, and zero outside the bounds."""
        affordable("Evaluating the draws", self.n_bins.size * x.size, "Ask for fewer points at a time.")
        order = np.argsort(x)
        rising = x[order]
        first, last = np.searchsorted(rising, self.axis.low), np.searchsorted(rising, self.axis.high, "right")
        inside = rising[first:last]
        held = upper_edges(self.n_bins, below := np.searchsorted(inside, self.lower), inside.size) - below
        values = np.zeros((self.n_bins.size, x.size))
        values[:, order[first:last]] = np.repeat(per_bin, held).reshape(self.n_bins.size, inside.size)
        return values

    def rate(self, x: Array) -> Array:
        """dR/dx, (draws, len(x)); on the comoving scale, R(z)."""
        values = self.on_points(self.heights, x)
        values *= self.axis.per_unit(np.clip(x, self.axis.low, self.axis.high))
        return values

    def pdf(self, x: Array) -> Array:
        """The probability per unit of x, (draws, len(x))."""
        values = self.rate(x)
        values *= self.axis.volume(np.clip(x, self.axis.low, self.axis.high))
        values /= self.total(self.rates)[:, None]
        return values


def upper_edges(n_bins: Array, lower: Array, top: float) -> Array:
    upper = np.roll(lower, -1)
    upper[np.cumsum(n_bins) - 1] = top
    return upper


def evenly(size: int, count: int) -> Array:
    """At most `count` indices, spread evenly over `range(size)`."""
    count = min(count, size)
    return np.arange(count) * size // count


def probes_for(axis: Axis, typical: Array) -> Array:
    """The x at which the density is watched, for events at these values of u."""
    return np.unique(axis.to_x(np.quantile(typical, _PROBES)))


def watched(draws: Histograms, probes: Array) -> dict[str, Array]:
    """The quantities that a fit is judged by."""
    total = draws.total(draws.rates)
    densities = zip(probes, draws.pdf(probes).T, strict=True)
    overall = {"bin count": draws.n_bins, "log-likelihood": draws.log_likelihood, "total rate": total}
    if draws.scales is not None:
        overall["step scale"] = draws.scales
    return overall | {f"density at {x:.10g}": column for x, column in densities}
