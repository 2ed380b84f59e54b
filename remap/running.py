"""`remap.run`."""

import inspect
import json
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

from flexbin.arguments import choice
from flexbin.compiled import Threads
from flexbin.errors import FlexbinError, announce
from flexbin.io.atomic import PathName
from flexbin.io.checkpoint import Checkpoint
from flexbin.io.container import as_json, package_versions
from remap.curves import curves_of
from remap.doubts import p_det_on_draws, piled_up
from remap.job import Job, Outcome
from remap.models.registry import get_model
from remap.posterior import Posterior
from remap.priors import Space, as_prior, describe_prior
from remap.sources.source import as_source

METHODS = ("flexible", "unweighted", "poisson", "counts", "direct")


def run(
    data: Any,
    model: Any,
    method: str | None = None,
    *,
    priors: Mapping[str, Any] | None = None,
    bounds: Any = None,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool = True,
    checkpoint: PathName | None = None,
    resume: bool = False,
    **options: Any,
) -> Posterior:
    """The posterior of a parametric model.

    Args:
        data: a `flexbin.Reconstruction`, a `flexbin.Catalogue`, `Draws`, a list of density functions,
            `(x, densities)` on a grid, or the path of a reconstruction, catalogue, FIGARO, popsummary or
            .npz file.
        model: anything that `get_model` takes.
        method: "flexible", "unweighted", "poisson", "counts" or "direct". By default "flexible" for a
            reconstruction, "direct" for a catalogue and "unweighted" for other draws.
        priors: in place of the model's own, by parameter.
        bounds: for data that carry none.
        seed: the same seed gives the same result, whatever `threads` is. By default one is drawn and stored.
        threads: how many cores to use; by default all, up to eight.
        progress: show a progress bar on standard error.
        checkpoint: a file in which to keep the run's state. It is left in place; delete it once saved.
        resume: carry on from `checkpoint`, if that exists.
        options: the method's own, such as `draws`, `ess` or `estimator`. docs/reference.md lists them.
    """
    with Threads(threads) as pool:
        job = make_job(data, model, priors, bounds, seed, pool, progress, Checkpoint.open(checkpoint, resume))
        posterior = run_job(job, method, options)
    announce(posterior.warnings)
    return posterior


def make_job(
    data: Any,
    model: Any,
    priors: Mapping[str, Any] | None,
    bounds: Any,
    seed: int | None,
    threads: Threads,
    progress: bool,
    checkpoint: Checkpoint,
) -> Job:
    model, source = get_model(model, priors), as_source(data, bounds)
    space, seed = Space(model._resolve_priors(source.bounds)), checkpoint.seed(seed)
    described = {name: describe_prior(prior) for name, prior in space.priors.items()}
    settings = {"model": model.name, "priors": described, "bounds": source.bounds.tolist(), "seed": seed}
    settings["source"] = source.fingerprint
    return Job(source, model, space, seed, threads, progress, checkpoint, settings)


def run_job(job: Job, method: str | None, options: Mapping[str, Any]) -> Posterior:
    method = choice("method", job.source.default_method if method is None else method, METHODS)
    job.settings |= {"method": method} | settings_of(method, options)
    outcome = _function(method)(job, **options)

    samples = job.space.values(outcome.unit)
    warnings = [*outcome.warnings, *piled_up(samples, job.space.free)]
    if options.get("p_det") is not None and method not in ("counts", "direct"):
        warnings += p_det_on_draws(job.source)
    if method != "direct":  # it does not use the histogram, and brings the warnings about the events itself
        warnings += job.source.warnings
    diagnostics, reconstruction = dict(outcome.diagnostics), job.source.reconstruction
    if reconstruction is not None and method != "direct" and not reconstruction.converged:
        diagnostics["converged"] = False
    notes = job.source.screened.notes if job.source.screened else ()
    return Posterior(
        samples=samples,
        log_likelihood=outcome.log_likelihood,
        settings=job.settings,
        diagnostics=diagnostics,
        versions=package_versions(),
        notes=(*notes, *outcome.notes),
        warnings=tuple(dict.fromkeys(warnings)),
        _curves=curves_of(job, outcome.unit, options.get("p_det")),
        **outcome.extras,
    )


def _function(method: str) -> Callable[..., Outcome]:
    return import_module(f"remap.methods.{method}").run


def defaults_of(method: str) -> dict[str, Any]:
    return {name: p.default for name, p in list(inspect.signature(_function(method)).parameters.items())[1:]}


def settings_of(method: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Every option of a method, as it is stored. One that the method lacks is refused."""
    defaults = defaults_of(method)
    unknown = [name for name in options if name not in defaults]
    if unknown:
        raise FlexbinError(f"The {method} method has no option {', '.join(unknown)}. It has: {', '.join(defaults)}.")
    return {name: plain(name, value) for name, value in {**defaults, **options}.items()}


def plain(name: str, option: Any) -> Any:
    """An option as JSON can hold it."""
    if name == "rate_prior" and option is not None:
        return describe_prior(as_prior("the rate", option))
    try:
        return "a function" if callable(option) else json.loads(as_json(option))
    except AttributeError:
        raise FlexbinError(f"The option {name} cannot be a {type(option).__name__}.") from None
