"""From a table of injections or of detection probabilities to a pair of arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.readers.tables import checks
from flexbin.readers.tables.events import Quantity
from flexbin.readers.tables.roles import WEIGHT_NAMES, parameters
from flexbin.readers.tables.sources import is_path
from flexbin.readers.tables.table import Table, listing

_SECOND_COLUMN = {"injections": WEIGHT_NAMES, "p_det": ("p_det", "pdet")}


def is_table(source: Any) -> bool:
    """False for what `Catalogue` takes as it is: None, a function or a pair of arrays."""
    if isinstance(source, np.ndarray):
        return source.dtype.names is not None
    return is_path(source) or isinstance(source, Mapping) or hasattr(source, "columns")


def selection_pair(table: Table, kind: str, quantity: Quantity, missing: str) -> tuple[Array, Array]:
    """(values, weights) for `kind` 'injections', or (values, probabilities) for 'p_det'."""
    checks.refuse_empty(table)
    second = table.find(*_SECOND_COLUMN[kind])
    if quantity.name is None:
        candidates = parameters(table, {second})
        value = candidates[0] if len(candidates) == 1 else None
    else:
        value = table.find(quantity.name)
    if value is None or second is None or value == second:
        first = "one column of values" if quantity.name is None else f"the events' column {quantity.name!r}"
        hint = "Reduce it with `flexbin prepare`." if table.find("prior") else "Name them so in its header."
        raise FlexbinError(
            f"{table.origin}: a table of {kind} needs {first} and a column {_SECOND_COLUMN[kind][0]!r}, but "
            f"its columns are {listing(table.columns)}. {hint}"
        )
    unit = table.units.get(value)
    if unit and quantity.unit and unit != quantity.unit:
        raise FlexbinError(
            f"The events are in {quantity.unit} and the table of {kind} in {unit}. Convert them to one unit."
        )
    values, weights = checks.finite_or_missing(table, value), checks.weights_in(table, second)
    keep = checks.complete_rows(table, {value: np.isnan(values), second: np.isnan(weights)}, missing)
    return values[keep], weights[keep]
