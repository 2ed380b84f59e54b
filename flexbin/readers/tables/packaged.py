"""Excel, FITS and Parquet tables, read by pandas and astropy."""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from flexbin.core.lazy import require
from flexbin.errors import FlexbinError
from flexbin.readers.tables.memory import from_object
from flexbin.readers.tables.table import Table, fold, tidy_label
from flexbin.readers.tables.text import read_lines


def read_excel(path: Path, sheet: str | None, engine: str) -> Table:
    """A sheet is laid out as freely as text, with titles and totals, so it is read under the same rules."""
    require(engine, "excel")
    with _reading(path, "an Excel spreadsheet"), open(path, "rb") as stream:
        sheets = pd.read_excel(stream, sheet_name=None, header=None, dtype=object, na_filter=False, engine=engine)
    filled = {name: [name] for name, cells in sheets.items() if not cells.empty}
    name = _chosen(path, sheet, filled)
    cells = sheets[name].map(_cell)
    cells = cells.loc[:, (cells != "").any()]
    text = io.StringIO(cells.to_csv(sep="\t", header=False, index=False, lineterminator="\n"))
    lines = ("\n" if line == '""\n' else line for line in text)  # how pandas writes an empty row of one column
    return read_lines(lines, f"{path}:{name}", "\t", None)


def read_fits(path: Path, extension: str | None) -> Table:
    fits, tables = require("astropy.io.fits", "fits"), require("astropy.table", "fits")
    with _reading(path, "a FITS file"), fits.open(path, memmap=False) as file:
        found = {
            str(index): [str(index), unit.name]
            for index, unit in enumerate(file)
            if isinstance(unit, fits.BinTableHDU | fits.TableHDU)
        }
        index = _chosen(path, extension, found)
        table = tables.Table.read(file[int(index)], format="fits", unit_parse_strict="silent")
        return from_object(table, f"{path}:{index}")


def read_parquet(path: Path) -> Table:
    require("pyarrow", "parquet")
    with _reading(path, "a Parquet file"), open(path, "rb") as stream:
        return from_object(pd.read_parquet(stream, engine="pyarrow"), str(path))


def _cell(value: object) -> str:
    # pandas gives NaN for an error such as #DIV/0!, which must count as a missing value, not as an empty row.
    return "#N/A" if pd.isna(value) else tidy_label(str(value))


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
