"""Density bands and β intervals."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from flexbin.core.intervals import Band, band_of, interval
from flexbin.errors import FlexbinError
from flexbin.shared.plotting import canvas, colour, draw_band, frame_curve, mark_unconverged, plain
from remap.plot.naming import Posteriors, by_name


def band(posteriors: Posteriors, *, log: bool | None = None, whole: bool = False, ax: Axes | None = None) -> Figure:
    """Each model's median and 90 % band, over the reconstruction's. `whole` shows the bounds, not just the bulk."""
    figure, ax = canvas(ax)
    named = by_name(posteriors)
    curves = [posterior._require_curves() for posterior in named.values()]
    x, reference = curves[0].x, band_of(curves[0].model)
    for curve in curves:
        if curve.reconstruction is not None:
            x, reference = curve.x, Band(*curve.reconstruction)
            draw_band(ax, curve.x, reference, "0.35", "reconstruction")
            break
    for i, (name, curve) in enumerate(zip(named, curves, strict=True)):
        draw_band(ax, curve.x, band_of(curve.model), colour(i), name, "--")
    ax.set(xlabel=plain(curves[0].name), ylabel="probability density", xlim=curves[0].x[[0, -1]])
    frame_curve(ax, x, reference, log, whole)
    ax.legend(frameon=False, title="medians and 90 % bands")
    mark_unconverged(figure, all(posterior.converged for posterior in named.values()))
    return figure


def beta(posteriors: Posteriors, *, ax: Axes | None = None) -> Figure:
    """The median and 90 % interval of log10 β, with one colour for each method."""
    named = by_name(posteriors)
    rows = list(dict.fromkeys(posterior.model for posterior in named.values()))
    methods = list(dict.fromkeys(posterior.method for posterior in named.values()))
    by_model = len({(p.model, p.method) for p in named.values()}) == len(named)
    rows = rows if by_model else list(named)
    figure, ax = canvas(ax, 1.4 + 0.45 * len(rows))
    for name, posterior in named.items():
        if posterior.beta is None:
            raise FlexbinError(f"The {posterior.method} method has no β. Use the flexible or unweighted one.")
        median, low, high = interval(np.log10(posterior.beta)).values()
        i = methods.index(posterior.method)
        y = rows.index(posterior.model if by_model else name) + 0.25 * (i - (len(methods) - 1) / 2)
        ax.errorbar(median, y, xerr=[[median - low], [high - median]], fmt="o", capsize=3, color=colour(i))
    ax.set_yticks(range(len(rows)), map(plain, rows))
    ax.set(xlabel=r"$\log_{10}\beta$ (higher fits better)", ylim=(len(rows) - 0.5, -0.5))
    ax.legend(handles=[Line2D([], [], marker="o", color=colour(i), label=m) for i, m in enumerate(methods)])
    ax.grid(axis="x", alpha=0.3)
    mark_unconverged(figure, all(posterior.converged for posterior in named.values()))
    return figure
