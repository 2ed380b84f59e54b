"""gwpopulation's models remember the points of their first call. Here each set of points gets a memory of its own."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from copy import copy
from functools import partial
from typing import Any

import numpy as np

from flexbin.core.validation import Array

_SETS_KEPT = 24  # a mass model's cache takes 8 MB, and more with the points
# The user's own calls may have filled these.
_EMPTY: dict[str, Any] = {"_q_interpolant": None, "_norm_spline": None, "_data_spline": {}}


def for_any_points(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function(points, **parameters)`, safe to call on any points in any order, by one thread at a time."""
    return _ByPoints(function) if _models_within(function) else function


class _ByPoints:
    """What a call stores in a model is taken out again, and put back for later calls on the same points."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._kept: dict[Any, list[tuple[Any, dict[str, Any]]]] = {}

    def __call__(self, points: Array | Mapping[str, Array], /, **parameters: Any) -> Any:
        models = _models_within(self._function)
        columns = points.values() if isinstance(points, Mapping) else [points]
        key = (*map(id, models), *((column.shape, hash(column.tobytes())) for column in columns))
        kept = self._kept.pop(key, None) or [(model, _blank(model)) for model in models]
        originals = [vars(model) for model in models]
        try:
            for (model, stored), own in zip(kept, originals, strict=True):
                object.__setattr__(model, "__dict__", own | stored)
            result = self._function(points, **parameters)
            for (model, stored), own in zip(kept, originals, strict=True):
                stored |= {name: one for name, one in vars(model).items() if name in stored or one is not own.get(name)}
        finally:
            for model, own in zip(models, originals, strict=True):
                object.__setattr__(model, "__dict__", own)
        self._kept[key] = kept
        if len(self._kept) > _SETS_KEPT:
            del self._kept[next(iter(self._kept))]
        return result


def _blank(model: Any) -> dict[str, Any]:
    """The attributes that make a model as good as new."""
    blank: dict[str, Any] = {name: {} for name, one in vars(model).items() if type(one) is dict and not one}
    blank |= {name: copy(empty) for name, empty in _EMPTY.items() if name in vars(model)}
    if hasattr(model, "p_x_unnormed"):
        blank["p_x_unnormed"] = partial(_spline, model)
    return blank


def _spline(model: Any, dataset: Any, parameter: str, x_splines: Array, *rest: Any, **keywords: Any) -> Array:
    """A spline also remembers its first knots, and may overflow beyond them."""
    if not np.array_equal(getattr(model, "_last_knots", ()), x_splines):
        model._norm_spline, model._last_knots = None, np.array(x_splines)
    density = type(model).p_x_unnormed(model, dataset, parameter, x_splines, *rest, **keywords)
    beyond = (dataset[parameter] < x_splines[0]) | (dataset[parameter] > x_splines[-1])
    return np.where(beyond & np.isnan(density), 0.0, density)


def _models_within(function: Any) -> list[Any]:
    """The instances of gwpopulation's kind that a function is, holds, or refers to."""
    seen, waiting, models = {}, [function], []
    while waiting:
        thing = waiting.pop()
        if id(thing) in seen or isinstance(thing, type | _ByPoints) or inspect.ismodule(thing):
            continue
        seen[id(thing)] = thing
        if _is_model(thing):
            models.append(thing)
        waiting += _held_by(thing)
    return models


def _is_model(thing: Any) -> bool:
    call = getattr(type(thing).__call__, "__code__", None)
    takes_dataset = call is not None and call.co_varnames[1:2] == ("dataset",)
    return hasattr(thing, "__dict__") and (takes_dataset or hasattr(type(thing), "p_m1"))


def _held_by(thing: Any) -> Iterable[Any]:
    if isinstance(thing, partial):
        return [thing.func, *thing.args, *thing.keywords.values()]
    if inspect.ismethod(thing):
        return [thing.__self__]
    if inspect.isfunction(thing):
        names = [thing.__globals__.get(name) for name in _names_in(thing.__code__)]
        # Another module's functions lead through whole libraries, and to none of the user's instances.
        near = [one for one in names if not inspect.isfunction(one) or one.__globals__ is thing.__globals__]
        for cell in thing.__closure__ or ():
            with suppress(ValueError):  # not yet assigned
                near.append(cell.cell_contents)
        return [*near, *(thing.__defaults__ or ()), *(thing.__kwdefaults__ or {}).values()]
    if type(thing) in (list, tuple, dict):
        return [one for one in (thing.values() if isinstance(thing, dict) else thing) if callable(one)]
    return vars(thing).values() if callable(thing) and hasattr(thing, "__dict__") else ()


def _names_in(code: Any) -> list[str]:
    return [*code.co_names, *(name for inner in code.co_consts if inspect.iscode(inner) for name in _names_in(inner))]
