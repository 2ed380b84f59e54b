"""Reads a rate grid from a popsummary file. h5py is enough, and unlike popsummary it opens read-only."""

import h5py
import numpy as np

from flexbin.arguments import Array
from flexbin.errors import FlexbinError
from flexbin.io.atomic import PathName


def read_grid(path: PathName, key: str | None) -> tuple[list[Array], Array, str, bool]:
    """(axes, values of shape (draws, *axes), name, whether they are rates and not densities)."""
    try:
        with h5py.File(path, "r") as file:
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
    except (OSError, KeyError) as error:
        raise FlexbinError(f"{path} is missing, truncated or not a popsummary file ({error}).") from error
    axes, places = zip(*(np.unique(row, return_inverse=True) for row in positions), strict=True)
    shape = [axis.size for axis in axes]
    points = np.unique(positions, axis=1).shape[1]
    if not np.prod(shape, dtype=float) == points == positions.shape[1] == values.shape[1]:
        raise FlexbinError(
            f"The points of grid {key} in {path} do not form a full rectangular grid with one value each."
        )
    gridded = np.empty((len(values), *shape))
    gridded[(slice(None), *places)] = values
    # The format does not say which it holds, but only a density integrates to the same in every draw.
    totals = gridded
    for axis in reversed(axes):
        totals = np.trapezoid(totals, axis)
    return list(axes), gridded, name, not np.allclose(totals, 1, atol=0.02)
