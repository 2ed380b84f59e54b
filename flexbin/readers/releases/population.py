"""The population assumed for the parameters that the histogram does not model.

Mergers per year of observing are R · p(m1) · p(q | m1) · (1 + z)^kappa · (dV_c/dz) / (1 + z).
The histogram replaces the factors of its parameters, and `AssumedPopulation.factor` is what remains.
"""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from functools import cache, cached_property
from numbers import Real
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp, ndtr, roots_legendre

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.grid.cosmology import MAX_REDSHIFT, Cosmology
from flexbin.readers.releases.binaries import Binaries

_PAIRING = ("m_min", "delta_m", "beta")
_PRIMARY = ("alpha", "m_max", "peak_fraction", "peak_mean", "peak_width")
_LIMITS = {
    "m_min": (0.01, 1e4),
    "delta_m": (0, 1e4),
    "beta": (-20, 20),
    "alpha": (-20, 20),
    "m_max": (0.01, 1e4),
    "peak_fraction": (0, 1),
    "peak_mean": (0.01, 1e4),
    "peak_width": (0.001, 1e4),
    "kappa": (-20, 20),
    "z_max": (0.001, MAX_REDSHIFT),
}
# Nearer than this fraction to the end of its range, a normalisation is too steep to tabulate.
_EDGE = 1e-6
_legendre = cache(roots_legendre)


@dataclass(frozen=True)
class AssumedPopulation:
    """Power law + peak in m1, a power law in q, both tapered above m_min, and a power law in 1 + z."""

    m_min: float = 5.08
    delta_m: float = 4.83
    beta: float = 1.1
    alpha: float = 3.4
    m_max: float = 87.0
    peak_fraction: float = 0.04
    peak_mean: float = 34.0
    peak_width: float = 3.6
    kappa: float = 2.9
    z_max: float = 1.9

    @classmethod
    def beside(cls, kept: tuple[str, ...], changes: Mapping[str, Any] | None) -> "AssumedPopulation":
        """For a histogram in the parameters `kept`."""
        if changes is not None and not isinstance(changes, Mapping):
            raise FlexbinError(f"population must be a mapping such as {{'kappa': 3}}, not {changes!r}.")
        known = _settings(kept)
        for name, value in (changes or {}).items():
            if name not in known:
                raise FlexbinError(
                    f"The population assumed for a histogram in {', '.join(kept)} has no setting {name!r}. "
                    + (f"Choose from: {', '.join(known)}." if known else "Nothing is assumed: leave it out.")
                )
            low, high = _LIMITS[name]
            if not isinstance(value, Real) or not low <= float(value) <= high:
                raise FlexbinError(f"The population's {name} must be from {low:g} to {high:g}, not {value!r}.")
        self = cls(**{name: float(value) for name, value in (changes or {}).items()})
        if "m_max" in known:
            if self.m_max <= self.m_min + self.delta_m:
                raise FlexbinError("The population's m_max must be above m_min + delta_m.")
            if self.peak_fraction and not self.m_min <= self.peak_mean <= self.m_max:
                raise FlexbinError(
                    "The population's peak_mean must lie between m_min and m_max. For no peak, set peak_fraction to 0."
                )
            if self.peak_fraction and self.peak_width < 0.01 * self.peak_mean:
                raise FlexbinError("The population's peak_width must be at least a hundredth of peak_mean.")
        return self

    def settings(self, kept: tuple[str, ...]) -> dict[str, float]:
        return {name: value for name, value in asdict(self).items() if name in _settings(kept)}

    def support(self, kept: tuple[str, ...]) -> str:
        known = _settings(kept)
        masses = f"both masses above m_min = {self.m_min:g}" + f" and below m_max = {self.m_max:g}" * ("m_max" in known)
        parts = {"m_min": masses, "z_max": f"redshift below z_max = {self.z_max:g}"}
        return ", ".join(text for name, text in parts.items() if name in known)

    def factor(self, kept: tuple[str, ...], binaries: Binaries, cosmology: Cosmology, *, volume: bool) -> Array:
        """The density of the masses that are not `kept` given those that are, times the part in redshift.

        The masses' part is normalised at every value of the others, so that the histogram is the marginal
        rate. Where redshift is kept, its part is 1, or with `volume` the volume in Gpc³ over 1 + z.
        """
        m1, q, z = binaries.mass_1_source, binaries.mass_ratio, binaries.redshift
        known = _settings(kept)
        inside = np.ones(m1.size, dtype=bool)
        for name, within in {"m_min": m1 * q > self.m_min, "m_max": m1 <= self.m_max, "z_max": z <= self.z_max}.items():
            inside &= within | (name not in known)
        factor = np.zeros(m1.size)
        if not inside.any():
            return factor
        m1, q, z = m1[inside], q[inside], z[inside]
        log_masses = self._log_pairing(m1, q) if "m_min" in known else np.zeros(m1.size)
        if "m_max" in known:
            log_masses += self._log_primary(m1)
            log_masses -= self._log_ratio_marginal(q) if "mass_ratio" in kept else self._log_total
        factor[inside] = np.exp(log_masses)
        if "redshift" not in kept:
            factor[inside] *= cosmology.volume_factor(z) * (1 + z) ** self.kappa
        elif volume:
            factor[inside] *= cosmology.volume_factor(z)
        return factor

    def _log_taper(self, mass: Array) -> Array:
        if self.delta_m == 0:
            return np.zeros(mass.shape)
        x = np.clip((mass - self.m_min) / self.delta_m, 1e-12, 1 - 1e-12)
        return -np.logaddexp(0, 1 / x - 1 / (1 - x))

    def _log_secondary(self, m2: Array) -> Array:
        return self.beta * np.log(m2) + self._log_taper(m2)

    def _log_pairing(self, m1: Array, q: Array) -> Array:
        """ln p(q | m1)."""
        return self._log_secondary(q * m1) + np.log(m1) - self._log_pairing_norm(m1)

    def _log_primary(self, m1: Array) -> Array:
        """ln p(m1) + `_log_total`. The two parts are each normalised, mixed, and then tapered."""
        span, power = np.log(self.m_max / self.m_min), 1 - self.alpha
        area = self.m_min * (np.expm1(power * span) / power if power else span)
        density = (1 - self.peak_fraction) * (m1 / self.m_min) ** -self.alpha / area
        if self.peak_fraction:
            low, high = ndtr((np.array([self.m_min, self.m_max]) - self.peak_mean) / self.peak_width)
            peak = np.exp(-0.5 * ((m1 - self.peak_mean) / self.peak_width) ** 2)
            density += self.peak_fraction * peak / (np.sqrt(2 * np.pi) * self.peak_width * (high - low))
        return np.log(np.maximum(density, 1e-300)) + self._log_taper(m1)

    @cached_property
    def _log_total(self) -> Array:
        return _log_integral(self._log_primary, self.m_min, self.m_max, nodes=1024)

    @cached_property
    def _log_pairing_norm(self) -> Callable[[Array], Array]:
        def exact(m1: Array) -> Array:
            corner = np.minimum(m1, self.m_min + self.delta_m)
            tapered = _log_integral(self._log_secondary, self.m_min, corner, nodes=256)
            return np.logaddexp(tapered, _log_integral(self._log_secondary, corner, m1, nodes=64))

        return _tabulated(exact, self.m_min, _EDGE * self.m_min, 1e6)

    @cached_property
    def _log_ratio_marginal(self) -> Callable[[Array], Array]:
        def exact(q: Array) -> Array:
            def joint(m1: Array) -> Array:
                return self._log_primary(m1) + self._log_pairing(m1, q[:, None])

            return _log_integral(joint, self.m_min / q, self.m_max, nodes=1024)

        lowest = self.m_min / self.m_max
        # p(q) is steep at both ends, so each half has a table that crowds towards its own end.
        half = (1 - lowest) / 2
        lower = _tabulated(exact, lowest, _EDGE * lowest, half)
        upper = _tabulated(lambda minus_q: exact(-minus_q), -1, _EDGE, half)
        return lambda q: np.where(q < lowest + half, lower(q), upper(-q))


def _settings(kept: tuple[str, ...]) -> tuple[str, ...]:
    """Those that bear on a histogram in these parameters."""
    masses = (*_PAIRING, *_PRIMARY) if "mass_1_source" not in kept else () if "mass_ratio" in kept else _PAIRING
    return (*masses, *(("kappa", "z_max") if "redshift" not in kept else ("z_max",) if len(kept) == 1 else ()))


def _log_integral(log_f: Callable[[Array], Array], low: Any, high: Any, *, nodes: int) -> Array:
    """ln ∫ f by Gauss-Legendre in ln m, for each pair of limits."""
    t, weights = _legendre(nodes)
    start, half = np.log(low)[..., None], np.log(high / low)[..., None] / 2
    log_m = start + half * (t + 1)
    with np.errstate(divide="ignore"):  # an empty range
        return logsumexp(log_f(np.exp(log_m)) + log_m + np.log(weights * half), axis=-1)


def _tabulated(
    exact: Callable[[Array], Array], edge: float, nearest: float, farthest: float
) -> Callable[[Array], Array]:
    """Interpolate a logarithm that diverges at `edge`, halving each step until its middle is right."""
    knots = np.linspace(np.log(nearest), np.log(farthest), 64)
    values = exact(edge + np.exp(knots))
    spline, middles, step = CubicSpline(knots, values), (knots[1:] + knots[:-1]) / 2, knots[1] - knots[0]
    while middles.size and step > 1e-4:
        truth = exact(edge + np.exp(middles))
        missed = middles[np.abs(spline(middles) - truth) > 1e-5 * (1 + np.abs(truth))]
        knots, order = np.unique(np.append(knots, middles), return_index=True)
        values = np.append(values, truth)[order]
        spline, step = CubicSpline(knots, values), step / 2
        middles = np.append(missed - step / 2, missed + step / 2)
    return lambda x: spline(np.log(np.clip(x - edge, nearest, farthest)))
