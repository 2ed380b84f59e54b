"""Distances and volumes in flat ΛCDM, interpolated from astropy's."""

from functools import cache
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from flexbin.core.lazy import require
from flexbin.core.validation import Array

MAX_REDSHIFT = 100.0


class Cosmology:
    """Distances are in Mpc. Valid up to MAX_REDSHIFT."""

    def __init__(self, name: str, model: Any) -> None:
        self.name = name
        log_scale = np.linspace(0, np.log1p(MAX_REDSHIFT), 1024)
        z = np.expm1(log_scale)
        comoving = model.comoving_distance(z).to_value("Mpc")
        self._comoving = CubicSpline(z, comoving)
        self._slope = CubicSpline(z, model.hubble_distance.to_value("Mpc") * model.inv_efunc(z))
        self._redshift = CubicSpline((1 + z) * comoving, z, extrapolate=False)

    def distance(self, z: Array) -> Array:
        """The luminosity distance d_L."""
        return (1 + z) * self._comoving(z)

    def redshift(self, distance: Array) -> Array:
        """The inverse of `distance`; NaN beyond MAX_REDSHIFT."""
        return self._redshift(distance)

    def distance_slope(self, z: Array) -> Array:
        """dd_L/dz."""
        return self._comoving(z) + (1 + z) * self._slope(z)

    def volume_slope(self, z: Array) -> Array:
        """dV_c/dz over the whole sky, in Gpc³."""
        return 4e-9 * np.pi * self._comoving(z) ** 2 * self._slope(z)


@cache
def flat(hubble: float, matter: float) -> Cosmology:
    model = require("astropy.cosmology", "releases").FlatLambdaCDM(H0=hubble, Om0=matter)
    return Cosmology(f"flat ΛCDM, H0 = {hubble:g}, Ωm = {matter:g}", model)


def standard() -> Cosmology:
    """Planck15_LAL, which the released injections use. It is not astropy's Planck15."""
    return flat(67.9, 0.3065)


@cache
def named(name: str) -> Cosmology | None:
    if name.lower() == "planck15_lal":
        return standard()
    astropy = require("astropy.cosmology", "releases")
    return Cosmology(name, getattr(astropy, name)) if name in astropy.realizations.available else None
