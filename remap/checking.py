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
from flexbin.io.checkpoint import Checkpoint
from flexbin.progress import progress_bar
from flexbin.result import Shown, remarks
from flexbin.sampler.targets import default_max_count
from remap.departure import best_log10_beta, residual_evidence
from remap.doubts import BETA_RANGE
from remap.events import Events
from remap.job import Job
from remap.objectives import Poisson
from remap.running import make_job
from remap.sampling.annealing import NoSupportError
from remap.sampling.chain import sample
from remap.sampling.maximise import Problem, climb

REPLICATES = 400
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
    seed: int | None = None,
    threads: int | None = None,
    progress: bool = True,
) -> Verdict:
    """Test a model against catalogues simulated from it, with the data's size and selection.

    Args:
        data: a reconstruction or a catalogue, or the path of one.
        replicates: how many to simulate. The smallest possible p-value is 1 / (replicates + 1).

    The other arguments are those of `remap.run`.
    """
    with Threads(threads) as pool:
        job = make_job(data, model, priors, bounds, seed, pool, progress, Checkpoint())
        verdict = check_job(job, replicates)
    announce(verdict.warnings)
    return verdict


def check_job(job: Job, replicates: int) -> Verdict:
    replicates = job.settings["replicates"] = whole("replicates", replicates, 20, 100_000)
    screened = job.source.events
    events = Events(screened, max(768, int(50 * np.cbrt(screened.catalogue.n_events))))
    cells, n = events.cells, events.n_events
    job.begin(cells)

    def log_likelihood(points: Array) -> Array:
        """A model without parameters has nothing to fit, and gets a verdict even if it is impossible."""
        return events.log_likelihood(job.masses(cells, points)) if len(job.space) else np.zeros(1)

    chain = sample(job, log_likelihood, list(job.space.free), 200, 5000)
    unit = chain.unit[np.random.default_rng([job.seed, 9]).integers(len(chain.unit), size=replicates)]
    exposure = screened.exposure.mean(cells.nodes)

    def detected(points: Array) -> Array:
        return job.shares(cells, points) * exposure

    def catalogue(index: int) -> Array:
        """Even indices are the data, imputed; odd ones are replicates. They are remade, not stored."""
        rng, masses = (
            np.random.default_rng([job.seed, 10, index]),
            job.shares(cells, unit[index // 2, None])[0],
        )
        if index % 2 == 0:
            return events.impute(masses, rng)
        cumulative = running_total(masses * exposure)
        return np.interp(np.sort(rng.random(n)) * cumulative[-1], cumulative, cells.nodes)

    starts = _coarse_cells(cells.nodes, detected(unit[:50]).mean(axis=0))
    edges = np.append(cells.nodes[starts], cells.nodes[-1])
    counts = np.array([np.histogram(catalogue(i), edges)[0] for i in range(2 * replicates)], dtype=float)
    # Refitting every catalogue treats data and replicates alike, and that calibrates the p-value.
    problem = Problem(lambda u: np.add.reduceat(detected(u), starts, axis=1), Poisson(counts), job.space)

    def refit(rows: Array) -> tuple[Array, Array, Array]:
        best = climb(problem, unit[rows // 2], rows, 25)[0]
        expected = problem.objective.expected(problem.shares(best), best[:, :0], rows)
        return best, expected, residual_evidence(counts[rows], expected)

    batches = np.array_split(np.arange(2 * replicates), -(-replicates // 25))
    best, expected, departure = map(np.concatenate, zip(*job.threads.map(refit, batches), strict=True))
    p_value = (1 + np.sum(departure[1::2] >= departure[::2])) / (1 + replicates)

    reconstruction = job.source.reconstruction
    max_count = default_max_count(n) if reconstruction is None else reconstruction.settings["max_count"]
    with progress_bar(job.progress, f"check {job.model.name}", "fit") as bar:

        def beta_of(index: int) -> float:
            bar.update()
            rng, shares = np.random.default_rng([job.seed, 11, index]), detected(best[index, None])[0]
            return best_log10_beta(catalogue(index), screened, max_count, cells.nodes, shares, rng)

        rows = 2 * evenly(replicates, _BETA_FITS)
        bar.total = len(rows) + len(rows[::3])
        betas = [np.array(job.threads.map(beta_of, chosen.tolist())) for chosen in (rows[::3], rows + 1)]

    notes, warnings = list(screened.notes), [*chain.warnings, *job.source.warnings]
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


def _coarse_cells(nodes: Array, detected: Array) -> Array:
    """The first fine cell of each coarse one. Some follow the model's quantiles, and some cover its voids."""
    if not detected.sum() > 0:
        raise NoSupportError("The model has no detectable mass within the bounds. Check it and its parameters.")
    quantiles = np.interp(end_heavy(40)[:-1] * detected.sum(), running_total(detected), nodes)
    return np.unique(cell_of(nodes, np.concatenate([quantiles, np.linspace(nodes[0], nodes[-1], 33)[:-1]])))
