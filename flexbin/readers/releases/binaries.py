"""What every reader returns: binaries in the source frame, and the density they were drawn from."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError

PARAMETERS = ("mass_1_source", "mass_ratio", "redshift")
WEIGHTS = ("weights", "weight")
LOG_WEIGHTS = ("log_weights", "log_weight", "ln_weights", "ln_weight", "logwt")
Place = Callable[[int], str]


def _index(row: int) -> str:
    return f"index {row}"


@dataclass(frozen=True, eq=False)
class Binaries:
    """Posterior samples or injections. `prior` is their sampling density in the other three."""

    mass_1_source: Array
    mass_ratio: Array
    redshift: Array
    prior: Array

    def __getitem__(self, rows: Array) -> "Binaries":
        return Binaries(*(column[rows] for column in vars(self).values()))

    def checked(self, where: str, place: Place = _index) -> "Binaries":
        for name, column in vars(self).items():
            require_positive(where, name, column, place)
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
    doubts: list[str] = field(default_factory=list)
    weights: Array | None = None


@dataclass(frozen=True, eq=False)
class Campaign:
    """The found injections of a sensitivity study. `runs` is empty where the file does not tell."""

    found: Binaries
    total_generated: float
    years: float
    runs: list[str]
    record: dict[str, Any]
    doubts: list[str] = field(default_factory=list)


def require_positive(where: str, name: str, column: Array, place: Place = _index) -> None:
    if column.ndim != 1 or column.size == 0:
        raise FlexbinError(f"{where} holds no list of values for {name}. Check that the file is complete.")
    bad = np.flatnonzero(~(np.isfinite(column) & (column > 0)))
    if bad.size:
        raise FlexbinError(
            f"{where}: {name} is missing, infinite or not above zero in {bad.size:,} of the rows, first at "
            f"{place(int(bad[0]))} ({column[bad[0]]:g}). Correct or remove those rows."
        )
