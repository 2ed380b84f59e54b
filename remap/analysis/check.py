"""`remap.check`: could this model have produced these events? Not in the paper."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from flexbin.core.intervals import interval
from flexbin.core.progress import progress_bar
from flexbin.core.threads import Threads
from flexbin.core.validation import Array, whole
from flexbin.errors import announce
from flexbin.shared.files import Checkpoint, PathName
from flexbin.shared.grid import cell_of, end_heavy, evenly, running_total
from flexbin.shared.priors import default_max_count
from remap.analysis.discrepancy import best_log10_beta, residual_evidence
from remap.analysis.joint_check import along_axes_and_pairs
from remap.analysis.options import plain
from remap.analysis.parts import switched_labels
from remap.analysis.replicates import Replicates
from remap.analysis.run import make_job
from remap.analysis.wide_errors import against_the_data
from remap.errors import NoSupportError
from remap.integration.grid import normalised
from remap.likelihoods.objectives import PoissonObjective
from remap.likelihoods.on_cells import OnCells
from remap.methods.hierarchical import Hierarchical
from remap.methods.job import Job
from remap.methods.sampled import sample_verified
from remap.registry import BETA_RANGE
from remap.results.verdict import Verdict
from remap.sampling.chain import Chain
from remap.sampling.maximise import Problem, climb
from remap.sources.source import FULL_BINS

_BETA_FITS = 60  # replicates that get a histogram of their own


def check(
    data: Any,
    model: Any,
    *,
    priors: Mapping[Any, Any] | None = None,
    bounds: Any = None,
    scale: Any = None,
    outside: str | None = None,
    cosmology: Any = None,
    replicates: int = 400,
    p_det: Any = None,
    grid: int | None = None,
    ess: int = 200,
    max_steps: int = 5000,
    max_variance: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool = True,
    checkpoint: PathName | None = None,
    resume: bool = False,
) -> Verdict:
    """Test a model against catalogues simulated from it, with the data's size and selection.

    In several dimensions the verdict says along which axes, or pairs of them, the model fails.

    Args:
        data: a reconstruction or a catalogue, or the path of one.
        replicates: how many to simulate. The smallest possible p-value is 1 / (replicates + 1).
        p_det: the detection probability as a function of x, for data that carry no selection of their own.
        grid, ess, max_steps, max_variance: of the direct inference from which the replicates' parameters are drawn.

    The other arguments are those of `remap.run`.
    """
    with Threads(threads) as pool:
        saved, layout = (
            Checkpoint.open(checkpoint, resume),
            {"scale": scale, "outside": outside, "cosmology": cosmology},
        )
        job = make_job(data, model, priors, bounds, seed, pool, progress, saved, **layout)
        verdict = check_job(
            job, replicates=replicates, p_det=p_det, grid=grid, ess=ess, max_steps=max_steps, max_variance=max_variance
        )
    job.checkpoint.save()
    announce(verdict.warnings)
    return verdict


def check_job(
    job: Job, *, replicates: int, p_det: Any, grid: int | None, ess: int, max_steps: int, max_variance: float | None
) -> Verdict:
    replicates = job.settings["replicates"] = replicate_count(replicates)
    options = {"p_det": p_det, "grid": grid, "ess": ess, "max_steps": max_steps}
    job.settings |= {name: plain(name, value) for name, value in options.items()}
    if grid is None and job.source.joint is None:
        grid = job.settings["grid"] = max(768, int(50 * np.cbrt(job.source.catalogue.n_events)))
    free = list(job.space.free)
    likelihood = Hierarchical(job, p_det, grid, max_variance if free else np.inf)
    try:
        chain = sample_verified(job, likelihood, free, ess, max_steps, by_weights=True)
        warnings = [*chain.warnings, *likelihood.noise_report(chain.unit)[1]]
    except NoSupportError:
        if free:
            raise
        # A model without parameters has nothing to fit, and gets a verdict even if it is impossible.
        chain, warnings = Chain(np.empty((1, 0)), np.zeros(1), {"converged": True}, []), []
    unit = chain.unit[np.random.default_rng([job.seed, 9]).integers(len(chain.unit), size=replicates)]
    found = (_along_one_axis if job.source.joint is None else along_axes_and_pairs)(job, likelihood.fast, unit)
    samples = job.model.with_derived(job.space.values(chain.unit), len(chain.unit))
    warnings += (switched := switched_labels(job, chain.unit))
    verdict = Verdict(
        parameters={name: interval(values) for name, values in samples.items()},
        converged=bool(chain.diagnostics["converged"]) and not switched,
        settings=job.settings,
        notes=(*dict.fromkeys([*job.source.notes, *job.model.notes, *found.pop("notes")]),),
        warnings=(*job.model.warnings, *warnings, *likelihood.events.warnings, *found.pop("warnings", ())),
        **found,
    )
    weak = ", ".join(f"{name} ({verdict.information[name]:.0%})" for name in verdict.weak_along)
    note = (
        f"The check has little or no power along {weak}. The figure is the share of the population's spread that the "
        "data resolve: the errors are about as wide as the population, or wider, so a wrong shape could pass."
    )
    return replace(verdict, notes=(*verdict.notes, *[note] * bool(weak)))


def _along_one_axis(job: Job, likelihood: OnCells, unit: Array) -> dict[str, Any]:
    """The verdict's own fields, from one replicate for each of these posterior samples."""
    checked, events, replicates = likelihood.checked, likelihood.events, len(unit)
    cells, n, made = events.cells, events.n_events, Replicates(job, events, checked.exposure, unit)
    starts = _coarse_cells(cells.nodes, made.detected(unit[:50]).mean(axis=0))
    edges = np.append(cells.nodes[starts], cells.nodes[-1])
    counts = job.stage("counts", lambda i: np.histogram(made.catalogue(i), edges)[0][None], range(2 * replicates), 10)
    counts = counts.astype(float)
    # Refitting every catalogue treats data and replicates alike, and that calibrates the p-value.
    problem = Problem(lambda u: np.add.reduceat(made.detected(u), starts, axis=1), PoissonObjective(counts), job.space)

    def refit(rows: Array) -> Array:
        best = climb(problem, unit[rows // 2], rows, 25)[0]
        expected, variance = problem.objective.expected(problem.shares(best), best[:, :0], rows), None
        if made.noise is not None:
            variance = np.add.reduceat((n * normalised(made.detected(best))) ** 2 * made.noise, starts, axis=1)
        return np.column_stack([residual_evidence(counts[rows], expected, variance), expected, best])

    table = job.stage("refits", refit, np.array_split(np.arange(2 * replicates), -(-replicates // 25)), 1)
    departure, expected, best = table[:, 0], table[:, 1 : 1 + starts.size], table[:, 1 + starts.size :]
    p_value = (1 + int(np.sum(departure[1::2] >= departure[::2]))) / (1 + replicates)
    information = 1.0
    if events.exact is None:
        # It tests only where the first p-value is far too high, so the lesser of the two needs no correction.
        information, other = against_the_data(events, made, unit, starts, counts[1::2], job.seed)
        p_value = min(p_value, other)

    reconstruction = job.source.reconstruction
    max_count = getattr(reconstruction, "settings", {}).get("max_count", default_max_count(n))

    def beta_of(index: int) -> Array:
        rng, shares = np.random.default_rng([job.seed, 11, index]), made.detected(best[index, None])[0]
        return np.array([best_log10_beta(made.catalogue(index), checked, max_count, cells.nodes, shares, rng)])

    rows = 2 * evenly(replicates, _BETA_FITS)
    chosen = np.concatenate([rows[::3], rows + 1]).tolist()
    with progress_bar(job.progress, f"check {job.model.name}", "fit") as bar:
        bar.total = len(chosen)
        betas = np.split(job.stage("betas", beta_of, chosen, 2, bar), [len(rows[::3])])

    # The check's own histograms share the fit's max_count.
    notes, warnings = list(checked.notes), [text for text in job.source.warnings if FULL_BINS in text]
    if made.noise is not None:
        notes.append("The replicates include the sampling noise of the simulation or the injections.")
    if events.exact is None:
        notes.append(
            "True values were imputed under the model, so the p-value is conservative, and both β and the residuals "
            "refer to imputed values."
        )
    if max(beta.max() for beta in betas) >= np.log10(BETA_RANGE[1]):
        warnings.append(
            "Some histograms have a single bin, which has no β and is shown at its limit. Go by the p-value."
        )
    return dict(
        p_value=p_value,
        information={job.source.name: information},
        log10_beta=interval(betas[0]),
        expected_log10_beta=interval(betas[1]),
        edges=edges,
        observed=counts[::2],
        replicated=counts[1::2],
        expected_observed=expected[::2],
        expected_replicated=expected[1::2],
        quantity=job.source.name,
        notes=notes,
        warnings=warnings,
    )


def replicate_count(replicates: Any) -> int:
    return whole("replicates", replicates, 20, 100_000)


def _coarse_cells(nodes: Array, detected: Array) -> Array:
    """The first fine cell of each coarse one. Some follow the model's quantiles, and some cover its voids."""
    if not detected.sum() > 0:
        raise NoSupportError("The model has no detectable mass within the bounds. Check it and its parameters.")
    quantiles = np.interp(end_heavy(40)[:-1] * detected.sum(), running_total(detected), nodes)
    return np.unique(cell_of(nodes, np.concatenate([quantiles, np.linspace(nodes[0], nodes[-1], 33)[:-1]])))
