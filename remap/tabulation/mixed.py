"""A sum of normalised parts at fixed, weighted points. Unlike other evaluators, these keep the density's own scale."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from flexbin.core.validation import Array
from remap.integration.adaptive import log
from remap.integration.totals import Rule
from remap.priors.space import Values
from remap.tabulation.evaluators import Called, Evaluator, LookedUp, in_logs
from remap.tabulation.kernels import group_sums, mixed_sums
from remap.tabulation.lanes import LANES


class Addend(NamedTuple):
    """One part.

    Attributes:
        evaluator: makes its evaluator from (points, weights, offsets).
        rule: integrates it.
        own: gives its parameters, from the whole's.
        fraction: likewise, for so many sets.
        extra: what its density is multiplied by at each point.
    """

    evaluator: Callable[[Array, Array, Array | None], Evaluator]
    rule: Rule
    own: Callable[[Values], Values]
    fraction: Callable[[Values, int], Array]
    extra: Array | float = 1.0

    def at(self, points: Array, weights: Array, offsets: Array | None) -> Evaluator:
        """The rule's points come last. They share the call, since a function may scale itself by its points."""
        rule = self.rule
        both = None if offsets is None else np.append(offsets, offsets[-1] + rule.offsets[1:])
        weights = np.maximum(weights * self.extra, 1e-300)
        return self.evaluator(np.vstack([points, rule.points]), np.append(weights, rule.weights), both)


def added(addends: Sequence[Addend], points: Array, weights: Array, offsets: Array | None) -> Evaluator:
    if offsets is None:
        return _Added(addends, points, weights)
    if all(
        isinstance(one.evaluator(*one.rule[:3]), LookedUp) for one in addends
    ):  # tried on the few points of its rule
        return _AddedTables(addends, points, weights, offsets)
    whole = _Added(addends, points, np.ones(len(points)))
    return Called(lambda _, values, count: whole.terms(values, count), points, weights, offsets, LANES)


def log_scales(fractions: Array, log_totals: Array) -> Array:
    """(parts, n): ln of fraction / total. A part that has a fraction but no mass leaves the sum undefined, so zero."""
    empty = np.isneginf(log_totals)
    return np.where(
        empty | (empty & (fractions > 0)).any(axis=0), -np.inf, log(fractions) - np.where(empty, 0, log_totals)
    )


class _Added(Evaluator):
    def __init__(self, addends: Sequence[Addend], points: Array, weights: Array) -> None:
        self._addends, self._size = addends, len(points)
        self._each = [one.at(points, weights, None) for one in addends]

    def terms(self, values: Values, count: int) -> Array:
        each = [part.terms(one.own(values), count) for one, part in zip(self._addends, self._each, strict=True)]
        totals = [
            one.rule.log_total(log(np.add.reduceat(own[:, self._size :], one.rule.offsets[:-1], axis=1)))
            for one, own in zip(self._addends, each, strict=True)
        ]
        scales = log_scales(np.array([one.fraction(values, count) for one in self._addends]), np.array(totals))
        result = np.zeros((count, self._size))
        for own, scale in zip(each, np.exp(np.minimum(scales, 700)), strict=True):
            result += np.multiply(own, scale[:, None], out=own)[:, : self._size]
        return result

    def sums(self, values: Values, count: int) -> Array:
        raise NotImplementedError


class _AddedTables(Evaluator):
    """The parts are added at each point, in one pass, because the variance needs the square of their sum."""

    def __init__(self, addends: Sequence[Addend], points: Array, weights: Array, offsets: Array) -> None:
        self._addends, self._offsets = addends, offsets
        self._each: list[LookedUp] = [one.at(points, weights, offsets) for one in addends]  # type: ignore[misc]
        leader = max(self._each, key=lambda part: part.size).order[: len(points)]
        for part in self._each:
            part.follow(leader)

    def terms(self, values: Values, count: int) -> Array:
        raise NotImplementedError

    def sums(self, values: Values, count: int) -> Array:
        n, result = self._offsets.size - 1, np.empty((2, count, self._offsets.size - 1))
        own = [one.own(values) for one in self._addends]
        fractions = np.array([one.fraction(values, count) for one in self._addends])
        for packed in zip(*(part.packed(some, count) for part, some in zip(self._each, own, strict=True)), strict=True):
            rows, tables = packed[0][0], [table for _, table in packed]
            size = rows.stop - rows.start
            totals = np.array([self._log_total(k, table, size) for k, table in enumerate(tables)])
            logs = log_scales(fractions[:, rows], totals)[:, None] + [part.units[:n, None] for part in self._each]
            top = np.maximum(logs.max(axis=0), -1e300)
            scales, found = np.zeros((len(tables), n, LANES), np.float32), np.zeros((2, n, LANES))
            scales[..., :size] = np.where(logs - top > -50, np.exp(logs - top), 0)  # denormal numbers are slow
            parts = zip(tables, self._each, scales, strict=True)
            mixed_sums(tuple((t, *part.layout, s) for t, part, s in parts), self._offsets, found)
            found = found[..., :size].transpose(0, 2, 1)
            for part, table, some, scale in zip(self._each, tables, own, scales, strict=True):
                if part.has_steps:  # the squares' cross terms are left as they are, in that one cell
                    change = np.zeros((2, size, part.units.size))
                    part.sharpen(table, {name: column[rows] for name, column in some.items()}, change)
                    found = found + change[..., :n] * [scale.T[:size], scale.T[:size].astype(float) ** 2]
            logs, shares = in_logs(*np.maximum(found, 0))
            result[:, rows] = logs + top.T, np.minimum(shares, 1)
        return result

    def _log_total(self, k: int, table: Array, size: int) -> Array:
        rule, part = self._addends[k].rule, self._each[k]
        sums = np.empty((2, size, rule.powers.size))
        group_sums(table, *part.layout, self._offsets[-1] + rule.offsets, sums)
        return rule.log_total(log(sums[0]) + part.units[-rule.powers.size :])
