"""The nearest remap: for each draw, the parameters whose population is nearest to it in Hellinger distance."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr
from threadpoolctl import threadpool_limits

from flexbin.core.progress import progress_bar
from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.shared.files import Checkpoint
from flexbin.shared.grid import evenly
from remap.errors import NoSupportError
from remap.likelihoods.event_guard import PENALTIES, EventGuard
from remap.methods.binning import moved_by_grid
from remap.methods.job import Job, Outcome
from remap.methods.nearest_points import PointView
from remap.methods.nearest_views import BinView, View
from remap.methods.per_draw import FAILED, OK, UNSETTLED, Tally
from remap.priors.space import is_even
from remap.sampling.least_squares import Distances, Library, descend, unanchored

_ANY_COUNT = 1e6  # of events behind draws that do not say: the priors then only set limits
# 4 would make the distance a χ². At half of that, a draw's prior-led detail counts for less against the model's priors.
_PER_EVENT = 2
_REFINEMENTS = 3
_ROUGH_POINTS = 1024
_RERUNS = 2  # of every draw, each time on a finer grid


def run(
    job: Job,
    *,
    draws: int,
    bins: int | None,
    interpolate: bool | None,
    population: str,
    p_det: Any,
    reference_redshift: Any,
) -> Outcome:
    joint = job.source.joint_reconstruction is not None
    if reference_redshift is not None and not joint:
        raise FlexbinError("reference_redshift is for a fit in several parameters, with a redshift. Omit it.")
    make_view: Callable[..., View] = PointView if joint else BinView
    # BLAS's own threads would compete with ours, and their number would change the rounding and so the result.
    with threadpool_limits(1, "blas"):
        return _remap(job, make_view(job, draws, bins, interpolate, population, p_det))


def rough_remap(job: Job) -> Array | None:
    """A few draws' nearest points of the unit cube, as another method's start. None without a linked or joint fit."""
    joint = job.source.joint_reconstruction is not None
    if not len(job.space) or not (joint or job.source.is_linked):
        return None
    aside = replace(job, settings={}, checkpoint=Checkpoint(), progress=False)
    aside.population, count = job.population, 8 * (len(job.space) + 1)
    with threadpool_limits(1, "blas"), suppress(NoSupportError):
        view = (PointView if joint else BinView)(aside, count, _ROUGH_POINTS if joint else None, None, "detected", None)
        anchors = np.random.default_rng([job.seed, 12]).normal(size=(view.binned.sum(), len(job.space)))
        problem = _problem(aside, view, anchors)
        if len((library := Library(problem, job.seed)).best):
            return ndtr(
                np.vstack(
                    job.threads.map(lambda rows: library.minimise(rows)[0], _batches(np.arange(len(anchors)), view))
                )
            )
    return None


def _remap(job: Job, view: View) -> Outcome:
    anchors = np.random.default_rng([job.seed, 12]).normal(size=(view.binned.sum(), len(job.space)))
    warnings, resolved, at_limits = [], True, None
    if len(job.space):
        for again in range(_RERUNS + 1):
            problem, z, falling = _minimise(job, view, anchors, again)
            names = _moved_by_grid(job, view, problem, z)
            if not names or again == _RERUNS or (finer := view.finer(ndtr(z[evenly(len(z), 7)]), None)) is None:
                break
            view = finer
        few = evenly(len(z), max(2 * view.batch, 48))
        at_limits = ndtr(
            np.vstack(job.threads.map(lambda rows: unanchored(problem, z[rows], rows), _batches(few, view)))
        )
        if names:
            warnings, resolved = [moved_by_grid(names)], False
    else:
        z, falling = anchors, np.zeros(len(anchors), dtype=bool)
    unit, rows = ndtr(z), np.arange(len(z))
    distance = np.concatenate(job.threads.map(lambda part: view.distances(unit[part], part), _batches(rows, view)))
    if not np.isfinite(distance).all() or np.median(distance) > 0.999:
        raise _no_support(job)

    tally = Tally(view.binned, np.where(falling, UNSETTLED, OK), (OK, UNSETTLED, FAILED))
    diagnostics = {"converged": not tally.unconverged and resolved, "flags": tally.counts, "n_events": view.n_events}
    extras = {"distance": distance, "flags": tally.flags, "draw_index": view.indices[view.binned]}
    if (rate := view.rate(unit)) is not None:
        extras["rate"] = rate
    warnings += [*view.warnings_at(unit), *_warnings(job, view, tally), *_written_off(job, view, unit)]
    return Outcome(
        unit, -4 * (view.n_events or _ANY_COUNT) * distance**2, diagnostics, warnings, extras, at_limits=at_limits
    )


def _problem(job: Job, view: View, anchors: Array) -> Distances:
    targets, weight = view.targets(), _PER_EVENT * (view.n_events or _ANY_COUNT)
    guard = EventGuard(targets, view.occupied, weight)
    padded = np.pad(targets, ((0, 0), (0, PENALTIES)))
    even = np.array([is_even(prior) for prior in job.space.free.values()])
    return Distances(lambda unit: guard(view.roots(unit)), padded, anchors, weight, even)


def _batches(rows: Array, view: View) -> list[Array]:
    return [rows[first : first + view.batch] for first in range(0, len(rows), view.batch)]


def _minimise(job: Job, view: View, anchors: Array, again: int) -> tuple[Distances, Array, Array]:
    """(the problem, z, still falling)."""
    problem = _problem(job, view, anchors)
    for left in reversed(range(_REFINEMENTS + 1)):
        library = Library(problem, job.seed)
        if len(library.best) == 0:
            raise _no_support(job)
        if not (left and view.resolve(ndtr(library.best))):
            break
    batches = _batches(np.arange(len(anchors)), view)
    with progress_bar(job.progress, f"remap {job.model.name}", "group") as bar:
        bar.total = len(batches)
        table = job.stage(f"nearest {again}", lambda rows: np.column_stack(library.minimise(rows)), batches, 2, bar)
    return problem, table[:, :-2], table[:, -1] > 0


def _moved_by_grid(job: Job, view: View, problem: Distances, z: Array) -> list[str]:
    """The parameters that move by much of their spread when a few draws are fitted again on a finer grid."""
    rows = evenly(len(z), 7)
    finer = view.finer(ndtr(z[rows]), rows)
    if finer is None:
        return []
    again = _problem(job, finer, problem.anchors)
    moved = descend(again, z[rows], rows, 20)[0]
    # A shift that hardly changes the model is immaterial, however alike the draws are.
    matters = ((again.at(moved) - again.at(z[rows])) ** 2).sum(axis=1) > 2e-6
    shifts = np.median(np.abs(moved - z[rows]) * matters[:, None], axis=0)
    return [name for name, far in zip(job.space.free, shifts > view.allowed_shift * z.std(axis=0), strict=True) if far]


def _written_off(job: Job, view: View, unit: Array) -> list[str]:
    lost = EventGuard(view.targets(), view.occupied, 1.0).writes_off(view.roots(unit[evenly(len(unit), 32)]))
    return [
        f"As fitted, {job.model.name} gives some events next to no probability, and nearest has left them aside as "
        'outliers. Its parameters and its distance describe the rest. If those events are real, use method "direct", '
        "whose table of events names them."
    ] * bool(lost.mean() > 0.25)


def _no_support(job: Job) -> NoSupportError:
    return NoSupportError(
        f"Within its priors, {job.model.name} has no mass where the draws have theirs. Check the model, its priors "
        "and the bounds."
    )


def _warnings(job: Job, view: View, tally: Tally) -> list[str]:
    failed = [f"{tally.share(FAILED)} are invalid, and are left out; see flags."] * (tally.counts[FAILED] > 0)
    slow = [f"{tally.share(UNSETTLED)} were still improving when their search stopped. They are kept; see flags."]
    slow *= tally.counts[UNSETTLED] > 0.01 * tally.flags.size
    uncounted = [
        "These draws do not record their number of events, so the priors act as limits only and their shapes are "
        "ignored. Give n_events when making the remap.Draws."
    ] * (view.n_events is None and not job.space.flat)
    return [*failed, *slow, *tally.unconverged, *tally.too_few, *uncounted]
