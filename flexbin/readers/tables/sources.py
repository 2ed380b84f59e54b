"""Choosing the reader for a source, by its type or its first bytes."""

import gzip
import os
import zipfile
import zlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py

from flexbin.errors import FlexbinError
from flexbin.readers.tables.binary import read_hdf5, read_npy
from flexbin.readers.tables.memory import from_object
from flexbin.readers.tables.notation import DECIMAL_OPTION
from flexbin.readers.tables.packaged import read_excel, read_fits, read_parquet
from flexbin.readers.tables.table import Table
from flexbin.readers.tables.text import read_text

_MARKS = {b"\x93NUMPY": "npy", b"\x89HDF": "hdf5", b"\xd0\xcf\x11\xe0": "xls", b"SIMPLE  =": "fits", b"PAR1": "parquet"}
_EXCEL_ENGINES = {"xlsx": "openpyxl", "xls": "xlrd"}
_WITH_PARTS = ("hdf5", "fits", *_EXCEL_ENGINES)


def read_table(
    source: Any, *, encoding: str | None = None, delimiter: str | None = None, decimal: str | None = None
) -> Table:
    """Read a text, .npy, HDF5, Excel, FITS or Parquet file, or wrap a table that is in memory.

    Args:
        source: a path (`file:part` chooses a group, sheet or extension), a pandas or astropy table, an array,
            or a dictionary of arrays.
        encoding, delimiter, decimal: for text files, and `decimal` for spreadsheets; each is detected unless given.
    """
    refuse_text_options([source], encoding=encoding, delimiter=delimiter, decimal=decimal)
    if decimal not in (None, ".", ","):
        raise FlexbinError(f"{DECIMAL_OPTION} must be '.' or ',', not {decimal!r}.")
    if not is_path(source):
        return from_object(source)
    path, inner = locate(source)
    try:
        form = _form(path)
        if form == "hdf5":
            return read_hdf5(path, inner)
        if form in _EXCEL_ENGINES:
            return read_excel(path, inner, _EXCEL_ENGINES[form], decimal)
        if form == "fits":
            return read_fits(path, inner)
        if form == "parquet":
            return read_parquet(path)
        return read_npy(path) if form == "npy" else read_text(path, encoding, delimiter, decimal)
    except OSError as error:
        raise FlexbinError(f"Cannot read {path}: {error.strerror or error}.") from error


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def takes(source: Any, option: str) -> bool:
    """Whether `encoding`, `delimiter` or `decimal` applies to the source."""
    form = _form(locate(source)[0]) if is_path(source) else None
    return form == "text" or (option == "decimal" and form in _EXCEL_ENGINES)


def refuse_text_options(sources: Sequence[Any], **options: str | None) -> None:
    for name, value in options.items():
        if value is not None and not any(takes(source, name) for source in sources):
            raise FlexbinError(f"--{name} ({name}= in Python) is for text files, and none is being read. Leave it out.")


def locate(source: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """The file, and the group, sheet or extension within it if one is given."""
    name = os.path.expanduser(source)
    if os.path.isfile(name):
        return Path(name), None
    if os.path.exists(name):
        raise FlexbinError(f"{name} is a folder, pipe or device. Give the name of a table's file.")
    for colon in (i for i, character in enumerate(name) if character == ":"):
        if os.path.isfile(name[:colon]) and _form(Path(name[:colon])) in _WITH_PARTS:
            return Path(name[:colon]), name[colon + 1 :] or None
    raise FlexbinError(f"There is no file {name}. Check the name.")


def _form(path: Path) -> str:
    try:
        with open(path, "rb") as stream:
            start = stream.read(9)
    except OSError as error:
        raise FlexbinError(f"Cannot read {path}: {error.strerror}.") from error
    if form := next((form for mark, form in _MARKS.items() if start.startswith(mark)), None):
        return form
    with suppress(OSError, EOFError, zipfile.BadZipFile, zlib.error):  # the reader of text names the damage
        if start.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(path) as archive:
                return "xlsx" if "xl/workbook.xml" in archive.namelist() else "text"
        if start.startswith(b"\x1f\x8b"):
            with gzip.open(path) as unpacked:
                return "fits" if _MARKS.get(unpacked.read(9)) == "fits" else "text"
    return "hdf5" if h5py.is_hdf5(path) else "text"
