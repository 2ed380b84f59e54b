"""Plots of a reconstruction. Each returns its figure, and draws on `ax` if given one."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from flexbin.arguments import Array
from flexbin.drawing import COLOURS, canvas, draw_band, mark_unconverged, plain, scale_density
from flexbin.event_masses import sample_nodes
from flexbin.reconstruction import Reconstruction

__all__ = ["band", "bin_count", "edge_density", "traces"]


def band(
    reconstruction: Reconstruction, *, quantity: str = "pdf", log: bool | None = None, ax: Axes | None = None
) -> Figure:
    """The median and 90 % band of the "pdf" or the "rate", over the data."""
    figure, ax = canvas(ax)
    catalogue, axis = reconstruction.catalogue, reconstruction._draws.axis
    x = sample_nodes(catalogue, axis, 800)
    curve = reconstruction.band(x, quantity)
    edges, rate, label = _data_histogram(reconstruction)
    total = 1.0 if quantity == "rate" else np.median(reconstruction.total_rate)
    ax.stairs(rate / total, edges, fill=True, color="0.85", label=label)
    draw_band(ax, x, curve, COLOURS[0], "median and 90 % band")
    scale_density(ax, x, curve, log)
    ax.set(xlabel=plain(catalogue.name), xlim=reconstruction.bounds, xscale=axis.scale)
    ax.set_ylabel("rate density" if quantity == "rate" else "probability density")
    ax.legend(frameon=False)
    mark_unconverged(figure, reconstruction.converged)
    return figure


def bin_count(reconstruction: Reconstruction, *, ax: Axes | None = None) -> Figure:
    """The posterior of the number of bins."""
    figure, ax = canvas(ax, 3.5)
    posterior = reconstruction.bin_count_posterior()
    ax.bar(list(posterior), list(posterior.values()), color=COLOURS[0])
    ax.set(xlabel="number of bins", ylabel="posterior probability", xlim=(min(posterior) - 1, max(posterior) + 1))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    mark_unconverged(figure, reconstruction.converged)
    return figure


def edge_density(reconstruction: Reconstruction, *, cells: int = 200, ax: Axes | None = None) -> Figure:
    """Where the edges are. The area under a peak is the probability of an edge there."""
    figure, ax = canvas(ax, 3.5)
    grid, density = reconstruction.edge_density(cells)
    ax.stairs(density, grid, fill=True, color=COLOURS[0])
    ax.set(
        xlabel=plain(reconstruction.catalogue.name),
        ylabel="edges per unit length",
        xlim=reconstruction.bounds,
    )
    ax.set_xscale(reconstruction.settings["scale"])
    mark_unconverged(figure, reconstruction.converged)
    return figure


def traces(reconstruction: Reconstruction) -> Figure:
    """The bin count, the likelihood and the total rate along each walker, after burn-in."""
    figure, axes = plt.subplots(3, sharex=True, figsize=(7, 6), layout="constrained")
    walkers = reconstruction.diagnostics["walkers"]
    series = {
        "bins": reconstruction.n_bins,
        "ln L": reconstruction.log_likelihood,
        "total rate": reconstruction.total_rate,
    }
    for ax, (name, values) in zip(axes, series.items(), strict=True):
        for walker in range(walkers):
            ax.plot(values[walker::walkers], linewidth=0.4, alpha=0.6)
        ax.set_ylabel(name)
    axes[0].yaxis.set_major_locator(MaxNLocator(integer=True))
    axes[-1].set_xlabel("iteration")
    mark_unconverged(figure, reconstruction.converged)
    return figure


def _data_histogram(reconstruction: Reconstruction) -> tuple[Array, Array, str]:
    """(edges, rate density, label) of the events, divided by the exposure to be comparable with the fit."""
    catalogue, axis = reconstruction.catalogue, reconstruction._draws.axis
    values, label = catalogue.values, "events"
    if catalogue.offsets is not None:
        label = "events' medians"
        inside = ((x[axis.holds(x)], w[axis.holds(x)]) for x, w in catalogue.events())
        values = np.array([np.quantile(x, 0.5, weights=w, method="inverted_cdf") for x, w in inside])
    edges = axis.grid(int(np.clip(2 * np.sqrt(values.size), 10, 100)))
    if catalogue.resolution is not None:  # whole rounding steps in each bar, or the bars alternate
        steps = np.round((edges - values[0]) / catalogue.resolution - 0.5) + 0.5
        inner = values[0] + catalogue.resolution * steps
        edges = np.union1d(inner[axis.holds(inner)], edges[[0, -1]])
    exposure = reconstruction._exposure.mean(edges) * np.diff(edges)
    rate = np.histogram(values, edges)[0] / np.where(exposure > 0, exposure, np.inf)
    return edges, rate, label + ("" if catalogue.selection is None else ", corrected for selection")
