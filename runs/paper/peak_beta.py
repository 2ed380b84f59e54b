"""What β says about the peak, from the rows of the Power-law+Peak campaign."""

from collections.abc import Mapping, Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import expit
from scipy.stats import norm

from runs.common.campaign import Row
from runs.common.populations import MASS_BOUNDS
from runs.common.rows import column, trouble
from runs.common.showing import colour, describe, interval, print_table

BySize = Mapping[int, Sequence[Row]]
REMAPS = ("unweighted", "flexible")


def gain(rows: Sequence[Row], method: str) -> np.ndarray:
    """The median of log10 β with the peak, less that without."""
    with_peak, without = (column(rows, name, "log10_beta", "median") for name in pair(method))
    return with_peak - without


def pair(method: str) -> tuple[str, str]:
    return method, f"{method}, no peak"


def peak_weights(rows: Sequence[Row]) -> np.ndarray:
    """The peak's share of each true population, after the taper."""
    return np.array([_weight(**row["truth"]) if "truth" in row else np.nan for row in rows])


def print_preference(sets: BySize) -> None:
    lines = []
    for method in REMAPS:
        for size, rows in sets.items():
            betas = [column(rows, name, "log10_beta", "median") for name in pair(method)]
            apart = column(rows, method, "log10_beta", "low") > column(rows, pair(method)[1], "log10_beta", "high")
            counts = [f"{np.sum(gain(rows, method) > 0)} of {len(rows)}", apart.sum(), trouble(rows, *pair(method))]
            lines.append([method, f"{size:,}", *map(_spread, [*betas, gain(rows, method)]), *counts])
    header = ["method", "events", "with the peak", "without", "difference", "peak ahead", "intervals apart", "runs"]
    print_table("log10 β at the best fit: the median and central 90 % of the data sets", header, lines)


def print_by_weight(sets: BySize) -> None:
    edges = (0, 0.001, 0.01, 0.1, 1)
    lines = []
    for method in REMAPS:
        for size, rows in sets.items():
            group, gains = np.digitize(peak_weights(rows), edges[1:-1]), gain(rows, method)
            cells = [gains[(group == i) & ~np.isnan(gains)] for i in range(len(edges) - 1)]
            medians = [f"{np.median(cell):.2f} ({cell.size})" if cell.size else "" for cell in cells]
            lines.append([method, f"{size:,}", *medians, trouble(rows, *pair(method))])
    header = ["method", "events", *(f"{a} to {b}" for a, b in zip(edges, edges[1:], strict=False)), "runs"]
    print_table("Median difference in log10 β (and number of sets), by the weight of the peak", header, lines)


def with_and_without(sets: BySize, source: str) -> Figure:
    figure, axes = _panels(source)
    for method, ax in axes.items():
        for i, (size, rows) in enumerate(sets.items()):
            y, x = (
                np.array([column(rows, name, "log10_beta", part) for part in ("median", "low", "high")])
                for name in pair(method)
            )
            ax.errorbar(x[0], y[0], abs(y[1:] - y[0]), abs(x[1:] - x[0]), "none", ecolor=colour(i), alpha=0.12)
            ax.plot(x[0], y[0], ".", color=colour(i), label=_label(size, rows, method))
        ax.axline((1, 1), slope=1, color="k", linewidth=0.8)
        ax.set(xlabel="log10 β without the peak", ylabel="log10 β with the peak")
        ax.legend(fontsize=8, loc="lower right")
    return figure


def against_weight(sets: BySize, source: str) -> Figure:
    figure, axes = _panels(source)
    for method, ax in axes.items():
        for i, (size, rows) in enumerate(sets.items()):
            ax.plot(peak_weights(rows), gain(rows, method), ".", color=colour(i), label=_label(size, rows, method))
        ax.axhline(0, color="k", linewidth=0.8)
        ax.set(xscale="log", xlabel="weight of the peak", ylabel="log10 β with the peak, less without")
        ax.legend(fontsize=8, loc="upper left")
    return figure


def _weight(
    log10_lam: float, mu: float, sigma: float, gamma: float, m_min: float, m_max: float, delta_m: float
) -> float:
    m = np.geomspace(m_min + 1e-9, MASS_BOUNDS[1], 20_000)
    rise = np.minimum((m - m_min) / delta_m, 1 - 1e-9)
    taper = expit(1 / (1 - rise) - 1 / rise)
    power_law = (m <= m_max) * m**-gamma * (gamma - 1) / (m_min ** (1 - gamma) - m_max ** (1 - gamma))
    peak = 10**log10_lam * np.trapezoid(taper * norm.pdf(m, mu, sigma), m)
    return float(peak / (peak + (1 - 10**log10_lam) * np.trapezoid(taper * power_law, m)))


def _spread(values: np.ndarray) -> str:
    known = values[~np.isnan(values)]
    return describe(interval(known)) if known.size else ""


def _panels(source: str) -> tuple[Figure, dict[str, Axes]]:
    figure, axes = plt.subplots(1, 2, figsize=(10, 4.6), sharex=True, sharey=True, layout="constrained")
    axes[0].set_title(f"unweighted remap of {source} draws")
    axes[1].set_title("flexible remap")
    return figure, dict(zip(REMAPS, axes, strict=True))


def _label(size: int, rows: Sequence[Row], method: str) -> str:
    return f"{size:,} events ({len(rows)} sets: {trouble(rows, *pair(method))})"
