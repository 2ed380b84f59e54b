"""Arrays that carry labels, as in pandas and xarray, are paired by those and not by position."""

from typing import Any

from flexbin.errors import FlexbinError


def labels_of(array: Any) -> Any:
    """The pandas index along the first axis, or None."""
    if hasattr(array, "indexes") and hasattr(array, "coords") and hasattr(array, "shape"):
        return array.indexes.get(array.dims[0]) if array.dims else None
    index = getattr(array, "index", None)
    return index if hasattr(index, "get_indexer") else None


def is_positional(labels: Any) -> bool:
    """Whether these are the labels that pandas gives when it is given none."""
    return labels.dtype.kind in "iu" and labels.tolist() == list(range(len(labels)))


def in_order_of(first: Any, second: Any, both: str) -> Any:
    """`second`, put in the order of `first` if both have labels. `both` is what an error calls them."""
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
