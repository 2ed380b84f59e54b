"""What each of the `remap` commands does. Everything heavy is imported on use, so that `--help` is instant."""

import argparse
import json
from functools import partial
from pathlib import Path
from typing import Any

import remap
from flexbin.errors import FlexbinError
from flexbin.shared.commands import frame, parse_axes, reading_options
from remap.cli.priors import parse_priors
from remap.registry import OPTIONS


def _options(args: argparse.Namespace) -> dict[str, Any]:
    bounds = args.bounds[0] if args.bounds and len(args.bounds) == 1 else args.bounds
    own = frame.given(args, *(name for name in (*OPTIONS, "outside", "cosmology") if name in args))
    if getattr(args, "axis", None):
        if bounds:
            raise FlexbinError("--axis gives the bounds. Leave out --bounds.")
        bounds, scale = parse_axes(args.axis)
        own["scale"] = scale or None
    return {"bounds": bounds, **own, **frame.run_options(args)}


def _data(args: argparse.Namespace) -> Any:
    if not (reading := reading_options(args)):
        return args.data
    if not args.axis:
        flag = next(iter(reading)).replace("_", "-").replace("columns", "column")
        raise FlexbinError(f"--{flag} is for a table of events, whose parameters --axis must name.")
    from flexbin.shared.data import Catalogue

    return Catalogue.read(args.data, column=list(parse_axes(args.axis)[0]), **reading)


def _models(args: argparse.Namespace) -> list[Any]:
    """The --model texts as they are, and then the simulations."""
    files, settings = args.simulation, []
    for name in "channel", "simulation_weight", "weights_are":
        if len(given := getattr(args, name)) not in (0, min(len(files), 1), len(files)):
            raise FlexbinError(
                f"--{name.replace('_', '-')} goes with --simulation. Give it once for all of those, or once for each."
            )
        settings.append([text or None for text in given or [""]] * (1 if len(given) > 1 else len(files)))
    models = list(args.model)
    for path, channel, weights, meaning in zip(files, *settings, strict=True):
        own = {"weights": weights, "weights_are": meaning, "name": Path(path.removesuffix(".gz")).stem}
        models.append(
            remap.Mixture.from_table(path, channel, **own) if channel else remap.Model.from_samples(path, **own)
        )
    return models


def _one_model(args: argparse.Namespace) -> Any:
    if len(args.model) + len(args.simulation) > 1:
        raise FlexbinError("Give one --model here, or one --simulation. For several, use remap compare.")
    return remap.get_model(_models(args)[0], parse_priors(args.prior))


def _labels(args: argparse.Namespace) -> dict[str, str]:
    from flexbin.shared.labels import parse_labels

    return parse_labels(args.label)


def run(args: argparse.Namespace) -> frame.Report:
    from flexbin.shared.files import produce

    options = _options(args)
    compute = partial(remap.run, _data(args), _one_model(args), args.method, **options)
    return frame.report_of(produce(args, lambda saved: compute(checkpoint=saved), remap.load))


def check(args: argparse.Namespace) -> frame.Report:
    from flexbin.shared.files import filling

    options = _options(args)
    compute = partial(remap.check, _data(args), _one_model(args), **options)
    if not args.output:
        if args.resume:
            raise FlexbinError("--resume needs -o DIR, the folder in which the check keeps its checkpoint.")
        if args.label:
            raise FlexbinError("--label needs -o DIR, the folder for the residuals' plot.")
        del args.resume  # so that an interruption does not suggest it
        return frame.report_of(compute())
    from flexbin.shared.plotting import save_figures

    labels = _labels(args)
    with filling(args, "check", ["residuals.png"]) as saved:
        verdict = compute(checkpoint=saved)
        save_figures(args.output, {"residuals": partial(remap.plot.residuals, verdict, labels=labels)})
    return frame.report_of(verdict)


def compare(args: argparse.Namespace) -> frame.Report:
    from flexbin.shared.files import filling, replacing
    from flexbin.shared.plotting import save_figures
    from remap.plot.report import overview, write_report

    folder, models = Path(args.output), _models_with_priors(args)
    names = ["report.html", "comparison.json", "beta.png", "distance.png", "bands.png", "corner.png"]
    names += [f"posterior_{rank + 1}.h5" for rank in range(len(models))]
    options, labels = _options(args), _labels(args)
    compute = partial(remap.compare, _data(args), models, args.method, check=args.check, **options)
    with filling(args, "compare", names) as saved:
        comparison = compute(checkpoint=saved)
        for rank, posterior in enumerate(comparison.posteriors.values(), start=1):
            posterior.save(folder / f"posterior_{rank}.h5", overwrite=True)
        with replacing(folder / "comparison.json", overwrite=True) as scratch:
            scratch.write_text(json.dumps(comparison.summary(), indent=1))
        save_figures(folder, overview(comparison, labels))
        write_report(comparison, folder / "report.html", True, labels)
    summary, text = frame.report_of(comparison)
    return summary, f"{text}\nWrote {folder / 'report.html'}"


def _models_with_priors(args: argparse.Namespace) -> list[Any]:
    from remap.models.model import definition_of

    priors, models, used = parse_priors(args.prior), [], set()
    for model in map(remap.get_model, _models(args)):
        keys = {name: name for name in priors if definition_of(model).takes(name)}
        keys |= {key.rpartition(".")[2]: key for key in priors if key.rpartition(".")[0] == model.name}
        used |= set(keys.values())
        models.append(remap.get_model(model, {name: priors[key] for name, key in keys.items()}))
    if unused := [key for key in priors if key not in used]:
        raise FlexbinError(f"--prior {', '.join(unused)} applies to none of the models. Check the names.")
    return models


def plot(args: argparse.Namespace) -> frame.Report:
    from flexbin.shared.plotting import save_figures
    from remap.results.posterior import stored_curves

    posteriors, labels = [remap.load(path) for path in args.files], _labels(args)
    makers = {"corner": partial(remap.plot.corner, posteriors, labels=labels)}
    if all(map(stored_curves, posteriors)):
        makers["model_band"] = partial(remap.plot.band, posteriors, labels=labels)
    summary, text = frame.files_written(posteriors[0], save_figures(args.output, makers, args.overwrite))
    warnings = dict.fromkeys(warning for posterior in posteriors for warning in posterior.warnings)
    return summary | {"warnings": list(warnings), "converged": all(p.converged for p in posteriors)}, text
