"""Reads a rate grid from a popsummary file. h5py is enough, and unlike popsummary it opens read-only."""

import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.shared.files import PathName, open_hdf5


def read_grid(path: PathName, key: str | None) -> tuple[list[Array], Array, str, bool]:
    """(axes, values of shape (draws, *axes), name, whether they are rates and not densities).

    For histograms the axes are the bins' edges, so the values are one fewer along each.
    """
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
            positions, values = (
                np.atleast_2d(grids[key]["positions"][()]),
                np.atleast_2d(grids[key]["rates"][()]),
            )
            name = ", ".join(np.atleast_1d(grids[key].attrs["parameters"]).astype(str))
            ours = any(attribute.startswith("flexbin_") for attribute in file.attrs)
    except (OSError, KeyError) as error:
        raise FlexbinError(f"{path} is missing, truncated or not a popsummary file ({error}).") from error
    axes, places = zip(*(np.unique(row, return_inverse=True) for row in positions), strict=True)
    shape, place = np.array([axis.size for axis in axes]), np.array(places)
    full = np.prod(shape, dtype=float) == np.unique(positions, axis=1).shape[1] == positions.shape[1]
    binned = values.shape[1] != positions.shape[1]
    if binned:  # each value belongs to a cell's lowest corner
        shape -= 1
        place = place[:, (place < shape[:, None]).all(axis=0)]
    if not full or values.shape[1:] != place.shape[1:]:
        raise FlexbinError(
            f"The points of grid {key} in {path} do not form a full rectangular grid with one value for each "
            "point, or one for each cell."
        )
    gridded = np.empty((len(values), *shape))
    gridded[(slice(None), *place)] = values
    if not binned and not ours and _is_padded(gridded):
        gridded, binned = gridded[:, 1:], True
    # The format does not say which it holds, but only a density integrates to the same in every draw.
    totals = gridded
    for axis in reversed(axes):
        totals = totals @ np.diff(axis) if binned else np.trapezoid(totals, axis)
    return list(axes), gridded, name, not np.allclose(totals[np.isfinite(totals)], 1, atol=0.02)


def _is_padded(values: Array) -> bool:
    """pixelpop gives a marginal one value for each edge, by writing the first bin's twice.

    A curve that starts at zero, or flat, repeats its first value too, but its second as well.
    """
    if values.ndim != 2 or values.shape[1] < 3:
        return False
    first, second, third = values[np.isfinite(values).all(axis=1), :3].T
    return bool((first == second).all() and ((second > 0) & (second != third)).any())
