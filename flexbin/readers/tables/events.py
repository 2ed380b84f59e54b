"""From a table, or a folder of tables, to events."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from flexbin.core.validation import Array
from flexbin.data.catalogue import Catalogue
from flexbin.errors import FlexbinError
from flexbin.readers.tables import checks
from flexbin.readers.tables.roles import EVENT_OPTION, WEIGHT_OPTION, Roles, assign_roles, check_sample_weights
from flexbin.readers.tables.table import Table, fold, listing

_FEW_SAMPLES = 5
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
class ColumnOptions:
    """The caller's options about columns."""

    column: str | None
    event_column: str | None
    weight_column: str | None
    missing: str


@dataclass(frozen=True)
class Quantity:
    """What was measured, as far as the table says, for matching the selection's table to it."""

    name: str | None
    unit: str | None = None


def from_table(table: Table, choices: ColumnOptions) -> tuple[Catalogue, Quantity]:
    roles = _roles(table, choices)
    quantity = _quantity(table, roles)
    name = quantity.name or "x"
    if roles.event is None:
        _check_ungrouped(table, roles, choices)
    elif choices.weight_column is None:
        check_sample_weights(table, roles)
    values, weights, labels = _read_columns(table, roles, choices.missing)
    groups = {} if labels is None else _group(labels)
    if groups:
        _note_odd_groups(table, roles, choices, groups)
        samples = {event: values[rows] for event, rows in groups.items()}
        by_event = None if weights is None else {event: weights[rows] for event, rows in groups.items()}
        del values, weights, labels, groups  # the catalogue makes copies of its own, so lower the peak
        catalogue = Catalogue.from_samples(samples, by_event, name=name)
    elif weights is None:
        catalogue = Catalogue(values, name=name)
    else:
        raise FlexbinError(
            f"{table.origin} has a column {roles.weight!r}, but each row is an event of its own. Weights "
            "apply among the posterior samples of one event; events themselves cannot be weighted. Name the "
            f"column that groups the samples with {EVENT_OPTION}, or set {WEIGHT_OPTION} to '' to count "
            "each row once."
        )
    return catalogue._replace(warnings=tuple(table.warnings)), quantity


def from_tables(tables: Iterable[tuple[str, Table]], choices: ColumnOptions) -> tuple[Catalogue, Quantity]:
    """One event from each (name, table)."""
    samples, weights, warnings = {}, {}, []
    first = None
    for event, table in tables:
        roles = _roles(table, choices)
        if choices.weight_column is None:
            check_sample_weights(table, roles)
        quantity = _quantity(table, roles)
        content = (fold(quantity.name or ""), roles.weight is None)
        first = first or (table.origin, content, quantity)
        if content != first[1]:
            raise FlexbinError(
                f"{table.origin} (columns {listing(table.columns)}) is not laid out like {first[0]}. Every "
                "event's file needs the same column of values, and all or none of them weights."
            )
        samples[event], weight, labels = _read_columns(table, roles, choices.missing)
        if labels is not None and len(set(labels)) > 1:
            raise FlexbinError(
                f"{table.origin} holds several events in column {roles.event!r}, but a folder has one file "
                "per event. Give that file's name instead of the folder's."
            )
        if weight is not None:
            weights[event] = weight
        warnings += table.warnings
    assert first is not None
    catalogue = Catalogue.from_samples(samples, weights or None, name=first[2].name or "x")
    return catalogue._replace(warnings=tuple(warnings)), first[2]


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
        event = re.sub(r"(\.[a-z][a-z0-9]*)?(\.gz)?$", "", path.name, count=1, flags=re.IGNORECASE)
        if path.is_dir() or re.search("injection|p_?det", fold(event)):
            raise FlexbinError(f"{path} does not look like one event's samples. Move it out of the folder.")
        if event in files:
            raise FlexbinError(f"{files[event]} and {path} would both be event {event!r}. Remove one.")
        files[event] = path
    if not files:
        raise FlexbinError(f"There are no events in {folder}. It needs one table of samples per event.")
    return files


def _roles(table: Table, choices: ColumnOptions) -> Roles:
    checks.refuse_empty(table)
    return assign_roles(table, choices.column, choices.event_column, choices.weight_column)


def _quantity(table: Table, roles: Roles) -> Quantity:
    return Quantity(None if roles.value in table.unnamed else roles.value, table.units.get(roles.value))


def _read_columns(table: Table, roles: Roles, missing: str) -> tuple[Array, Array | None, Array | None]:
    """The values, weights and events' names of the complete rows."""
    values = checks.finite_or_missing(table, roles.value)
    gaps = {roles.value: np.isnan(values)}
    weights = labels = None
    if roles.weight is not None:
        weights = checks.weights_in(table, roles.weight)
        if roles.is_prior:
            with np.errstate(divide="ignore", over="ignore"):
                prior, weights = weights, 1 / weights
            remedy = "A sample cannot come from where its prior vanishes: check the column."
            checks.refuse_rows(table, roles.weight, prior, np.isinf(weights), "zero", remedy)
        gaps[roles.weight] = np.isnan(weights)
    if roles.event is not None:
        labels = table.labels(roles.event)
        gaps[roles.event] = pd.Index(labels, dtype=object).isin(["", "NA", "N/A", "#N/A", "nan", "NaN"])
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
        if name != roles.value and _may_group_samples(table, name, roles.value):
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
        if (other := spellings.setdefault(fold(event), event)) != event:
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
