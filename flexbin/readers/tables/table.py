"""Named columns of equal length, whatever they were read from."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from flexbin.core.labelled import fold, name_key
from flexbin.core.units import tidy_unit
from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.readers.tables.notation import Notation, decimal_mark, is_number, resembles_number

SAMPLE_ROWS = 400


class Table(ABC):
    """A table whose columns are converted when they are asked for.

    Attributes:
        origin: what messages call the table.
        columns: the columns' names. A column without one is `col1`, `col2` and so on, by position.
        unnamed: the names that were made up in that way.
        units: the unit of each column that declares one.
        warnings: doubts raised while reading.
        no_names: the labels that stand for a missing one.
    """

    no_names: tuple[str, ...] = ("", "NA", "N/A", "#N/A", "<NA>", "nan", "NaN", "null", "NULL", "None", "-", "--")

    def __init__(self, origin: str, names: Sequence[str]) -> None:
        self.origin = origin
        self.columns = tuple(name.strip() or f"col{i}" for i, name in enumerate(names, 1))
        self.unnamed = {made for made, name in zip(self.columns, names, strict=True) if not name.strip()}
        self.units: dict[str, str] = {}
        self.warnings: list[str] = []

    def declare(self, units: Mapping[str, Any]) -> None:
        """Record units that the file keeps apart from its columns."""
        self.units |= {name: text for name, unit in units.items() if name in self.columns and (text := tidy_unit(unit))}

    def find(self, *names: str) -> str | None:
        """The column called by the first of `names` that matches: exactly, or else apart from case and spacing."""
        for name in names:
            matches = [c for c in self.columns if c == name]
            matches = matches or [c for c in self.columns if fold(c) == fold(name)]
            matches = matches or [c for c in self.columns if name_key(c) == name_key(name)]
            if len(matches) > 1:
                raise FlexbinError(
                    f"{self.origin} has {len(matches)} columns called {name!r} ({listing(matches)}). "
                    "Rename all but one."
                )
            if matches:
                return matches[0]
        return None

    def require(self, name: str) -> str:
        """As `find`, but a column that is absent is an error."""
        found = self.find(name)
        if found is None:
            raise FlexbinError(f"{self.origin} has no column {name!r}. Its columns are: {listing(self.columns)}.")
        return found

    def numbers(self, name: str) -> Array:
        """The column as floats, with NaN where a value is missing."""
        name = self.require(name)
        return self._unless_masked(name, self._numbers(self.columns.index(name)), np.nan)

    def labels(self, name: str) -> Array:
        """The column as an object array of str, spelled as written, with '' where a cell is empty."""
        name = self.require(name)
        return self._unless_masked(name, self._labels(self.columns.index(name)), "")

    def could_count(self, name: str) -> bool:
        """Whether the column's first numbers are all whole and not negative, as row numbers are."""
        cells = [*filter(is_number, self._sample(self.columns.index(name)))]
        for cell in cells:
            value = Notation(decimal_mark([cell]) or ".", stated=True).parse(cell)
            if value < 0 or not value.is_integer():
                return False
        return True

    def numeric_columns(self) -> list[str]:
        """The columns that seem meant to hold numbers, even if some cells are spoiled or all are empty."""
        samples = ([cell for cell in self._sample(i) if cell.strip()] for i in range(len(self.columns)))
        return [
            name
            for name, cells in zip(self.columns, samples, strict=True)
            if any(map(resembles_number, cells)) or all(fold(cell) in ("nan", "na") for cell in cells)
        ]

    def place(self, row: int) -> str:
        """Where a row is, for a message."""
        return f"row {row} (counting from 0)"

    def _unless_masked(self, name: str, column: Array, missing: Any) -> Array:
        """astropy saves a masked column as two, x and x.mask."""
        if f"{name}.mask" not in self.columns:
            return column
        return np.where(self._labels(self.columns.index(f"{name}.mask")) == "True", missing, column)

    def _parse(self, cells: Iterable[str], index: int, first_row: int, notation: Notation) -> Array:
        values = []
        for row, cell in enumerate(cells, first_row):
            try:
                values.append(notation.parse(cell))
            except ValueError as error:
                raise FlexbinError(
                    f"{self.origin}, {self.place(row)}: {cell.strip()[:60]!r} in column {self.columns[index]!r} {error}"
                ) from None
        return np.array(values, dtype=float)

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def _numbers(self, index: int) -> Array: ...

    @abstractmethod
    def _labels(self, index: int) -> Array: ...

    @abstractmethod
    def _sample(self, index: int) -> Sequence[str]:
        """A column's first cells, as text."""


def listing(names: Iterable[str], most: int = 60) -> str:
    shown = [repr(name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")
