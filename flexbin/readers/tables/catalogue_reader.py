"""`Catalogue.read`: events and their selection, from wherever each is kept."""

import os
from pathlib import Path
from typing import Any

from flexbin.core.validation import choice
from flexbin.data.catalogue import Catalogue
from flexbin.data.catalogue_file import read_catalogue
from flexbin.data.selection import make_selection
from flexbin.errors import FlexbinError
from flexbin.readers.tables.events import ColumnOptions, Quantity, event_files, from_table, from_tables
from flexbin.readers.tables.roles import COLUMN_OPTION, EVENT_OPTION, WEIGHT_OPTION
from flexbin.readers.tables.selection import is_table, selection_pair
from flexbin.readers.tables.sources import is_path, is_text, locate, read_table, refuse_text_options
from flexbin.readers.tables.table import Table, fold
from flexbin.storage import container


def assemble(
    source: Any,
    choices: ColumnOptions,
    selection: dict[str, Any],
    text_options: dict[str, str | None],
) -> Catalogue:
    """`selection` holds `injections` and `p_det`; `text_options` go to every text file that is read."""
    choice("choice for missing values", choices.missing, ("error", "drop"))
    tables = {kind: given for kind, given in selection.items() if is_table(given)}
    files = None
    if is_path(source) and os.path.isdir(folder := os.path.expanduser(source)):
        files = event_files(Path(folder), [locate(t)[0].resolve() for t in tables.values() if is_path(t)])
    if not any(map(is_text, [*(files.values() if files else [source]), *tables.values()])):
        refuse_text_options(**text_options)

    def read(given: Any) -> Table:
        return read_table(given, **(text_options if is_text(given) else {}))

    if files:
        if choices.event_column:
            raise FlexbinError(f"In a folder each file is one event. Leave out {EVENT_OPTION}.")
        catalogue, quantity = from_tables(((event, read(path)) for event, path in files.items()), choices)
    elif is_path(source) and (kind := container.kind_of(source)):
        catalogue = _stored(source, kind, choices)
        quantity = Quantity(None if catalogue.name == "x" else catalogue.name)
    else:
        catalogue, quantity = from_table(read(source), choices)

    selection = dict(selection)
    for kind, given in tables.items():
        table = read(given)
        if not is_path(given):
            table.origin = f"The table given as {kind}"
        selection[kind] = selection_pair(table, kind, quantity, choices.missing)
        catalogue = catalogue._replace(warnings=(*catalogue.warnings, *table.warnings))
    return _with_selection(catalogue, selection)


def _stored(path: Any, kind: str, choices: ColumnOptions) -> Catalogue:
    with container.reading(path, "reconstruction" if kind == "reconstruction" else "catalogue") as file:
        catalogue = read_catalogue(file)
    if choices.column is not None and fold(choices.column) != fold(catalogue.name):
        raise FlexbinError(f"{path} holds {catalogue.name!r} only. Leave out {COLUMN_OPTION}.")
    for option, given in ((EVENT_OPTION, choices.event_column), (WEIGHT_OPTION, choices.weight_column)):
        if given is not None:
            raise FlexbinError(f"{path} is a finished catalogue, not a table. Leave out {option}.")
    return catalogue


def _with_selection(catalogue: Catalogue, given: dict[str, Any]) -> Catalogue:
    selection = make_selection(**given)
    if selection is None:
        return catalogue
    if catalogue.selection is not None:
        raise FlexbinError(
            "The stored catalogue already has its selection. Leave out --injections and --p-det "
            "(injections= and p_det= in Python), or make the catalogue again."
        )
    return catalogue._replace(selection=selection)
