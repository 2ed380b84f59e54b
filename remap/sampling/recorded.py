"""Resuming a sampler by replaying its likelihoods."""

from array import array

import numpy as np

from flexbin.core.validation import Array
from flexbin.shared.files import Checkpoint
from remap.sampling.annealing import LogLikelihood


class Recorded:
    """A likelihood that keeps its values, and hands them back when a resumed run asks again in the same order.

    A seeded sampler then needs no checkpoint of its own. dynesty's is a pickle, which runs code when it is read.
    """

    def __init__(self, log_likelihood: LogLikelihood, checkpoint: Checkpoint) -> None:
        self._log_likelihood, self._checkpoint, self._next = log_likelihood, checkpoint, 0
        saved = checkpoint.load() or {}
        self._calls = array("d", saved.get("calls", ()))  # (the sum of the point's coordinates, ln L) in turn

    @property
    def count(self) -> int:
        """Of the points asked for so far."""
        return self._next // 2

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
