"""Which injections count as found."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from flexbin.core.validation import Array, positive
from flexbin.errors import FlexbinError

_RATES = ("far", "ifar")


def search_of(column: str) -> str | None:
    """The search whose false-alarm rate a column holds, with the word before or after it. None for other columns."""
    words = column.lower().split("_")
    return "_".join(word for word in words if word not in _RATES) if {*_RATES} & {*words} else None


def rate_columns(columns: Iterable[str]) -> list[str]:
    """A column for each search: its inverse FAR where it has both. Logarithms are no rates."""
    by_search = {
        search: name
        for name in sorted(columns, key=lambda name: (is_inverse(name), name))
        if (search := search_of(name)) is not None and not is_logarithm(name)
    }
    return list(by_search.values())


def is_logarithm(column: str) -> bool:
    return bool({"log", "ln", "log10"} & {*column.lower().split("_")})


def is_inverse(column: str) -> bool:
    return "ifar" in column.lower().split("_")


@dataclass(frozen=True)
class Thresholds:
    """What counts as found. None stands for the default, and a value must find something to apply to."""

    given_far: float | None
    given_snr: float | None

    def __post_init__(self) -> None:
        for name, value in (("far_threshold", self.given_far), ("snr_threshold", self.given_snr)):
            if value is not None:
                positive(name, value)

    @property
    def far(self) -> float:
        return float(self.given_far or 1)

    @property
    def snr(self) -> float:
        return float(self.given_snr or 10)

    def passes(self, name: str, column: Array) -> Array:
        """One search's verdicts, from its FAR or inverse FAR. NaN means that it did not report."""
        if is_inverse(name):
            return column > 1 / self.far
        return (column >= 0) & (column < self.far)

    def record(self, where: str, found: Array, searches: list[str], snr: str | None) -> dict[str, Any]:
        """What was applied, once it is clear that it could be."""
        if self.given_far is not None and not searches:
            raise FlexbinError(f"{where} has no false-alarm rates to apply --far-threshold to. Leave it out.")
        if self.given_snr is not None and snr is None:
            raise FlexbinError(f"{where} has no injections that are selected on SNR. Omit --snr-threshold.")
        if not found.any():
            raise FlexbinError(f"None of the injections in {where} is found. Check the thresholds.")
        return {
            "far_threshold_per_yr": self.far if searches else None,
            "far_columns": searches,
            "snr_threshold": self.snr if snr else None,
            "snr_column": snr,
            "rows": found.size,
            "found": int(found.sum()),
        }
