"""The two posteriors under this prior, each with the tables that its kernel reads."""

from abc import abstractmethod
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import gammainc, gammaincinv, gammaln, hyp1f1, xlogy

from flexbin.core.validation import Array
from flexbin.data.exposure import Exposure
from flexbin.grid.axis import Axis, running_total
from flexbin.grid.histograms import Histograms, probes_for, upper_edges, watched
from flexbin.inference.independent import exact_kernel, uncertain_kernel
from flexbin.inference.independent.defaults import default_max_bins
from flexbin.inference.independent.lookup import make_lookup
from flexbin.inference.target import Target


class HistogramTarget(Target[Histograms]):
    """A leaf is a bin, so that the one-bin model has one. Its first number is the lower edge in u."""

    data: Any
    _kernel: Callable[..., None]

    def __init__(self, axis: Axis, max_count: float, max_bins: int | None, typical: Array) -> None:
        self.axis, self.max_count = axis, max_count
        self.max_bins = default_max_bins(typical.size) if max_bins is None else max_bins
        self.typical = typical  # sorted values of u that are distributed like the events
        self.ranges = [tuple(axis.ends), (0, max_count)][: self.ndim]
        # The number of bins grows as the cube root of the number of events; this gives each a few dozen tries.
        self.first_spacing = int(max(20 * np.cbrt(typical.size), 100))

    def start(self, walkers: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Some have too few bins, and some too many."""
        bins, n_bins = np.zeros((walkers, self.max_bins, self.ndim)), np.empty(walkers, dtype=np.int64)
        low, high = self.axis.ends
        for walker in range(walkers):
            wanted = rng.integers(min(self.max_bins, 1 + int(np.cbrt(self.typical.size))))
            cuts = np.unique(rng.choice(self.typical, wanted))
            edges = np.concatenate([[low], cuts[(cuts > low) & (cuts < high)], [high]])
            if (self.exposures(edges[:-1], edges[1:]) <= 0).any():
                edges = np.array([low, high])
            k = n_bins[walker] = edges.size - 1
            bins[walker, :k, 0] = edges[:-1]
            bins[walker, :k, 1:] = np.minimum(np.diff(np.searchsorted(self.typical, edges)) + 1, self.max_count)[
                :, None
            ]
        return bins, n_bins

    def sweep(self, leaves: Array, n_leaves: Array, log_like: Array, betas: Array, seeds: Array, steps: int) -> None:
        self._kernel(self.data, leaves, n_leaves, log_like, betas, seeds, steps)

    def log_prior(self, leaves: Array, n_leaves: Array) -> Array:
        of_edges = gammaln(n_leaves) - (n_leaves - 1) * np.log(np.ptp(self.axis.ends))
        return of_edges - (self.ndim - 1) * n_leaves * np.log(self.max_count)

    def watched(self, draws: Histograms) -> dict[str, Array]:
        return watched(draws, self._probes())

    def records(self) -> dict[str, Any]:
        return {"probes": self._probes().tolist()}

    def _probes(self) -> Array:
        return probes_for(self.axis, self.typical)

    def exposures(self, lower: Array, upper: Array) -> Array:
        nodes = self.data.nodes.points
        return np.interp(upper, nodes, self.data.exposure) - np.interp(lower, nodes, self.data.exposure)

    def complete(self, n_leaves: Array, leaves: Array, log_like: Array, rng: np.random.Generator) -> Histograms:
        lower = np.ascontiguousarray(leaves[:, 0])
        upper = upper_edges(n_leaves, lower, self.axis.ends[1])
        exposures = self.exposures(lower, upper)
        detections, assigned, log_like = self._counts(n_leaves, leaves, lower, upper, log_like, rng)
        return Histograms(
            self.axis, n_leaves, self.axis.to_x(lower), detections / exposures, detections, assigned, log_like
        )

    @abstractmethod
    def _counts(
        self, n_bins: Array, bins: Array, lower: Array, upper: Array, log_like: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """(expected detections, assigned events, the rate log-likelihood)."""


class ExactTarget(HistogramTarget):
    """Exact values. The chain moves the edges, and the heights are drawn afterwards, given the edges."""

    ndim = 1
    cost = 1.0

    def __init__(
        self, values: Array, axis: Axis, exposure: Exposure, max_count: float, max_bins: int | None = None
    ) -> None:
        super().__init__(axis, max_count, max_bins, np.sort(np.clip(axis.to_u(values), *axis.ends)))
        self._kernel = exact_kernel.sweep
        self.data = exact_kernel.ExactData(
            make_lookup(self.typical, *axis.ends),
            make_lookup(axis.to_u(exposure.nodes), *axis.ends),
            exposure.cumulative(axis, values),
            log_factors(values.size, max_count),
        )
        self._log_slope = np.log(axis.slope(values)).sum()

    def _counts(
        self, n_bins: Array, bins: Array, lower: Array, upper: Array, log_like: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        below = np.searchsorted(self.typical, lower)
        events = (upper_edges(n_bins, below, self.typical.size) - below).astype(float)
        counts = _truncated_gamma(events + 1, self.max_count, rng)
        terms = xlogy(events, counts / self.exposures(lower, upper)) - counts
        return counts, events, np.add.reduceat(terms, np.cumsum(n_bins) - n_bins) + self._log_slope


class UncertainTarget(HistogramTarget):
    """Events whose likelihood is spread over cells: posterior samples, or rounding intervals.

    Args:
        nodes: the cells' edges, in x. The exposure and every likelihood are flat within a cell.
        mass: (nodes, columns), cumulative, for columns in roughly rising order of x.
    """

    ndim = 2

    def __init__(
        self,
        nodes: Array,
        mass: Array,
        multiplicity: Array,
        axis: Axis,
        exposure: Exposure,
        max_count: float,
        max_bins: int | None = None,
    ) -> None:
        u = axis.to_u(nodes)
        medians = nodes[np.argmax(mass >= mass[-1] / 2, axis=0)]
        cumulative = exposure.below(axis, u, medians)
        guide = _rough_counts(mass, multiplicity, np.diff(u), np.diff(cumulative))
        super().__init__(axis, max_count, max_bins, np.interp(np.arange(multiplicity.sum()) + 0.5, guide, u))
        columns = multiplicity.size
        first = np.array([np.argmax(np.append(row < mass[-1], True)) for row in mass[:-1]])
        last = np.array([columns - np.argmax(np.append(row[::-1] > 0, True)) for row in mass[1:]])
        self._kernel = uncertain_kernel.sweep
        self.data = uncertain_kernel.UncertainData(
            make_lookup(u, *axis.ends), cumulative, mass, multiplicity, first, last, guide, float(max_count)
        )
        self.cost = 4 + columns / 60

    def _counts(
        self, n_bins: Array, bins: Array, lower: Array, upper: Array, log_like: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        counts = np.ascontiguousarray(bins[:, 1])
        return counts, uncertain_kernel.assign(self.data, n_bins, lower, upper, counts), log_like


@lru_cache(maxsize=1)
def log_factors(n_events: int, max_count: float) -> Array:
    """ln ∫ c^n e^(−c) dc / max_count over 0 < c < max_count, for each n up to `n_events`."""
    shape = np.arange(n_events + 1) + 1.0
    share = gammainc(shape, max_count)
    with np.errstate(divide="ignore"):
        table = gammaln(shape) + np.log(share)
    far = shape[share < 1e-250]  # P underflows where a bin holds far more than max_count
    series = np.log(hyp1f1(1, far + 1, max_count) / far)
    table[share < 1e-250] = far * np.log(max_count) - max_count + series
    return table - np.log(max_count)


def _truncated_gamma(shape: Array, limit: float, rng: np.random.Generator) -> Array:
    values = rng.gamma(shape)
    over = values > limit
    a, uniform = shape[over], 1 - rng.random(over.sum())
    share = gammainc(a, limit)
    with np.errstate(divide="ignore", over="ignore"):
        # Where P underflows, the density is a steep power law just below the limit.
        values[over] = np.where(share > 1e-250, gammaincinv(a, share * uniform), limit * uniform ** (1 / (a - limit)))
    return values


def _rough_counts(mass: Array, multiplicity: Array, widths: Array, exposures: Array) -> Array:
    """The cumulative count of events, partly freed of their errors by a few steps of EM."""
    heights = np.where(exposures > 0, 1.0, 1e-12)
    # One sample of exposure per event keeps nearly blind cells from taking over.
    padded = exposures + widths * np.median(exposures / widths) * 1e-3 + 1e-300
    for _ in range(6):
        rates = np.einsum("g,ge->e", -np.diff(heights, prepend=0, append=0), mass)
        counts = heights * np.diff(np.einsum("ge,e->g", mass, multiplicity / np.maximum(rates, 1e-300)))
        counts = np.maximum(counts, 0)
        heights = counts / padded
        heights = np.maximum(heights / heights.max(), 1e-9)
    return running_total(counts * multiplicity.sum() / counts.sum())
