"""The units in the YAML header that astropy puts in ECSV, FITS, HDF5 and Parquet files."""

import re

_SCALAR = r"""('[^']*'|"[^"]*"|[^,}\n]+)"""
_COLUMN = re.compile(rf"^- \{{?name: {_SCALAR}[,\s]+unit: {_SCALAR}", re.MULTILINE)


def declared_units(header: str) -> dict[str, str]:
    """By column. A pattern does, so that such files can be read without astropy or a YAML parser."""
    return {name.strip("'\""): unit.strip("'\"") for name, unit in _COLUMN.findall(header)}
