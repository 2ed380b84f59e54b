"""The evidence, from dynesty."""

from array import array
from functools import partial

import numpy as np

from flexbin.core.lazy import require
from flexbin.core.progress import progress_bar
from flexbin.core.validation import Array
from flexbin.shared.files import Checkpoint
from remap.sampling.annealing import LogLikelihood
from remap.sampling.context import Context
from remap.sampling.lockstep import Lockstep


class _Recorded:
    """A likelihood that keeps its values, and hands them back when a resumed run asks again in the same order.

    dynesty's own checkpoint is a pickle, which cannot hold a user's closure and runs code when it is read.
    """

    def __init__(self, log_likelihood: LogLikelihood, checkpoint: Checkpoint) -> None:
        self._log_likelihood, self._checkpoint, self._next = log_likelihood, checkpoint, 0
        saved = checkpoint.load() or {}
        self._calls = array("d", saved.get("calls", ()))  # (the sum of the point's coordinates, ln L) in turn

    def __call__(self, unit: Array) -> Array:
        at, marks = self._next, unit.sum(axis=1)
        self._next += 2 * len(unit)
        if self._calls[at : self._next : 2].tolist() != marks.tolist():  # another processor may take another path
            del self._calls[at:]
            values = self._log_likelihood(np.clip(unit, 1e-16, 1 - 1e-16))
            self._calls.extend(np.column_stack([marks, values]).ravel().tolist())
            self._checkpoint.offer(self._snapshot)
        return np.array(self._calls[at + 1 : self._next : 2])

    def _snapshot(self) -> dict[str, Array]:
        return {"calls": np.array(self._calls)}


def log_evidence(
    log_likelihood: LogLikelihood, ndim: int, live_points: int, context: Context, reached: Array, batch: int = 1
) -> tuple[dict[str, float], list[str], bool]:
    """({"value": ln Z, "error": its standard error}, warnings, whether the chain missed a mode).

    `reached` is ln L along the emcee chain.

    With a `batch`, so many points are proposed at once, for a likelihood that costs little more for many than for one.
    """
    if ndim == 0:
        return {"value": float(reached[0]), "error": 0.0}, [], False
    checkpoint = context.checkpoint.stage("evidence")
    found = checkpoint.load() or {}
    if "value" not in found:
        shared = partial(context.in_parallel, log_likelihood) if batch > 1 else log_likelihood
        found = _integrate(Lockstep(_Recorded(shared, checkpoint), batch), ndim, live_points, context)
        checkpoint.offer(lambda: found | {"calls": np.empty(0)})
    warnings = []
    if found["highest"] < np.median(reached):
        warnings.append(
            "Nested sampling never reached the likelihood that the chain found, so it missed a mode and "
            "ln Z is too low. Raise live_points."
        )
    # The evidence is a mean of the likelihood. Nested sampling's best is a little above a chain's, but not by so much.
    missed = found["value"] - 3 * found["error"] > reached.max() or found["highest"] > reached.max() + 5 + ndim
    if missed:
        warnings.append(
            f"The chain has missed a mode: nested sampling found a ln L {found['highest'] - reached.max():.1f} higher. "
            "Do not rely on the samples. Narrow the priors, or try other seeds."
        )
    return {"value": found["value"], "error": found["error"]}, warnings, missed


def _integrate(log_likelihood: Lockstep, ndim: int, live_points: int, context: Context) -> dict[str, float]:
    sampler = require("dynesty", "evidence").NestedSampler(
        log_likelihood,
        lambda unit: unit,
        ndim,
        nlive=live_points,
        # Ellipsoids fit a few dimensions well; beyond that most of their volume is wasted.
        sample="unif" if ndim <= 3 else "rwalk",
        bootstrap=0,
        **({"pool": log_likelihood, "queue_size": log_likelihood.size} if log_likelihood.size > 1 else {}),
        rstate=np.random.default_rng([context.seed, 6]),
    )
    with progress_bar(context.progress, f"evidence {context.name}", "step") as bar:
        sampler.run_nested(dlogz=0.1, print_progress=True, print_func=lambda *_, **__: bar.update())
    results = sampler.results
    return {"value": float(results.logz[-1]), "error": float(results.logzerr[-1]), "highest": float(results.logl.max())}
