"""The names of a catalogue's parameters, and what is given for each of them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from flexbin.core.labelled import name_key
from flexbin.core.validation import Array, positive, refuse_masked, vector, whole
from flexbin.errors import FlexbinError

MAX_PARAMETERS = 12


def parameter_names(given: Any) -> tuple[str, ...]:
    """One to MAX_PARAMETERS distinct names, in a definite order."""
    is_list = np.iterable(given) and not isinstance(given, str | set | frozenset)
    names = tuple(given) if is_list else (given,)
    if not names or not all(isinstance(name, str) and name.strip() for name in names):
        raise FlexbinError(f"Name the parameters with a list of strings, not {given!r}.")
    if len(names) > MAX_PARAMETERS:
        raise FlexbinError(
            f"There are {len(names)} parameters ({quoted(names)}), and the limit is {MAX_PARAMETERS}. "
            "Name those that matter most, with --axis (in Python, column= or the keys of bounds)."
        )
    if len({*map(name_key, names)}) < len(names):
        raise FlexbinError(f"A parameter is named twice among {quoted(names)}. Name each once.")
    return tuple(map(str, names))


def quoted(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:12])) + " and more" * (len(names) > 12)


def position_of(name: Any, parameters: Sequence[str]) -> int:
    """Where a parameter is, regardless of case and spacing."""
    folded = [*map(name_key, parameters)]
    if name_key(name) not in folded:
        raise FlexbinError(f"The catalogue has no parameter {name!r}. Choose from: {quoted(parameters)}.")
    return folded.index(name_key(name))


def refuse_joint(dropped: Sequence[str], parameters: Sequence[str], *, weighted: bool, selected: bool) -> None:
    """A parameter can be left out only if nothing else in the catalogue rests on it."""
    if joint := ["samples' weights"] * weighted + ["selection"] * selected:
        raise FlexbinError(
            f"{quoted(dropped)} cannot be left out: {quoted(parameters)} enter jointly into the "
            f"{' and the '.join(joint)}. Fit them all and take a marginal, or make a catalogue of fewer "
            "parameters, as `flexbin prepare` does by assuming a population for the others."
        )


def has_named_columns(data: Any) -> bool:
    """Whether this is a dictionary, a pandas or astropy table, or a structured array."""
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None
    return isinstance(data, Mapping) or hasattr(data, "columns")


def needs_names(data: Any) -> bool:
    """Whether this is a table that cannot pass for a plain list of values, as one of a single column can."""
    if not has_named_columns(data):
        return False
    return isinstance(data, Mapping) or len(data.dtype.names if isinstance(data, np.ndarray) else data.columns) != 1


def points(what: str, values: Any, parameters: Sequence[str]) -> Array:
    """A read-only, finite float copy: of shape (n,) for one parameter, and (n, d) for several."""
    if len(parameters) == 1:
        return vector(what, values)
    refuse_masked(what, values)
    values = _columns_by_name(what, values, parameters)
    try:
        given = np.asarray(values)
    except ValueError:
        raise FlexbinError(f"{what} must have one value for each of {quoted(parameters)} in every row.") from None
    if given.ndim != 2 or given.shape[1] != len(parameters):
        raise FlexbinError(
            f"{what} must have a row for each point and a column for each of {quoted(parameters)}, not shape "
            f"{given.shape}. Give an array of shape (n, {len(parameters)}), or a table with those columns."
        )
    return read_only(np.column_stack([vector(f"{what} in {n!r}", given[:, i]) for i, n in enumerate(parameters)]))


def _columns_by_name(what: str, values: Any, parameters: Sequence[str]) -> Any:
    """An xarray array whose columns have names, with those in the parameters' order. Anything else as it is."""
    if not hasattr(values, "coords") or np.ndim(values) != 2:
        return values
    wanted = [*map(name_key, parameters)]
    for dimension in values.dims[::-1]:
        names = [*map(name_key, values.indexes.get(dimension, ()))]
        if sorted(names) == sorted(wanted):
            return values.isel({dimension: [*map(names.index, wanted)]}).transpose(..., dimension)
    if any(isinstance(name, str) for name in values.indexes.get(values.dims[1], ())):
        raise FlexbinError(
            f"{what} have the columns {quoted([*values.indexes[values.dims[1]]])}, not {quoted(parameters)}. Name "
            "them alike, or give a plain array to take them in order."
        )
    return values


def columns_of(values: Array, order: Sequence[int]) -> Array:
    """These columns of (n, d) points. A single one has shape (n,)."""
    return read_only(np.ascontiguousarray(values[:, order[0] if len(order) == 1 else list(order)]))


def read_only(array: Array) -> Array:
    array.flags.writeable = False
    return array


def checked_rounding(resolution: Any, figures: Any, parameters: Sequence[str]) -> list[tuple[float | None, int | None]]:
    """Each parameter's (step, figures), from one setting for all or a mapping by name."""
    return [
        (
            None if step is None else positive("resolution", step),
            None if count is None else whole("significant_figures", count, 1, 17),
        )
        for step, count in zip(for_each(resolution, parameters), for_each(figures, parameters), strict=True)
    ]


def for_each(setting: Any, parameters: Sequence[str]) -> list[Any]:
    if not isinstance(setting, Mapping):
        return [setting] * len(parameters)
    placed = {position_of(name, parameters): value for name, value in setting.items()}
    if len(placed) < len(setting):
        raise FlexbinError(f"A parameter is named twice among {quoted([*setting])}. Name each once.")
    return [placed.get(i) for i in range(len(parameters))]


def by_name(settings: Sequence[Any], parameters: Sequence[str]) -> Any:
    """The inverse of `for_each`: the setting itself for one parameter, and None if none has it."""
    if len(parameters) == 1:
        return settings[0]
    return {name: value for name, value in zip(parameters, settings, strict=True) if value is not None} or None
