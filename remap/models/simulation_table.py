"""A simulation's table: its weights, its channels, and the columns that a data set asks for."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from flexbin.core.labelled import in_order_of, leading, name_key
from flexbin.core.validation import Array, choice, weight_vector
from flexbin.errors import FlexbinError
from remap.models.definition import REDSHIFT

if TYPE_CHECKING:
    from flexbin.shared.tables import Table

WEIGHTS_ARE = (
    'Say what the weights mean along the redshift, with --weights-are (weights_are= in Python): "sources" if they '
    'count the sources in the universe, volume and time dilation included, or "rate" if they give the rate per '
    "comoving volume and source time."
)


@dataclass(frozen=True, eq=False)
class SimulationTable:
    """The `rows` of a table, which all have some weight. A column is read, and checked, only if it is used.

    Attributes:
        weighted_by: the weights' origin, in words.
        names: of the columns that could be parameters.
    """

    table: "Table"
    rows: Array
    weights: Array
    weights_are: str | None
    weighted_by: str
    names: tuple[str, ...]
    _read: dict[str, Array] = field(default_factory=dict)  # which the channels share

    def find(self, name: str) -> str | None:
        return found if (found := self.table.find(name)) in self.names else None

    def column(self, name: str) -> Array:
        if name not in self._read:
            self._read[name] = self.table.numbers(name)
        return _finite(self.table, name, self._read[name], self.rows)

    def channels(self, column: str) -> dict[str, "SimulationTable"]:
        """In the order in which they first appear."""
        import pandas as pd

        column = self.table.require(column)
        codes, labels = pd.factorize(self.table.labels(column)[self.rows])
        if blank := [k for k, label in enumerate(labels) if label in self.table.no_names]:
            raise FlexbinError(
                f"{self.table.origin}: {self.table.place(self.rows[np.argmax(codes == blank[0])])} has no channel in "
                f"column {column!r}. Name it, or remove the row."
            )
        if not 2 <= len(labels) <= 32:
            remedy = "Use it as one simulation, without a channel" if len(labels) < 2 else "Check the column's name"
            raise FlexbinError(
                f"A mixture has 2 to 32 channels with some weight, and column {column!r} of the simulation has "
                f"{len(labels):,}. {remedy}."
            )
        names = tuple(name for name in self.names if name != column)
        return {
            label: replace(self, rows=self.rows[codes == k], weights=self.weights[codes == k], names=names)
            for k, label in enumerate(labels)
        }


def _finite(table: "Table", name: str, column: Array, rows: Array) -> Array:
    if (bad := np.flatnonzero(~np.isfinite(x := column[rows]))).size:
        raise FlexbinError(
            f"{table.origin}: column {name!r} is missing or infinite in {bad.size:,} rows, first in "
            f"{table.place(rows[bad[0]])}. Mend those rows, or remove them."
        )
    return x


def is_table(samples: Any, weights_are: str | None) -> bool:
    """A DataFrame of one column counts as an array, whatever that is called, unless it is a redshift."""
    names = [*getattr(samples, "columns", getattr(getattr(samples, "dtype", None), "names", None) or ())]
    if getattr(samples, "shape", ())[1:] == (1,) and weights_are is None:
        return REDSHIFT in map(name_key, names)
    return bool(names) or isinstance(samples, str | os.PathLike | Mapping)


def read_simulation(source: Any, weights: Any, weights_are: str | None) -> SimulationTable:
    from flexbin.shared.tables import read_table

    table = read_table(source)
    if not len(table):
        raise FlexbinError(f"{table.origin} has no rows. A simulation needs samples.")
    column = table.find("weight", "weights") if weights is None and len(table.columns) > 1 else None
    if isinstance(weights, str):
        column = table.require(weights)
    if column is not None:
        values = _finite(table, column, table.numbers(column), np.arange(len(table)))
        words = f"the weights in column {column}"
    elif weights is not None:
        first = leading(source.values()) if isinstance(source, Mapping) else source
        values, words = in_order_of(first, weights, "The simulation's samples and weights"), "the weights given"
    else:
        values, words = np.ones(len(table)), "equal weights"
    values = weight_vector("The simulation's weights", values, len(table))
    names, rows = tuple(name for name in table.numeric_columns() if name != column), np.flatnonzero(values > 0)
    meaning = None if weights_are is None else choice("weights_are", weights_are, ("sources", "rate"))
    found = SimulationTable(table, rows, values[rows] / values.max(), meaning, words, names)
    if meaning is None and found.find(REDSHIFT):
        raise FlexbinError(f"The simulation has a redshift. {WEIGHTS_ARE}")
    return found
