"""Checks on a table's numbers that can name the line at fault."""

from collections.abc import Mapping

import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.readers.tables.table import Table


def finite_or_missing(table: Table, name: str) -> Array:
    values = table.numbers(name)
    refuse_rows(table, name, values, np.isinf(values), "infinite", "Correct or remove them.")
    return values


def weights_in(table: Table, name: str) -> Array:
    weights = finite_or_missing(table, name)
    refuse_rows(table, name, weights, weights < 0, "negative", "If they are logarithms, exponentiate them.")
    return weights


def inverse_prior(table: Table, name: str) -> Array:
    prior = weights_in(table, name)
    with np.errstate(divide="ignore", over="ignore"):
        weights = 1 / prior
    remedy = "A sample cannot come from where its prior vanishes: check the column."
    refuse_rows(table, name, prior, np.isinf(weights), "zero", remedy)
    return weights


def refuse_rows(table: Table, name: str, values: Array, bad: Array, fault: str, remedy: str) -> None:
    if bad.any():
        first = int(np.argmax(bad))
        raise FlexbinError(
            f"{table.origin}: {bad.sum():,} value(s) in column {name!r} are {fault}, the first on "
            f"{table.place(first)} ({values[first]:g}). {remedy}"
        )


def complete_rows(table: Table, gaps: Mapping[str, Array], missing: str) -> Array:
    """A mask of the rows to keep, given each column's mask of missing values. Drops go into the warnings."""
    incomplete = np.logical_or.reduce(list(gaps.values()))
    if incomplete.any():
        first = int(np.argmax(incomplete))
        name = next(name for name, gap in gaps.items() if gap[first])
        rows = f"{incomplete.sum():,} of {len(table):,} rows"
        where = f"the first on {table.place(first)} in column {name!r}"
        if incomplete.all():
            raise FlexbinError(f"{table.origin}: every row has a missing or NaN value, {where}. Fill them in.")
        if missing == "error":
            raise FlexbinError(
                f"{table.origin}: {rows} have a missing or NaN value, {where}. Fill them in, or leave those "
                'rows out with --missing drop (missing="drop" in Python).'
            )
        table.warnings.append(f"{table.origin}: dropped {rows} for a missing value, {where}.")
    return ~incomplete


def refuse_empty(table: Table) -> None:
    if len(table) == 0:
        raise FlexbinError(f"{table.origin} has no rows of data. At least one is needed.")
