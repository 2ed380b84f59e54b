"""The plots of a one-dimensional reconstruction."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from flexbin.core.validation import MAX_GRID, Array
from flexbin.core.validation import whole as whole_number
from flexbin.data.catalogue import rounding_of
from flexbin.data.event_masses import sample_nodes, typical_values
from flexbin.errors import FlexbinError
from flexbin.grid.axis import Axis
from flexbin.plot.figures import COLOURS, add_note, canvas, draw_band, mark_unconverged, plain_ticks, scale_density
from flexbin.plot.labels import Labels, labeller_of
from flexbin.plot.zoom import advice, bulk_of
from flexbin.results.fitted import events_of, histograms_of
from flexbin.results.joint_reconstruction import JointReconstruction
from flexbin.results.reconstruction import Reconstruction, edge_density_on


def band(
    reconstruction: Reconstruction,
    *,
    quantity: str = "pdf",
    log: bool | None = None,
    whole: bool = False,
    labels: Labels = None,
    ax: Axes | None = None,
) -> Figure:
    """The median and 90 % band of the "pdf" or the "rate", over the data."""
    catalogue, values = reconstruction.catalogue, _event_values(reconstruction)
    text, name = labeller_of(reconstruction, labels), catalogue.name
    figure, ax = canvas(ax)
    axis = _view(ax, reconstruction, values, whole)
    x = sample_nodes(catalogue, axis, 800)
    curve = reconstruction.band(x, quantity)
    edges, rate, label = _data_histogram(reconstruction, values, axis)
    total = 1.0 if quantity == "rate" else np.median(reconstruction.total_rate)
    if quantity == "rate":
        rate = rate / histograms_of(reconstruction).axis.volume((edges[:-1] + edges[1:]) / 2)
    if not reconstruction.settings.get("conditions"):  # the events are then those of the whole fit
        ax.stairs(rate / total, edges, fill=True, color="0.85", label=label)
    draw_band(ax, x, curve, COLOURS[0], "median and 90 % band")
    ax.set(xlabel=text.axis(name), xlim=(axis.low, axis.high), xscale=axis.drawn.scale)
    scale_density(ax, x, curve, log)
    plain_ticks(ax.xaxis, axis)
    ax.set_ylabel(text.rate(name) if quantity == "rate" else text.probability(name))
    ax.legend(frameon=False)
    mark_unconverged(figure, reconstruction.converged)
    return figure


def bin_count(
    reconstruction: Reconstruction | JointReconstruction, *, labels: Labels = None, ax: Axes | None = None
) -> Figure:
    """The posterior of the number of bins, along each axis."""
    text = labeller_of(reconstruction, labels)
    figure, ax = canvas(ax, 3.5)
    if isinstance(reconstruction, Reconstruction):
        posterior = reconstruction.bin_count_posterior()
        ax.bar(list(posterior), list(posterior.values()), color=COLOURS[0])
        ax.set_xlim(min(posterior) - 1, max(posterior) + 1)
    else:
        for i, (name, counts) in enumerate(reconstruction.n_bins.items()):
            shares = np.bincount(counts) / counts.size
            ax.stairs(shares, np.arange(shares.size + 1) - 0.5, color=COLOURS[i], label=text.name(name))
        ax.legend(frameon=False)
    ax.set(xlabel="number of bins", ylabel="posterior probability")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    mark_unconverged(figure, reconstruction.converged)
    return figure


def edge_density(
    reconstruction: Reconstruction,
    *,
    cells: int = 200,
    whole: bool = False,
    labels: Labels = None,
    ax: Axes | None = None,
) -> Figure:
    """Where the edges are. The area under a peak is the probability of an edge there."""
    text = labeller_of(reconstruction, labels)
    figure, ax = canvas(ax, 3.5)
    axis = _view(ax, reconstruction, _event_values(reconstruction), whole)
    grid = axis.grid(whole_number("cells", cells, 1, MAX_GRID))
    density = edge_density_on(reconstruction, grid) * np.diff(grid) / np.diff(axis.to_u(grid))
    ylabel = "edges per factor of e" if axis.scale == "log" else "edges per unit length"
    ax.stairs(density, grid, fill=True, color=COLOURS[0])
    ax.set(xlabel=text.axis(reconstruction.catalogue.name), ylabel=ylabel, xlim=(axis.low, axis.high))
    ax.set_xscale(axis.drawn.scale)
    plain_ticks(ax.xaxis, axis)
    mark_unconverged(figure, reconstruction.converged)
    return figure


def traces(reconstruction: Reconstruction | JointReconstruction, *, labels: Labels = None) -> Figure:
    """The bin count, the likelihood and the total rate along each walker, after burn-in."""
    rate = labeller_of(reconstruction, labels).total_rate()
    figure, axes = plt.subplots(3, sharex=True, figsize=(7, 6), layout="constrained")
    walkers = reconstruction.diagnostics["walkers"]
    bins = reconstruction.n_bins
    series = [
        ("bins", np.sum(list(bins.values()), axis=0) if isinstance(bins, dict) else bins),
        (r"$\ln L$", reconstruction.log_likelihood),
        (rate, reconstruction.total_rate),
    ]
    for ax, (name, values) in zip(axes, series, strict=True):
        for walker in range(walkers):
            ax.plot(values[walker::walkers], linewidth=0.4, alpha=0.6)
        ax.set_ylabel(name)
    if reconstruction.total_rate.max() > 20 * np.median(reconstruction.total_rate):
        axes[-1].set_yscale("log")
    axes[0].yaxis.set_major_locator(MaxNLocator(integer=True))
    axes[-1].set_xlabel("iteration")
    mark_unconverged(figure, reconstruction.converged)
    return figure


def _event_values(reconstruction: Reconstruction) -> Array:
    if isinstance(reconstruction, JointReconstruction):
        raise FlexbinError("This plots one parameter. Give it rec.marginal(name), or use flexbin.plot.corner.")
    return typical_values(reconstruction.catalogue, histograms_of(reconstruction).axis)


def _view(ax: Axes, reconstruction: Reconstruction, values: Array, whole: bool) -> Axis:
    """The range to draw. The figure says so if that is not the bounds."""
    axis = histograms_of(reconstruction).axis.drawn
    view = axis if whole else bulk_of(axis, values)
    if view != axis:
        beyond = f"{np.sum(~view.holds(values)):,} of {values.size:,} events"
        add_note(ax, advice(axis, view, beyond, positive=reconstruction.catalogue.values.min() > 0))
    return view


def _data_histogram(reconstruction: Reconstruction, values: Array, axis: Axis) -> tuple[Array, Array, str]:
    """(edges, rate density, label) of the events, divided by the exposure to be comparable with the fit."""
    catalogue = reconstruction.catalogue
    label = "events" if catalogue.offsets is None else "events' medians"
    edges = axis.grid(int(np.clip(2 * np.sqrt(values.size), 10, 100)))
    if (rounding := rounding_of(catalogue)) is not None:  # whole rounding steps in each bar, or the bars alternate
        inner = rounding.snapped(edges, values[0])
        edges = np.union1d(inner[axis.holds(inner)], edges[[0, -1]])
    exposure = events_of(reconstruction).exposure.mean(edges) * np.diff(edges)
    rate = np.histogram(values, edges)[0] / np.where(exposure > 0, exposure, np.inf)
    return edges, rate, label + ("" if catalogue.selection is None else ", corrected for selection")
