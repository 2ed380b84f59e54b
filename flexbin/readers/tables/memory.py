"""Tables that are already arrays: NumPy, pandas, astropy and dictionaries."""

from collections.abc import Iterable, Mapping, Sized
from typing import Any

import numpy as np
import pandas as pd

from flexbin.core.labelled import in_order_of, leading, name_key, tidy_label
from flexbin.core.units import unit_of
from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.readers.tables.notation import Notation
from flexbin.readers.tables.table import SAMPLE_ROWS, Table

CAMPAIGN = ("prior", "total_generated", "analysis_time_yr")
_MAX_UNNAMED_COLUMNS = 10_000


class ArrayTable(Table):
    """Columns given as (name, array) pairs."""

    no_names = tuple(name for name in Table.no_names if name != "NA")  # a name, where nulls have a form of their own

    def __init__(self, origin: str, columns: Iterable[tuple[Any, Any]]) -> None:
        pairs = list(columns)
        if not pairs:
            raise FlexbinError(f"{origin} has no columns. Give a table that holds the values.")
        first = leading(column for _, column in pairs)
        pairs = [(name, in_order_of(first, column, f"{origin}: its columns")) for name, column in pairs]
        super().__init__(origin, ["" if name is None else _text(name) for name, _ in pairs])
        self._arrays: list[np.ma.MaskedArray] = []
        for name, (_, column) in zip(self.columns, pairs, strict=True):
            try:
                array = _masked(column)
            except ValueError:
                array = None
            except TypeError as error:
                raise FlexbinError(
                    f"{origin}: column {name!r} cannot be made an array ({error}). Give it as one, in a single unit."
                ) from None
            if array is None or array.ndim == 0 or (self._arrays and len(array) != len(self)):
                raise FlexbinError(
                    f"{origin}: column {name!r} does not have one value for each row. Give columns of "
                    "equal length, or use Catalogue.from_samples for one array per event."
                )
            self._arrays.append(array)
            if unit := unit_of(column):
                self.units[name] = unit

    def __len__(self) -> int:
        return len(self._arrays[0])

    def _numbers(self, index: int) -> Array:
        array = self._flat(index)
        if array.dtype.kind in "fiu":
            return np.ma.filled(array.astype(float), np.nan)
        if array.dtype.kind in "OSUT":
            return self._parse(_texts(array), index, 0, Notation())
        raise FlexbinError(
            f"{self.origin}: column {self.columns[index]!r} holds values of type {array.dtype}. "
            "Convert them to real numbers first."
        )

    def _labels(self, index: int) -> Array:
        array = self._flat(index)
        data = array.data.astype(array.dtype.newbyteorder("=")) if not array.dtype.isnative else array.data
        codes, distinct = pd.factorize(data.astype(object) if data.dtype.kind in "STV" else data)
        codes[np.ma.getmaskarray(array)] = -1
        return np.array([*map(_text, distinct), ""], dtype=object)[codes]

    def _sample(self, index: int) -> list[str]:
        return _texts(self._arrays[index][:SAMPLE_ROWS].ravel()[:SAMPLE_ROWS])

    def _flat(self, index: int) -> np.ma.MaskedArray:
        array = self._arrays[index]
        if array.size != len(array):
            raise FlexbinError(
                f"{self.origin}: column {self.columns[index]!r} has shape {array.shape}, not one value a "
                "row. Use Catalogue.from_samples for one array per event."
            )
        return array.ravel()


def from_object(source: Any, origin: str = "The table") -> Table:
    if isinstance(source, pd.Series):
        source = source.to_frame("" if source.name is None else source.name)
    if isinstance(source, pd.DataFrame):
        # A named index is a column that was moved there, such as the event's name.
        levels = [name for name in source.index.names if name is not None and name not in source.columns]
        index = [(name, source.index.get_level_values(name)) for name in levels]
        # One without a name, as pandas.concat makes, matters only if it may group the rows.
        outer = source.index.get_level_values(0)
        if outer.name is None and outer.dtype.kind == "O" and not outer.is_unique and any(map(str, source.columns)):
            index.insert(0, ("", outer))
        return ArrayTable(origin, [*index, *source.items()])
    if hasattr(source, "colnames"):
        return ArrayTable(origin, ((name, source[name]) for name in source.colnames))
    if isinstance(source, Mapping):
        return ArrayTable(origin, source.items())
    if isinstance(source, np.ndarray):
        return _from_array(source, origin)
    if isinstance(source, list | tuple):
        return ArrayTable(origin, [("", source)])
    raise FlexbinError(
        f"Cannot read a table from a {type(source).__name__}. Give a file's name, a pandas or astropy "
        "table, an array, or a dictionary of arrays."
    )


def with_totals_repeated(columns: Mapping[str, Any]) -> dict[str, Any]:
    """An injection campaign's totals may be given once, alone or in an array, and not for every row."""
    once = {name: column for name, column in columns.items() if name_key(name) in CAMPAIGN and np.size(column) == 1}
    others = [column for name, column in columns.items() if name not in once]
    rows = max(
        (len(column) for column in others if isinstance(column, Sized) and getattr(column, "ndim", 1) > 0), default=1
    )
    return {**columns, **{name: np.asanyarray(total).reshape(1).repeat(rows) for name, total in once.items()}}


def _from_array(array: Array, origin: str) -> Table:
    if array.dtype.names:
        return ArrayTable(origin, ((name, np.atleast_1d(array[name])) for name in array.dtype.names))
    if array.ndim == 1:
        return ArrayTable(origin, [(getattr(array, "name", None), array)])
    if array.ndim == 2 and array.shape[1] <= _MAX_UNNAMED_COLUMNS:
        return ArrayTable(origin, (("", column) for column in array.T))
    raise FlexbinError(
        f"{origin} has shape {array.shape}. A table has one row per value: transpose or flatten it, or use "
        "Catalogue.from_samples for one array per event."
    )


def _masked(column: Any) -> np.ma.MaskedArray:
    if isinstance(column, pd.Series | pd.Index):
        mask = np.asarray(column.isna())
        if isinstance(column.dtype, pd.StringDtype):  # a string for each row would take several times the table's room
            codes, distinct = pd.factorize(column)
            return np.ma.array(np.array([*distinct, None], dtype=object)[codes], mask=mask)
        # Beside a null, pandas would make floats of integers, and long identifiers would merge.
        exact = mask.any() and column.dtype.kind in "iuO"
        return np.ma.array((column.astype(object) if exact else column).to_numpy(), mask=mask)
    if isinstance(column, list | tuple) and any(isinstance(cell, int) and abs(cell) > 2**53 for cell in column):
        column = np.array(column, dtype=object)
    # astropy's masked quantities are not NumPy masked arrays, but both have a `mask`.
    return np.ma.array(np.asarray(getattr(column, "unmasked", column)), mask=getattr(column, "mask", False))


def _texts(array: np.ma.MaskedArray) -> list[str]:
    return [_text(cell) for cell in array.tolist()]


def _text(cell: Any) -> str:
    if cell is None:
        return ""
    return tidy_label(cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else str(cell))
