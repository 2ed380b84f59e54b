"""The check in several dimensions, which tests each axis and each pair. docs/reference/populations.md explains it."""

from typing import Any

import numpy as np

from flexbin.core.progress import progress_bar
from flexbin.core.validation import Array
from flexbin.shared.data import JointEvents
from remap.analysis import departures
from remap.analysis.joint_replicates import QUARTERS, SCORES, JointReplicates
from remap.analysis.wide_errors import information
from remap.likelihoods.on_points import OnPoints
from remap.methods.job import Job
from remap.results.verdict import Counts, PairExcess

_ROWS = 16
_WELL_FILLED = 8  # events expected in a run of cells, and outside it, for a bootstrap to be trusted
_TESTED = np.equal.outer(*[np.arange(SCORES) < QUARTERS] * 2).ravel()  # quarters with quarters, powers with powers


def along_axes_and_pairs(job: Job, likelihood: OnPoints, unit: Array) -> dict[str, Any]:
    """The verdict's own fields, from one replicate for each of these posterior samples."""
    made, events, replicates = JointReplicates(job, likelihood, unit), likelihood.events, len(unit)
    batches = np.split(np.arange(replicates), range(_ROWS, replicates, _ROWS))
    with progress_bar(job.progress, f"check {job.model.name}", "group") as bar:
        bar.total = len(batches)
        table = job.stage("tallies", made.tallies, batches, 1, bar)
    unpacked = made.unpacked(table)
    axes, pairs, p_values = _judge(made, unpacked, events, job.seed)
    shares = [information(own) for own in unpacked[1][: len(axes)]] or [1.0] * len(axes)
    worst = min(events.domain.names, key=p_values.__getitem__)
    notes = ["The replicates include the sampling noise of the injections."] * events.detections.noisy
    if made.simulated is not None:
        blunt = " That is fewer than the events, so a larger simulation could be rejected where this one passes."
        notes.append(
            f"The replicates include the noise of the simulation, which has {made.simulated:,.0f} effective samples "
            f"where sources are detected.{blunt * (made.simulated < events.n_events)}"
        )
    return dict(
        p_value=min(p_values.values()),
        p_values=p_values,
        information=dict(zip(axes, shares, strict=True)),
        log10_beta=None,
        expected_log10_beta=None,
        **axes[worst]._asdict(),
        quantity=worst,
        notes=notes,
        _axes=axes,
        _pairs=pairs,
    )


def _judge(
    made: JointReplicates, unpacked: tuple[list[Array], list[Array], Array], events: JointEvents, seed: int
) -> tuple[dict[str, Counts], dict[str, PairExcess], dict[str, float]]:
    names, n, axes, pairs = events.domain.names, events.n_events, {}, {}
    tallies, terms, log_likelihoods = unpacked
    scores: list[tuple[str, Array]] = []

    def resample(key: str, data: Array, null: Array, own: Array) -> None:
        scores.append((key, departures.against_resamples(data, null, own, log_likelihoods, made.noise, seed)))

    for a, name in enumerate(names):
        seen, replicated, expected = tallies[a]
        axes[name] = Counts(made.edges[a], seen, replicated, expected, expected)
        seen, replicated, expected = map(departures.runs, tallies[a])
        data, null = (departures.deviations(counts, expected, n, made.least) for counts in (seen, replicated))
        scores.append((name, departures.against_replicates(data, null, 1.0)))
        filled = np.abs(expected.mean(axis=0) - n / 2) < n / 2 - _WELL_FILLED
        if terms and filled.any():
            resample(
                name, *(one[:, filled] for one in (seen - expected, replicated - expected, departures.runs(terms[a])))
            )
    for place, (a, b) in enumerate(events.domain.pairs, start=len(names)):
        key, (seen, replicated, expected) = f"{names[a]},{names[b]}", tallies[place][..., _TESTED]
        scores.append((key, departures.against_replicates(seen - expected, replicated - expected, 0.0)))
        if terms and n >= QUARTERS * _WELL_FILLED:
            resample(key, seen - expected, replicated - expected, terms[place][:, _TESTED])
        excess = scores[-1][1][0, : QUARTERS**2].reshape(QUARTERS, QUARTERS)
        pairs[key] = PairExcess((names[a], names[b]), (made.quarters[a], made.quarters[b]), excess)
    p_values: dict[str, float] = {}
    for (key, _), p in zip(scores, departures.p_values([score for _, score in scores]), strict=True):
        p_values[key] = min(p, p_values.get(key, 1.0))
    return axes, pairs, p_values
