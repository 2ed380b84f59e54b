"""Density bands."""

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flexbin.core.intervals import Band, band_of
from flexbin.errors import FlexbinError
from flexbin.shared.grid import Axis
from flexbin.shared.labels import Labeller, Labels, checked
from flexbin.shared.plotting import canvas, colour, draw_band, frame_curve, mark_unconverged, plain_ticks
from flexbin.shared.units import Units
from remap.plot.naming import Posteriors, by_name
from remap.results.posterior import Posterior, curves_along, stored_curves, units_of_posterior


def band(
    posteriors: Posteriors,
    *,
    axis: str | None = None,
    log: bool | None = None,
    whole: bool = False,
    labels: Labels = None,
    ax: Axes | None = None,
) -> Figure:
    """Each model's median and 90 % band, over the reconstruction's. A mixture that is drawn alone shows its parts.

    Args:
        posteriors: one or several, of the same parameters.
        axis: in several dimensions, the parameter whose marginal is drawn; by default each, in a panel of its own.
        log: whether the density is on a logarithmic scale; by default, if it spans decades.
        whole: show the bounds, and not just the bulk.
        labels: texts for the axes, by name.
        ax: the axes to draw one panel on.
    """
    named, own = by_name(posteriors), checked(labels)
    axes = list(stored_curves(next(iter(named.values()))))
    if axis is None and len(axes) > 1:
        if ax is not None:
            raise FlexbinError(f"One ax holds one parameter's band. Give axis= as one of: {', '.join(axes)}.")
        rows = -(-len(axes) // 2)
        figure = plt.figure(figsize=(11, 3.8 * rows), layout="constrained")
        for a, name in enumerate(axes):
            _panel(figure.add_subplot(rows, 2, a + 1), named, name, log, whole, own)
        ax = figure.axes[0]
    else:
        figure, ax = canvas(ax)
        _panel(ax, named, axis, log, whole, own)
    ax.legend(frameon=False, title="medians and 90 % bands")
    mark_unconverged(figure, all(posterior.converged for posterior in named.values()))
    return figure


def _panel(
    ax: Axes, named: dict[str, Posterior], axis: str | None, log: bool | None, whole: bool, own: dict[str, str]
) -> None:
    curves = [curves_along(posterior, axis) for posterior in named.values()]
    if len({curve.quantity for curve in curves}) > 1:
        raise FlexbinError(f"{axis} is a comoving axis in only some of these posteriors. Plot them apart.")
    x, reference = curves[0].x, band_of(curves[0].model)
    for curve in curves:
        if curve.reconstruction is not None:
            x, reference = curve.x, Band(*curve.reconstruction)
            draw_band(ax, curve.x, reference, "0.35", "reconstruction")
            break
    for i, (name, curve) in enumerate(zip(named, curves, strict=True)):
        draw_band(ax, curve.x, band_of(curve.model), colour(i), name, "--")
    if len(curves) == 1:  # among several models, their parts would be too many to read
        for i, (name, part) in enumerate(curves[0].parts.items(), start=1):
            draw_band(ax, curves[0].x, band_of(part), colour(i), name, ":")
    first, name = next(iter(named.values())), curves[0].name
    units = units_of_posterior(first)
    if any(units_of_posterior(p).at_redshift != units.at_redshift or _sums_redshift(p) for p in named.values()):
        units = Units(units.declared)  # they are at no one redshift
    text = Labeller(units, own)
    ylabel = text.probability(name) if curves[0].quantity == "probability density" else text.normalised_rate()
    ax.set(xlabel=text.axis(name), ylabel=ylabel, xlim=curves[0].x[[0, -1]])
    if dict(zip(stored_curves(first), first.settings.get("scales", ()), strict=False)).get(name) == "log":
        ax.set_xscale("log")
        plain_ticks(ax.xaxis, Axis(curves[0].x[0], curves[0].x[-1], "log"))
    frame_curve(ax, x, reference, log, whole)


def _sums_redshift(posterior: Posterior) -> bool:
    """Whether its curves are over all redshifts. Only a comoving axis is held at the reference."""
    return len(stored_curves(posterior)) > 1 and "comoving" not in posterior.settings.get("scales", ())
