"""What both commands share: dispatch, common options, and how results, warnings and mistakes are shown."""

import _thread
import argparse
import atexit
import contextlib
import gc
import json
import os
import sys
import threading
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

from flexbin.errors import FlexbinError, FlexbinWarning

Report = tuple[dict[str, Any], str]  # for --json, and for a person


class Parser(argparse.ArgumentParser):
    def __init__(self, **kwargs: Any) -> None:
        super().__init__(allow_abbrev=False, **kwargs)  # a new flag must not break an abbreviation

    def _parse_optional(self, text: str) -> Any:
        """argparse would take -1e-3 for a flag."""
        with contextlib.suppress(ValueError):
            float(text)
            return None
        return super()._parse_optional(text)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}. See {self.prog} --help.\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version  # too slow for every --help

        print(parser.prog, version("flexbin"))
        parser.exit()


def add_command(commands: Any, name: str, action: Callable[[argparse.Namespace], Report], text: str) -> Parser:
    parser = commands.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")
    parser.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
    parser.set_defaults(action=action)
    return parser


def add_output(parser: Parser, metavar: str, text: str) -> None:
    parser.add_argument("-o", "--output", required=True, metavar=metavar, help=text)
    parser.add_argument("--overwrite", action="store_true", help="replace what is already there")


def add_run_options(parser: Parser, *, resumable: bool) -> None:
    parser.add_argument("--seed", type=int, help="the same seed gives the same result (default: random, stored)")
    parser.add_argument("--threads", type=int, metavar="N", help="cores to use (default: all, up to 8)")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    if resumable:
        parser.add_argument("--resume", action="store_true", help="carry on with an interrupted run")


def add_file_commands(commands: Any, metavar: str, load: Callable[[str], Any]) -> Any:
    """`summary` and `export`, which are the same for both kinds of result. It returns the parser of `export`."""

    def export(args: argparse.Namespace) -> Report:
        result = load(args.file)
        result.export(args.output, args.format, overwrite=args.overwrite, **given(args, "names"))
        return files_written(result, {args.output: []})

    parser = add_command(commands, "summary", lambda args: report_of(load(args.file)), "print the main figures")
    parser.add_argument("file", metavar=metavar)
    parser = add_command(commands, "export", export, "write the result for other tools")
    parser.add_argument("file", metavar=metavar)
    parser.add_argument(
        "--format",
        required=True,
        choices=("csv", "popsummary", "arviz", "events"),
        help="events: the events' table, as CSV",
    )
    add_output(parser, "FILE", "the file to write")
    parser.set_defaults(names=None)
    return parser


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """The options that the user set. The library holds the defaults."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def run_options(args: argparse.Namespace) -> dict[str, Any]:
    return {"seed": args.seed, "threads": args.threads, "progress": not args.quiet}


def report_of(result: Any) -> Report:
    lines = [line for line in repr(result).splitlines() if not line.startswith("  warning: ")]
    return result.summary(), "\n".join(lines)


def files_written(result: Any, files: Mapping[Any, Sequence[str]]) -> Report:
    """`files` has the notes on each path."""
    summary = result.summary() | {"files": [str(path) for path in files]}
    notes = list(dict.fromkeys(note for own in files.values() for note in own))
    lines = [f"Wrote {path}" for path in files] + [f"note: {note}" for note in notes]
    return summary | {"notes": summary["notes"] + notes}, "\n".join(lines)


def _interrupt_again(lost: Any) -> None:
    """Python discards a Ctrl-C that lands in one of h5py's clean-up callbacks."""
    if lost.exc_type is KeyboardInterrupt:
        threading.Timer(0.01, _thread.interrupt_main).start()
    else:
        sys.__unraisablehook__(lost)


def _tune_memory() -> None:
    # Imports and compilation make many lasting objects, and searching those for garbage is wasted time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # glibc keeps freed memory up to twice the largest block freed so far. Without this untouched block, it hands
    # each batch's arrays back to the system, and faults them in again for the next.
    bytes(16_000_000)


def dispatch(parser: Parser, argv: Sequence[str] | None) -> int:
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    args = parser.parse_args(argv)
    if argv is None:  # the process is ours
        _tune_memory()
    sys.unraisablehook = _interrupt_again
    os.environ.setdefault("MPLBACKEND", "Agg")
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # β must not crash a terminal that lacks it
    try:
        # Whatever a user's model prints must not spoil the JSON.
        with warnings.catch_warnings(), contextlib.redirect_stdout(sys.stderr):
            warnings.simplefilter("ignore", FlexbinWarning)  # they are printed from the result
            summary, text = args.action(args)
    except (FlexbinError, OSError, MemoryError) as error:
        print(f"{parser.prog}: error: {str(error) or 'out of memory'}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        hint = " Repeat the command with --resume to carry on." if hasattr(args, "resume") else ""
        print(f"\n{parser.prog}: interrupted.{hint}", file=sys.stderr)
        return 130
    try:
        print(json.dumps(summary, indent=1, default=lambda value: value.tolist()) if args.json else text, flush=True)
    except BrokenPipeError:  # as under `head`. Python would fail again on flushing at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    for warning in summary["warnings"]:
        print(f"warning: {warning}", file=sys.stderr)
    return 0
