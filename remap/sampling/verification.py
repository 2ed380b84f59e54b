"""Holds a fast likelihood to its reference over a posterior, and puts a finer one in its place where they differ."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
from scipy.special import ndtri

from flexbin.core.validation import Array
from flexbin.shared.grid import evenly
from remap.integration.adaptive import log_sum
from remap.likelihoods.approximation import Approximation, OfEvents, Terms
from remap.sampling.context import Context
from remap.sampling.cube import to_unit
from remap.sampling.modes import Scouts

TOLERANCE = 0.1  # of the error in ln L between posterior samples, which then moves a mean by at most 0.1 σ
_BEYOND, _STRETCH = 6, 1.7  # points outside the posterior that are tried, and how far out
_Rung = TypeVar("_Rung")


def climb(current: _Rung, finer: Iterable[_Rung], excess: Callable[[_Rung], float]) -> tuple[_Rung, float]:
    """The first whose error is within its tolerance, or else the best; and that error over the tolerance."""
    least = excess(current)
    for rung in finer if not least <= 1 else ():
        if (own := excess(rung)) <= 1:
            return rung, own
        if own < 0.7 * least:
            current, least = rung, own
    return current, least


@dataclass(eq=False)
class Verified:
    """A likelihood on the unit cube, zero in effect where its Monte Carlo variance is above `cap`.

    Attributes:
        guards: whether the cap also keeps out parameters at which events are `starved`.
        for_evidence: whether the constant part of its error must be known well too.
        offset: that constant, which turns its ln L into the reference's; with its `offset_error`.
        error: of ln L between posterior samples, or None if there is no reference.
        variance: the reference's, at some posterior samples.
    """

    context: Context
    fast: Any  # an `Approximation`
    cap: float = np.inf
    n_events: int = 0
    for_evidence: bool = False
    guards: bool = False

    def __post_init__(self) -> None:
        self.offset, self.offset_error, self.variance = 0.0, 0.0, np.zeros(1)
        self.error: float | None = None
        self.warnings: list[str] = []

    def __call__(self, unit: Array) -> Array:
        return self._capped(self.fast.terms(unit, self.cap < np.inf))

    def vet(self, scouts: Scouts) -> None:
        """A chance to refuse, once the searches have ended and before any sampling."""

    def verify(self, unit: Array, may_refine: bool = True) -> bool:
        """Compare at and beyond these posterior samples. Says whether it has changed, and must be sampled again."""
        within = unit[evenly(len(unit), int(np.clip(2**22 // self.fast.size, 12, 32)))] if unit.size else unit[:1]
        n, points = len(within), np.vstack([within, self._beyond(unit)])
        plain = None
        for reference in self.fast.references(within):
            plain = self._terms(reference, points)
            scatter, constant = _quadrature_errors(plain.quarters[:n])
            if scatter < TOLERANCE / 2 and (constant < TOLERANCE / 2 or not self.for_evidence):
                break
        if plain is None:
            self.variance = self.fast.terms(within, True).variance
            return False
        found: dict[Approximation, Array] = {}

        def excess(rung: Approximation) -> float:
            fast = self._terms(rung, points)
            found[rung] = _gaps(fast.value[:n], plain.value[:n])
            return max(_scatter(found[rung]) / TOLERANCE, self._other_faults(fast, plain, n, _mean(found[rung])))

        before = self.fast
        self.fast, worst = climb(before, before.finer(within) if may_refine else (), excess)
        gaps, self.variance = found[self.fast], plain.variance[:n]
        self.error, self.offset = _scatter(gaps), _mean(gaps)
        self.offset_error = float(np.hypot(self.error / np.sqrt(n), constant))
        self.warnings = _warnings(self.context.name, worst, self.error, scatter, any(plain.faint[:n]))
        return self.fast is not before

    def rescue(self, ndim: int) -> bool:
        """After the fast path found no support: take a finer one, if the reference finds some."""
        unit = np.random.default_rng([self.context.seed, 14]).random((max(min(2**24 // self.fast.size, 256), 16), ndim))
        for reference in self.fast.references(unit := unit if ndim else unit[:1]):
            if (supported := unit[self._terms(reference, unit).value > -np.inf]).size or ndim == 0 and len(supported):
                for rung in self.fast.finer(supported):
                    if self._terms(rung, supported).value.max() > -np.inf:
                        self.fast = rung
                        return True
            break
        return False

    def _terms(self, approximation: Approximation, unit: Array) -> Terms:
        return _shared(self.context, lambda rows: approximation.terms(rows, True), unit)

    def pressure(self, terms: Terms) -> Array:
        """What the cap applies to."""
        return np.fmax(terms.variance, self.cap * terms.starved) if self.guards else terms.variance

    def _capped(self, terms: Terms) -> Array:
        """Beyond the cap the likelihood is as good as zero, but slopes back, which leads the annealing inside."""
        if self.cap == np.inf:
            return terms.value
        with np.errstate(all="ignore"):
            pressure = self.pressure(terms)
            penalty = (1e3 + 10 * self.n_events) * (1 + np.log(pressure / self.cap))
            return np.where(pressure > self.cap, terms.value - penalty, terms.value)

    def _beyond(self, unit: Array) -> Array:
        """Points a little outside the posterior, among those where the likelihood falls furthest."""
        if unit.size == 0:
            return unit[:0]
        z = ndtri(unit[evenly(len(unit), 64)])
        centre = np.median(z, axis=0)
        outside = to_unit(centre + _STRETCH * (z - centre))
        lowest = np.argsort(self.context.in_parallel(partial(Verified.__call__, self), outside), kind="stable")[
            : len(z) // 3
        ]
        return outside[lowest[evenly(len(lowest), _BEYOND)]]

    def _other_faults(self, fast: Terms, plain: Terms, n: int, offset: float) -> float:
        """A false wall, or a wrong variance, at any point that is likely enough to matter. Over its tolerance."""
        lowest = np.min(plain.value[:n], initial=np.inf, where=plain.value[:n] > -np.inf)
        matters = plain.value > lowest - 2
        with np.errstate(invalid="ignore"):
            walled = (matters & (plain.variance <= self.cap) & ~(plain.value - offset - fast.value < 2)).any()
        if walled:
            return np.inf
        scale = self.cap if self.cap < np.inf else 3 * np.median(np.nan_to_num(plain.variance[:n])) + 0.1
        ours, theirs = (np.fmin(terms.variance[matters], 1.2 * scale) for terms in (fast, plain))
        return float(np.abs(ours - theirs).max(initial=0) / (0.05 * scale))


def verified_yield(context: Context, fast: OfEvents, unit: Array, n_events: int) -> tuple[OfEvents, list[str]]:
    """(what gives the detections per unit rate to a tenth of the rate's own error at these points, warnings)."""
    few, tolerance = unit[evenly(len(unit), 6 if unit.size else 1)], float(np.clip(0.1 / np.sqrt(n_events), 2e-4, 0.01))
    plain = None
    for reference in fast.references(few):
        plain = _shared(context, reference.log_yield, few)
        if (own := float(np.sqrt(np.mean(plain.quarters**2) / 3))) < tolerance / 2:
            break
    if plain is None:
        return fast, []

    def excess(rung: OfEvents) -> float:
        return float(np.sqrt(np.mean(_gaps(rung.log_yield(few).value, plain.value) ** 2)) / tolerance)

    fast, worst = climb(fast, fast.finer(few), excess)
    error = min(max(worst * tolerance, own), 10.0)
    return fast, [
        f"The rate of {context.name} is uncertain by a further {np.expm1(error):.1%} or so, since the finest "
        f"quadrature does not resolve the model. {_REMEDY}"
    ] * (error > 3 * tolerance)


_REMEDY = (
    "Keep the priors of widths away from zero, narrow the bounds, put a wide range on a log scale, or change "
    "coordinates so that narrow features lie along an axis. "
    "A fit keeps a p_det function only at fixed points, so give the catalogue in its place."
)


def _warnings(model: str, worst: float, error: float, quadrature: float, faint: bool) -> list[str]:
    how = f"ln L is off by {max(error, quadrature):.2g} between posterior samples"
    if max(error, quadrature) <= TOLERANCE:
        how = "the likelihood or its variance is wrong at the edge of the posterior"
    found = {
        f"The result is not verified. Even the finest affordable tables and quadrature do not resolve {model}: "
        f"{how}. Raise grid, or use fewer samples, which allows the plain path. {_REMEDY}": not worst <= 1.5
        or quadrature > 1.5 * TOLERANCE,
        f"The result is not verified. At some event the density of {model} is about to round to zero, which may wall "
        "off the true posterior. Look for an outlier, and give the model a tail; with a cdf, give sf too.": faint,
    }
    return [text for text, applies in found.items() if applies]


def _shared(context: Context, function: Callable[[Array], Terms], unit: Array) -> Terms:
    """The first row goes alone, so that whatever is laid out on first use is laid out once."""
    parts = [function(unit[:1]), *context.in_batches(function, unit[1:])]
    return Terms.joined(parts)


def _gaps(fast: Array, plain: Array) -> Array:
    """The reference less the fast value. Where both are zero, they agree."""
    with np.errstate(invalid="ignore"):
        gaps = (plain - fast)[~(np.isneginf(fast) & np.isneginf(plain))]
    return np.clip(np.nan_to_num(gaps, nan=np.inf), -1e100, 1e100) if gaps.size else np.zeros(1)


def _mean(gaps: Array) -> float:
    """Exactly what ln Z lacks, given enough posterior samples."""
    return float(log_sum(gaps) - np.log(gaps.size))


def _scatter(gaps: Array) -> float:
    """For small errors, their standard deviation. It stays small if a rare sample lies just beyond a cut-off."""
    if gaps.max() >= 1e100 or gaps.max() <= -1e100:
        return 1e3
    spread = np.sqrt(np.pi / 2) * np.abs(np.expm1(gaps - _mean(gaps))).mean()
    return float(spread if spread < 0.5 else max(spread, min(np.median(np.abs(gaps - np.median(gaps))), 1e3)))


def _quadrature_errors(quarters: Array) -> tuple[float, float]:
    """(between samples, common to all), from (samples, quarters)."""
    constant = quarters.mean(axis=0)
    return float(np.sqrt(np.mean((quarters - constant) ** 2) / 3)), float(np.sqrt(np.mean(constant**2) / 3))
