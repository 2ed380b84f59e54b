"""How often the intervals hold the truth, from the campaign's data sets drawn from the prior."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from scipy.stats import binom

from runs.common.campaign import Row
from runs.common.populations import BEST_FIT
from runs.common.rows import column, coverage, relative_width, shifts, trouble
from runs.common.showing import colour, print_table
from runs.paper.peak_beta import BySize, peak_weights

METHODS = ("direct", "unweighted", "flexible", "counts")
PARAMETERS = tuple(BEST_FIT)  # in the model's order, as the rows have them
_CLEAR_PEAK = 50  # expected events


def print_coverage(sets: BySize) -> None:
    indices = range(len(PARAMETERS))
    header = ["method", "events", *PARAMETERS]

    def covered(rows: Sequence[Row], method: str) -> list[str]:
        return [f"{100 * coverage(rows, method, i):.0f}" for i in indices]

    cases = [(method, size, rows) for method in METHODS for size, rows in sets.items()]
    print_table(
        "Coverage of the central 90 % intervals, in per cent",
        [*header, "sets", "runs"],
        ([m, f"{size:,}", *covered(rows, m), len(rows), trouble(rows, m)] for m, size, rows in cases),
    )
    remaps = [case for case in cases if case[0] != "direct"]
    widths = [[m, f"{n:,}", *(f"{relative_width(rows, m, i):.2f}" for i in indices)] for m, n, rows in remaps]
    print_table("Median width of those intervals, relative to direct inference", header, widths)
    moves = [[m, f"{n:,}", *(f"{np.nanmedian(shifts(rows, m, i)):+.1f}" for i in indices)] for m, n, rows in remaps]
    print_table("Median shift from direct inference's median, in its standard errors", header, moves)
    # A maximum per draw has no prior volume to fall back on where the data say nothing.
    lines = []
    for size, rows in sets.items():
        clear = size * peak_weights(rows) >= _CLEAR_PEAK
        for name, chosen in ((f"under {_CLEAR_PEAK}", ~clear), (f"{_CLEAR_PEAK} or more", clear)):
            if own := [row for row, keep in zip(rows, chosen, strict=True) if keep]:
                lines.append([name, f"{size:,}", *covered(own, "unweighted"), len(own)])
    title = "Coverage of the unweighted remap, by the number of events expected in the peak"
    print_table(title, ["in the peak", *header[1:], "sets"], lines)


def pp_plots(sets: BySize, source: str) -> Figure:
    """The distribution of the truth's rank. A failed run has no rank, so its curve stops short of 1."""
    shape = (len(METHODS), len(sets))
    size = (max(3.2 * len(sets), 6), 11.5)
    figure, axes = plt.subplots(*shape, figsize=size, sharex=True, sharey=True, squeeze=False, layout="constrained")
    levels = np.linspace(0, 1, 201)
    for method, line in zip(METHODS, axes, strict=True):
        for (events, rows), ax in zip(sets.items(), line, strict=True):
            low, high = np.array(binom.interval(0.9, len(rows), levels)) / len(rows)
            ax.fill_between(levels, low, high, color="0.85", linewidth=0, label="90 % binomial band")
            for i, name in enumerate(PARAMETERS):
                below = column(rows, method, "rank", i)[:, None] <= levels
                ax.plot(levels, below.mean(axis=0), color=colour(i), linewidth=1, label=name)
            name = f"unweighted ({source})" if method == "unweighted" else method
            ax.set_title(f"{name}, {events:,} events\n{len(rows)} sets: {trouble(rows, method)}", fontsize=9)
            ax.set(xlim=(0, 1), ylim=(0, 1), xlabel="P", ylabel="share with rank ≤ P")
            ax.label_outer()
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure
