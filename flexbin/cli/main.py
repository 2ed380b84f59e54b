"""The `flexbin` command. Everything heavy is imported on use, so that `--help` is instant."""

import argparse
from collections.abc import Sequence
from typing import Any

import flexbin
from flexbin.cli import frame, prepare
from flexbin.cli.axis_option import AXIS_FORM, parse_axes
from flexbin.cli.table_options import add_table_options, catalogue_from


def main(argv: Sequence[str] | None = None) -> int:
    parser = frame.Parser(prog="flexbin", description="Fit a histogram whose bins are free in number and place.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    _add_fit(frame.add_command(commands, "fit", _fit, "fit a reconstruction to events"))
    plot = frame.add_command(commands, "plot", _plot, "draw the band or corner plot, bin count and traces")
    plot.add_argument("file", metavar="REC.h5")
    frame.add_output(plot, "DIR", "the folder for the figures")
    report = frame.add_command(commands, "report", _report, "show a reconstruction on one self-contained HTML page")
    report.add_argument("file", metavar="REC.h5")
    frame.add_output(report, "REPORT.html", "the page to write")
    for command in plot, report:
        command.add_argument(
            "--label", action="append", default=[], metavar="NAME=TEXT", help="an axis label; repeat it"
        )
    frame.add_file_commands(commands, "REC.h5", lambda path: flexbin.load(path))
    prepare.add_arguments(frame.add_command(commands, "prepare", prepare.run, "make a catalogue of release files"))
    return frame.dispatch(parser, argv)


def _add_fit(parser: frame.Parser) -> None:
    frame.add_output(parser, "REC.h5", "the reconstruction to write")
    frame.add_run_options(parser, resumable=True)
    add_table_options(parser)
    add = parser.add_argument_group("the fit").add_argument
    add("--bounds", nargs=2, type=float, metavar=("LO", "HI"), help="(default: just around the data)")
    add("--axis", action="append", metavar=AXIS_FORM, help="a column to fit, and its bounds; repeat it for up to five")
    add("--heights", choices=("independent", "linked"), help="the prior (default: independent, the paper's)")
    add("--outside", choices=("error", "drop"), help="for events outside the bounds (default: error)")
    add("--scale", choices=("linear", "log", "comoving"), help="bins flat in x, ln x or volume (default: linear)")
    add("--cosmology", metavar="NAME|H0,OM0", help="of a comoving axis (default: the catalogue's, or 67.9,0.3065)")
    add("--draws", type=int, metavar="N", help="posterior draws (default: 10000; linked, 4000)")
    add(
        "--max-bins", type=int, metavar="N", help="top of the prior on the bin count (default: 50 or more; linked, 100)"
    )
    add("--max-count", type=float, metavar="N", help="top of the prior on a bin's count (default: 2 x events)")
    add("--lattice", type=int, metavar="N", help="cells between which linked edges lie (default: 256 or more)")
    add("--max-variance", type=float, metavar="V", help="several axes: cap on the Monte Carlo variance (default: 1)")
    add("--no-smooth", dest="smooth", action="store_false", help="drop the guard against Monte Carlo spikes")
    add("--temperatures", type=int, metavar="N", help="of parallel tempering (default: 2; linked, 1)")
    add("--max-proposals", type=int, metavar="N", help="give up, unconverged, beyond this")


def _fit(args: argparse.Namespace) -> frame.Report:
    from flexbin.cli.resuming import produce

    names = "bounds heights outside scale cosmology draws max_bins max_count lattice max_variance smooth temperatures"
    options, columns = frame.given(args, *names.split(), "max_proposals") | frame.run_options(args), None
    if args.axis:
        if args.bounds or args.scale:
            raise flexbin.FlexbinError("--axis sets each parameter's bounds and scale. Leave --bounds and --scale out.")
        options["bounds"], options["scale"] = parse_axes(args.axis)
        columns = list(options["bounds"])

    def compute(saved: Any) -> Any:
        return flexbin.fit(catalogue_from(args, columns), checkpoint=saved, **options)

    return frame.report_of(produce(args, compute, flexbin.load))


def _report(args: argparse.Namespace) -> frame.Report:
    from flexbin.plot.labels import parse_labels

    result = flexbin.load(args.file)
    result.report(args.output, overwrite=args.overwrite, labels=parse_labels(args.label))
    return frame.files_written(result, {args.output: []})


def _plot(args: argparse.Namespace) -> frame.Report:
    from flexbin.plot.figures import save_figures
    from flexbin.plot.labels import parse_labels
    from flexbin.plot.overview import overview

    result = flexbin.load(args.file)
    figures = overview(result, parse_labels(args.label))
    return frame.files_written(result, save_figures(args.output, figures, args.overwrite))
