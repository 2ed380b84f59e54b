"""A FITS table's columns. Nulls are defined on the stored values, which astropy compares only after scaling."""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from flexbin.core.validation import Array
from flexbin.readers.tables.astropy_header import declared_units
from flexbin.readers.tables.memory import ArrayTable
from flexbin.readers.tables.table import Table


def fits_table(extension: Any, origin: str) -> Table:
    header, stored = extension.header, np.asarray(extension.data)
    columns, units = [], {}
    for i, field in enumerate(stored.dtype.names or (), 1):
        name, null = header.get(f"TTYPE{i}", ""), header.get(f"TNULL{i}")
        if header["XTENSION"] == "TABLE":
            scale, zero = header.get(f"TSCAL{i}", 1), header.get(f"TZERO{i}", 0)
            column = _from_ascii(stored[field], header[f"TFORM{i}"].strip().upper(), null, scale, zero)
        else:
            column = _from_binary(stored[field], np.asarray(extension.data.field(i - 1)), null)
        columns.append((name, column))
        units[name] = header.get(f"TUNIT{i}")
    table = ArrayTable(origin, columns)
    table.declare(units)
    table.declare(declared_units("\n".join(header.get("COMMENT", ())).replace("\\\n", "")))
    return table


def _from_binary(stored: Array, values: Array, null: Any) -> Array:
    if stored.dtype.kind == "S":  # a NUL ends a string, whatever follows it
        return np.array([cell.partition(b"\0")[0] for cell in stored.tolist()]) if stored.ndim == 1 else values
    if not isinstance(null, int | float) or stored.shape != values.shape:
        return values
    mask = stored == null
    # Against the standard, astropy writes an unsigned column's null as its value after TZERO.
    if (stored.dtype.kind, values.dtype.kind) == ("i", "u") and null != np.iinfo(stored.dtype).max:
        mask |= values == null
    return np.ma.array(values, mask=mask)


def _from_ascii(stored: Array, form: str, null: Any, scale: float, zero: float) -> Array:
    cells = np.char.strip(stored)
    mask = (cells == b"") | (cells == str("" if null is None else null).strip().encode())
    if form.startswith("A") or not cells.size:
        return np.ma.array(cells, mask=mask)
    texts = np.char.replace(np.char.upper(np.where(mask, b"0", cells).astype(str)), "D", "E")
    with suppress(ValueError, OverflowError):
        values = texts.astype(np.int64 if form.startswith("I") else float)
        if decimals := re.fullmatch(r"[FED]\d+\.(\d+)", form):  # as in Fortran, the point may be implied
            values = np.where(np.char.find(texts, ".") < 0, values / 10.0 ** int(decimals[1]), values)
        return np.ma.array(values if (scale, zero) == (1, 0) else values * float(scale) + zero, mask=mask)
    return np.ma.array(cells, mask=mask)  # the bad cell is reported if the column is used
