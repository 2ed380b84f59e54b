"""The command-line options that say where the events are and how to read them."""

import argparse
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from flexbin.cli.frame import given
from flexbin.errors import FlexbinError

if TYPE_CHECKING:
    from flexbin.data.catalogue import Catalogue


def add_table_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "events",
        metavar="EVENTS",
        help="a table (text, .npy, HDF5, Excel, FITS or Parquet), a folder with one table per event, or a catalogue",
    )
    group = parser.add_argument_group("reading the events")
    group.add_argument("--column", metavar="NAME", help="the column to fit (default: the only one with numbers)")
    add_reading_options(group)


def add_reading_options(group: Any) -> None:
    add = group.add_argument
    add(
        "--event-column",
        metavar="NAME",
        help="the column that groups posterior samples into events (default: event; '' for none)",
    )
    add("--weight-column", metavar="NAME", help="the samples' weights (default: weight; '' for none)")
    add(
        "--ignore-column",
        action="append",
        dest="ignore_columns",
        metavar="NAME",
        help="a column of numbers that is no parameter, so that prior is not a density in it; repeatable",
    )
    add(
        "--injections",
        metavar="FILE",
        help="found injections: the fitted columns, and weight or else prior, total_generated and analysis_time_yr",
    )
    add("--p-det", dest="p_det_table", metavar="FILE", help="the detection probability: the fitted columns and p_det")
    add(
        "--resolution",
        type=_named(float),
        action=_ByName,
        metavar="[NAME=]STEP",
        help="the step that the values, or one parameter's, were rounded to (default: inferred when values tie)",
    )
    add(
        "--significant-figures",
        type=_named(int),
        action=_ByName,
        metavar="[NAME=]N",
        help="likewise, the significant figures that they were rounded to",
    )
    add(
        "--missing",
        choices=("error", "drop"),
        help="stop at missing values, or drop their rows and report how many (default: error)",
    )
    add("--encoding", metavar="NAME", help="of text files, such as cp1252 (default: detected)")
    add("--delimiter", metavar="CHAR", help="of text files: a character, tab or space (default: detected)")
    add("--decimal", metavar="MARK", help="of text files: '.' or ',' (default: detected)")


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """Those that the user set, as `Catalogue.read` takes them. A remap has a p_det of its own, which is a function."""
    names = "event_column weight_column ignore_columns injections resolution significant_figures missing"
    table = {} if args.p_det_table is None else {"p_det": args.p_det_table}
    return table | given(args, *names.split(), "encoding", "delimiter", "decimal")


def catalogue_from(args: argparse.Namespace, columns: Sequence[str] | None = None) -> "Catalogue":
    """`columns` are the parameters that --axis names."""
    from flexbin.data.catalogue import Catalogue

    if columns and args.column is not None:
        raise FlexbinError("--axis names the columns to fit. Leave out --column.")
    return Catalogue.read(args.events, column=columns or args.column, **reading_options(args))


def _named(number: Callable[[str], float]) -> Callable[[str], tuple[str, float]]:
    def parse(text: str) -> tuple[str, float]:
        name, _, value = text.rpartition("=")
        return name.strip(), number(value)

    parse.__name__ = number.__name__  # for argparse's message
    return parse


class _ByName(argparse.Action):
    """One number for all parameters, or a dictionary built from NAME=NUMBER given several times."""

    def __call__(self, parser: argparse.ArgumentParser, args: argparse.Namespace, given: Any, flag: Any = None) -> None:
        (name, value), before = given, getattr(args, self.dest)
        if before is not None and bool(name) != isinstance(before, dict):
            parser.error(f"give {flag} either once for all parameters, or with a name each time")
        setattr(args, self.dest, {**(before or {}), name: value} if name else value)
