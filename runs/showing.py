"""The tables and figures that the studies share."""

import io
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

import remap

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")  # colour-blind safe


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def interval(samples: np.ndarray) -> dict[str, float]:
    """The median and the 90 % interval, as in a result's summary."""
    return dict(zip(("low", "median", "high"), np.quantile(samples, [0.05, 0.5, 0.95]).tolist(), strict=True))


def describe(summary: dict[str, float]) -> str:
    """'median [low, high]', with enough digits to tell the three apart."""
    size, width = max(abs(summary["low"]), abs(summary["high"])), summary["high"] - summary["low"]
    digits = int(np.clip(np.ceil(np.log10(size / width)) + 2, 3, 16)) if 0 < width < np.inf else 4
    digits = max(digits, min(len(f"{size:.0f}"), 7))
    return "{median:.{0}g} [{low:.{0}g}, {high:.{0}g}]".format(digits, **summary)


def print_table(title: str, header: Sequence[str], lines: Iterable[Sequence[Any]]) -> None:
    """In Markdown, so that the docs can quote it as it is."""
    print(f"\n{title}\n")
    for line in (header, ["---"] * len(header), *lines):
        print("| " + " | ".join(map(str, line)) + " |")


def print_posteriors(title: str, posteriors: Mapping[str, remap.Posterior]) -> None:
    """One column per posterior: medians and 90 % intervals."""
    summaries = [posterior.summary() for posterior in posteriors.values()]
    columns = [summary["parameters"] | {"log10 β": summary["log10_beta"]} for summary in summaries]
    lines = [[name, *(describe(own[name]) if own[name] else "" for own in columns)] for name in columns[0]]
    lines.append(["converged", *("yes" if summary["converged"] else "NO" for summary in summaries)])
    print_table(title, ["", *posteriors], lines)


def draw_bands(
    axes: Sequence[Axes], posteriors: Mapping[str, remap.Posterior], events: np.ndarray, truth: Mapping[str, float]
) -> None:
    """The unweighted remap on one panel and the flexible on the other, each over its own reconstruction."""
    direct = posteriors["direct"]
    bounds = direct.settings["bounds"][0]
    x = np.linspace(bounds[0], bounds[1], 1000)
    density, edges = np.histogram(events, 60, bounds, density=True)
    for ax, method, source in zip(axes, ("unweighted", "flexible"), ("FIGARO", "histogram"), strict=True):
        ax.stairs(density, edges, color="#E69F00", linewidth=0.8, label="events")
        remap.plot.band({"remap": posteriors[method], "direct": direct}, ax=ax)
        ax.plot(x, remap.get_model(direct.model).pdf(x, bounds, **truth), "k:", linewidth=1.1, label="truth")
        ax.set_title(f"{method} remap of {source} draws, {events.size:,} events", fontsize=10)
        ax.legend(frameon=False, fontsize=8)


def save(figure: Figure, path: Path) -> None:
    """With a palette, which makes the file about a third of the size."""
    picture = io.BytesIO()
    figure.savefig(picture, dpi=90)
    plt.close(figure)
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.open(picture).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(path, optimize=True)
    print(f"\nWrote {path}")
