"""Which of a table's columns holds the values, the events' names and the weights."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from flexbin.errors import FlexbinError
from flexbin.readers.tables.table import Table, fold, listing

COLUMN_OPTION = "--column (column= in Python)"
EVENT_OPTION = "--event-column (event_column= in Python)"
WEIGHT_OPTION = "--weight-column (weight_column= in Python)"
WEIGHT_NAMES = ("weight", "weights")

_INDEX = re.compile(r"unnamed: \d+|row[ ._]?(names?|id|number)?|index|idx|id|#|no\.?|nr\.?|\.\.\.1")
_OTHER_WEIGHT = re.compile(r"(log|ln|log10)[ _]?(w|weights?|prior)|w|wt|wgt|.*[ _](weights?|prior)")


@dataclass(frozen=True)
class Roles:
    """The columns in use. With `is_prior`, the weights are 1 / the `weight` column."""

    value: str
    event: str | None
    weight: str | None
    is_prior: bool


def assign_roles(table: Table, column: str | None, event_column: str | None, weight_column: str | None) -> Roles:
    """Settle the options against the table. None means look for the usual name, and '' means no column."""
    value = None if column is None else table.require(column)
    event = _optional(table, event_column, ("event", "event_name", "event_id"), value)
    weight = _optional(table, weight_column, WEIGHT_NAMES, value)
    prior = _optional(table, None, ("prior",), value)
    if weight is not None and weight == prior:
        raise FlexbinError(
            f"{table.origin}: a prior is not a weight but its inverse. Leave out {WEIGHT_OPTION} to weight "
            "by 1 / prior, or rename the column if it does hold weights."
        )
    others = parameters(table, {event, weight, prior})
    if value is None and not others and weight and not weight_column and event is None:
        value, weight = weight, None  # the only numbers in the table: things that were weighed
    if value is None:
        if weight_column == "" and len(others) > 1:
            others = [name for name in others if fold(name) not in WEIGHT_NAMES]
        value = only(table, others, f"Choose the one to fit with {COLUMN_OPTION}")
    if value in (event, weight) or (event is not None and event == weight):
        raise FlexbinError(
            f"{table.origin}: the values, the events' names and the weights each need a column of their "
            f"own. Its columns are: {listing(table.columns)}."
        )
    is_prior = weight is None and prior is not None and weight_column is None
    return Roles(value, event, prior if is_prior else weight, is_prior)


def check_sample_weights(table: Table, roles: Roles) -> None:
    """Refuse samples whose weights would otherwise be wrong without a sign."""
    others = parameters(table, {roles.value, roles.event, roles.weight})
    if roles.is_prior and others:
        raise FlexbinError(
            f"{table.origin}: {roles.weight!r} may be a joint density that also covers {listing(others)}, "
            f"and then 1 / prior is not the weight for {roles.value!r}. Reduce the table with `flexbin "
            "prepare`, add a 'weight' column, or remove the other columns if the prior is for this one alone."
        )
    unused = [name for name in others if _OTHER_WEIGHT.fullmatch(fold(name))]
    if roles.weight is None and unused:
        raise FlexbinError(
            f"{table.origin}: {listing(unused)} may bear on the samples' weights. Name a column of weights "
            f"(not logarithms) with {WEIGHT_OPTION}, or set that to '' for equal weights. For "
            "gravitational-wave releases, use `flexbin prepare`."
        )


def parameters(table: Table, taken: Collection[str | None]) -> list[str]:
    """The columns of numbers that are neither `taken` nor a row index."""
    has_header = len(table.unnamed) < len(table.columns)
    index = table.columns[0] if has_header and table.columns[0] in table.unnamed else None
    names = [name for name in table.numeric_columns() if name not in taken and name != index]
    return [name for name in names if not _INDEX.fullmatch(fold(name))]


def only(table: Table, candidates: list[str], remedy: str) -> str:
    if len(candidates) == 1:
        return candidates[0]
    if len(table.columns) == 1 and not _INDEX.fullmatch(fold(table.columns[0])):
        return table.columns[0]  # its first bad value makes the clearest message
    problem = "several columns" if candidates else "no clear column"
    raise FlexbinError(f"{table.origin} has {problem} of values. {remedy}: {listing(table.columns)}.")


def _optional(table: Table, given: str | None, usual: tuple[str, ...], value: str | None) -> str | None:
    if given is not None:
        return table.require(given) if given != "" else None
    return next((found for name in usual if (found := table.find(name)) not in (None, value)), None)
