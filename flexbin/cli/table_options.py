"""The command-line options that say where the events are and how to read them."""

import argparse
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from flexbin.data.catalogue import Catalogue


def add_table_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "events",
        metavar="EVENTS",
        help="a table (text, .npy, HDF5, Excel, FITS or Parquet), a folder with one table per event, or a catalogue",
    )
    add = parser.add_argument_group("reading the events").add_argument
    add("--column", metavar="NAME", help="the column to fit (default: the only one with numbers)")
    add(
        "--event-column",
        metavar="NAME",
        help="the column that groups posterior samples into events (default: event; '' for none)",
    )
    add("--weight-column", metavar="NAME", help="the samples' weights (default: weight; '' for none)")
    add("--injections", metavar="FILE", help="found injections: the fitted column and weight")
    add("--p-det", metavar="FILE", help="the detection probability: the fitted column and p_det")
    add(
        "--resolution",
        type=float,
        metavar="STEP",
        help="the step that the values were rounded to (default: inferred when values tie)",
    )
    add(
        "--significant-figures",
        type=int,
        metavar="N",
        help="the significant figures that the values were rounded to (default: inferred when values tie)",
    )
    add(
        "--missing",
        choices=("error", "drop"),
        default="error",
        help="stop at missing values, or drop their rows and report how many (default: error)",
    )
    add("--encoding", metavar="NAME", help="of text files, such as cp1252 (default: detected)")
    add("--delimiter", metavar="CHAR", help="of text files: a character, tab or space (default: detected)")
    add("--decimal", metavar="MARK", help="of text files: '.' or ',' (default: detected)")


def catalogue_from(args: argparse.Namespace) -> "Catalogue":
    from flexbin.data.catalogue import Catalogue

    return Catalogue.read(
        args.events,
        column=args.column,
        event_column=args.event_column,
        weight_column=args.weight_column,
        injections=args.injections,
        p_det=args.p_det,
        resolution=args.resolution,
        significant_figures=args.significant_figures,
        missing=args.missing,
        encoding=args.encoding,
        delimiter=args.delimiter,
        decimal=args.decimal,
    )
