"""Reads a rate grid from a popsummary file. h5py is enough, and unlike popsummary it opens read-only."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.shared.files import PathName, open_hdf5


@dataclass(frozen=True, eq=False)
class StoredGrid:
    """`values` is (draws, *axes). For histograms the axes are the bins' edges, so it is one shorter along each.

    Attributes:
        attributes: the grid's own.
        records: the settings, warnings and so on of a file that flexbin wrote; otherwise empty.
    """

    names: list[str]
    axes: list[Array]
    values: Array
    attributes: dict[str, Any]
    records: dict[str, Any]

    def integrated(self, but: int | None = None) -> Array:
        """The values, integrated over every other axis."""
        values = self.values
        for a, axis in reversed(list(enumerate(self.axes))):
            if a != but:
                values = np.moveaxis(values, a + 1, -1)
                values = np.trapezoid(values, axis) if values.shape[-1] == axis.size else values @ np.diff(axis)
        return values

    @property
    def is_rate(self) -> bool:
        """The format does not say which it holds, but only a density integrates to the same in every draw."""
        if self.records:
            return self.attributes.get("quantity") == "rate"
        totals = self.integrated()
        return not np.allclose(totals[np.isfinite(totals)], 1, atol=0.02)


def read_grid(path: PathName, key: str | None) -> StoredGrid:
    try:
        with open_hdf5(path) as file:
            grids = file.get("posterior/rates_on_grids", {})
            keys = list(grids)
            key = keys[0] if key is None and len(keys) == 1 else key
            if key not in keys:
                raise FlexbinError(
                    f"Choose one of the rate grids in {path}, as FILE:KEY or with key=. It has: "
                    f"{', '.join(keys) or 'none'}."
                )
            positions, values = (np.atleast_2d(grids[key][name][()]) for name in ("positions", "rates"))
            attributes = dict(grids[key].attrs)
            ours = [name for name in file.attrs if name.startswith("flexbin_")]
            records = {name.removeprefix("flexbin_"): json.loads(file.attrs[name]) for name in ours}
    except (OSError, KeyError, json.JSONDecodeError) as error:
        raise FlexbinError(f"{path} is missing, truncated or not a popsummary file ({error}).") from error
    names = [x.decode() if isinstance(x, bytes) else str(x) for x in np.ravel(attributes.get("parameters", str(key)))]
    positions = positions.T if len(positions) > positions.shape[1] else positions
    axes, places = zip(*(np.unique(row, return_inverse=True) for row in positions), strict=True)
    shape, place = np.array([axis.size for axis in axes]), np.array(places)
    full = np.prod(shape, dtype=float) == np.unique(positions, axis=1).shape[1] == positions.shape[1]
    if not records and _is_transposed(values, {positions.shape[1], np.prod(shape - 1, dtype=float)}):
        values = values.T
    binned = values.shape[1] != positions.shape[1]
    if binned:  # each value belongs to a cell's lowest corner
        shape -= 1
        place = place[:, (place < shape[:, None]).all(axis=0)]
    if not full or values.shape[1:] != place.shape[1:]:
        raise FlexbinError(
            f"The points of grid {key} in {path} do not form a full rectangular grid with one value for each "
            f"point, or one for each cell: its positions have shape {positions.shape}, and its rates {values.shape}."
        )
    gridded = np.empty((len(values), *shape))
    gridded[(slice(None), *place)] = values
    if not binned and not records and _is_padded(gridded):
        gridded = gridded[:, 1:]
    return StoredGrid(names, list(axes), gridded, attributes, records)


def _is_transposed(values: Array, lengths: set[Any]) -> bool:
    """The format has a row for each draw, but some of the LVK's files have a column. A draw has one of `lengths`."""
    if values.ndim != 2 or len(values) not in lengths:
        return False
    if values.shape[1] not in lengths:
        return True
    # Either would fit. The mean curve is smooth, and the means of successive draws are not.
    means = [np.nan_to_num(values, posinf=0, neginf=0).mean(axis=axis) for axis in (1, 0)]
    if min(values.shape) < 20 or not all(np.ptp(mean) > 1e-9 * np.abs(mean).max() for mean in means):
        return False
    down, across = (np.mean(np.diff(mean / np.ptp(mean)) ** 2) / np.var(mean / np.ptp(mean)) for mean in means)
    return bool(down < 0.3 and across > 1)


def _is_padded(values: Array) -> bool:
    """pixelpop gives a marginal one value for each edge, by writing the first bin's twice.

    A curve that starts at zero, or flat, repeats its first value too, but its second as well.
    """
    if values.ndim != 2 or values.shape[1] < 3:
        return False
    first, second, third = values[np.isfinite(values).all(axis=1), :3].T
    return bool((first == second).all() and ((second > 0) & (second != third)).any())
