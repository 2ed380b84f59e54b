"""Checks on what callers pass in, and the limits beyond which both packages refuse to allocate."""

import secrets
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flexbin.errors import FlexbinError

Array = NDArray[Any]

MAX_DRAWS = 1_000_000
MAX_BINS = 5_000
MAX_GRID = 100_000
MAX_ELEMENTS = 250_000_000  # of any one array that a setting sizes: 2 GB


def whole(name: str, value: Any, low: int, high: int) -> int:
    """An integer setting within its limits."""
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole or not low <= value <= high:
        raise FlexbinError(f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}.")
    return int(value)


def positive(name: str, value: Any) -> float:
    """A finite number above zero."""
    if not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise FlexbinError(f"{name} must be a finite number above zero, not {value!r}.")
    return float(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """One of a few named options."""
    if not isinstance(value, str) or value not in options:
        raise FlexbinError(f"Unknown {name} {value!r}. Choose from: {', '.join(options)}.")
    return value


def limits(name: str, value: Any) -> tuple[float, float]:
    """A finite (low, high) pair."""
    try:
        low, high = (float(end) for end in value)
    except (TypeError, ValueError):
        raise FlexbinError(f"{name} must be two numbers, (low, high), not {value!r}.") from None
    if not (low < high and np.isfinite(high - low)):
        raise FlexbinError(f"{name} must be finite, with low below high, not ({low:.15g}, {high:.15g}).")
    return low, high


def seed_or_random(seed: Any) -> int:
    """The caller's seed, or a fresh one to store so that the run can be repeated."""
    return secrets.randbits(32) if seed is None else whole("seed", seed, 0, 2**63 - 1)


def affordable(what: str, elements: float, remedy: str) -> None:
    """Refuse an array that would not fit in memory, before it is allocated."""
    if elements > MAX_ELEMENTS:
        raise FlexbinError(f"{what} needs {elements:,.0f} numbers; the limit is {MAX_ELEMENTS:,}. {remedy}")


def refuse_masked(name: str, values: Any) -> None:
    """NumPy drops the masks of astropy's arrays and tables, and of a list's items, without a sign."""
    parts = [values]
    if hasattr(values, "colnames"):
        parts = list(values.columns.values())
    elif isinstance(values, list | tuple):
        parts = [part for part in values if isinstance(part, np.ndarray)]
    if masked := sum(np.count_nonzero(np.ma.getmask(part)) for part in parts if isinstance(part, np.ndarray)):
        raise FlexbinError(f"{name}: {masked} are masked. Remove or fill them first.")


def vector(name: str, values: Any) -> Array:
    """A read-only, finite, one-dimensional float copy."""
    refuse_masked(name, values)
    try:
        given = np.asarray(values)
        if given.dtype.kind in "cmM":
            raise TypeError(f"they are of type {given.dtype}")
        array = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise FlexbinError(f"{name} must be a list of real numbers ({error}).") from None
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0].copy()
    if array.ndim != 1:
        raise FlexbinError(
            f"{name} must be one-dimensional, not of shape {array.shape}. "
            "Pick one column, name a catalogue's columns with parameters=, or use Catalogue.from_samples for "
            "several samples per event."
        )
    bad = np.flatnonzero(~np.isfinite(array))
    if bad.size:
        raise FlexbinError(
            f"{name}: {bad.size} of {array.size} are NaN or infinite, the first at index {bad[0]} "
            f"({array[bad[0]]}). Correct or remove them."
        )
    array.flags.writeable = False
    return array


def weight_vector(name: str, weights: Any, size: int) -> Array:
    """Weights for `size` values: finite, none negative, not all zero."""
    array = vector(name, weights)
    if array.size != size:
        raise FlexbinError(f"{name}: there are {array.size} for {size} values. Give one for each.")
    if (array < 0).any():
        first = int(np.argmax(array < 0))
        raise FlexbinError(
            f"{name}: {(array < 0).sum()} are negative, the first at index {first} ({array[first]:g}). "
            "If they are logarithms, exponentiate them."
        )
    if not array.any():
        raise FlexbinError(f"{name} are all zero. At least one must be positive.")
    return array
