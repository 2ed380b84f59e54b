"""From a table of injections or of detection probabilities to a pair of arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from flexbin.core.labelled import fold, in_order_of, name_key
from flexbin.core.units import same_unit
from flexbin.core.validation import Array
from flexbin.data.parameters import has_named_columns, needs_names
from flexbin.data.samples import labelled_part
from flexbin.errors import FlexbinError
from flexbin.readers.tables import checks
from flexbin.readers.tables.events import Quantities, common_units, read_values
from flexbin.readers.tables.memory import CAMPAIGN, from_object, with_totals_repeated
from flexbin.readers.tables.roles import (
    FALSE_ALARMS,
    IGNORE_OPTION,
    WEIGHT_NAMES,
    ColumnOptions,
    note_partial_weights,
    parameters,
    refuse_partial_prior,
)
from flexbin.readers.tables.sources import is_path
from flexbin.readers.tables.table import Table, listing

_SECOND_COLUMN = {"injections": WEIGHT_NAMES, "p_det": ("p_det", "pdet")}
_FLAGS = ("found", "detected")


def is_table(source: Any) -> bool:
    """False for None, a function or a pair of arrays."""
    return is_path(source) or has_named_columns(source)


def in_memory(source: Any, kind: str) -> Table:
    """A dictionary may give the campaign's totals once, and not for every row."""
    if isinstance(source, Mapping):
        source = with_totals_repeated(source)
    return from_object(source, f"The table given as {kind}")


def paired_by_name(pair: Any, kind: str, quantities: Quantities) -> Any:
    """(table, weights) as (array, weights), with the events' columns in their order. Anything else as it is."""
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        return pair
    if not (has_named_columns if len(quantities.names) > 1 else needs_names)(pair[0]):
        return pair
    table = in_memory(pair[0], kind)
    columns = [table.require(name) for name in quantities.names or ("x",)]
    if others := parameters(table, columns):
        raise FlexbinError(
            f"{table.origin} has {listing(others)} and the events do not, so what comes with it may be joint in "
            "parameters that are not fitted. Give it the events' columns alone, or fit them all."
        )
    common_units(table, columns, quantities)
    return read_values(table, columns)[0], in_order_of(labelled_part(pair[0]), pair[1], f"The two parts of {kind}")


def selection_pair(table: Table, kind: str, quantities: Quantities, choices: ColumnOptions) -> tuple[Array, Array]:
    """(values, weights) for `kind` 'injections', or (values, probabilities) for 'p_det'."""
    checks.refuse_empty(table)
    second = table.find(*_SECOND_COLUMN[kind])
    campaign = [found for name in CAMPAIGN if kind == "injections" and (found := table.find(name))]
    candidates = parameters(table, {second, *campaign, *choices.ignored_in(table)})
    if quantities.names:
        # Where the events have both M and m, one does not stand in for the other.
        taken = (None, second, *quantities.others)
        columns = [found for name in quantities.names if (found := table.find(name)) not in taken]
    else:
        columns = [*candidates]
    if len(columns) != max(len(quantities.names), 1) or (second is None and len(campaign) < len(CAMPAIGN)):
        raise _incomplete(table, kind, quantities)
    fitted = [str(name) for name in columns]
    others = [name for name in candidates if name not in fitted]
    common_units(table, fitted, quantities)
    if second is None:
        _refuse_missed(table, choices)
        refuse_partial_prior(table, fitted, [name for name in others if fold(name) not in _FLAGS])
        second, weights = campaign[0], _campaign_weights(table, *campaign)
    else:
        weights = checks.weights_in(table, second)
        if len(campaign) == len(CAMPAIGN):
            table.warnings.append(
                f"{table.origin}: {second!r} was taken as each injection's whole weight, and {listing(campaign)} "
                f"were not used. If it is only a mixture's weight, divide 'prior' by it and remove it."
            )
        elif kind == "injections":
            shared = [name for name in others if name_key(name) in map(name_key, quantities.others)]
            note_partial_weights(table, fitted, others if len(fitted) > 1 else shared)
    values, gaps = read_values(table, fitted)
    keep = checks.complete_rows(table, {**gaps, second: np.isnan(weights)}, choices.missing)
    return values[keep], weights[keep]


def observing_time(table: Table) -> dict[str, float]:
    """For the catalogue's assumptions, if the injections' weights were made with it."""
    time = None if table.find(*WEIGHT_NAMES) else table.find(CAMPAIGN[-1])
    return {} if time is None else {CAMPAIGN[-1]: _single_value(table, time)}


def _refuse_missed(table: Table, choices: ColumnOptions) -> None:
    """Every row counts as found, so a table that still holds the missed injections would lower the rate."""
    ignored = choices.ignored_in(table)
    names = [name for name in table.columns if name not in ignored]
    flags = [name for name in names if fold(name) in _FLAGS]
    signs = [name for name in flags if not {*map(fold, set(table.labels(name)))} <= {"1", "1.0", "true", "yes"}]
    rates = {name: match[1] for name in names if (match := FALSE_ALARMS.fullmatch(fold(name)))}
    passed = [table.numbers(name) <= 1 if kind == "far" else table.numbers(name) >= 1 for name, kind in rates.items()]
    if rates and not np.any(passed, axis=0).all():
        signs += rates
    if signs:
        raise FlexbinError(
            f"{table.origin} may hold missed injections, by its {listing(signs)}. Give only the found ones, or let "
            f"`flexbin prepare` select them. If every row was found, name those columns with {IGNORE_OPTION}."
        )


def _campaign_weights(table: Table, prior: str, generated: str, time: str) -> Array:
    total, years = _single_value(table, generated), _single_value(table, time)
    if (unit := table.units.get(time, "yr")) not in ("years", "year", "yrs") and not same_unit(unit, "yr"):
        raise FlexbinError(f"{table.origin}: {time!r} is in {unit}. Convert it to years.")
    if total < len(table):
        raise FlexbinError(
            f"{table.origin}: {generated!r} is {total:g}, fewer than its {len(table):,} rows. It must count "
            "every injection that was drawn, found or not."
        )
    return years / total * checks.inverse_prior(table, prior)


def _single_value(table: Table, name: str) -> float:
    """What a column repeats on every row, or gives on some and leaves empty on the others."""
    column = checks.finite_or_missing(table, name)
    given = column[~np.isnan(column)]
    if given.size == 0 or given.min() <= 0 or np.ptp(given) > 0:
        raise FlexbinError(
            f"{table.origin}: {name!r} must be one number above zero, the same on every row. To join several "
            "campaigns, give a column 'weight' instead: analysis_time_yr / (total_generated × prior) for each."
        )
    return float(given[0])


def _incomplete(table: Table, kind: str, quantities: Quantities) -> FlexbinError:
    first = "one column of values"
    if quantities.names:
        first = f"the events' column{'s' * (len(quantities.names) > 1)} {listing(quantities.names)}"
    instead = f" (or else {listing(CAMPAIGN)})" if kind == "injections" else ""
    release = ", or reduce it with `flexbin prepare`" if table.find("prior") else ""
    return FlexbinError(
        f"{table.origin}: a table of {kind} needs {first} and a column {_SECOND_COLUMN[kind][0]!r}{instead}, but "
        f"its columns are {listing(table.columns)}. Name them so in its header{release}."
    )
