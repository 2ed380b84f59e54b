"""Every standard figure of a reconstruction, for `flexbin plot` and the report."""

from collections.abc import Callable
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from flexbin.plot.joint import corner
from flexbin.plot.labels import Labels
from flexbin.plot.reconstruction import band, bin_count, edge_density, traces


def overview(reconstruction: Any, labels: Labels = None) -> dict[str, Callable[[], Figure]]:
    """By name, a function that draws each figure."""
    if len(reconstruction.parameters) > 1:
        return {plot.__name__: partial(plot, reconstruction, labels=labels) for plot in (corner, bin_count, traces)}
    makers: dict[str, Callable[[], Figure]] = {"band": partial(band, reconstruction, labels=labels)}
    if reconstruction.catalogue.selection is not None:
        makers["rate"] = partial(band, reconstruction, quantity="rate", labels=labels)
    return makers | {
        plot.__name__: partial(plot, reconstruction, labels=labels) for plot in (bin_count, edge_density, traces)
    }
