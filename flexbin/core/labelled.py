"""Names, and arrays that carry labels, as in pandas and xarray. They are paired by those and not by position."""

import unicodedata
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from flexbin.errors import FlexbinError

_INVISIBLE = dict.fromkeys(map(ord, "\xad\u200b\u200e\u200f\u2060\ufeff"))
_DASHES = dict.fromkeys(map(ord, "\u2010\u2012\u2013\u2014\u2212"), "-")


def tidy_label(text: str) -> str:
    """What cannot be seen must not tell two names apart: spacing, and how an accent is encoded."""
    return " ".join((text if text.isascii() else unicodedata.normalize("NFC", text.translate(_INVISIBLE))).split())


def fold(name: Any) -> str:
    """A name regardless of case and typography."""
    return tidy_label(unicodedata.normalize("NFKC", str(name)).translate(_DASHES)).casefold()


def name_key(name: Any) -> str:
    """What two spellings of a column's or a parameter's name share."""
    return fold(name).replace(" ", "_")


def labels_of(array: Any) -> Any:
    """The pandas index along the first axis, or None."""
    if hasattr(array, "indexes") and hasattr(array, "coords") and hasattr(array, "shape"):
        return array.indexes.get(array.dims[0]) if array.dims else None
    index = getattr(array, "index", None)
    return index if hasattr(index, "get_indexer") else None


def is_positional(labels: Any) -> bool:
    """Whether these are the labels that pandas gives when it is given none."""
    return labels.dtype.kind in "iu" and np.array_equal(labels, np.arange(len(labels)))


def leading(columns: Iterable[Any]) -> Any:
    """The column whose labels the others follow: the first with labels of its own, or else with row numbers."""
    labelled = [(column, labels) for column in columns if (labels := labels_of(column)) is not None]
    own = [
        column
        for column, labels in labelled
        if labels.dtype.kind not in "iu" or not is_positional(labels.sort_values())
    ]
    return own[0] if own else labelled[0][0] if labelled else None


def in_order_of(first: Any, second: Any, both: str) -> Any:
    """`second`, put in the order of `first` if both have labels. `both` is what an error calls them."""
    if hasattr(type(first), "dims") and hasattr(type(second), "dims") and {*first.dims} == {*second.dims}:
        second = second.transpose(*first.dims)
    ours, theirs = labels_of(first), labels_of(second)
    if ours is None or theirs is None or len(ours) != len(theirs) or ours.equals(theirs):
        return second
    if ours.is_unique and theirs.is_unique and ((order := theirs.get_indexer(ours)) >= 0).all():
        return getattr(second, "iloc", second)[order]
    if is_positional(ours) or is_positional(theirs):
        return second
    raise FlexbinError(
        f"{both} have labels that do not match one to one. Give both the same index, or give plain arrays "
        "to pair them by position."
    )


def as_mapping(setting: Any) -> Any:
    """A pandas Series of pairs or words under parameters' names, as a dictionary. Anything else as it is."""
    labels = labels_of(setting)
    if labels is None or np.ndim(setting) != 1 or not all(isinstance(label, str) for label in labels):
        return setting
    return setting if any(isinstance(one, Real) for one in setting) else dict(zip(labels, setting, strict=True))
