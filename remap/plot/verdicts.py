"""The plot of a model check."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flexbin.core.intervals import Band, band_of, told_apart
from flexbin.core.validation import Array
from flexbin.shared.grid import Axis, cell_of
from flexbin.shared.labels import Labeller, Labels, checked
from flexbin.shared.plotting import (
    COLOURS,
    add_note,
    advice,
    bulk_of_masses,
    mark_unconverged,
    plain,
    plain_ticks,
    scale_density,
)
from flexbin.shared.units import Units
from remap.results.verdict import Counts, Verdict, panels_of

_MOST_PAIRS = 10


def residuals(verdict: Verdict, *, whole: bool = False, labels: Labels = None) -> Figure:
    """Where the detected events exceed or fall short of the model, against the replicates' scatter.

    In several dimensions each axis is shown whole, and each pair by quarters of the detected population.
    """
    text = Labeller(Units(**verdict.settings.get("units", {})), checked(labels))
    if verdict.p_values:
        figure = _in_several(verdict, text)
    else:
        figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(7, 5.5), layout="constrained")
        counts = Counts(*(getattr(verdict, name) for name in Counts._fields))
        title = f"{verdict.settings['model']}: p = {verdict.p_value:.3g}"
        _along(top, bottom, counts, _axis(verdict, 0, counts), text.axis(verdict.quantity), title, whole)
    mark_unconverged(figure, verdict.converged)
    return figure


def _in_several(verdict: Verdict, text: Labeller) -> Figure:
    """A column for each axis, and below them a map for each pair, or for the worst of many."""
    axes, pairs = panels_of(verdict)
    title = f"{verdict.settings['model']}: p = {verdict.p_value:.3g}"
    if len(pairs) > _MOST_PAIRS:
        title += f". Of {len(pairs)} pairs, the {_MOST_PAIRS} that depart most"
        worst = sorted(pairs, key=lambda key: (verdict.p_values[key], -np.abs(pairs[key].excess).max()))
        pairs = {key: pairs[key] for key in worst[:_MOST_PAIRS]}
    tiers = -(-len(axes) // 5)
    columns, across = -(-len(axes) // tiers), min(len(pairs), 6 if len(pairs) == 6 else 5)
    rows = -(-len(pairs) // across)
    figure = plt.figure(figsize=(4 * columns, 5 * tiers + 3 * rows), layout="constrained")
    figure.suptitle(plain(title))
    *upper, lower = figure.subfigures(tiers + 1, height_ratios=[5] * tiers + [3 * rows], squeeze=False)[:, 0]
    panels = [pair for tier in upper for pair in tier.subplots(2, columns, sharex="col").T]
    for a, ((name, counts), (top, bottom)) in enumerate(zip(axes.items(), panels, strict=False)):
        _along(
            top, bottom, counts, _axis(verdict, a, counts), text.axis(name), f"p = {verdict.p_values[name]:.3g}", True
        )
    for spare in np.ravel(panels[len(axes) :]):
        spare.remove()
    maps = lower.subplots(rows, across, squeeze=False)
    for (key, pair), ax in zip(pairs.items(), maps.flat, strict=True):
        picture = ax.pcolormesh(pair.excess.T, cmap="RdBu_r", vmin=-4, vmax=4)
        for axis, edges in zip((ax.xaxis, ax.yaxis), pair.edges, strict=True):
            axis.set_ticks(range(1, edges.size - 1), told_apart(*edges[1:-1], digits=3))
        if max(len(label.get_text()) for label in ax.get_xticklabels()) > 6:
            ax.tick_params(axis="x", labelrotation=30)
        x, y = map(text.axis, pair.names)
        ax.set(xlabel=x, ylabel=y, title=f"p = {verdict.p_values[key]:.3g}")
        ax.set_box_aspect(1)
    lower.colorbar(picture, ax=maps, label="excess beyond the marginals' (σ)", pad=0.01, shrink=0.8)
    return figure


def _axis(verdict: Verdict, a: int, tally: Counts) -> Axis:
    logged = verdict.settings.get("scales", [])[a : a + 1] == ["log"]
    return Axis(tally.edges[0], tally.edges[-1], "log" if logged else "linear")


def _along(top: Axes, bottom: Axes, tally: Counts, axis: Axis, label: str, title: str, whole: bool) -> None:
    cells = slice(0, tally.edges.size - 1) if whole else _bulk_cells(bottom, tally, axis)
    bottom.set_xscale(axis.scale)
    plain_ticks(bottom.xaxis, axis)
    fine = tally.edges[cells.start : cells.stop + 1]
    # Cells are joined until each is wide enough to see and holds enough events to judge.
    amount = (tally.expected_observed.mean(axis=0) + tally.observed.mean(axis=0))[cells]
    measure = np.cumsum(amount / amount.sum() + np.diff(axis.to_u(fine)) / np.ptp(axis.to_u(fine))) / 2
    starts = np.unique(np.floor(measure * np.clip(np.sqrt(amount.sum()), 10, 32) * 0.999), return_index=True)[1]
    edges = np.append(fine[starts], fine[-1])
    observed, expected, replicated, refitted = (
        np.add.reduceat(counts[:, cells], starts, axis=1)
        for counts in (
            tally.observed,
            tally.expected_observed,
            tally.replicated,
            tally.expected_replicated,
        )
    )
    widths, centres = np.diff(edges), axis.to_x((axis.to_u(edges[:-1]) + axis.to_u(edges[1:])) / 2)
    model = band_of(replicated / widths)
    top.stairs(
        model.high,
        edges,
        baseline=model.low,
        fill=True,
        color=COLOURS[0],
        alpha=0.3,
        label="model, 90 % range",
    )
    seen = observed.mean(axis=0) / widths
    top.plot(centres, seen, "k.", label="data")
    scale_density(
        top,
        centres,
        Band(model.low, np.maximum(expected.mean(axis=0) / widths, seen), np.maximum(model.high, seen)),
        None,
    )
    top.set(
        ylabel="detections per unit length",
        title=plain(title),
    )
    top.legend(frameon=False)

    scatter, excess = (
        band_of(_deviation(replicated, refitted)),
        np.median(_deviation(observed, expected), axis=0),
    )
    bottom.stairs(scatter.high, edges, baseline=scatter.low, fill=True, color=COLOURS[0], alpha=0.3)
    outside = (excess > scatter.high) | (excess < scatter.low)
    bottom.scatter(centres, excess, s=14, c=np.where(outside, COLOURS[1], "#000000"))
    bottom.axhline(0, color="0.4", linewidth=0.8)
    bottom.set(xlabel=label, ylabel="excess of data (σ)", xlim=edges[[0, -1]])


def _bulk_cells(ax: Axes, tally: Counts, axis: Axis) -> slice:
    """The cells to draw. The figure gives the counts in the others, which may be why the model was rejected."""
    edges, seen, expected = tally.edges, tally.observed.mean(axis=0), tally.expected_observed.mean(axis=0)
    view = bulk_of_masses(axis, edges, seen)
    first, last = cell_of(edges, np.array([view.low, view.high]))
    # An end cell that is wider than the whole view would squeeze it again.
    vast = np.diff(axis.to_u(edges)) > np.ptp(view.ends)
    cells = slice(first + vast[first], last + 1 - vast[last])
    if cells.stop <= cells.start or cells.stop - cells.start == seen.size:
        return slice(0, seen.size)
    data, model = (np.delete(counts, cells).sum() for counts in (seen, expected))
    beyond = f"{data:,.0f} of {seen.sum():,.0f} events, where the model expects {model:,.1f}"
    add_note(ax, advice(axis, Axis(edges[cells.start], edges[cells.stop]), beyond, positive=edges[0] >= 0))
    return cells


def _deviation(counts: Array, expected: Array) -> Array:
    """The signed root of the Poisson deviance."""
    ratio = np.maximum(counts, 1e-30) / np.maximum(expected, 1e-30)
    return np.sign(counts - expected) * np.sqrt(2 * np.maximum(counts * np.log(ratio) - counts + expected, 0))
