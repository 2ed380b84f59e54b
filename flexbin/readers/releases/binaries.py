"""What every reader returns: binaries in the source frame, and the density they were drawn from."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.grid.cosmology import Cosmology, as_cosmology

MASSES_AND_REDSHIFT = ("mass_1_source", "mass_ratio", "redshift")
PARAMETERS = (*MASSES_AND_REDSHIFT, "chi_eff")
RELEASED = as_cosmology()  # in which the releases give redshifts and source-frame masses
WEIGHTS = ("weights", "weight")
LOG_WEIGHTS = ("log_weights", "log_weight", "ln_weights", "ln_weight", "logwt")
_HEAVIEST = 1e12  # solar masses: beyond any black hole, and far below a star's mass in kg
Place = Callable[[int], str]


def _index(row: int) -> str:
    return f"index {row}"


@dataclass(frozen=True, eq=False)
class Binaries:
    """Posterior samples or injections. `prior` is their sampling density in the other fields."""

    mass_1_source: Array
    mass_ratio: Array
    redshift: Array
    prior: Array
    chi_eff: Array | None = None

    def __getitem__(self, rows: Array) -> "Binaries":
        return Binaries(**{name: column[rows] for name, column in vars(self).items() if column is not None})

    def points(self, parameters: tuple[str, ...]) -> Array:
        """Of shape (n,) for one parameter, and (n, d) for several."""
        columns = [getattr(self, name) for name in parameters]
        return columns[0] if len(columns) == 1 else np.column_stack(columns)

    def seen_in(self, cosmology: Cosmology) -> "Binaries":
        """From the releases' cosmology to another, at the same luminosity distances and detector-frame masses."""
        if cosmology == RELEASED:
            return self
        z = cosmology.redshift(RELEASED.distance(self.redshift))
        if np.isnan(z).any():
            raise FlexbinError(f"Some distances are too great for the cosmology {cosmology}. Check its H0.")
        stretch = (1 + z) / (1 + self.redshift)
        jacobian = stretch * cosmology.distance_slope(z) / RELEASED.distance_slope(self.redshift)
        return replace(self, mass_1_source=self.mass_1_source / stretch, redshift=z, prior=self.prior * jacobian)

    def checked(self, where: str, place: Place = _index) -> "Binaries":
        if self.chi_eff is not None:
            require_spins(where, self.chi_eff, place)
        for name in (*MASSES_AND_REDSHIFT, "prior"):
            require_positive(where, name, getattr(self, name), place)
        if self.mass_1_source.max() > _HEAVIEST:
            raise FlexbinError(f"{where} has masses up to {self.mass_1_source.max():.2g}. Give them in solar masses.")
        if (self.mass_ratio > 1).any():
            raise FlexbinError(
                f"{where}: {(self.mass_ratio > 1).sum():,} mass ratios are above 1. "
                "The primary must be the heavier mass, and mass_ratio is m2 / m1."
            )
        return self


@dataclass(frozen=True, eq=False)
class Event:
    """One event's samples, with what was assumed in reading them.

    `weights` are the posterior's own, where its samples do not count equally.
    """

    name: str
    samples: Binaries
    record: dict[str, Any]
    warnings: list[str] = field(default_factory=list)
    weights: Array | None = None


@dataclass(frozen=True, eq=False)
class Campaign:
    """The found injections of a sensitivity study. `runs` is empty where the file does not tell."""

    found: Binaries
    total_generated: float
    years: float
    runs: list[str]
    record: dict[str, Any]
    warnings: list[str] = field(default_factory=list)


def require_spins(where: str, chi_eff: Array, place: Place = _index) -> None:
    if (bad := np.flatnonzero(~(np.abs(chi_eff) <= 1))).size:
        raise FlexbinError(
            f"{where}: chi_eff is missing or beyond ±1 in {bad.size:,} of the rows, first at "
            f"{place(int(bad[0]))} ({chi_eff[bad[0]]:g}). Correct or remove those rows."
        )


def require_positive(where: str, name: str, column: Array, place: Place = _index) -> None:
    if column.ndim != 1 or column.size == 0:
        raise FlexbinError(f"{where} holds no list of values for {name}. Check that the file is complete.")
    bad = np.flatnonzero(~(np.isfinite(column) & (column > 0)))
    if bad.size:
        raise FlexbinError(
            f"{where}: {name} is missing, infinite or not above zero in {bad.size:,} of the rows, first at "
            f"{place(int(bad[0]))} ({column[bad[0]]:g}). Correct or remove those rows."
        )
