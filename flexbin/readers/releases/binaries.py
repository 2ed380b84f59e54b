"""What every reader returns: binaries in the source frame, and the density they were drawn from."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.grid.cosmology import Cosmology, as_cosmology
from flexbin.readers.releases.spins import COMPONENTS, EFFECTIVE

MASSES_AND_REDSHIFT = ("mass_1_source", "mass_ratio", "redshift")
PARAMETERS = (*MASSES_AND_REDSHIFT, *EFFECTIVE, *COMPONENTS)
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
    chi_p: Array | None = None
    a_1: Array | None = None
    a_2: Array | None = None
    cos_tilt_1: Array | None = None
    cos_tilt_2: Array | None = None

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
        for name in (*EFFECTIVE, *COMPONENTS):
            if (column := getattr(self, name)) is not None:
                require_spins(where, column, place, name)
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


def require_spins(where: str, column: Array, place: Place = _index, name: str = "chi_eff") -> None:
    least, limits = (0, "0 to 1") if name in ("chi_p", "a_1", "a_2") else (-1, "±1")
    if (bad := np.flatnonzero(~((least <= column) & (column <= 1)))).size:
        raise FlexbinError(
            f"{where}: {name} is missing or beyond {limits} in {bad.size:,} of the rows, first at "
            f"{place(int(bad[0]))} ({column[bad[0]]:g}). Correct or remove those rows."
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
