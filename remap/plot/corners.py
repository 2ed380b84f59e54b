"""The corner plot."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import Formatter

from flexbin.core.intervals import told_apart
from flexbin.core.lazy import load_corner
from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.shared.labels import Labels, checked
from flexbin.shared.plotting import colour, mark_unconverged, plain
from remap.plot.naming import Posteriors, by_name
from remap.plot.symbols import column_labels
from remap.results.posterior import columns_of


def corner(
    posteriors: Posteriors,
    *,
    parameters: Sequence[str] | None = None,
    truths: Mapping[str, float] | None = None,
    labels: Labels = None,
) -> Figure:
    """The 68 % and 90 % contours of one posterior, or of several overlaid.

    By default it shows every parameter that varies; a posterior that lacks one leaves those panels alone.
    """
    hist2d = load_corner().hist2d
    named = by_name(posteriors)
    texts = column_labels(named.values(), checked(labels))
    tables = [columns_of(posterior) for posterior in named.values()]
    known = list(dict.fromkeys(name for table in tables for name in table))
    if unknown := [name for name in parameters or () if name not in known]:
        raise FlexbinError(f"There is no parameter {', '.join(unknown)}. There are: {', '.join(known)}.")
    pooled = {name: [table[name] for table in tables if name in table] for name in parameters or known}
    spans = {name: _span(columns, (truths or {}).get(name)) for name, columns in pooled.items()}
    names = [name for name, columns in pooled.items() if np.ptp(np.concatenate(columns)) > 0]
    n = max(len(names), 1)
    side = max(1.5 * n + 1, 5.5)
    figure, axes = plt.subplots(n, n, figsize=(side, side), squeeze=False, sharex="col")
    figure.subplots_adjust(1.15 / side, 1.15 / side, 0.97, 0.97 if n > 1 else 0.75, 0.06, 0.06)
    for row, column in np.ndindex(n, n):
        ax: Any = axes[row, column]
        if column > row or not names:
            ax.set_axis_off()
            continue
        across, up = names[column], names[row]
        for i, table in enumerate(tables):
            if across not in table or up not in table:
                continue
            if row == column:
                bars = int(np.clip(np.sqrt(len(table[across])), 5, 30))
                counts, edges = np.histogram(table[across], _bins(table[across], bars), _span([table[across]], pad=0))
                ax.stairs(counts / counts.max(), edges, color=colour(i), linewidth=1.3)
            elif len(table[across]) < 300 or min(np.ptp(np.quantile(table[k], [0.2, 0.8])) for k in (across, up)) == 0:
                ax.plot(table[across][:1000], table[up][:1000], ".", color=colour(i), markersize=2, alpha=0.5)
            else:
                limits = [_span([table[across]], pad=0), _span([table[up]], pad=0)]
                style = {
                    "plot_datapoints": False,
                    "plot_density": False,
                    "no_fill_contours": True,
                    "quiet": True,
                }
                hist2d(
                    table[across],
                    table[up],
                    range=limits,
                    bins=[_bins(table[across], 20), _bins(table[up], 20)],
                    levels=(0.68, 0.9),
                    smooth=1,
                    color=colour(i),
                    ax=ax,
                    **style,
                )
        _finish_panel(ax, across, None if row == column else up, spans, truths or {}, row == n - 1, column == 0)
        ax.set(xlabel=texts[across] * (row == n - 1), ylabel=texts[up] * (row > column == 0))
    figure.align_labels()
    handles = [Line2D([], [], color=colour(i), label=plain(name)) for i, name in enumerate(named)]
    fixed = [f"{texts[name]} = {columns[0][0]:.12g}" for name, columns in pooled.items() if name not in names]
    handles += [Line2D([], [], linestyle="", label=text) for text in fixed]
    figure.legend(handles=handles, loc="upper right", frameon=False, fontsize=9 + n / 2)
    mark_unconverged(figure, all(posterior.converged for posterior in named.values()))
    return figure


class _InFull(Formatter):
    """An offset or a power of ten of its own would run into the next panel."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}"

    def format_ticks(self, values: Any) -> list[str]:
        return list(told_apart(*values, digits=3))


def _finish_panel(
    ax: Axes,
    across: str,
    up: str | None,
    spans: Mapping,
    truths: Mapping[str, float],
    last_row: bool,
    first_column: bool,
) -> None:
    ax.set(xlim=spans[across], ylim=(0, 1.1) if up is None else spans[up])
    ax.locator_params(nbins=4)
    for ticks, (low, high) in (ax.xaxis, ax.get_xlim()), (ax.yaxis, ax.get_ylim()):
        if not 1e-4 < (size := max(-low, high)) < 1e6 or high - low < 1e-3 * size:
            ticks.set_major_formatter(_InFull())
    ax.tick_params(labelbottom=last_row, labelleft=first_column and up is not None, left=up is not None)
    ax.tick_params(axis="x", labelrotation=45)
    for name, line in ((across, ax.axvline), (up, ax.axhline)):
        if name is not None and name in truths:
            line(truths[name], color="k", linewidth=0.8)


def _span(columns: Sequence[Array], truth: float | None = None, pad: float = 0.03) -> tuple[float, float]:
    ends = [end for column in columns for end in np.quantile(column, [0.001, 0.999])]
    ends += [] if truth is None else [truth]
    low, high = min(ends), max(ends)
    margin = max(pad * (high - low), 1e-12 * abs(high)) if high > low else 1e-3 * abs(high) or 1
    return low - margin, high + margin


def _bins(values: Array, usual: int) -> int:
    """`usual` for a bell, and more for a long tail, whose core would otherwise be smeared."""
    least, low, high, most = np.quantile(values, [0.001, 0.25, 0.75, 0.999])
    return int(usual * np.clip((most - least) / (4.6 * (high - low)), 1, 8)) if high > low else usual
