"""Units that data declare. They are compared, and never converted."""

import re
import warnings
from typing import Any

import numpy as np

from flexbin.errors import FlexbinError

_SOLAR_MASS = re.compile(r"(?<![a-z])(m[ _]?(sun|sol|solar|\\?odot|[☉⊙])|sol(ar)?[ _]?mass(es)?)(?![a-z])", re.I)
_NONE = ("", "-", "--", "---", "none", "dimensionless")


def unit_of(data: Any) -> str:
    """The unit of an astropy, pint, xarray or HDF5 array, or of a table's only column; '' if it declares none."""
    if len(getattr(data, "colnames", ())) == 1:
        data = data.columns[0]
    if hasattr(data, "iloc"):  # pandas has no units, and its attributes may be rows or columns
        return ""
    if hasattr(data, "attrs"):
        unit = np.ravel(data.attrs.get("units", data.attrs.get("unit", "")))
        return tidy_unit(unit[0]) if unit.size == 1 and isinstance(unit[0], str | bytes) else ""
    return "" if isinstance(data, np.recarray) else tidy_unit(getattr(data, "unit", getattr(data, "units", None)))


def tidy_unit(unit: Any) -> str:
    text = (unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)).strip()
    return "" if text.casefold() in _NONE else text


def same_unit(first: str, second: str) -> bool:
    """Whether these spell one unit. Without astropy, only solar masses are known by several names."""
    first, second = (_SOLAR_MASS.sub("solMass", unit) for unit in (first, second))
    if first == second:
        return True
    try:
        from astropy.units import Unit, UnrecognizedUnit
    except ImportError:
        return False

    def parsed(text: str) -> Any:
        readings = (Unit(text, format=form, parse_strict="silent") for form in ("generic", "cds"))
        return next((unit for unit in readings if not isinstance(unit, UnrecognizedUnit)), None)

    with warnings.catch_warnings(action="ignore"):
        ours = parsed(first)
        return ours is not None and bool(ours == parsed(second))


def common_unit(ours: str, theirs: str, where: str) -> str:
    """The one unit of the events and of what `where` names. Either may have declared none."""
    if ours and theirs and not same_unit(ours, theirs):
        raise FlexbinError(
            f"The events are in {ours} and {where} in {theirs}. Convert them to one unit, or spell it alike."
        )
    return ours or theirs
