"""The `remap` command. Everything heavy is imported on use, so that `--help` is instant."""

import argparse
import json
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import remap
from flexbin.cli import frame
from flexbin.errors import FlexbinError

_MODELS = "gaussian, generalised-gaussian, laplace, cauchy, uniform, powerlaw-peak, powerlaw, or file.py:name"
_METHOD_OPTIONS: dict[str, dict[str, Any]] = {
    "draws": {"type": int, "metavar": "N", "help": "how many of the reconstruction's draws to use"},
    "ess": {"type": int, "metavar": "N", "help": "effective samples of each parameter (default: 1000)"},
    "max_steps": {"type": int, "metavar": "N", "help": "give up, unconverged, beyond this"},
    "grid": {"type": int, "metavar": "N", "help": "cells on which the model is integrated"},
    "beta_range": {"type": float, "nargs": 2, "metavar": ("LO", "HI"), "help": "of beta's log-flat prior"},
    "population": {"choices": ("detected", "intrinsic"), "help": "which to compare, under selection"},
    "estimator": {"choices": ("median", "mean"), "help": "flexible: how draws are combined"},
    "induced_prior": {"choices": ("peak", "exact"), "help": "flexible: the prior on a draw's weights"},
    "bins": {"type": int, "metavar": "N", "help": "unweighted, poisson: bins along each axis"},
    "interpolate": {
        "action": argparse.BooleanOptionalAction,
        "help": "unweighted, poisson: slope a histogram's steps",
    },
    "quality_threshold": {
        "type": float,
        "metavar": "F",
        "help": "unweighted: least quality, relative to the best",
    },
}
_RUN_OPTIONS: dict[str, dict[str, Any]] = {
    "rate": {
        "choices": ("marginalised", "fitted", "free", "equal"),
        "help": "the first two direct, the rest poisson",
    },
    "dither": {"action": argparse.BooleanOptionalAction, "help": "counts: move the edges at random"},
    "evidence": {"action": "store_const", "const": True, "help": "direct: also ln Z, by nested sampling"},
    "live_points": {"type": int, "metavar": "N", "help": "direct: for the evidence (default: 300)"},
}


def main(argv: Sequence[str] | None = None) -> int:
    parser = frame.Parser(prog="remap", description="Turn a reconstruction into a parametric model's posterior.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    run = frame.add_command(commands, "run", _run, "sample one model's posterior")
    _add_inputs(run, several=False)
    frame.add_output(run, "POST.h5", "the posterior to write")
    _add_method(run, ("flexible", "unweighted", "poisson", "counts", "direct"), _METHOD_OPTIONS | _RUN_OPTIONS)

    compare = frame.add_command(commands, "compare", _compare, "rank several models, and write a report")
    _add_inputs(compare, several=True)
    frame.add_output(compare, "DIR", "the folder for the report, the figures and the posteriors")
    compare.add_argument("--check", action="store_true", help="add each model's p-value")
    compare.add_argument("--evidence", action="store_true", help="add each model's Bayes factor")
    compare.add_argument("--replicates", type=int, metavar="N", help="for the check (default: 400)")
    compare.add_argument("--live-points", type=int, metavar="N", help="for the evidence (default: 300)")
    _add_method(compare, ("flexible", "unweighted"), _METHOD_OPTIONS)

    check = frame.add_command(commands, "check", _check, "test whether a model could have made the data")
    _add_inputs(check, several=False)
    check.add_argument("--replicates", type=int, metavar="N", help="catalogues to simulate (default: 400)")
    check.add_argument("--ess", type=int, metavar="N", help="effective samples of each parameter (default: 200)")
    for name in ("max_steps", "grid"):
        check.add_argument(f"--{name.replace('_', '-')}", **_METHOD_OPTIONS[name])
    check.add_argument("-o", "--output", metavar="DIR", help="a folder for the checkpoint and the residuals' plot")
    check.add_argument("--overwrite", action="store_true", help="replace what is already there")

    plot = frame.add_command(commands, "plot", _plot, "draw the corner plot and the band")
    plot.add_argument("files", nargs="+", metavar="POST.h5", help="several are overlaid")
    frame.add_output(plot, "DIR", "the folder for the figures")
    frame.add_file_commands(commands, "POST.h5", lambda path: remap.load(path))
    return frame.dispatch(parser, argv)


def _add_inputs(parser: frame.Parser, *, several: bool) -> None:
    add = parser.add_argument
    add("data", metavar="REC.h5", help="a reconstruction; or a catalogue, FIGARO, popsummary or .npz file")
    add("--model", required=True, action="append", help=_MODELS + ("; repeat it" if several else ""))
    add(
        "--prior",
        action="append",
        default=[],
        metavar="NAME=LO:HI",
        help="a uniform prior; NAME=log:LO:HI is log-uniform, and NAME=VALUE fixes it; repeatable"
        + (". It applies to every model that has NAME, or to one as MODEL.NAME" if several else ""),
    )
    add(
        "--bounds",
        nargs=2,
        type=float,
        action="append",
        metavar=("LO", "HI"),
        help="for other people's draws; one per axis",
    )
    frame.add_run_options(parser, resumable=True)


def _add_method(parser: frame.Parser, methods: tuple[str, ...], options: dict[str, dict[str, Any]]) -> None:
    group = parser.add_argument_group("the method")
    group.add_argument("--method", choices=methods, help="(default: flexible, or unweighted for other people's draws)")
    for name, specification in options.items():
        group.add_argument(f"--{name.replace('_', '-')}", **specification)


def _priors(args: argparse.Namespace) -> dict[str, Any]:
    priors: dict[str, Any] = {}
    for text in args.prior:
        name, _, value = text.partition("=")
        try:
            numbers = [float(part) for part in value.removeprefix("log:").split(":")]
        except ValueError:
            numbers = []
        if len(numbers) != 2 and (len(numbers) != 1 or value.startswith("log:")):
            raise FlexbinError(f"--prior {text} must look like mu=0:1, mu=log:0.1:10 or mu=0.5.")
        priors[name] = (
            remap.LogUniform(*numbers) if value.startswith("log:") else numbers if numbers[1:] else numbers[0]
        )
    return priors


def _shared(args: argparse.Namespace) -> dict[str, Any]:
    bounds = args.bounds[0] if args.bounds and len(args.bounds) == 1 else args.bounds
    return {"bounds": bounds, **frame.run_options(args)}


def _one_model(args: argparse.Namespace) -> Any:
    if len(args.model) > 1:
        raise FlexbinError("Give one --model here. For several, use remap compare.")
    return remap.get_model(args.model[0], _priors(args))


def _run(args: argparse.Namespace) -> frame.Report:
    from flexbin.cli.resuming import produce

    options = frame.given(args, *_METHOD_OPTIONS, *_RUN_OPTIONS) | _shared(args)
    run = partial(remap.run, args.data, _one_model(args), args.method, **options)
    return frame.report_of(produce(args, lambda saved: run(checkpoint=saved), remap.load))


def _check(args: argparse.Namespace) -> frame.Report:
    from flexbin.cli.resuming import filling

    options = frame.given(args, "replicates", "ess", "max_steps", "grid") | _shared(args)
    check = partial(remap.check, args.data, _one_model(args), **options)
    if not args.output:
        if args.resume:
            raise FlexbinError("--resume needs -o DIR, the folder in which the check keeps its checkpoint.")
        del args.resume  # so that an interruption does not suggest it
        return frame.report_of(check())
    from flexbin.drawing import save_figures

    with filling(args, "check", ["residuals.png"]) as saved:
        verdict = check(checkpoint=saved)
        save_figures(args.output, {"residuals": partial(remap.plot.residuals, verdict)})
    return frame.report_of(verdict)


def _compare(args: argparse.Namespace) -> frame.Report:
    from flexbin.cli.resuming import filling
    from flexbin.drawing import save_figures
    from flexbin.io.atomic import replacing
    from remap.io.report import overview

    folder, models = Path(args.output), _models_with_priors(args)
    names = ["report.html", "comparison.json", "beta.png", "bands.png", "corner.png"]
    names += [f"posterior_{rank + 1}.h5" for rank in range(len(models))]
    options = frame.given(args, *_METHOD_OPTIONS, "check", "evidence", "replicates", "live_points") | _shared(args)
    compare = partial(remap.compare, args.data, models, args.method, **options)
    with filling(args, "compare", names) as saved:
        comparison = compare(checkpoint=saved)
        for rank, posterior in enumerate(comparison.posteriors.values(), start=1):
            posterior.save(folder / f"posterior_{rank}.h5", overwrite=True)
        with replacing(folder / "comparison.json", overwrite=True) as scratch:
            scratch.write_text(json.dumps(comparison.summary(), indent=1))
        save_figures(folder, overview(comparison))
        comparison.report(folder / "report.html", overwrite=True)
    summary, text = frame.report_of(comparison)
    return summary, f"{text}\nWrote {folder / 'report.html'}"


def _models_with_priors(args: argparse.Namespace) -> list[Any]:
    priors, models, used = _priors(args), [], set()
    for model in map(remap.get_model, args.model):
        keys = {name: name for name in model._accepted or model.parameters if name in priors}
        keys |= {key.rpartition(".")[2]: key for key in priors if key.rpartition(".")[0] == model.name}
        used |= set(keys.values())
        models.append(remap.get_model(model, {name: priors[key] for name, key in keys.items()}))
    if unused := [key for key in priors if key not in used]:
        raise FlexbinError(f"--prior {', '.join(unused)} applies to none of the models. Check the names.")
    return models


def _plot(args: argparse.Namespace) -> frame.Report:
    from flexbin.drawing import save_figures

    posteriors = [remap.load(path) for path in args.files]
    makers = {"corner": partial(remap.plot.corner, posteriors)}
    if all(len(posterior.settings["bounds"]) == 1 for posterior in posteriors):
        makers["model_band"] = partial(remap.plot.band, posteriors)
    summary, text = frame.files_written(posteriors[0], save_figures(args.output, makers, args.overwrite))
    doubts = dict.fromkeys(warning for posterior in posteriors for warning in posterior.warnings)
    return summary | {"warnings": list(doubts), "converged": all(p.converged for p in posteriors)}, text
