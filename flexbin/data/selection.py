"""The two descriptions of selection effects: found injections, and a detection probability."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexbin.core.labelled import in_order_of
from flexbin.core.validation import Array, vector, weight_vector
from flexbin.errors import FlexbinError


@dataclass(frozen=True, eq=False)
class Injections:
    """Found injections: Σ weights · dR/dx(values) is the expected number of detections."""

    values: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class DetectionTable:
    """p_det at rising `values`, linear in between. Any unit will do: the rate gets its inverse."""

    values: Array
    weights: Array


Selection = Injections | DetectionTable | Callable[[Array], Any]


def make_selection(injections: Any = None, p_det: Any = None) -> Selection | None:
    """Validate the `injections=` and `p_det=` arguments."""
    if injections is not None and p_det is not None:
        raise FlexbinError("Give injections or p_det, not both: each describes the whole selection.")
    if injections is not None:
        return Injections(*_pair("injections", "weights", injections))
    if p_det is None or callable(p_det):
        return p_det
    x, p = _pair("p_det", "probabilities", p_det)
    order = np.argsort(x)
    if x.size < 2 or (np.diff(x[order]) == 0).any():
        raise FlexbinError("A p_det table needs at least two rows, and each value of x only once.")
    return DetectionTable(x[order], p[order])


def tabulate(p_det: Callable[[Array], Any], x: Array) -> DetectionTable:
    """Evaluate a p_det function on rising `x`, so that it can be stored."""
    try:
        try:
            p = p_det(x)
            p = p if np.ma.is_masked(p) else np.broadcast_to(p, x.shape)  # that would drop the mask
        except (TypeError, ValueError):  # written for one number at a time
            p = np.array([p_det(value) for value in x])
    except Exception as error:
        raise FlexbinError(f"p_det failed between {x[0]:g} and {x[-1]:g}: {error!r}") from error
    return DetectionTable(x, weight_vector("The values of p_det", p, x.size))


def _pair(name: str, second: str, pair: Any) -> tuple[Array, Array]:
    if isinstance(pair, str) or hasattr(pair, "keys") or not hasattr(pair, "__len__") or len(pair) != 2:
        raise FlexbinError(
            f"{name} must be a pair of arrays, (values, {second}). Catalogue.read takes files and tables."
        )
    values = vector(f"The values of {name}", pair[0])
    if values.size == 0:
        raise FlexbinError(f"{name} is empty. Leave it out if every event is detected.")
    weights = in_order_of(pair[0], pair[1], f"The values and {second} of {name}")
    return values, weight_vector(f"The {second} of {name}", weights, values.size)
