"""The two descriptions of selection effects: found injections, and a detection probability."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexbin.core.intervals import span
from flexbin.core.labelled import in_order_of, name_key
from flexbin.core.units import common_unit, unit_of
from flexbin.core.validation import Array, weight_vector
from flexbin.data.parameters import columns_of, points, position_of, quoted
from flexbin.errors import FlexbinError


@dataclass(frozen=True, eq=False)
class Injections:
    """Found injections: Σ weights · dR/dx(values) is the expected number of detections.

    With several parameters, `values` has a column for each.
    """

    values: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class DetectionTable:
    """p_det at rising `values`, linear in between. Any unit will do: the rate gets its inverse."""

    values: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class DetectionGrid:
    """p_det in several parameters: `probabilities` at every combination of the rising `nodes`, multilinear between."""

    parameters: tuple[str, ...]
    nodes: tuple[Array, ...]
    probabilities: Array

    def __call__(self, x: Array) -> Array:
        from scipy.interpolate import RegularGridInterpolator

        x = np.asarray(x, dtype=float)
        low, high = np.array([nodes[[0, -1]] for nodes in self.nodes]).T
        slack = 1e-9 * (high - low)
        for i in np.flatnonzero(((x < low - slack) | (x > high + slack)).any(axis=0)):
            raise FlexbinError(
                f"The p_det table covers {span(low[i], high[i])} in {self.parameters[i]!r}, so the sensitivity "
                "in part of the bounds is unknown. Extend the table or narrow the bounds."
            )
        return RegularGridInterpolator(self.nodes, self.probabilities)(np.clip(x, low, high))


@dataclass(frozen=True, eq=False)
class _Reordered:
    """A p_det function that takes its columns in another order."""

    function: Callable[[Array], Any]
    order: Array

    def __call__(self, x: Array) -> Any:
        return self.function(x[:, self.order])


Selection = Injections | DetectionTable | Callable[[Array], Any]


def make_selection(
    injections: Any = None, p_det: Any = None, parameters: Sequence[str] = ("x",), units: Sequence[str] = ()
) -> Selection | None:
    """Validate the `injections=` and `p_det=` arguments, given as pairs of arrays or as a function."""
    if injections is not None and p_det is not None:
        raise FlexbinError("Give injections or p_det, not both: each describes the whole selection.")
    if injections is not None:
        return Injections(*_pair("injections", "weights", injections, parameters, units))
    if isinstance(p_det, DetectionGrid):  # from another catalogue, whose order may differ
        if {*map(name_key, p_det.parameters)} != {*map(name_key, parameters)}:
            raise FlexbinError(
                f"This p_det is in {quoted(p_det.parameters)}, and the events in {quoted(parameters)}. Name them alike."
            )
        return reordered(p_det, [position_of(name, p_det.parameters) for name in parameters], tuple(parameters))
    if p_det is None or callable(p_det):
        return p_det
    x, p = _pair("p_det", "probabilities", p_det, parameters, units)
    if len(parameters) > 1:
        return _on_grid(x, p, tuple(parameters))
    order = np.argsort(x)
    if x.size < 2 or (np.diff(x[order]) == 0).any():
        raise FlexbinError("A p_det table needs at least two rows, and each value of x only once.")
    return DetectionTable(x[order], p[order])


def reordered(selection: Selection | None, order: Sequence[int], names: tuple[str, ...]) -> Selection | None:
    """The same selection, for a catalogue whose parameter i, called `names[i]`, was its parameter `order[i]`."""
    if isinstance(selection, Injections):
        return Injections(columns_of(selection.values, order), selection.weights)
    if isinstance(selection, DetectionGrid):
        return DetectionGrid(names, tuple(selection.nodes[i] for i in order), selection.probabilities.transpose(order))
    return _Reordered(selection, np.argsort(order)) if callable(selection) else selection


def tabulate(p_det: Callable[[Array], Any], x: Array) -> DetectionTable:
    """Evaluate a p_det function on rising `x`, so that it can be stored."""
    try:
        try:
            p = p_det(x)
            p = p if np.ma.is_masked(p) else np.broadcast_to(p, x.shape)  # that would drop the mask
        except (TypeError, ValueError):  # written for one number at a time
            p = np.array([p_det(value) for value in x])
    except Exception as error:
        raise FlexbinError(f"p_det failed from {span(x[0], x[-1])}: {error!r}") from error
    return DetectionTable(x, weight_vector("The values of p_det", p, x.size))


def _on_grid(x: Array, p: Array, parameters: tuple[str, ...]) -> DetectionGrid:
    nodes, places = zip(*(np.unique(column, return_inverse=True) for column in x.T), strict=True)
    shape = [len(along) for along in nodes]
    is_full = min(shape) > 1 and np.prod(shape, dtype=float) == p.size
    if not is_full or np.unique(np.ravel_multi_index(places, shape)).size < p.size:
        raise FlexbinError(
            f"A p_det table in {quoted(parameters)} needs one row for every combination of their values, and at "
            f"least two values of each. It has {p.size:,} rows for {' × '.join(map(str, shape))} values. Complete "
            "the grid, or give scattered points as injections."
        )
    probabilities = np.empty(shape)
    probabilities[places] = p
    return DetectionGrid(parameters, nodes, probabilities)


def _pair(name: str, second: str, pair: Any, parameters: Sequence[str], units: Sequence[str]) -> tuple[Array, Array]:
    if isinstance(pair, str) or hasattr(pair, "keys") or not hasattr(pair, "__len__") or len(pair) != 2:
        raise FlexbinError(
            f"{name} must be a table or a pair of arrays, (values, {second}). Catalogue.read takes files."
        )
    for unit in units:
        common_unit(unit, unit_of(pair[0]), f"the values of {name}")
    values = points(f"The values of {name}", pair[0], parameters)
    if values.size == 0:
        raise FlexbinError(f"{name} is empty. Leave it out if every event is detected.")
    weights = in_order_of(pair[0], pair[1], f"The values and {second} of {name}")
    return values, weight_vector(f"The {second} of {name}", weights, len(values))
