"""Distances and volumes in an expanding universe."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from numbers import Real
from typing import Any

import numpy as np

from flexbin.core.labelled import labels_of
from flexbin.core.lazy import require
from flexbin.core.validation import Array
from flexbin.errors import FlexbinError

MAX_REDSHIFT = 100.0
_LIGHT = 299_792.458  # km/s
_NODES = 65  # at which a general expansion history is kept
_PAIR = re.compile(r"(?:flat ΛCDM, )?(?:H0 *= *)?([-+.\de]+) *, *(?:(?:Ωm|Om0) *= *)?([-+.\de]+)")


@dataclass(frozen=True)
class Cosmology:
    """Flat ΛCDM without radiation, or any other expansion history. Distances are in Mpc, up to MAX_REDSHIFT.

    Attributes:
        hubble, matter, curvature: H0 in km/s/Mpc, Ωm and Ωk.
        expansion: ln H/H0, evenly spaced in ln(1 + z) up to MAX_REDSHIFT; None for flat ΛCDM.
        label: what a cosmology with its own `expansion` is called.
    """

    hubble: float = 67.9
    matter: float = 0.3065
    curvature: float = 0.0
    expansion: tuple[float, ...] | None = None
    label: str = ""

    def __post_init__(self) -> None:
        # An H0 near 0.7 is the dimensionless h, and would scale every rate by a million.
        if not (10 <= self.hubble <= 500 and 0 <= self.matter <= 1):
            raise FlexbinError(
                f"A cosmology needs H0 from 10 to 500 km/s/Mpc and Ωm from 0 to 1, in that order, not "
                f"({self.hubble:g}, {self.matter:g})."
            )

    @property
    def name(self) -> str:
        return self.label or f"flat ΛCDM, H0 = {self.hubble:.15g}, Ωm = {self.matter:.15g}"

    def __str__(self) -> str:
        return self.name

    def describe(self) -> str | dict[str, Any]:
        """JSON-ready data from which `as_cosmology` rebuilds it without astropy: for flat ΛCDM, its name."""
        if self.expansion is None:
            return f"Planck15_LAL ({self.name})" if self == Cosmology() else self.name
        numbers = {"H0": self.hubble, "Om0": self.matter, "Ok0": self.curvature}
        return {"name": self.label, **numbers, "ln_expansion": list(self.expansion)}

    def distance(self, z: Array) -> Array:
        """The luminosity distance d_L."""
        return (1 + z) * self._transverse(z)

    def redshift(self, distance: Array) -> Array:
        """The inverse of `distance`; NaN beyond MAX_REDSHIFT."""
        return self._inverse(distance)

    def distance_slope(self, z: Array) -> Array:
        """dd_L/dz."""
        across = self._transverse(z)
        bending = np.sqrt(1 + self.curvature * (across * self.hubble / _LIGHT) ** 2)
        return across + (1 + z) * bending * self._radial_slope(z)

    def volume_slope(self, z: Array) -> Array:
        """dV_c/dz over the whole sky, in Gpc³."""
        return 4e-9 * np.pi * self._transverse(z) ** 2 * self._radial_slope(z)

    def volume_factor(self, z: Any) -> Array:
        """dV_c/dz / (1 + z), in Gpc³: from a rate per volume and source time to one per redshift and our time."""
        z = np.asarray(z, dtype=float)
        return self.volume_slope(z) / (1 + z)

    def _radial_slope(self, z: Array) -> Array:
        """c / H(z)."""
        if self.expansion is None:
            return _LIGHT / self.hubble / np.sqrt(self.matter * (1 + z) ** 3 + 1 - self.matter)
        return _LIGHT / self.hubble * np.exp(-self._ln_expansion(np.log1p(z)))

    def _transverse(self, z: Array) -> Array:
        radial = self._radial(np.log1p(z))
        if self.curvature == 0:
            return radial
        radius = _LIGHT / self.hubble / np.sqrt(abs(self.curvature))
        return radius * (np.sinh if self.curvature > 0 else np.sin)(radial / radius)

    @cached_property
    def _ln_expansion(self) -> Any:
        return _spline(np.log1p(_redshifts(len(self.expansion or ()))), self.expansion)

    @cached_property
    def _radial(self) -> Any:
        z = _redshifts(1024)
        return _spline(np.log1p(z), (1 + z) * self._radial_slope(z)).antiderivative()

    @cached_property
    def _inverse(self) -> Any:
        z = _redshifts(1024)
        return _spline(self.distance(z), z, extrapolate=False)


def as_cosmology(given: Any = None) -> Cosmology:
    """From None (Planck15_LAL), a name, (H0, Om0), "H0,Om0", an astropy or wcosmo cosmology, or a `describe()`."""
    if isinstance(given, Cosmology):
        return given
    if given is None:
        return flat(Cosmology.hubble, Cosmology.matter)
    try:
        if hasattr(given, "efunc"):
            return _from_astropy(given)
        if hasattr(given, "_asdict") or ((labels := labels_of(given)) is not None and labels.dtype.kind not in "iu"):
            given = given._asdict() if hasattr(given, "_asdict") else dict(given.items())  # by name, not by position
        if isinstance(given, str):
            if pair := _PAIR.fullmatch(given.strip().removeprefix("Planck15_LAL").strip(" ()")):
                return flat(float(pair[1]), float(pair[2]))
            if found := named(given):
                return found
        elif isinstance(given, Mapping):
            if given.keys() == {"H0", "Om0"}:
                return flat(_hubble(given["H0"]), float(given["Om0"]))
            return Cosmology(given["H0"], given["Om0"], given["Ok0"], tuple(given["ln_expansion"]), given["name"])
        elif len(given) == 2 and all(isinstance(number, Real) or hasattr(number, "unit") for number in given):
            hubble, matter = given
            return flat(_hubble(hubble), float(matter))
    except FlexbinError:
        raise
    except (TypeError, ValueError, KeyError, AttributeError):
        pass
    raise FlexbinError(
        f"Unknown cosmology {given!r}. Give Planck15_LAL, one of astropy's names such as Planck18, H0 and Ωm "
        "for flat ΛCDM as in 67.9,0.3065, or in Python an astropy cosmology."
    )


@cache
def flat(hubble: float, matter: float) -> Cosmology:
    return Cosmology(hubble, matter)


@cache
def named(name: str) -> Cosmology | None:
    """Planck15_LAL, which the released injections use and is not astropy's Planck15, or one of astropy's."""
    if name.lower() == "planck15_lal":
        return as_cosmology()
    astropy = require("astropy.cosmology", "releases")
    known = {other.lower(): other for other in astropy.realizations.available}
    return _from_astropy(getattr(astropy, known[name.lower()])) if name.lower() in known else None


def _hubble(value: Any) -> float:
    """In km/s/Mpc, as is one without a unit."""
    return float(value.to_value("km / (s Mpc)") if hasattr(value, "to_value") else value)


def _from_astropy(model: Any) -> Cosmology:
    """Or from anything with its interface, such as wcosmo's, which may have no units and work in single precision."""
    z = _redshifts(_NODES)
    plain = flat(_hubble(model.H0), float(model.Om0))
    ratios = np.asarray(model.efunc(z))
    expansion, noise = np.log(ratios.astype(float)), max(1e-12, 16 * np.finfo(ratios.dtype).eps)
    if np.allclose(expansion, np.log(_LIGHT / plain.hubble / plain._radial_slope(z)), rtol=0, atol=noise):
        return plain
    label = model.name or f"{type(model).__name__}, H0 = {plain.hubble:g}, Ωm = {plain.matter:g}"
    return Cosmology(plain.hubble, plain.matter, float(getattr(model, "Ok0", 0)), tuple(expansion.tolist()), label)


def _redshifts(count: int) -> Array:
    return np.expm1(np.linspace(0, np.log1p(MAX_REDSHIFT), count))


def _spline(x: Array, y: Any, *, extrapolate: bool = True) -> Any:
    from scipy.interpolate import CubicSpline  # slow to import, and most fits need no cosmology

    return CubicSpline(x, y, extrapolate=extrapolate)
