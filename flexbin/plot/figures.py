"""What the plots of both packages share."""

import textwrap
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from flexbin.core.intervals import Band
from flexbin.core.validation import Array
from flexbin.grid.axis import Axis, running_total
from flexbin.plot.zoom import advice, bulk_of_masses
from flexbin.storage.atomic import PathName, check_writable, replacing

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")  # colour-blind safe
_NOTE = "note"  # the id of a figure's texts that a command repeats


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def plain(text: str) -> str:
    """A user's text, kept from being read as mathematics, or hidden from a legend by its underscore."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def canvas(ax: Axes | None, height: float = 4.2) -> tuple[Figure, Axes]:
    if ax is None:
        return plt.subplots(figsize=(7, height), layout="constrained")
    return ax.figure.figure, ax  # type: ignore[return-value]


def draw_band(ax: Axes, x: Array, band: Band, shade: str, label: str, style: str = "-") -> None:
    ax.fill_between(x, band.low, band.high, color=shade, alpha=0.25, linewidth=0)
    ax.plot(x, band.median, style, color=shade, label=plain(label))


def scale_density(ax: Axes, x: Array, band: Band, log: bool | None) -> None:
    """Use a logarithmic axis if asked to, or by default if most of the curve would lie along the floor."""
    top = band.median.max()
    if log is None:
        log = bool(np.mean(np.interp(np.linspace(x[0], x[-1], 200), x, band.median) < 0.04 * top) > 0.6)
    if log:
        ax.set_yscale("log")
        # Over many decades, a density far below its peak can still hold events.
        masses = band.median * (x if ax.get_xscale() == "log" else 1)
        floor = min(1e-6 * top, band.median[masses >= 1e-4 * masses.max()].min())
        ax.set_ylim(max(band.median.min() / 5, floor), 3 * band.high.max())
    else:
        ax.set_ylim(bottom=0)


def plain_ticks(ticks: Any, axis: Axis) -> None:
    """Powers of ten are too few, and their minor labels collide, on a short log axis."""
    if axis.scale == "log" and 5 < axis.high / axis.low < 1000:
        ticks.set_major_locator(LogLocator(subs=(1, 3)))
        ticks.set_major_formatter(StrMethodFormatter("{x:g}"))
        ticks.set_minor_formatter(NullFormatter())


def add_note(ax: Axes, note: str) -> None:
    """Write it under the x axis' label, where it covers neither the curves nor a title."""
    place: dict[str, Any] = {"xycoords": ax.xaxis.label, "xytext": (0, -5), "textcoords": "offset points"}
    lines = textwrap.fill(note, 110, break_on_hyphens=False)
    ax.annotate(lines, (0.5, 0), ha="center", va="top", size=8, gid=_NOTE, **place)


def frame_curve(ax: Axes, x: Array, band: Band, log: bool | None, whole: bool = False) -> None:
    """Set the limits of both axes for a density that is drawn already, narrowing x to its bulk if need be."""
    axis = Axis(x[0], x[-1], "log" if ax.get_xscale() == "log" else "linear")
    masses = np.diff(x) * (band.median[1:] + band.median[:-1]) / 2
    view = axis if whole else bulk_of_masses(axis, x, masses)
    if view != axis:
        shown = np.ptp(np.interp([view.low, view.high], x, running_total(masses))) / masses.sum()
        ax.set_xlim(view.low, view.high)
        add_note(ax, advice(axis, view, f"{100 * (1 - shown):.2g} % of the probability", positive=x[0] >= 0))
    inside = view.holds(x)
    scale_density(ax, x[inside], Band(*(line[inside] for line in band)), log)


def mark_unconverged(figure: Figure, converged: bool) -> None:
    if not converged:
        figure.text(0.5, 0.5, "NOT CONVERGED", color="red", alpha=0.3, size=32, ha="center", rotation=20)


def save_figures(
    folder: PathName, makers: Mapping[str, Callable[[], Any]], overwrite: bool = True
) -> dict[Path, list[str]]:
    """Write each figure as `folder/name.png`. Gives the paths, with the notes on each figure."""
    paths = [check_writable(Path(folder) / f"{name}.png", overwrite=overwrite) for name in makers]
    notes = {}
    for path, make in zip(paths, makers.values(), strict=True):
        figure = make()
        with replacing(path, overwrite=True) as scratch:
            figure.savefig(scratch, dpi=110)
        notes[path] = [text.get_text().replace("\n", " ") for text in figure.findobj(Text) if text.get_gid() == _NOTE]
        plt.close(figure)
    return notes
