"""A table's columns in the units that `prepare` works in."""

import re

from flexbin.core.lazy import require
from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.readers.tables import Table

SOLAR_MASSES, PER_SOLAR_MASS, YEARS, PER_YEAR, PURE = "solMass", "1 / solMass", "yr", "1 / yr", ""
# These need no astropy, which does not know them all.
_SPELLINGS = {
    SOLAR_MASSES: r"m_?(sun|sol|odot|[☉⊙])|sol(ar)?[ _]?mass(es)?",
    YEARS: r"yrs?|years?",
    PER_YEAR: r"1 ?/ ?(yr|year)|(yr|year)\^?-1",
    PURE: r"-+|1|none|dimensionless|unitless|redshift",
}


def declared(table: Table, column: str, unit: str) -> str | None:
    """The unit that a column declares, unless that is a usual spelling of `unit`."""
    text = table.units.get(table.require(column), "").strip()
    return None if not text or text == unit or re.fullmatch(_SPELLINGS.get(unit, ""), text, re.IGNORECASE) else text


def numbers_in(table: Table, column: str, unit: str) -> Array:
    """A column that declares no unit is taken to be in `unit`."""
    values, own = table.numbers(column), declared(table, column, unit)
    if own is None:
        return values
    units = require("astropy.units", "releases")
    try:
        return units.Unit(own).to(unit, values)
    except (ValueError, TypeError):
        wanted = f"be in {unit}" if unit else "be a pure number"
        raise FlexbinError(
            f"{table.origin}: column {column!r} is in {own}, but must {wanted}, and cannot be converted. "
            "Correct its unit or its values."
        ) from None
