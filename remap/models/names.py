"""Matching a function's arguments and a table's columns to the axes, by name where they bear one."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from flexbin.core.labelled import in_order_of
from flexbin.core.validation import Array, vector
from flexbin.errors import FlexbinError
from remap.models.user_function import arguments_of


def own_axis_first(pdf: Callable[..., Any], of: str, given: str) -> Callable[..., Any]:
    """`pdf` as a function of (of, given), though its arguments' names may say that it takes them the other way."""
    leading = [name.casefold() for name in arguments_of(pdf)[:2]]
    crossed = [a for a, axis in zip(leading, (given, of), strict=False) if axis.casefold() in (a, f"{a}_source")]
    # One letter alone says nothing: pdf(x, other) may well describe y given x.
    if len(crossed) == 2 or any(len(name) > 1 for name in crossed):
        return lambda x, other, /, **values: pdf(other, x, **values)
    return pdf


def points_along(x: Any, axes: Sequence[str]) -> Array:
    """(points, axes). Columns that bear none of the axes' names are taken in order."""
    labels = list(x) if isinstance(x, Mapping) else _columns(x)
    folded = {str(label).casefold(): label for label in labels}
    found = [axis if axis in labels else folded.get(axis.casefold()) for axis in axes]
    if None not in found:
        columns = [in_order_of(x[found[0]], x[label], "The columns of x") for label in found]
        columns = [vector(f"{axis} in x", column) for axis, column in zip(axes, columns, strict=True)]
        if len({column.size for column in columns} - {1}) > 1:
            raise FlexbinError("The columns of x differ in length. Give each one value for every point.")
        return np.column_stack(np.broadcast_arrays(*columns))
    if isinstance(x, Mapping) or any(one is not None and labels.index(one) != a for a, one in enumerate(found)):
        raise FlexbinError(
            f"x has no column {axes[found.index(None)]}, only {', '.join(map(str, labels))}. Name them as in bounds."
        )
    if len(axes) == 1:
        return vector("x", x)[:, None]
    if np.ndim(x) != 2 or np.shape(x)[1] != len(axes):
        raise FlexbinError(f"x must have the shape (points, {len(axes)}), not {np.shape(x)}.")
    return vector("x", np.ravel(x)).reshape(np.shape(x))


def _columns(table: Any) -> list[Any]:
    return list(getattr(table, "columns", getattr(getattr(table, "dtype", None), "names", None) or ()))
