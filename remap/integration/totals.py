"""The integral that normalises one part of a mixture, at every set of its parameters: quickly, and plainly."""

from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from flexbin.core.validation import Array
from flexbin.shared.data import sobol
from remap.integration.adaptive import log, log_sum
from remap.integration.box import Box, Numbers, Term, log_product
from remap.integration.cover import QUARTERS
from remap.integration.rulers import Rulers

_AGREEMENT = 6e-3  # between the quarters of a rule, whose whole is then good to about a thousandth
_ACROSS = 32  # points about a held value


class Rule(NamedTuple):
    """Groups of weighted points. ln of the integral is the sum of ln of each group's sum, times its power.

    A coordinate that is NaN leaves out the factors that read it, so axes that nothing couples are integrated apart.
    """

    points: Array
    weights: Array
    offsets: Array
    powers: Array

    def log_total(self, logs: Array) -> Array:
        """(n,), from (n, groups)."""
        return np.where((logs > -np.inf).all(axis=1), np.maximum(logs, -1e300) @ self.powers, -np.inf)


def unit_rule(dimensions: int) -> Rule:
    """For a product of tables that needs no normalising. It measures only the evaluator's scale."""
    return Rule(np.full((1, dimensions), np.nan), np.ones(1), np.arange(2), np.ones(1))


def rule_for(
    rulers: Rulers, groups: Sequence[Sequence[int]], at: Mapping[int, float], size: int, spread: float
) -> Rule:
    """About `size` points for a pair of coupled axes.

    Args:
        spread: the share of its range over which a held axis is averaged, since a table has steps.
    """
    d, parts = len(rulers.domain), []
    for group in groups:
        over = [a for a in group if a not in at]
        if len(over) > 1:
            unit = _sobol(len(over), int(np.log2(size)) + min(len(over) - 2, 2), 6)
        else:  # the middles of a table's cells, which it then sums exactly
            n = size // 4 if over else _ACROSS
            unit = ((np.arange(n) + 0.5) / n)[:, None][:, : len(over)]
        points, weights = rulers.spread(unit, over)
        if len(over) == 1:
            weights = np.diff(rulers.nodes(over[0], len(unit)))
        for a in {*group} & {*at}:
            low, high = rulers.domain.bounds[a]
            reach = min(spread * (high - low), at[a] - low, high - at[a])
            points[:, a] = at[a] + reach * np.resize(np.linspace(-1, 1, _ACROSS + 1), len(points))
        points[:, [a for a in range(d) if a not in group]] = np.nan
        parts.append((points, weights))
    powers = [1.0] * len(groups)
    if len(groups) > 1:  # each group's sum carries the evaluator's scale, which this point measures
        parts.append(unit_rule(d)[:2])
        powers.append(1.0 - len(groups))
    points, weights = map(np.concatenate, zip(*parts, strict=True))
    return Rule(points, weights, np.cumsum([0, *(len(own) for own, _ in parts)]), np.array(powers))


class PlainTotal:
    """ln of the integral of a product of `terms`. It depends on the values alone, and not on earlier calls."""

    def __init__(self, terms: Sequence[Term], rulers: Rulers, hints: Array | None, at: Mapping[int, float]) -> None:
        self._rulers, self._hints, bounds = rulers, hints, rulers.domain.bounds
        self._middle = dict(enumerate(bounds.mean(axis=1))) | dict(at)
        self._boxes = Box(terms, bounds, [], hints, at).apart
        self._rule, self._known = cache(self._lay_out), lru_cache(1024)(self._work_out)

    def __call__(self, values: Numbers) -> float:
        return self._known(tuple(values.items()))

    def _work_out(self, items: tuple[tuple[str, float], ...]) -> float:
        return float(sum(log_sum(self._quarters(box, dict(items))) - np.log(QUARTERS) for box in self._boxes))

    def _quarters(self, box: Box, values: Numbers) -> Array:
        if len(box.axes) < 2:
            return box.log_total(values, 0)
        suited = box.suited_to([values])
        for exponent, adapted in (14, False), (16, False), (16, True), (19, True):
            if adapted:
                quarters = suited.log_total(values, exponent)
            else:
                points, weights = self._rule(tuple(box.axes), exponent)
                quarters = log_sum((weights + log_product(box.terms, points, values)).reshape(QUARTERS, -1))
            if quarters.min() > -np.inf and np.ptp(quarters) < _AGREEMENT or adapted and quarters.max() == -np.inf:
                break
        return quarters

    def _lay_out(self, axes: tuple[int, ...], exponent: int) -> tuple[Array, Array]:
        points, volumes = self._rulers.spread(_sobol(len(axes), exponent, 7), axes)
        for a in {*self._middle} - {*axes}:
            points[:, a] = self._middle[a]
        return np.asfortranarray(points), log(QUARTERS * volumes)


_sobol = lru_cache(16)(sobol)
