"""Events from a standard Gaussian, remapped onto five families by both of the paper's methods."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

import remap
from runs.common.populations import FAMILIES, GAUSSIAN_BOUNDS, STANDARD, gaussian_events
from runs.common.showing import describe, print_table, save
from runs.paper.studies import draw_bands, figaro_file, fitted, print_posteriors, remapped, study_parser

REMAPS = ("unweighted", "flexible")


def gaussian_parser(description: str | None) -> argparse.ArgumentParser:
    parser = study_parser(description)
    parser.add_argument("--events", type=int, default=3_000)
    parser.add_argument("--figaro-draws", type=int, default=100)
    return parser


def gaussian_setting(args: argparse.Namespace) -> tuple[Path, np.ndarray, Path]:
    """The study's folder, its events and FIGARO's draws of them."""
    folder, events = args.output / f"gaussian-{args.events}", gaussian_events(args.events)
    return folder, events, figaro_file(folder, events, GAUSSIAN_BOUNDS, args.figaro_draws)


def main(argv: Sequence[str] | None = None) -> None:
    args = gaussian_parser(__doc__).parse_args(argv)
    folder, events, figaro = gaussian_setting(args)
    histogram = fitted(folder / "histogram.h5", events, GAUSSIAN_BOUNDS)

    def posterior(family: str, method: str) -> remap.Posterior:
        data, source = (figaro, figaro.stem) if method == "unweighted" else (histogram, "histogram")
        model = remap.get_model(family, FAMILIES[family])
        return remapped(folder / f"{source}-{family}-{method}.h5", data, model, method)

    for family, truth in (("gaussian", STANDARD), ("cauchy", None)):
        posteriors = {method: posterior(family, method) for method in (*REMAPS, "direct")}
        print_posteriors(f"{events.size:,} Gaussian events as a {family}", posteriors)
        save(_corner(posteriors, truth), args.output / f"{family}-corner.png")
        if truth:
            figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")
            draw_bands(axes, posteriors, events, truth)
            axes[0].set_ylim(0, 0.5)
            save(figure, args.output / "gaussian-bands.png")

    every = {family: [posterior(family, method) for method in REMAPS] for family in FAMILIES}
    print_table("log10 β", ["family", *REMAPS], ([family, *map(_beta, own)] for family, own in every.items()))
    save(remap.plot.beta(sum(every.values(), [])), args.output / "gaussian-beta.png")


def _corner(posteriors: dict[str, remap.Posterior], truth: dict[str, float] | None) -> Figure:
    names = list(posteriors["direct"].samples)
    figure = remap.plot.corner(posteriors, parameters=[*names, "log10_beta"], truths=truth)
    if truth is None:  # for a wrong model, the flexible remap's long tails would squeeze the others into a line
        axes = np.reshape(np.array(figure.axes), (len(names) + 1, -1))
        for i, name in enumerate(names):
            span = np.quantile(posteriors["flexible"].samples[name], [0.02, 0.95])
            axes[i, i].set_xlim(span)
            for ax in axes[i, :i]:
                ax.set_ylim(span)
    return figure


def _beta(posterior: remap.Posterior) -> str:
    return describe(posterior.summary()["log10_beta"]) + ("" if posterior.converged else " NOT CONVERGED")


if __name__ == "__main__":
    main()
