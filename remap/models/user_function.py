"""Calling a user's function safely: checked output, one caller at a time, in batches where it allows."""

import inspect
import threading
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from remap.models.hidden_caches import for_any_points

_ONE_AT_A_TIME = threading.RLock()  # users' functions may keep caches


def evaluate(function: Callable[..., Any], label: str, x: Array, values: Mapping[str, float]) -> Array:
    """`function(x, **values)`, which must be one finite, non-negative number per point."""
    try:
        with _ONE_AT_A_TIME, np.errstate(all="ignore"):
            result = np.asanyarray(function(x.copy(), **values))
    except Exception as error:
        raise FlexbinError(
            f"{label} failed{_at(values)}: {type(error).__name__}: {error}. It must accept an array of points."
        ) from error
    if np.ma.is_masked(result):
        raise FlexbinError(
            f"{label} returned masked values{_at(values)}. Fill them, with .filled(0) outside its support."
        )
    result = np.asarray(result)
    if result.shape == (len(x), 1):
        result = result[:, 0]
    if result.shape != (len(x),) or result.dtype.kind not in "fiub":
        raise FlexbinError(
            f"{label} returned shape {result.shape} of {result.dtype} for {len(x)} points. It must return one "
            "real number per point; for a constant, use np.ones(len(x))."
        )
    bad = ~((result >= 0) & (result < np.inf))
    if bad.any():
        value = result[bad][0]
        kind = "NaN" if np.isnan(value) else "a negative value" if value < 0 else "an infinite value"
        raise FlexbinError(
            f"{label} returned {kind} at x = {x[bad][0]}{_at(values)}. It must be finite and not negative "
            "over all the bounds and priors: return 0 outside its support, and not a logarithm."
        )
    return result.astype(float)


class UserFunction:
    """A function of (x, **parameters), evaluated for many sets of parameters at once."""

    def __init__(self, function: Callable[..., Any], label: str) -> None:
        self.function, self.label, self.broadcasts = for_any_points(function), label, False

    def probe(self, x: Array, values: Mapping[str, Array], count: int) -> None:
        """Use one call per batch from now on if, for these values, that gives what single calls give."""
        self.broadcasts = False
        singly, together = self(x, values, count), self._together(x, values, count)
        self.broadcasts = together is not None and np.allclose(together, singly, rtol=1e-11, atol=0)

    def __call__(self, x: Array, values: Mapping[str, Array], count: int) -> Array:
        """(count, len(x)), for `count` values of each parameter."""
        together = self._together(x, values, count) if self.broadcasts else None
        if together is not None:
            return together
        rows = [{name: float(column[i]) for name, column in values.items()} for i in range(count)]
        return np.array([evaluate(self.function, self.label, x, row) for row in rows])

    def _together(self, x: Array, values: Mapping[str, Array], count: int) -> Array | None:
        """None on any trouble: single calls then either work or say what is wrong."""
        try:
            with _ONE_AT_A_TIME, np.errstate(all="ignore"):
                result = self.function(x.copy(), **{name: v[:, None].copy() for name, v in values.items()})
                usable = result.shape == (count, len(x)) and result.dtype == float and type(result) is np.ndarray
                return result if usable and result.min() >= 0 and result.max() < np.inf else None
        except Exception:
            return None


def _at(values: Mapping[str, float]) -> str:
    return " with " + ", ".join(f"{name} = {value:.6g}" for name, value in values.items()) if values else ""


def refuse_class(model: Any) -> None:
    if isinstance(model, type):
        raise FlexbinError(f"{model.__name__} is a class. Pass an instance of it, such as {model.__name__}(...).")


def arguments_of(function: Callable[..., Any]) -> list[str]:
    try:
        return list(inspect.signature(function).parameters)
    except (TypeError, ValueError):
        return []


def parameters_of(function: Callable[..., Any], leading: int = 1) -> tuple[list[str], list[str] | None]:
    """(required, accepted) keywords, after the `leading` arguments."""
    try:
        rest = list(inspect.signature(function).parameters.values())[leading:]
    except (TypeError, ValueError):
        return [], None
    named = [p for p in rest if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    takes_any = any(p.kind is p.VAR_KEYWORD for p in rest)
    return [p.name for p in named if p.default is p.empty], None if takes_any else [p.name for p in named]
