"""The `flexbin` command. Everything heavy is imported on use, so that `--help` is instant."""

import argparse
from collections.abc import Sequence
from functools import partial

import flexbin
from flexbin.cli import frame, prepare
from flexbin.cli.table_options import add_table_options, catalogue_from


def main(argv: Sequence[str] | None = None) -> int:
    parser = frame.Parser(prog="flexbin", description="Fit a histogram whose bins are free in number and place.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    _add_fit(frame.add_command(commands, "fit", _fit, "fit a reconstruction to events"))
    plot = frame.add_command(commands, "plot", _plot, "draw the band, bin count, edge density and traces")
    plot.add_argument("file", metavar="REC.h5")
    frame.add_output(plot, "DIR", "the folder for the figures")
    report = frame.add_command(commands, "report", _report, "show a reconstruction on one self-contained HTML page")
    report.add_argument("file", metavar="REC.h5")
    frame.add_output(report, "REPORT.html", "the page to write")
    frame.add_file_commands(commands, "REC.h5", lambda path: flexbin.load(path))
    prepare.add_arguments(frame.add_command(commands, "prepare", prepare.run, "make a catalogue of release files"))
    return frame.dispatch(parser, argv)


def _add_fit(parser: frame.Parser) -> None:
    frame.add_output(parser, "REC.h5", "the reconstruction to write")
    frame.add_run_options(parser, resumable=True)
    add_table_options(parser)
    add = parser.add_argument_group("the fit").add_argument
    add("--bounds", nargs=2, type=float, metavar=("LO", "HI"), help="(default: just around the data)")
    add("--outside", choices=("error", "drop"), help="for events outside the bounds (default: error)")
    add("--scale", choices=("linear", "log"), help="bins flat in x or in ln x (default: linear)")
    add("--draws", type=int, metavar="N", help="posterior draws (default: 10000)")
    add("--max-bins", type=int, metavar="N", help="top of the prior on the bin count (default: 50 or more)")
    add("--max-count", type=float, metavar="N", help="top of the prior on a bin's count (default: 2 x events)")
    add("--no-smooth", dest="smooth", action="store_false", help="drop the guard against Monte Carlo spikes")
    add("--temperatures", type=int, metavar="N", help="of parallel tempering (default: 2)")
    add("--max-proposals", type=int, metavar="N", help="give up, unconverged, beyond this")


def _fit(args: argparse.Namespace) -> frame.Report:
    from flexbin.cli.resuming import produce

    names = "bounds outside scale draws max_bins max_count smooth temperatures max_proposals"
    options = frame.given(args, *names.split()) | frame.run_options(args)
    result = produce(args, lambda saved: flexbin.fit(catalogue_from(args), checkpoint=saved, **options), flexbin.load)
    return frame.report_of(result)


def _report(args: argparse.Namespace) -> frame.Report:
    result = flexbin.load(args.file)
    result.report(args.output, overwrite=args.overwrite)
    return frame.files_written(result, {args.output: []})


def _plot(args: argparse.Namespace) -> frame.Report:
    from flexbin.plot.figures import save_figures

    result = flexbin.load(args.file)
    makers = {name: partial(getattr(flexbin.plot, name), result) for name in flexbin.plot.__all__}
    if result.catalogue.selection is not None:
        makers["rate"] = partial(flexbin.plot.band, result, quantity="rate")
    return frame.files_written(result, save_figures(args.output, makers, args.overwrite))
