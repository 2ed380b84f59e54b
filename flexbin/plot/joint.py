"""The corner plot of a reconstruction in several parameters."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from flexbin.core.intervals import band_of
from flexbin.core.validation import Array
from flexbin.grid.histograms import evenly
from flexbin.grid.joint_histograms import JointHistograms
from flexbin.plot.figures import COLOURS, draw_band, mark_unconverged, plain, plain_ticks, scale_density
from flexbin.plot.labels import Labeller, Labels, labeller_of
from flexbin.plot.reconstruction import band
from flexbin.plot.zoom import bulk_of
from flexbin.results.fitted import events_of, histograms_of
from flexbin.results.joint_reconstruction import JointReconstruction
from flexbin.results.reconstruction import Reconstruction

_DECADES = 3  # of a map's colours
_MOST_DOTS, _OUTERMOST = 300, 3


def corner(reconstruction: JointReconstruction | Reconstruction, *, labels: Labels = None) -> Figure:
    """Each marginal's median and 90 % band, and below them each pair's median density, with the events as dots.

    A comoving axis shows the rate per volume, R(z). With one parameter this is `band`.
    """
    if isinstance(reconstruction, Reconstruction):
        return band(reconstruction, labels=labels)
    draws, names, text = histograms_of(reconstruction), reconstruction.parameters, labeller_of(reconstruction, labels)
    size, events = len(names), events_of(reconstruction).typical
    figure, grid = plt.subplots(size, size, sharex="col", figsize=(2.6 * size + 1,) * 2, layout="constrained")
    outermost = np.argsort(events, axis=0)[np.r_[:_OUTERMOST, -_OUTERMOST:0] % len(events)]
    few, dots = draws.thinned(101), events[np.union1d(evenly(len(events), _MOST_DOTS), outermost)]
    views = [bulk_of(axis.drawn, x) for axis, x in zip(draws.domain.axes, events.T, strict=True)]
    notes = [f"{len(dots):,} of the {len(events):,} events are drawn."] * (len(dots) < len(events))
    for a, (axis, view) in enumerate(zip(draws.domain.axes, views, strict=True)):
        grid[-1, a].locator_params(axis="x", nbins=4)
        grid[-1, a].set(xlabel=text.axis(names[a]), xscale=view.scale, xlim=(view.low, view.high))
        plain_ticks(grid[-1, a].xaxis, view)
        _marginal(grid[a, a], draws, a, text)
        if view != axis.drawn:
            remedy = "a log scale, or " * bool(events[:, a].min() > 0 and axis.scale == "linear")
            notes.append(f"Only the bulk of {plain(names[a])} is shown. Consider a fit with {remedy}narrower bounds.")
    if notes:
        figure.supxlabel("\n".join(notes), size=8)
    for a, b in draws.domain.pairs:
        ax, axis = grid[b, a], views[b]
        grid[a, b].remove()
        mesh = _map(ax, few, a, b)
        ax.plot(dots[:, a], dots[:, b], ".", color=COLOURS[1], markersize=2.5)
        ax.set(ylabel=text.axis(names[b]) if a == 0 else "", yscale=axis.scale, ylim=(axis.low, axis.high))
        ax.set_title(f"P(dependent) = {reconstruction.dependence[names[a], names[b]]:.2f}", size=9)
        plain_ticks(ax.yaxis, axis)
    corner_cell = figure.add_axes((0.98 - 0.75 / size, 1 - 0.4 / size, 0.7 / size, 0.06 / size))
    figure.colorbar(mesh, corner_cell, orientation="horizontal", label="median density over its peak")
    mark_unconverged(figure, reconstruction.converged)
    return figure


def _marginal(ax: Axes, draws: JointHistograms, a: int, text: Labeller) -> None:
    marginal, x = draws.marginals[a].thinned(2000), _middles(draws.lattice(a))
    x, comoving = np.r_[marginal.axis.low, x, marginal.axis.high], a == draws.domain.comoving
    curve = band_of(marginal.rate(x) if comoving else marginal.pdf(x))
    draw_band(ax, x, curve, COLOURS[0], "")
    scale_density(ax, x, curve, True if comoving or marginal.axis.scale == "log" else None)
    ax.set_title((text.rate if comoving else text.probability)(draws.domain.names[a]), size=9)


def _map(ax: Axes, draws: JointHistograms, a: int, b: int) -> Any:
    x, y = _middles(draws.lattice(a)), _middles(draws.lattice(b))
    # Per unit of the axes as they are drawn.
    per_unit = np.outer(draws.domain.axes[a].per_unit(x), draws.domain.axes[b].per_unit(y))
    density = np.median(draws.pair_rate(a, b, x, y), axis=0) / per_unit
    colours = {"norm": LogNorm(10**-_DECADES, 1, clip=True), "cmap": "Blues", "rasterized": True}
    return ax.pcolormesh(draws.lattice(a), draws.lattice(b), density.T / density.max(), **colours)  # type: ignore[arg-type]


def _middles(nodes: Array) -> Array:
    return (nodes[:-1] + nodes[1:]) / 2
