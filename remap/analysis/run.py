"""`remap.run`."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

from flexbin.core.threads import Threads
from flexbin.core.validation import choice
from flexbin.errors import FlexbinError, announce
from flexbin.shared.files import Checkpoint, PathName, package_versions
from flexbin.shared.units import common_unit
from remap.analysis.curves import curves_of
from remap.analysis.marginals import marginals_of
from remap.analysis.options import given_options, plain, refusing_unknown_options, with_defaults
from remap.analysis.parts import detected_fractions, switched_labels
from remap.methods.job import Job, Outcome
from remap.methods.warnings import p_det_on_draws, piled_up
from remap.models.adapters.gwpopulation_factors import is_gwpopulation
from remap.models.lookup import get_model
from remap.models.model import definition_of
from remap.priors.space import describe_prior
from remap.registry import METHODS, MODELS
from remap.results.posterior import Posterior
from remap.sources.given import as_source

_PER_VOLUME = (
    "The axis is comoving, so the model is taken as a rate per comoving volume, R(z), and not per unit of z. The total "
    "rate counts every source in the volume within the bounds."
)


@refusing_unknown_options
def run(
    data: Any,
    model: Any,
    method: str | None = None,
    *,
    priors: Mapping[Any, Any] | None = None,
    bounds: Any = None,
    scale: Any = None,
    outside: str | None = None,
    cosmology: Any = None,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool = True,
    checkpoint: PathName | None = None,
    resume: bool = False,
    draws: int | None = None,
    ess: int | None = None,
    max_steps: int | None = None,
    grid: int | None = None,
    beta_range: tuple[float, float] | None = None,
    population: str | None = None,
    p_det: Callable[..., Any] | None = None,
    estimator: str | None = None,
    induced_prior: str | None = None,
    bins: int | None = None,
    interpolate: bool | None = None,
    quality_threshold: float | None = None,
    rate: str | None = None,
    rate_prior: Any = None,
    dither: bool | None = None,
    evidence: bool | None = None,
    live_points: int | None = None,
    max_variance: float | None = None,
    reference_redshift: float | None = None,
) -> Posterior:
    """The posterior of a parametric model.

    Args:
        data: a `flexbin.Reconstruction`, a `flexbin.Catalogue`, `Draws`, a list of density functions,
            `(x, densities)` on a grid, or the path of a reconstruction, catalogue, FIGARO, popsummary or
            .npz file.
        model: anything that `get_model` takes.
        method: "flexible", "unweighted", "poisson", "counts", "nearest" or "direct". By default "flexible" for
            independent heights, "nearest" for linked ones, "direct" for a catalogue and "unweighted" for other draws.
        priors: in place of the model's own, by parameter.
        bounds: for data that carry none; by name for a catalogue of several parameters, which may then be a table.
        scale: of a catalogue's parameters, as for `flexbin.fit`. For a model of factors, "redshift" is comoving.
        outside: "error" (the default) or "drop", for a catalogue's events outside the bounds.
        cosmology: of a catalogue's comoving axis; by default the one that it was prepared with.
        seed: the same seed gives the same result, whatever `threads` is. By default one is drawn and stored.
        threads: how many cores to use; by default all, up to eight.
        progress: show a progress bar on standard error.
        checkpoint: a file in which to keep the run's state. It is left in place; delete it once saved.
        resume: carry on from `checkpoint`, if that exists.

    The rest are the methods' options. None means the method's default, and an option of another method is refused.

        draws: how many draws to use, evenly spread. By default 1,000 for nearest and flexible (all, for the
            mean), 200 for counts, and 3,000 for unweighted and poisson.
        ess: effective samples of each parameter; by default 1,000. For flexible, counts and direct.
        max_steps: stop, unconverged, beyond this many of emcee's; by default 20,000. For the same. Direct first
            tries importance sampling, with at most as many likelihoods.
        grid: roughly, the cells on which the model is integrated; by default suited to the data. For the same.
        beta_range: of the log-flat prior on β; by default (1e-3, 1e8). For flexible and unweighted.
        population: "detected" (the default) or "intrinsic": which to compare under selection. For flexible,
            unweighted, poisson and nearest.
        p_det: the detection probability as a function of x, for data that carry no selection.
        estimator: "median" (the default) or "mean": how flexible combines the draws.
        induced_prior: "peak" (the default) or "exact": the prior on a draw's weights that flexible divides out.
        bins: along each axis of the common grid; by default 40, 16, 8 or 6 in one to four dimensions. For
            unweighted, poisson and nearest, which in one dimension takes 100 or more. On a joint fit, nearest takes
            this many points in all; by default 8,192.
        interpolate: slope a histogram's steps; by default True, except in nearest for events with errors. For the
            same.
        quality_threshold: unweighted leaves out draws below this fraction of the best one's quality; by default
            none.
        rate: for poisson, "free" (the default) or "equal" to each draw's; for direct, "marginalised" (the default)
            or "fitted".
        rate_prior: the prior of direct's fitted rate; by default wide and log-uniform.
        dither: replace the fitted edges by random ones, for counts; by default True.
        evidence: add ln Z, for direct; by default False.
        live_points: of the nested sampling, should the evidence fall back on it; by default 300.
        max_variance: direct leaves out parameters at which the Monte Carlo variance of ln L is above this; by default
            a tenth of the number of events, but at least 5, in several dimensions, and no limit (`np.inf`) in one.
        reference_redshift: where the rate is quoted, in several dimensions with a redshift; by default 0.2, or the
            nearest bound.
    """
    options = given_options(locals())
    with Threads(threads) as pool:
        saved, layout = (
            Checkpoint.open(checkpoint, resume),
            {"scale": scale, "outside": outside, "cosmology": cosmology},
        )
        job = make_job(data, model, priors, bounds, seed, pool, progress, saved, **layout)
        posterior = run_job(job, method, options)
    announce(posterior.warnings, depth=2)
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
    **layout: Any,
) -> Job:
    if is_gwpopulation(model):  # in one dimension it is a model of the primary mass, and in several, factors
        source = as_source(data, bounds, evolving=True, **layout)
        model = definition_of(get_model(model if source.joint is None else [model], priors))
    else:
        model = definition_of(get_model(model, priors))
        source = as_source(data, bounds, evolving=bool(model.of), by_position=model.shape.by_position, **layout)
    built_in = model.name in MODELS and _shapes(model) == _shapes(definition_of(get_model(model.name)))
    names = source.names
    if source.is_per_volume and model.of and names[0] not in model.of:
        names = ("redshift",)
    model = model.for_data(names, None if source.is_comoving else source.volume)  # the job then applies the volume
    declared = dict(source.units.declared)
    for name, unit in model.units:
        declared[name] = common_unit(declared.get(name, ""), unit, f"the simulation's {name}")
    space, seed = model.space(source.bounds), checkpoint.seed(seed)
    described = {name: describe_prior(prior) for name, prior in space.priors.items()}
    settings = {"model": model.name, "priors": described, "bounds": source.bounds.tolist(), "seed": seed}
    settings |= {"source": source.fingerprint, "built_in": built_in, "units": source.units._asdict()}
    settings |= {"standard_parameters": model.standard} if model.standard else {}
    return Job(
        source=source,
        model=model,
        settings=settings,
        name=model.name,
        space=space,
        seed=seed,
        threads=threads,
        progress=progress,
        checkpoint=checkpoint,
    )


def _shapes(model: Any) -> list[int]:
    """These tell a built-in model, under any priors, from a user's of the same name."""
    return [id(part.shape) for part in getattr(model, "parts", [model])]


def run_job(job: Job, method: str | None, options: Mapping[str, Any]) -> Posterior:
    method = choice("method", job.source.default_method if method is None else method, METHODS)
    traits, options = METHODS[method], with_defaults(method, options)
    if job.source.is_linked and not traits.takes_linked:
        raise FlexbinError(
            f"The {method} method leans on the prior of independent heights, and is biased on linked ones. "
            'Use method "nearest", the default here, or "direct".'
        )
    job.settings |= {"method": method} | {name: plain(name, value) for name, value in options.items()}
    if options.get("p_det") is not None:
        job.settings["units"]["time"] = "exposure"
    outcome: Outcome = import_module(f"remap.methods.{method}").run(job, **options)

    samples = job.space.values(outcome.unit)
    judged = samples if outcome.at_limits is None else job.space.values(outcome.at_limits)
    warnings = [*job.model.warnings, *outcome.warnings, *piled_up(judged, job.space.free)]
    if options.get("p_det") is not None and not traits.selects_events:
        warnings += p_det_on_draws(job.source)
    if traits.uses_draws:  # the others bring the warnings about the events themselves
        warnings += job.source.warnings
    marginals, rough = marginals_of(job, outcome.unit, options.get("p_det") is None)
    curves, cells = curves_of(job, outcome.unit, options.get("p_det"))
    detected, unresolved = detected_fractions(job, outcome.unit, options.get("p_det"), cells)
    switched = switched_labels(job, outcome.unit)
    per_volume = job.source.is_comoving and job.population.redshift is not None
    diagnostics, reconstruction = (
        dict(outcome.diagnostics),
        job.source.reconstruction or job.source.joint_reconstruction,
    )
    if switched or reconstruction is not None and traits.uses_draws and not reconstruction.converged:
        diagnostics["converged"] = False
    return Posterior(
        samples=job.model.with_derived(samples, len(outcome.unit)) | detected,
        log_likelihood=outcome.log_likelihood,
        settings=job.settings,
        diagnostics=diagnostics,
        versions=package_versions(),
        notes=(*job.source.notes, *[_PER_VOLUME] * per_volume, *job.model.notes, *outcome.notes),
        warnings=tuple(dict.fromkeys([*switched, *warnings, *rough, *unresolved])),
        _curves=curves | marginals,
        **outcome.extras,
    )
