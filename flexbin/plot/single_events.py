"""The events before and after the population has had its say."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from flexbin.core.pareto import MAX_PARETO_K
from flexbin.core.validation import whole
from flexbin.grid.axis import Axis
from flexbin.plot.figures import colour, mark_unconverged, plain, plain_ticks
from flexbin.plot.labels import Labeller, Labels, labeller_of
from flexbin.results.base import table_of
from flexbin.results.event_table import EventTable

_COLUMNS = 4
_LONGEST_NAME = 24


def events(reconstruction: Any, *, count: int = 20, labels: Labels = None) -> Figure:
    """The `count` most surprising events: medians and 90 % intervals, under a flat prior and the fitted population."""
    scale = reconstruction.settings["scale"]
    scales = [scale[name] for name in reconstruction.parameters] if isinstance(scale, dict) else [scale]
    return draw_events(
        table_of(reconstruction), count, labeller_of(reconstruction, labels), scales, reconstruction.converged
    )


def draw_events(table: EventTable, count: int, labeller: Labeller, scales: Sequence[str], converged: bool) -> Figure:
    chosen, panels = table.most_surprising(whole("count", count, 1, 500)), len(table.parameters)
    rows, columns, y = -(-panels // _COLUMNS), min(panels, _COLUMNS), np.arange(chosen.size)
    size = max(7.0, 1.6 + 2.1 * columns), rows * (0.8 + 0.22 * max(chosen.size, 4)) + 0.5
    figure, grid = plt.subplots(rows, columns, figsize=size, sharey=True, squeeze=False, layout="constrained")
    stages = [(table.after, colour(0), "under the fitted population", 0.0)]
    if (table.before != table.after).any():
        stages = [(table.before, "0.6", "under a flat prior", -0.16), (*stages[0][:3], 0.16)]
    for a, (ax, name) in enumerate(zip(grid.flat, table.parameters, strict=False)):
        for values, shade, label, offset in stages:
            median, low, high = values[chosen, a].T
            ax.hlines(y + offset, low, high, color=shade)
            ax.plot(median, y + offset, "o", color=shade, markersize=3.5, label=label)
        ax.set_xlabel(labeller.axis(name))
        if scales and scales[a] == "log":
            ax.set_xscale("log")
            left, right = ax.get_xlim()
            plain_ticks(ax.xaxis, Axis(left, right, "log"))
    for ax in grid.flat[panels:]:
        ax.set_axis_off()
    doubtful = table.pareto_k[chosen] > MAX_PARETO_K
    names = [
        name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…" for name in map(table.name, chosen)
    ]
    grid[0, 0].set_yticks(
        y, [plain(name) + " *" * int(mark) for name, mark in zip(names, doubtful, strict=True)], size=8
    )
    grid[0, 0].set_ylim(chosen.size - 0.4, -0.6)
    figure.supylabel("event, the worst predicted first" if chosen.size > 8 else "event", size=10)
    title = f"* Pareto k above {MAX_PARETO_K}: it may belong higher" if doubtful.any() else None
    handles = grid[0, 0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=2, frameon=False, title=title, title_fontsize=8)
    mark_unconverged(figure, converged)
    return figure
