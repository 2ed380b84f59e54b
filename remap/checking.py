"""`remap.check`: could this model have produced these events? Not in the paper."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexbin.arguments import Array, whole
from flexbin.axis import cell_of, end_heavy, running_total
from flexbin.compiled import Threads
from flexbin.errors import announce
from flexbin.histograms import evenly
from flexbin.intervals import describe, interval
from flexbin.io.atomic import PathName
from flexbin.io.checkpoint import Checkpoint
from flexbin.progress import progress_bar
from flexbin.result import Shown, remarks
from flexbin.sampler.targets import default_max_count
from remap.cells import normalised
from remap.departure import best_log10_beta, residual_evidence
from remap.doubts import BETA_RANGE, monte_carlo_noise
from remap.events import Events
from remap.job import Job
from remap.objectives import Poisson
from remap.replicates import Replicates
from remap.running import make_job, plain
from remap.sampling.annealing import NoSupportError
from remap.sampling.chain import sample
from remap.sampling.maximise import Problem, climb
from remap.sources.source import FULL_BINS

REPLICATES, ESS, MAX_STEPS = 400, 200, 5000
_BETA_FITS = 60  # replicates that get a histogram of their own


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Verdict(Shown):
    """The result of `remap.check`.

    Attributes:
        p_value: the share of replicate catalogues that depart from the model at least as much as the data.
        log10_beta: {"median", "low", "high"} of the data's best β.
        expected_log10_beta: the same for the replicates: the range to expect if the model were true.
        parameters: intervals of the parameters that the replicates were drawn with.
        edges: of the cells in which events were counted.
        observed, replicated: (replicates, cells) counts, of the data's imputed values and of the replicates.
        expected_observed, expected_replicated: what the model, refitted to each, expects of those counts.
        quantity: the name of x.
    """

    p_value: float
    log10_beta: dict[str, float]
    expected_log10_beta: dict[str, float]
    parameters: dict[str, dict[str, float]]
    edges: Array
    observed: Array
    replicated: Array
    expected_observed: Array
    expected_replicated: Array
    quantity: str
    converged: bool
    settings: dict[str, Any]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def summary(self) -> dict[str, Any]:
        """The main figures, ready for JSON."""
        names = ("p_value", "log10_beta", "expected_log10_beta", "parameters", "converged", "settings")
        texts = {"warnings": list(self.warnings), "notes": list(self.notes)}
        return {"model": self.settings["model"], **{name: getattr(self, name) for name in names}, **texts}

    def __repr__(self) -> str:
        lines = [
            f"Check of {self.settings['model']}: {'rejected' if self.p_value < 0.05 else 'not rejected'} at 5 %",
            f"  p-value             {self.p_value:.3g}, from {len(self.replicated):,} replicates",
            f"  log10 β of the data {describe(self.log10_beta)}",
            f"  if the model holds  {describe(self.expected_log10_beta)}",
        ]
        return "\n".join(lines + remarks(self.notes, self.warnings))


def check(
    data: Any,
    model: Any,
    *,
    priors: Mapping[str, Any] | None = None,
    bounds: Any = None,
    replicates: int = REPLICATES,
    p_det: Any = None,
    grid: int | None = None,
    ess: int = ESS,
    max_steps: int = MAX_STEPS,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool = True,
    checkpoint: PathName | None = None,
    resume: bool = False,
) -> Verdict:
    """Test a model against catalogues simulated from it, with the data's size and selection.

    Args:
        data: a reconstruction or a catalogue, or the path of one.
        replicates: how many to simulate. The smallest possible p-value is 1 / (replicates + 1).
        p_det: the detection probability as a function of x, for data that carry no selection of their own.
        grid, ess, max_steps: of the direct inference from which the replicates' parameters are drawn.

    The other arguments are those of `remap.run`.
    """
    with Threads(threads) as pool:
        job = make_job(data, model, priors, bounds, seed, pool, progress, Checkpoint.open(checkpoint, resume))
        verdict = check_job(job, replicates, p_det, grid, ess, max_steps)
    job.checkpoint.save()
    announce(verdict.warnings)
    return verdict


def check_job(
    job: Job,
    replicates: int = REPLICATES,
    p_det: Any = None,
    grid: int | None = None,
    ess: int = ESS,
    max_steps: int = MAX_STEPS,
) -> Verdict:
    replicates = job.settings["replicates"] = replicate_count(replicates)
    screened = job.source.events_under(p_det)
    grid = max(768, int(50 * np.cbrt(screened.catalogue.n_events))) if grid is None else grid
    events = Events(screened, grid)
    cells, n = events.cells, events.n_events
    options = {"p_det": p_det, "grid": grid, "ess": ess, "max_steps": max_steps}
    job.settings |= {name: plain(name, value) for name, value in options.items()}
    job.begin(cells, events.exposure)

    def log_likelihood(points: Array) -> Array:
        """A model without parameters has nothing to fit, and gets a verdict even if it is impossible."""
        return events.log_likelihood(job.masses(cells, points)) if len(job.space) else np.zeros(1)

    chain = sample(job, log_likelihood, list(job.space.free), ess, max_steps)
    unit = chain.unit[np.random.default_rng([job.seed, 9]).integers(len(chain.unit), size=replicates)]
    made = Replicates(job, events, screened.exposure, unit)
    starts = _coarse_cells(cells.nodes, made.detected(unit[:50]).mean(axis=0))
    edges = np.append(cells.nodes[starts], cells.nodes[-1])
    counts = job.stage("counts", lambda i: np.histogram(made.catalogue(i), edges)[0][None], range(2 * replicates), 10)
    counts = counts.astype(float)
    # Refitting every catalogue treats data and replicates alike, and that calibrates the p-value.
    problem = Problem(lambda u: np.add.reduceat(made.detected(u), starts, axis=1), Poisson(counts), job.space)

    def refit(rows: Array) -> Array:
        best = climb(problem, unit[rows // 2], rows, 25)[0]
        expected, variance = problem.objective.expected(problem.shares(best), best[:, :0], rows), None
        if made.noise is not None:
            variance = np.add.reduceat((n * normalised(made.detected(best))) ** 2 * made.noise, starts, axis=1)
        return np.column_stack([residual_evidence(counts[rows], expected, variance), expected, best])

    table = job.stage("refits", refit, np.array_split(np.arange(2 * replicates), -(-replicates // 25)), 1)
    departure, expected, best = table[:, 0], table[:, 1 : 1 + starts.size], table[:, 1 + starts.size :]
    p_value = (1 + np.sum(departure[1::2] >= departure[::2])) / (1 + replicates)

    reconstruction = job.source.reconstruction
    max_count = default_max_count(n) if reconstruction is None else reconstruction.settings["max_count"]

    def beta_of(index: int) -> Array:
        rng, shares = np.random.default_rng([job.seed, 11, index]), made.detected(best[index, None])[0]
        return np.array([best_log10_beta(made.catalogue(index), screened, max_count, cells.nodes, shares, rng)])

    rows = 2 * evenly(replicates, _BETA_FITS)
    chosen = np.concatenate([rows[::3], rows + 1]).tolist()
    with progress_bar(job.progress, f"check {job.model.name}", "fit") as bar:
        bar.total = len(chosen)
        betas = np.split(job.stage("betas", beta_of, chosen, 2, bar), [len(rows[::3])])

    notes, warnings = list(screened.notes), [*chain.warnings, *screened.warnings]
    # The check's own histograms share the fit's max_count.
    warnings += [text for text in job.source.warnings if FULL_BINS in text]
    if len(job.space):
        warnings += monte_carlo_noise(job, events, chain.unit)[1]
    if made.noise is not None:
        notes.append("The replicates include the sampling noise of the simulation or the injections.")
    if events.exact is None:
        notes.append(
            "True values were imputed under the model, so the p-value is conservative, the more so the larger "
            "the errors, and both β refer to imputed values."
        )
    if max(beta.max() for beta in betas) >= np.log10(BETA_RANGE[1]):
        warnings.append(
            "Some histograms have a single bin, which has no β and is shown at its limit. Go by the p-value."
        )
    return Verdict(
        p_value=float(p_value),
        log10_beta=interval(betas[0]),
        expected_log10_beta=interval(betas[1]),
        parameters={name: interval(values) for name, values in job.space.values(chain.unit).items()},
        edges=edges,
        observed=counts[::2],
        replicated=counts[1::2],
        expected_observed=expected[::2],
        expected_replicated=expected[1::2],
        quantity=job.source.name,
        converged=bool(chain.diagnostics["converged"]),
        settings=job.settings,
        notes=tuple(notes),
        warnings=tuple(warnings),
    )


def replicate_count(replicates: Any) -> int:
    return whole("replicates", replicates, 20, 100_000)


def _coarse_cells(nodes: Array, detected: Array) -> Array:
    """The first fine cell of each coarse one. Some follow the model's quantiles, and some cover its voids."""
    if not detected.sum() > 0:
        raise NoSupportError("The model has no detectable mass within the bounds. Check it and its parameters.")
    quantiles = np.interp(end_heavy(40)[:-1] * detected.sum(), running_total(detected), nodes)
    return np.unique(cell_of(nodes, np.concatenate([quantiles, np.linspace(nodes[0], nodes[-1], 33)[:-1]])))
