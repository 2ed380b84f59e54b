"""The plot of a model check."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flexbin.core.intervals import Band, band_of
from flexbin.core.validation import Array
from flexbin.shared.grid import Axis, cell_of
from flexbin.shared.plotting import COLOURS, add_note, advice, bulk_of_masses, mark_unconverged, plain, scale_density
from remap.results.verdict import Verdict


def residuals(verdict: Verdict, *, whole: bool = False) -> Figure:
    """Where the detected events exceed or fall short of the model, against the replicates' scatter."""
    figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(7, 5.5), layout="constrained")
    cells = slice(0, verdict.edges.size - 1) if whole else _bulk_cells(bottom, verdict)
    fine = verdict.edges[cells.start : cells.stop + 1]
    # Cells are joined until each is wide enough to see and holds enough events to judge.
    amount = (verdict.expected_observed.mean(axis=0) + verdict.observed.mean(axis=0))[cells]
    measure = np.cumsum(amount / amount.sum() + np.diff(fine) / np.ptp(fine)) / 2
    starts = np.unique(np.floor(measure * np.clip(np.sqrt(amount.sum()), 10, 32) * 0.999), return_index=True)[1]
    edges = np.append(fine[starts], fine[-1])
    observed, expected, replicated, refitted = (
        np.add.reduceat(counts[:, cells], starts, axis=1)
        for counts in (
            verdict.observed,
            verdict.expected_observed,
            verdict.replicated,
            verdict.expected_replicated,
        )
    )
    widths, centres = np.diff(edges), (edges[:-1] + edges[1:]) / 2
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
        title=plain(f"{verdict.settings['model']}: p = {verdict.p_value:.3g}"),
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
    bottom.set(xlabel=plain(verdict.quantity), ylabel="excess of data (σ)", xlim=edges[[0, -1]])
    mark_unconverged(figure, verdict.converged)
    return figure


def _bulk_cells(ax: Axes, verdict: Verdict) -> slice:
    """The cells to draw. The figure gives the counts in the others, which may be why the model was rejected."""
    edges, seen, expected = verdict.edges, verdict.observed.mean(axis=0), verdict.expected_observed.mean(axis=0)
    axis = Axis(edges[0], edges[-1])
    view = bulk_of_masses(axis, edges, seen)
    first, last = cell_of(edges, np.array([view.low, view.high]))
    # An end cell that is wider than the whole view would squeeze it again.
    vast = np.diff(edges) > view.high - view.low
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
