"""ln of a density at any points, from a user's function or from masses in cells."""

from collections.abc import Callable

import numpy as np

from flexbin.core.validation import Array
from remap.integration.adaptive import log
from remap.integration.box import Numbers
from remap.models.user_function import UserFunction, evaluate

UNDERFLOW = -725.0  # ln of a number that is about to round to zero


class Pointwise:
    """A user's function, on one scale at all points, though it may normalise itself over those that it is given."""

    def __init__(self, function: UserFunction, anchors: Array) -> None:
        self._function, self._anchors = function, np.sort(anchors) if anchors.ndim == 1 else anchors
        self._rescales: bool | None = None

    def __call__(self, x: Array, values: Numbers) -> Array:
        if self._rescales is None:
            every, some = (self._at(self._anchors[::step], values) for step in (1, 3))
            if some.any():
                self._rescales = not np.allclose(every[::3], some, rtol=1e-12, atol=0)
        if self._rescales is False:
            return log(self._at(x, values))
        points = np.concatenate([x, self._anchors])
        order = np.argsort(points) if x.ndim == 1 else slice(None)
        found = np.empty(len(points))
        found[order] = self._at(points[order], values)
        return log(found[: len(x)]) - np.log(found[len(x) :].max() or 1.0) * bool(self._rescales)

    def _at(self, x: Array, values: Numbers) -> Array:
        return evaluate(self._function.function, self._function.label, x, values)


def from_masses(masses_of: Callable[[Array], Array], x: Array, low: float, high: float) -> Array:
    """The mean density of a very narrow cell around each x, normalised over the bounds. `masses_of` takes nodes.

    A cell is widened where its mass is too faint to have kept its digits, unless that would reach over a cut-off.
    """
    y, reach = x - low, np.floor(np.log2(high - low))
    exponents = np.minimum(reach - 24, np.floor(log(y) / np.log(2)) - 16)
    exponents = np.maximum(exponents, np.log2(np.spacing(np.abs(x)) + 1e-30 * (high - low)).round() + 12)
    result, chosen = np.full(x.size, -np.inf), np.arange(x.size)
    for widening in 0, 7, 14:
        widths = 2.0 ** (exponents[chosen] + widening)
        starts = np.minimum(low + np.floor(y[chosen] / widths) * widths, high - widths)
        nodes = np.unique(np.clip(np.concatenate([[low, high], starts, starts + widths]), low, high))
        masses = masses_of(nodes)
        cells = np.clip(np.searchsorted(nodes, x[chosen], side="right") - 1, 0, masses.size - 1)
        shares = masses[cells] / max(masses.sum(), 1e-300)
        usable = shares < (1e-8 if widening else np.inf)
        result[chosen[usable]] = log(shares / np.diff(nodes)[cells])[usable]
        chosen = chosen[shares < 1e-11]
        # Far smaller masses than rounding leaves come from a survival function, and are good as they are.
        if (chosen := chosen[~((shares > 0) & (shares < 1e-18))[shares < 1e-11]]).size == 0:
            break
    return result
