"""`Catalogue.read`: events and their selection, from wherever each is kept."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from flexbin.core.labelled import name_key
from flexbin.data.catalogue import Catalogue, altered, as_catalogue, declared_units
from flexbin.data.catalogue_file import read_catalogue
from flexbin.data.parameters import has_named_columns, parameter_names
from flexbin.data.selection import make_selection
from flexbin.errors import FlexbinError
from flexbin.readers.tables.events import Quantities, event_files, from_table, from_tables
from flexbin.readers.tables.memory import from_object
from flexbin.readers.tables.roles import COLUMN_OPTION, EVENT_OPTION, IGNORE_OPTION, WEIGHT_OPTION, ColumnOptions
from flexbin.readers.tables.selection import in_memory, is_table, observing_time, paired_by_name, selection_pair
from flexbin.readers.tables.sources import is_path, locate, read_table, refuse_text_options, takes
from flexbin.readers.tables.table import Table, listing
from flexbin.storage import container


def assemble(
    source: Any,
    choices: ColumnOptions,
    selection: dict[str, Any],
    text_options: dict[str, str | None],
) -> Catalogue:
    """`selection` holds `injections` and `p_det`; `text_options` go to every text file that is read."""
    tables = {kind: given for kind, given in selection.items() if is_table(given)}
    files = None
    if is_path(source) and os.path.isdir(folder := os.path.expanduser(source)):
        files = event_files(Path(folder), [locate(t)[0].resolve() for t in tables.values() if is_path(t)])
    refuse_text_options([*(files.values() if files else [source]), *tables.values()], **text_options)

    seen: set[str] = set()

    def read(given: Any, kind: str | None = None) -> Table:
        if kind is not None and not is_path(given):
            table = in_memory(given, kind)
        else:
            table = read_table(given, **{name: value for name, value in text_options.items() if takes(given, name)})
        seen.update(map(name_key, table.columns))
        return table

    if files:
        if choices.event_column:
            raise FlexbinError(f"In a folder each file is one event. Leave out {EVENT_OPTION}.")
        catalogue, quantity = from_tables(((event, read(path)) for event, path in files.items()), choices)
    elif is_path(source) and (kind := container.kind_of(source)):
        catalogue = _stored(source, kind, choices)
        quantity = Quantities.of(catalogue)
    else:
        catalogue, quantity = from_table(read(source), choices)

    catalogue = _with_selection(catalogue, selection, quantity, choices, read)
    if absent := [name for name in choices.ignored if name_key(name) not in seen]:
        raise FlexbinError(f"No table that was read has a column {listing(absent)}. Leave it out of {IGNORE_OPTION}.")
    return catalogue


def from_columns(source: Any, parameters: Sequence[str] | None) -> Catalogue:
    """`Catalogue(table)`."""
    return from_table(from_object(source), _taking(parameters))[0]


def from_event_tables(events: Mapping[str, Any], parameters: Sequence[str] | None, *, weighted: bool) -> Catalogue:
    """Likewise `Catalogue.from_samples`, with a table for each event."""
    for event, given in events.items():
        if not has_named_columns(given):
            raise FlexbinError(f"The samples of event {event} have no named columns, as others do. Give all alike.")
    tables = ((event, from_object(given, f"The table of event {event}")) for event, given in events.items())
    return from_tables(tables, _taking(parameters), weighted=weighted)[0]


def with_selection_tables(catalogue: Catalogue, selection: dict[str, Any]) -> Catalogue:
    """For the constructors, which take tables in memory."""

    def read(given: Any, kind: str) -> Table:
        if is_path(given):
            raise FlexbinError(f"{kind} names a file. Catalogue.read takes files.")
        table = in_memory(given, kind)
        if catalogue.parameters == ("x",) and table.find("x") is None:
            raise FlexbinError(
                f"{table.origin} is paired with the events by the name of a column ({listing(table.columns)}), and "
                "they have none. Give name=, or read both with Catalogue.read."
            )
        return table

    quantities = Quantities(catalogue.parameters, declared_units(catalogue))
    return _with_selection(catalogue, selection, quantities, ColumnOptions(), read)


def _taking(parameters: Sequence[str] | None) -> ColumnOptions:
    return ColumnOptions(None if parameters is None else parameter_names(parameters), every=True)


def _stored(path: Any, kind: str, choices: ColumnOptions) -> Catalogue:
    with container.reading(path, "reconstruction" if kind == "reconstruction" else "catalogue") as file:
        catalogue = read_catalogue(file)
    if isinstance(choices.column, tuple) or (choices.column and len(catalogue.parameters) > 1):
        catalogue = as_catalogue(catalogue, choices.names)
    elif choices.column is not None and name_key(choices.column) != name_key(catalogue.name):
        raise FlexbinError(f"{path} holds {catalogue.name!r} only. Leave out {COLUMN_OPTION}.")
    for option, given in ((EVENT_OPTION, choices.event_column), (WEIGHT_OPTION, choices.weight_column)):
        if given is not None:
            raise FlexbinError(f"{path} is a finished catalogue, not a table. Leave out {option}.")
    return catalogue


def _with_selection(
    catalogue: Catalogue,
    given: dict[str, Any],
    quantities: Quantities,
    choices: ColumnOptions,
    read: Callable[[Any, str], Table],
) -> Catalogue:
    pairs = {}
    for kind, source in given.items():
        if is_table(source):
            table = read(source, kind)
            pairs[kind] = selection_pair(table, kind, quantities, choices)
            assumptions = catalogue.assumptions | (observing_time(table) if kind == "injections" else {})
            catalogue = altered(catalogue, warnings=(*catalogue.warnings, *table.warnings), assumptions=assumptions)
        else:
            pairs[kind] = paired_by_name(source, kind, quantities)
    selection = make_selection(**pairs, parameters=catalogue.parameters, units=declared_units(catalogue))
    if selection is None:
        return catalogue
    if catalogue.selection is not None:
        raise FlexbinError(
            "The stored catalogue already has its selection. Leave out --injections and --p-det "
            "(injections= and p_det= in Python), or make the catalogue again."
        )
    return altered(catalogue, selection=selection)
