"""Excel, FITS and Parquet tables, read by pandas and astropy."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from flexbin.core.labelled import fold
from flexbin.core.lazy import require
from flexbin.errors import FlexbinError
from flexbin.readers.tables.astropy_header import declared_units
from flexbin.readers.tables.fits_columns import fits_table
from flexbin.readers.tables.memory import from_object
from flexbin.readers.tables.sheet import SheetTable
from flexbin.readers.tables.table import Table


def read_excel(path: Path, sheet: str | None, engine: str, decimal: str | None) -> Table:
    require(engine, "excel")
    with _reading(path, "an Excel spreadsheet"), open(path, "rb") as stream:
        sheets = pd.read_excel(stream, sheet_name=None, header=None, dtype=object, na_filter=False, engine=engine)
    name = _chosen(path, sheet, {name: [name] for name, cells in sheets.items() if not cells.empty})
    return SheetTable(f"{path}:{name}", sheets[name], decimal)


def read_fits(path: Path, extension: str | None) -> Table:
    fits = require("astropy.io.fits", "fits")
    with _reading(path, "a FITS file"), fits.open(path, memmap=False) as file:
        found = {
            str(index): [str(index), unit.name]
            for index, unit in enumerate(file)
            if isinstance(unit, fits.BinTableHDU | fits.TableHDU)
        }
        index = _chosen(path, extension, found)
        return fits_table(file[int(index)], f"{path}:{index}")


def read_parquet(path: Path) -> Table:
    require("pyarrow", "parquet")
    parquet = require("pyarrow.parquet", "parquet")
    with _reading(path, "a Parquet file"), open(path, "rb") as stream:
        stored = parquet.read_table(stream)
        table = from_object(stored.to_pandas(integer_object_nulls=True), str(path))
        table.declare({field.name: (field.metadata or {}).get(b"unit") for field in stored.schema})
        table.declare(declared_units((stored.schema.metadata or {}).get(b"table_meta_yaml", b"").decode()))
        return table


def _chosen(path: Path, wanted: str | None, tables: Mapping[str, list[str]]) -> str:
    """The key of the table that goes by the name `wanted`, or of the only one."""
    if not tables:
        raise FlexbinError(f"{path} holds no table, or is truncated or damaged. Check the name, or copy it again.")
    matches = [key for key, names in tables.items() if wanted is None or fold(wanted) in map(fold, names)]
    if len(matches) == 1:
        return matches[0]
    problem = "holds several tables" if matches else f"has no table {wanted!r}"
    raise FlexbinError(
        f"{path} {problem}. Choose one by adding it to the name, as in {path}:{next(iter(tables))}, from: "
        + ", ".join(" or ".join(repr(name) for name in names if name) for names in tables.values())
        + "."
    )


@contextmanager
def _reading(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except (FlexbinError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        raise FlexbinError(
            f"{path} is truncated, damaged or not {kind} ({error}). Copy it again, or save the table as CSV."
        ) from error
