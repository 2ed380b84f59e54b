"""The check in several dimensions, which tests each axis and each pair. docs/populations.md explains it."""

from typing import Any

import numpy as np
from scipy.special import xlogy

from flexbin.core.intervals import interval
from flexbin.core.progress import progress_bar
from flexbin.core.validation import Array
from flexbin.shared.grid import running_total
from remap.analysis.joint_replicates import QUARTERS, SCORES, JointReplicates
from remap.methods.direct_joint import JointTarget
from remap.methods.job import Job
from remap.results.verdict import Counts, Dependence, Verdict
from remap.sampling.chain import sample

_ROWS = 16
_TESTED = np.equal.outer(*[np.arange(SCORES) < QUARTERS] * 2).ravel()  # quarters with quarters, powers with powers


def check_joint(
    job: Job, *, replicates: int, p_det: Any, grid: int | None, ess: int, max_steps: int, max_variance: float | None
) -> Verdict:
    free = list(job.space.free)
    target = JointTarget(job, p_det, grid, max_variance if free else np.inf)
    # A model without parameters has nothing to fit, and gets a verdict even if it is impossible.
    chain = sample(job, target.log_likelihood if free else lambda _: np.zeros(1), free, ess, max_steps)
    events, doubts = target.events, target.doubts(chain.unit)[1]
    unit = chain.unit[np.random.default_rng([job.seed, 9]).integers(len(chain.unit), size=replicates)]
    made, names = JointReplicates(job, events, unit, target.grid), events.domain.names
    batches = np.split(np.arange(replicates), range(_ROWS, replicates, _ROWS))
    with progress_bar(job.progress, f"check {job.model.name}", "batch") as bar:
        bar.total = len(batches)
        tallies = job.stage("tallies", made.tallies, batches, 1, bar)
    sizes = [edges.size - 1 for edges in made.edges] + [SCORES**2] * len(events.domain.pairs)
    parts = iter(np.split(tallies.transpose(1, 0, 2), np.cumsum(sizes)[:-1], axis=2))

    scores, axes, pairs = {}, {}, {}
    for name, edges in zip(names, made.edges, strict=True):
        seen, replicated, expected = next(parts)
        axes[name] = Counts(edges, seen, replicated, expected, expected)
        data, null = (_deviations(counts, expected, made.least) for counts in (seen, replicated))
        scores[name] = _standardised(data, null, 1.0)
    for a, b in events.domain.pairs:
        seen, replicated, expected = next(parts)[..., _TESTED]
        key = f"{names[a]},{names[b]}"
        scores[key] = _standardised(seen - expected, replicated - expected, 0.0)
        excess = scores[key][0, : QUARTERS**2].reshape(QUARTERS, QUARTERS)
        pairs[key] = Dependence((names[a], names[b]), (made.quarters[a], made.quarters[b]), excess)
    p_values = dict(zip(scores, _p_values(list(scores.values())), strict=True))

    notes = [*job.source.notes, *job.model._remarks]
    if events.detections.noisy:
        notes.append("The replicates include the sampling noise of the injections.")
    worst = min(names, key=p_values.__getitem__)
    return Verdict(
        p_value=min(p_values.values()),
        p_values=p_values,
        log10_beta=None,
        expected_log10_beta=None,
        parameters={name: interval(values) for name, values in job.space.values(chain.unit).items()},
        **axes[worst]._asdict(),
        quantity=worst,
        converged=bool(chain.diagnostics["converged"]),
        settings=job.settings,
        notes=tuple(notes),
        warnings=(*chain.warnings, *doubts, *events.warnings),
        _axes=axes,
        _pairs=pairs,
    )


def _deviations(counts: Array, expected: Array, least: float) -> Array:
    """(rows, runs): the signed root of the binomial deviance of the events in every run of cells."""
    first, last = np.triu_indices(counts.shape[1], 1)  # a run to the last cell is the complement of one from the first
    n = counts[0].sum()
    k, e = (total[:, last] - total[:, first] for total in map(running_total, (counts, expected)))
    floor = min(least, n / 4)
    e = np.clip(e, floor, n - floor)
    deviance = xlogy(k, k / e) + xlogy(n - k, (n - k) / (n - e))
    return np.sign(k - e) * np.sqrt(2 * np.maximum(deviance, 0))


def _standardised(data: Array, null: Array, least_spread: float) -> Array:
    """(1 + replicates, statistics): the data's, then each replicate's, all with unit variance if the model holds.

    The data's statistic is averaged over the posterior and the imputed values. By the law of total variance, that
    average varies by as much as a replicate's statistic does, less the part that was averaged over. This allows at
    once for the fitted parameters and for measurement error. A margin covers the noise of that subtraction.
    """
    spread = np.maximum(null.std(axis=0), max(least_spread, 1e-12 * np.abs(null).max(), 1e-300))
    margin = float(np.clip(3 / np.sqrt(len(null)), 0.15, 0.7))
    left = 1 - (1 - margin) * np.minimum(data.var(axis=0) / spread**2, 1)
    centre = null.mean(axis=0)
    return np.vstack([(data.mean(axis=0) - centre) / np.sqrt(left), null - centre]) / spread


def _p_values(scores: list[Array]) -> list[float]:
    """For each axis or pair, the share of replicates whose worst one departs as far. So the least is a p-value too."""
    largest = np.array([np.abs(score).max(axis=1) for score in scores])
    null = largest[:, 1:]
    departure = (largest - null.mean(axis=1, keepdims=True)) / np.maximum(null.std(axis=1, keepdims=True), 0.1)
    worst = departure[:, 1:].max(axis=0)
    return [float((1 + np.sum(worst >= own)) / (1 + worst.size)) for own in departure[:, 0]]
