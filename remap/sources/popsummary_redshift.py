"""Whether a popsummary grid in redshift is R(z), per comoving volume, or counts the sources per unit of z."""

import numpy as np

from flexbin.shared.files import RATE_ITSELF
from remap.sources.popsummary_grid import StoredGrid

_NEARBY = 0.15  # out to here the volume grows nearly as z², and a rate hardly at all


def comoving_axis(grid: StoredGrid) -> str | None:
    """The parameter along which the values are per comoving volume."""
    if grid.records and "comoving" in grid.attributes:
        return str(grid.attributes["comoving"]) or None
    if grid.records and (recorded := _recorded(grid)):
        return recorded
    if "redshift" not in grid.names or len(grid.names) != len(grid.axes) or (grid.records and grid.is_rate):
        return None
    slope = _slope_nearby(grid, grid.names.index("redshift"))
    if slope is None:
        return "redshift" if grid.is_rate else None  # as the LVK's are
    return "redshift" if (not 1.3 < slope < 2.7 if grid.is_rate else slope < 1) else None


def note_on(grid: StoredGrid, comoving: str | None) -> tuple[str, ...]:
    if comoving is not None:
        return (
            f"Along {comoving} {RATE_ITSELF}, per comoving volume, and the model is compared with it as such. A total "
            "rate is its integral over z, which is not a merger rate.",
        )
    if "redshift" in grid.names:
        return ("The grid is taken to count the sources per unit of redshift, and not to be R(z).",)
    scale = grid.records.get("settings", {}).get("scale")
    if "comoving" not in grid.attributes and isinstance(scale, dict) and "comoving" in scale.values():
        return ("This grid counts the sources in the whole volume. For a rate per Gpc³, export the fit again.",)
    return ()


def _recorded(grid: StoredGrid) -> str | None:
    """Our earlier exports do not label their grids, but their settings and warnings tell."""
    settings = grid.records.get("settings", {})
    scale = settings.get("scale")
    if isinstance(scale, dict):
        return next((name for name in grid.names if scale.get(name) == "comoving"), None)
    itself = any(RATE_ITSELF in text for text in grid.records.get("warnings", ()))
    of_posterior = grid.names == ["redshift"] and "comoving" in settings.get("scales", ())
    return grid.names[0] if scale == "comoving" or itself or of_posterior else None


def _slope_nearby(grid: StoredGrid, a: int) -> float | None:
    """Of ln value against ln z at low redshift. None if the grid does not show it."""
    z, curves = grid.axes[a], grid.integrated(but=a)
    z = z if z.size == curves.shape[1] else (z[:-1] + z[1:]) / 2
    curves = curves[np.isfinite(curves).all(axis=1)]
    typical = np.median(curves, axis=0) if len(curves) else np.zeros(z.size)
    near = (z > 0) & (z < _NEARBY) & (typical > 0)
    if near.sum() < 2 or z[near][-1] < 1.9 * z[near][0]:
        return None
    return float(np.polyfit(np.log(z[near]), np.log(typical[near]), 1)[0])
