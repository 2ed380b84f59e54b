"""The flags of the `remap` command. Those of the methods and models come from the registry."""

import argparse
from collections.abc import Mapping, Sequence
from typing import Any

import remap
from flexbin.shared.commands import AXIS_FORM, add_reading_options, frame
from remap.cli import actions, priors
from remap.registry import CHECK_DEFAULTS, METHODS, MODELS, OPTIONS, RANKING_METHODS, Method


class _Parser(frame.Parser):
    def parse_known_args(self, *args: Any, **kwargs: Any) -> Any:
        parsed, rest = super().parse_known_args(*args, **kwargs)
        if "model" in parsed and not parsed.model and not parsed.simulation:
            self.error("the following arguments are required: --model or --simulation")
        return parsed, rest


def main(argv: Sequence[str] | None = None) -> int:
    parser = _Parser(prog="remap", description="Turn a reconstruction into a parametric model's posterior.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    run = frame.add_command(commands, "run", actions.run, "sample one model's posterior")
    _add_inputs(run, several=False)
    frame.add_output(run, "POST.h5", "the posterior to write")
    _add_method(run, METHODS)

    compare = frame.add_command(commands, "compare", actions.compare, "rank several models, and write a report")
    _add_inputs(compare, several=True)
    frame.add_output(compare, "DIR", "the folder for the report, the figures and the posteriors")
    compare.add_argument("--check", action="store_true", help="add each model's p-value")
    compare.add_argument("--evidence", action="store_true", help="add each model's Bayes factor to a remap's ranking")
    _add_options(compare, {"replicates": CHECK_DEFAULTS["replicates"]})
    _add_method(compare, RANKING_METHODS)

    check = frame.add_command(commands, "check", actions.check, "test whether a model could have made the data")
    _add_inputs(check, several=False)
    _add_options(check, CHECK_DEFAULTS)
    check.add_argument("-o", "--output", metavar="DIR", help="a folder for the checkpoint and the residuals' plot")
    check.add_argument("--overwrite", action="store_true", help="replace what is already there")

    plot = frame.add_command(commands, "plot", actions.plot, "draw the corner plot and the band")
    plot.add_argument("files", nargs="+", metavar="POST.h5", help="several are overlaid")
    frame.add_output(plot, "DIR", "the folder for the figures")
    for command in compare, check, plot:
        command.add_argument(
            "--label", action="append", default=[], metavar="NAME=TEXT", help="an axis label; repeat it"
        )
    export = frame.add_file_commands(commands, "POST.h5", lambda path: remap.load(path))
    export.add_argument("--names", choices=("remap", "gwpopulation"), help="whose names the parameters get")
    return frame.dispatch(parser, argv)


def _add_inputs(parser: frame.Parser, *, several: bool) -> None:
    add = parser.add_argument
    add(
        "data",
        metavar="REC.h5",
        help="a reconstruction; a FIGARO, popsummary or .npz file; a catalogue; with --axis, a table",
    )
    add(
        "--model",
        action="append",
        default=[],
        help=f"{', '.join(MODELS)}, or file.py:name" + ("; repeat it" if several else ""),
    )
    group = parser.add_argument_group("a simulation as a model")
    group.add_argument(
        "--simulation",
        action="append",
        default=[],
        metavar="FILE",
        help="a table of its samples" + ("; repeat it" if several else ""),
    )
    each = ". Give it once for all, or for each --simulation in turn, with '' for none" * several
    for flag, metavar, text in [
        ("--channel", "COLUMN", "fit the fraction of each channel in this column"),
        ("--simulation-weight", "COLUMN", "its weights (default: weight, or else equal ones)"),
        ("--weights-are", "sources|rate", "with a redshift: whether they count sources, or give a rate per volume"),
    ]:
        group.add_argument(flag, action="append", default=[], metavar=metavar, help=text + each)
    add(
        "--prior",
        action="append",
        default=[],
        metavar="NAME=LO:HI",
        help=priors.HELP + (". It applies to every model that has NAME, or to one as MODEL.NAME" if several else ""),
    )
    add(
        "--bounds",
        nargs=2,
        type=float,
        action="append",
        metavar=("LO", "HI"),
        help="for other people's draws; one per axis",
    )
    group = parser.add_argument_group("events without a fit")
    add = group.add_argument
    add("--axis", action="append", metavar=AXIS_FORM, help="a parameter of a catalogue or a table; repeatable")
    add("--outside", choices=("error", "drop"), help="for events outside the bounds (default: error)")
    add("--cosmology", metavar="NAME", help="or H0,Om0; of a comoving axis (default: the catalogue's own)")
    add_reading_options(group)
    frame.add_run_options(parser, resumable=True)


def _add_method(parser: frame.Parser, methods: Mapping[str, Method]) -> None:
    group = parser.add_argument_group("the method")
    default = "(default: flexible; nearest for linked heights; unweighted for other people's draws; direct for events)"
    group.add_argument("--method", choices=tuple(methods), help=default)
    for option in OPTIONS:
        takers = {name: method.defaults[option] for name, method in methods.items() if option in method.defaults}
        if takers:
            first, *others = takers.values()
            scope = "" if len(takers) == len(methods) else f"{', '.join(takers)}: "
            _add_options(group, {option: first if all(other == first for other in others) else None}, scope)


def _add_options(parser: Any, defaults: Mapping[str, Any], scope: str = "") -> None:
    """The help shows each default, but only the library applies it."""
    for name, default in defaults.items():
        text, flag = OPTIONS[name]
        if flag is None:
            continue
        if flag.get("action") == "switch":
            flag = {"action": argparse.BooleanOptionalAction}
        if default is not None and "action" not in flag:
            shown = " ".join(f"{part:g}" for part in default) if isinstance(default, tuple) else default
            text += f" (default: {shown})"
        parser.add_argument(f"--{name.replace('_', '-')}", help=scope + text, **flag)
