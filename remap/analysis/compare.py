"""`remap.compare`."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from flexbin.core.threads import Threads
from flexbin.core.validation import whole
from flexbin.errors import FlexbinError, announce
from flexbin.shared.files import Checkpoint, PathName
from remap.analysis.check import check_job, replicate_count
from remap.analysis.options import given_options, plain, refusing_unknown_options, with_defaults
from remap.analysis.provenance import confirm_options, confirm_origin
from remap.analysis.ranking import add_bayes_factors, sort_best_first, ties
from remap.analysis.run import make_job, run_job
from remap.errors import NoSupportError
from remap.methods.job import Job
from remap.methods.simulation_noise import rank_warnings
from remap.models.adapters.gwpopulation_factors import is_gwpopulation
from remap.models.lookup import get_model
from remap.models.model import definition_of
from remap.registry import CHECK_DEFAULTS, EVIDENCE_OPTIONS, METHODS, RANKING_METHODS
from remap.results.comparison import Comparison
from remap.results.posterior import Posterior
from remap.results.verdict import Verdict
from remap.sources.files import read_source
from remap.sources.given import as_source
from remap.sources.source import Source, of_the_events

_SETS_THE_SCALE = ("data", "estimator", "induced_prior", "beta_range", "quality_threshold")
_SETS_THE_EVIDENCE = ("rate", "rate_prior", "p_det")
_FROM_THE_POSTERIOR = ("log10_beta", "distance", "log_evidence", "parameters")


@refusing_unknown_options
def compare(
    data: Any,
    models: Sequence[Any],
    method: str | None = None,
    *,
    check: bool = False,
    evidence: bool = False,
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
    live_points: int | None = None,
    replicates: int | None = None,
    max_variance: float | None = None,
    reference_redshift: float | None = None,
) -> Comparison:
    """Rank several models of one data set: by β, by their distance from its draws, or by their evidence.

    Args:
        data: a reconstruction or other draws; for "direct", also a catalogue with no fit.
        models: anything that `get_model` takes, which is also the way to set a model's priors; or
            posteriors already made from `data`.
        method: "flexible" or "unweighted", which give β; "nearest", the default for linked heights; or "direct", the
            default for a catalogue, which gives exact parameters and Bayes factors. One serves all the models.
        check: add each model's p-value, from `remap.check`.
        evidence: add each model's Bayes factor to a remap's ranking, from direct inference.
        draws: how many draws to use. By default 1,000 for nearest and flexible (all, for the mean), and 3,000 for
            unweighted.
        ess: effective samples of each parameter; by default 1,000, and 200 in the check.
        max_steps: stop, unconverged, beyond this; by default 20,000, and 5,000 in the check.
        grid: roughly, the cells on which the model is integrated; by default suited to the data.
        beta_range: of the log-flat prior on β; by default (1e-3, 1e8).
        population: "detected" (the default) or "intrinsic": which to compare under selection.
        p_det: the detection probability as a function of x, for data that carry no selection.
        estimator: "median" (the default) or "mean": how flexible combines the draws.
        induced_prior: "peak" (the default) or "exact": the prior on a draw's weights that flexible divides out.
        bins: along each axis of the common grid, for unweighted and nearest.
        interpolate: slope a histogram's steps, as for `remap.run`; for unweighted, by default True.
        quality_threshold: unweighted leaves out draws below this fraction of the best one's quality; by default
            none.
        live_points: of the nested sampling, should the evidence fall back on it; by default 300.
        replicates: catalogues for the check to simulate; by default 400.
        max_variance: the cap on the Monte Carlo variance of ln L in the check and the evidence, as for `remap.run`.
        reference_redshift: where nearest and direct quote the rate, in several dimensions; by default 0.2.

    `p_det`, `grid`, `ess` and `max_steps` reach the remap, the check and the evidence. None means the default, and an
    option that reaches nothing is refused. The other arguments are those of `remap.run`.
    """
    options = given_options(locals(), "evidence")
    if isinstance(models, str) or not isinstance(models, Sequence) or not models:
        raise FlexbinError('models must be a list of at least one model, such as ["gaussian", "cauchy"].')
    finished = [model for model in models if isinstance(model, Posterior)]
    if isinstance(data, str | os.PathLike):
        data = read_source(data, list(bounds) if isinstance(bounds, Mapping) else None)
    layout = {"scale": scale, "outside": outside, "cosmology": cosmology}
    evolving = cosmology is not None and any(map(_is_of_factors, models))
    source, bounds = _source(data, bounds, finished, layout | {"evolving": evolving})
    saved = Checkpoint.open(checkpoint, resume)
    seed = saved.seed(seed)
    method = _one_method(method, finished, source.default_method)
    exact, evidence = method == "direct", evidence and method != "direct"
    if finished and (check or evidence):
        raise FlexbinError("check and evidence need the models themselves, not their posteriors.")
    for_remap, for_check, for_evidence = _share_out(options, method, check, evidence)
    # Without a fit, each model lays the events out as it would alone: a model of factors makes a redshift comoving.
    fit = source.reconstruction or source.joint_reconstruction
    alone = fit is None and source.foreign is None
    unconfirmed = []
    for posterior in finished:
        comoving = alone and "comoving" in posterior.settings.get("scales", ())
        unconfirmed += confirm_origin(
            posterior, as_source(data, bounds, evolving=True, **layout) if comoving else source
        )
    if len(finished) == len(models):
        for posterior in finished:
            confirm_options(posterior, source, for_remap)
    if (check or evidence) and source.joint is None:
        source.events_under(options.get("p_det"))  # refuses draws without events, before any work
    models = [[model] if source.joint is not None and is_gwpopulation(model) else model for model in models]
    named = _with_unique_names([m if isinstance(m, Posterior) else get_model(m) for m in models])
    settings = {"method": method, "seed": seed, "bounds": source.bounds.tolist(), "check": check}
    settings["evidence"] = evidence or exact
    settings |= {name: plain(name, value) for name, value in options.items()}
    saved.bind(settings | {"models": list(named), "source": source.fingerprint})
    rows, posteriors, attempt = [], {}, partial(_attempt, source.warnings)
    verdicts: dict[str, Verdict] = {}
    directs: dict[str, Posterior] = {}
    with Threads(threads) as pool:

        def job(name: str, analysis: str) -> Job:
            stage = saved.stage(f"{analysis} {list(named).index(name)}")
            own, limits, laid_out = (data, bounds, layout) if alone else (source, None, {})
            if evolving and not _is_of_factors(named[name]) and "comoving" not in str(scale):
                laid_out = laid_out | {"cosmology": None}  # it is for the others
            return make_job(
                own, get_model(named[name], name=name), None, limits, seed, pool, progress, stage, **laid_out
            )

        for name, model in named.items():
            row: dict[str, Any] = {
                "name": name,
                "log10_beta": None,
                **({"distance": None} if method == "nearest" else {}),
                **({"log_evidence": None} if exact else {}),
                "parameters": {},
                "converged": True,
                "warnings": [],
            }
            done = model
            if not isinstance(model, Posterior):
                done = attempt(row, "", run_job, own_job := job(name, "remap"), method, for_remap)
            if done is not None:
                posteriors[name] = done
                row |= {key: done.summary()[key] for key in _FROM_THE_POSTERIOR if key in row}
                if not exact and not isinstance(model, Posterior):
                    row["warnings"] += rank_warnings(own_job)
            if check:
                verdict = attempt(row, "In the check: ", check_job, job(name, "check"), **CHECK_DEFAULTS | for_check)
                row |= {key: getattr(verdict, key, None) for key in ("p_value", "expected_log10_beta")}
                if source.joint is not None:
                    row["fails_along"] = None if verdict is None else list(verdict.fails_along)
                verdicts |= {} if verdict is None else {name: verdict}
            if evidence:
                direct = attempt(row, "In direct inference: ", run_job, job(name, "direct"), "direct", for_evidence)
                row["log_evidence"], directs[name] = getattr(direct, "log_evidence", None), direct
            if isinstance(model, Posterior):
                row |= {"converged": model.converged, "warnings": list(model.warnings)}
            rows.append(row)
    saved.save()
    if not posteriors:
        raise NoSupportError(f"No model could be fitted. {rows[0]['warnings'][0]}")
    if not _on_one_scale([posterior.settings for posterior in posteriors.values()], exact):
        raise FlexbinError("These posteriors come from different draws or options, so they cannot be ranked.")
    if evidence or exact:
        add_bayes_factors(rows, posteriors if exact else directs)
    sort_best_first(rows, method)
    common = of_the_events(fit.warnings) if exact and fit else source.warnings
    own = [f"{row['name']}: {text}" for row in rows for text in row["warnings"] if text not in source.warnings]
    warnings = (*common, *unconfirmed, *ties(rows, posteriors, method), *own)
    announce(warnings, depth=2)
    ranked = {row["name"]: posteriors[row["name"]] for row in rows if row["name"] in posteriors}
    if fit:
        settings["fit"] = fit.settings
    return Comparison(models=rows, posteriors=ranked, verdicts=verdicts, settings=settings, warnings=warnings)


def _source(data: Any, bounds: Any, finished: list[Posterior], layout: dict[str, Any]) -> tuple[Source, Any]:
    """With the bounds that every model must use. If none are given, they are those of the finished posteriors."""
    if bounds is None and finished:
        own = finished[0].settings["bounds"]
        with suppress(FlexbinError):  # data that cannot take these bounds are refused as other data
            own = own if len(own) > 1 else own[0]
            return as_source(data, own, **layout), own
    return as_source(data, bounds, **layout), bounds


def _is_of_factors(model: Any) -> bool:
    return not isinstance(model, Posterior) and (is_gwpopulation(model) or bool(definition_of(get_model(model)).of))


def _on_one_scale(settings: list[dict[str, Any]], exact: bool) -> bool:
    if len({str([one.get(key) for key in (_SETS_THE_EVIDENCE if exact else _SETS_THE_SCALE)]) for one in settings}) > 1:
        return False
    # Only the catalogue's digest tells one p_det from another, at points that depend on the axes' scales.
    selections = {(str(one.get("scales")), one.get("catalogue")) for one in settings if exact and one["p_det"]}
    return len(selections) == len(dict(selections))


def _share_out(options: dict[str, Any], method: str, check: bool, evidence: bool) -> list[dict[str, Any]]:
    """The options of the remap, of the check and of direct inference. One that reaches none is refused."""
    if "replicates" in options:
        if not check:
            raise FlexbinError("replicates is an option of the check. Add --check (check=True in Python).")
        replicate_count(options["replicates"])
    if "live_points" in options:
        if not evidence and method != "direct":
            raise FlexbinError("live_points is an option of the evidence. Add --evidence (evidence=True in Python).")
        whole("live_points", options["live_points"], 50, 100_000)
    takers = (METHODS[method].defaults, CHECK_DEFAULTS if check else (), EVIDENCE_OPTIONS if evidence else ())
    with_defaults(method, {name: None for name in options if not any(name in names for names in takers)})
    shares = [{name: value for name, value in options.items() if name in names} for names in takers]
    for share in shares[2], *shares[:1] * (method == "direct"):
        share["evidence"] = True
    return shares


def _one_method(asked: str | None, finished: list[Posterior], default: str) -> str:
    methods = {posterior.method for posterior in finished} | ({asked} if asked else set())
    if len(methods) > 1:
        raise FlexbinError(
            f"β from different methods ({', '.join(sorted(methods))}) are on different scales and cannot be ranked "
            "together. Use one method for all."
        )
    method = methods.pop() if methods else default
    if method not in RANKING_METHODS:
        raise FlexbinError(f"Method {method!r} has nothing to rank by. Use {', '.join(RANKING_METHODS)}.")
    if method == "direct" and (lacking := [posterior.model for posterior in finished if not posterior.log_evidence]):
        raise FlexbinError(
            f"The posterior of {', '.join(lacking)} has no evidence to rank by. Make it with --evidence "
            "(evidence=True), or give the model itself."
        )
    return method


def _with_unique_names(models: list[Any]) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for model in models:
        name = base = model.model if isinstance(model, Posterior) else model.name
        while name in named:
            name = f"{base} ({len(named) + 1})" if name == base else f"{name}'"
        named[name] = model
    return named


def _attempt(
    common: tuple[str, ...], row: dict[str, Any], label: str, analysis: Any, job: Job, *arguments: Any, **options: Any
) -> Any:
    """An analysis's result, or None if the data rule the model out. The row gets all but the `common` warnings."""
    try:
        result = analysis(job, *arguments, **options)
    except NoSupportError as error:
        row["warnings"].append(f"{label}{error}")
        return None
    row["converged"] &= result.converged
    row["warnings"] += [f"{label}{text}" for text in result.warnings if text not in common]
    return result
