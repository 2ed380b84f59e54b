"""Intervals of the goodness of fit."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from flexbin.core.intervals import interval
from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.shared.labels import Labels, checked
from flexbin.shared.plotting import canvas, colour, mark_unconverged, plain
from remap.plot.naming import Posteriors, by_name
from remap.plot.symbols import BETA
from remap.results.posterior import Posterior


def beta(posteriors: Posteriors, *, labels: Labels = None, ax: Axes | None = None) -> Figure:
    """The median and 90 % interval of log10 β, with one colour for each method."""

    def values(posterior: Posterior) -> Array:
        if posterior.beta is None:
            remedy = "Use the flexible or unweighted one" if posterior.distance is None else "Use remap.plot.distance"
            raise FlexbinError(f"The {posterior.method} method has no β. {remedy}.")
        return np.log10(posterior.beta)

    return _intervals(posteriors, values, checked(labels).get("log10_beta", f"{BETA} (higher fits better)"), ax)


def distance(posteriors: Posteriors, *, labels: Labels = None, ax: Axes | None = None) -> Figure:
    """The median and 90 % interval of the nearest remap's Hellinger distance."""

    def values(posterior: Posterior) -> Array:
        if posterior.distance is None:
            raise FlexbinError(f"The {posterior.method} method has no distance. Use the nearest one.")
        return posterior.distance

    return _intervals(posteriors, values, checked(labels).get("distance", "Hellinger distance (lower fits better)"), ax)


def _intervals(posteriors: Posteriors, values: Callable[[Posterior], Array], label: str, ax: Axes | None) -> Figure:
    named = by_name(posteriors)
    rows = list(dict.fromkeys(posterior.model for posterior in named.values()))
    methods = list(dict.fromkeys(posterior.method for posterior in named.values()))
    by_model = len({(p.model, p.method) for p in named.values()}) == len(named)
    rows = rows if by_model else list(named)
    figure, ax = canvas(ax, 1.4 + 0.45 * len(rows))
    for name, posterior in named.items():
        median, low, high = interval(values(posterior)).values()
        i = methods.index(posterior.method)
        y = rows.index(posterior.model if by_model else name) + 0.25 * (i - (len(methods) - 1) / 2)
        ax.errorbar(median, y, xerr=[[median - low], [high - median]], fmt="o", capsize=3, color=colour(i))
    ax.set_yticks(range(len(rows)), map(plain, rows))
    ax.set(xlabel=label, ylim=(len(rows) - 0.5, -0.5))
    ax.legend(handles=[Line2D([], [], marker="o", color=colour(i), label=m) for i, m in enumerate(methods)])
    ax.grid(axis="x", alpha=0.3)
    mark_unconverged(figure, all(posterior.converged for posterior in named.values()))
    return figure
