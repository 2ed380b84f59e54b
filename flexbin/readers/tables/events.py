"""From a table, or a folder of tables, to events."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from flexbin.core.labelled import fold, name_key, tidy_label
from flexbin.core.units import common_unit
from flexbin.core.validation import Array
from flexbin.data.catalogue import Catalogue, altered, declared_units
from flexbin.errors import FlexbinError
from flexbin.readers.tables import checks
from flexbin.readers.tables.roles import (
    EVENT_OPTION,
    WEIGHT_OPTION,
    ColumnOptions,
    Roles,
    assign_roles,
    check_sample_weights,
)
from flexbin.readers.tables.table import Table, listing

_FEW_SAMPLES = 5
_TOLD_ONCE = ("its weights were", "a log-likelihood")
_NAMES_AN_EVENT = re.compile(
    r"(.*events?|object|source|star|galaxy)[ _.-]?(name|id|no|nr|num|number|index|idx|label|key|#)\.?"
    r"|.*event|events|name|id|object|star|galaxy"
)
_NAMES_AN_EVENT_OR_A_CATEGORY = re.compile(r".*[ _](name|id)|label|source")
_NAMES_A_CATEGORY = re.compile(
    r"(.*[ _])?(type|class|category|kind|run|method|filter|band|detector|instrument|survey|catalog(ue)?|pipeline)"
    r"[ _](name|id)"
)
_NOT_A_TABLE = re.compile(r"[.~].*|.*~|(readme|licen[cs]e)(\..*)?|.*\.md|thumbs\.db|desktop\.ini", re.IGNORECASE)


@dataclass(frozen=True)
class Quantities:
    """What was measured, as far as the table says, for matching the selection's table to it.

    `names` is empty for a single column without a name. `others` are the columns of numbers that are not fitted.
    """

    names: tuple[str, ...]
    units: tuple[str, ...]
    others: tuple[str, ...] = ()

    @classmethod
    def of(cls, catalogue: Catalogue) -> "Quantities":
        return cls(() if catalogue.parameters == ("x",) else catalogue.parameters, declared_units(catalogue))


def from_table(table: Table, choices: ColumnOptions) -> tuple[Catalogue, Quantities]:
    checks.refuse_empty(table)
    roles = assign_roles(table, choices)
    quantity = _quantities(table, roles, choices)
    names = quantity.names or None
    if roles.event is None:
        _check_ungrouped(table, roles, choices)
    else:
        check_sample_weights(table, roles, choices)
    values, weights, labels = _read_columns(table, roles, choices.missing)
    groups = {} if labels is None else _group(labels)
    if groups:
        _note_odd_groups(table, roles, choices, groups)
        samples = {event: values[rows] for event, rows in groups.items()}
        by_event = None if weights is None else {event: weights[rows] for event, rows in groups.items()}
        del values, weights, labels, groups  # the catalogue makes copies of its own, so lower the peak
        catalogue = Catalogue.from_samples(samples, by_event, parameters=names)
    elif weights is None:
        catalogue = Catalogue(values, parameters=names)
    else:
        raise FlexbinError(
            f"{table.origin} has a column {roles.weight!r}, but each row is an event of its own. Weights "
            "apply among the posterior samples of one event; events themselves cannot be weighted. Name the "
            f"column that groups the samples with {EVENT_OPTION}, or set {WEIGHT_OPTION} to '' to count "
            "each row once. If it is a parameter, name it among those to fit."
        )
    return altered(catalogue, warnings=tuple(table.warnings), units=quantity.units), quantity


def from_tables(
    tables: Iterable[tuple[str, Table]], choices: ColumnOptions, *, weighted: bool = False
) -> tuple[Catalogue, Quantities]:
    """One event from each (name, table). With `weighted`, the caller has the weights."""
    samples, weights = {}, {}
    warnings: dict[str, str] = {}
    first = None
    for event, table in tables:
        checks.refuse_empty(table)
        roles = assign_roles(table, choices, one_event=True)
        if not weighted:
            check_sample_weights(table, roles, choices)
        elif roles.weight is not None:
            raise FlexbinError(f"{table.origin} has a column {roles.weight!r}, and weights= is given. Keep only one.")
        quantity = _quantities(table, roles, choices)
        content = (sorted(map(name_key, quantity.names)), roles.weight is None)
        first = first or (table.origin, content, quantity)
        if content != first[1]:
            raise FlexbinError(
                f"{table.origin} (columns {listing(table.columns)}) is not laid out like {first[0]}. Every "
                "event needs the same columns of values, and all or none of them weights."
            )
        if first[2].names:
            roles = replace(roles, values=tuple(map(table.require, first[2].names)))
        first = (*first[:2], replace(first[2], units=common_units(table, roles.values, first[2])))
        samples[event], weight, labels = _read_columns(table, roles, choices.missing)
        if labels is not None and len(set(labels)) > 1:
            raise FlexbinError(
                f"{table.origin} holds several events in column {roles.event!r}, but a folder has one file "
                "per event. Give that file's name instead of the folder's."
            )
        if weight is not None:
            weights[event] = weight
        # A doubt that every event raises is told once.
        for warning in table.warnings:
            warnings.setdefault(next((kind for kind in _TOLD_ONCE if kind in warning), warning), warning)
    assert first is not None
    catalogue = Catalogue.from_samples(samples, weights or None, parameters=first[2].names or None)
    return altered(catalogue, warnings=tuple(warnings.values()), units=first[2].units), first[2]


def event_files(folder: Path, exclude: list[Path]) -> dict[str, Path]:
    """Each event's file, by name. Nothing that might be an event is passed over."""
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise FlexbinError(f"Cannot read {folder}: {error.strerror}.") from error
    files: dict[str, Path] = {}
    for path in paths:
        if _NOT_A_TABLE.fullmatch(path.name) or path.resolve() in exclude:
            continue
        event = re.sub(r"(\.[a-z][a-z0-9]*)?(\.gz)?$", "", tidy_label(path.name), count=1, flags=re.IGNORECASE)
        if path.is_dir() or re.search("injection|p_?det", fold(event)):
            raise FlexbinError(f"{path} does not look like one event's samples. Move it out of the folder.")
        if event in files:
            raise FlexbinError(f"{files[event]} and {path} would both be event {event!r}. Remove one.")
        files[event] = path
    if not files:
        raise FlexbinError(f"There are no events in {folder}. It needs one table of samples per event.")
    return files


def common_units(table: Table, columns: Sequence[str], quantities: Quantities) -> tuple[str, ...]:
    """The units of the events and of these columns, which must agree."""
    return tuple(
        common_unit(unit, table.units.get(column, ""), f"column {column!r} ({table.origin})")
        for column, unit in zip(columns, quantities.units, strict=True)
    )


def read_values(table: Table, columns: Sequence[str]) -> tuple[Array, dict[str, Array]]:
    """The points in these columns, and each column's mask of missing values."""
    values = [checks.finite_or_missing(table, name) for name in columns]
    gaps = {name: np.isnan(column) for name, column in zip(columns, values, strict=True)}
    return values[0] if len(values) == 1 else np.column_stack(values), gaps


def _quantities(table: Table, roles: Roles, choices: ColumnOptions) -> Quantities:
    # A list of names is kept as the caller spelled it, since bounds and scales go by those names.
    names = choices.column if isinstance(choices.column, tuple) else roles.values
    if len(names) == 1 and names[0] in table.unnamed and not isinstance(choices.column, tuple):
        names = ()
    return Quantities(names, tuple(table.units.get(column, "") for column in roles.values), roles.others)


def _read_columns(table: Table, roles: Roles, missing: str) -> tuple[Array, Array | None, Array | None]:
    """The values, weights and events' names of the complete rows."""
    values, gaps = read_values(table, roles.values)
    weights = labels = None
    if roles.weight is not None:
        weights = (checks.inverse_prior if roles.is_prior else checks.weights_in)(table, roles.weight)
        gaps[roles.weight] = np.isnan(weights)
    if roles.event is not None:
        labels = table.labels(roles.event)
        gaps[roles.event] = pd.Index(labels, dtype=object).isin(table.no_names)
    keep = checks.complete_rows(table, gaps, missing)
    if keep.all():
        return values, weights, labels
    if labels is not None:
        lost = sorted(set(labels[~keep & ~gaps[str(roles.event)]]) - set(labels[keep]))
        if lost:
            table.warnings.append(f"{table.origin}: no row is left of event(s) {listing(lost, 10)}.")
        labels = labels[keep]
    return values[keep], None if weights is None else weights[keep], labels


def _group(labels: Array) -> dict[str, Array]:
    """Each event's rows, in order of first appearance; nothing if every row is its own event."""
    codes, names = pd.factorize(labels)
    if len(names) == len(labels):
        return {}
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return dict(zip(names, rows, strict=True))


def _check_ungrouped(table: Table, roles: Roles, choices: ColumnOptions) -> None:
    """Samples under an unusual heading would pass for that many exact events."""
    if choices.event_column is not None or roles.weight is not None:
        return
    for name in table.columns:
        if name not in roles.values and _may_group_samples(table, name, roles.values[0]):
            table.warnings.append(
                f"{table.origin}: every row was read as one event, although {name!r} repeats. If the rows "
                f"are posterior samples, set {EVENT_OPTION} to {name!r}; if not, set it to ''."
            )


def _may_group_samples(table: Table, name: str, value: str) -> bool:
    clear = _NAMES_AN_EVENT.fullmatch(fold(name))
    unclear = name in table.unnamed or _NAMES_AN_EVENT_OR_A_CATEGORY.fullmatch(fold(name))
    if not (clear or unclear) or _NAMES_A_CATEGORY.fullmatch(fold(name)):
        return False
    codes, groups = pd.factorize(table.labels(name))
    if len(groups) * _FEW_SAMPLES > len(table):
        return False
    if clear or np.count_nonzero(np.diff(codes)) < len(groups):
        return True
    # Categories are mixed through a table. So are shuffled samples, but those cluster by event.
    ranks = pd.Series(table.numbers(value)).rank()
    return bool(ranks.groupby(codes).transform("mean").var() > 0.5 * ranks.var())


def _note_odd_groups(table: Table, roles: Roles, choices: ColumnOptions, groups: dict[str, Array]) -> None:
    spellings: dict[str, str] = {}
    for event in groups:
        if (other := spellings.setdefault(name_key(event), event)) != event:
            table.warnings.append(
                f"{table.origin}: {other!r} and {event!r} were read as two events. If they are one, spell them alike."
            )
            break
    if choices.event_column is None and np.median([rows.size for rows in groups.values()]) < _FEW_SAMPLES:
        table.warnings.append(
            f"{table.origin}: rows with the same {roles.event!r} were read as posterior samples of one "
            f"event, but most events have fewer than {_FEW_SAMPLES}. If each row is an event, set "
            f"{EVENT_OPTION} to ''."
        )
