"""Power-law+Peak events at the GWTC-3 best fit: one data set of each size, remapped and inferred directly."""

from collections.abc import Sequence
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import remap
from flexbin import Reconstruction
from runs.common.populations import BEST_FIT, MASS_BOUNDS, SIZES, mass_events
from runs.common.showing import describe, interval, print_table, save
from runs.paper.studies import draw_bands, figaro_draws, figaro_file, fitted, print_posteriors, remapped, study_parser

MODEL = "powerlaw-peak"
METHODS = ("unweighted", "flexible", "direct")
PEAK = (32, 37)


def main(argv: Sequence[str] | None = None) -> None:
    parser = study_parser(__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES, help="numbers of events")
    parser.add_argument("--figaro-draws", type=int, help="by default 100, or 20 beyond 3,000 events")
    args = parser.parse_args(argv)

    count = len(args.sizes)
    figure, axes = plt.subplots(count, 2, figsize=(10, 3.1 * count), squeeze=False, layout="constrained")
    lines, in_peak = [], []
    for size, pair in zip(args.sizes, axes, strict=True):
        events, draws = mass_events(size), args.figaro_draws or (100 if size <= 3_000 else 20)
        folder = args.output / f"peak-{size}"
        figaro = figaro_file(folder, events, MASS_BOUNDS, draws)
        histogram = fitted(folder / "histogram.h5", events, MASS_BOUNDS)
        posteriors = _posteriors(folder, figaro, histogram)
        in_peak.append([f"{size:,}", *_in_peak(events, figaro, histogram)])
        print_posteriors(f"{size:,} events, {draws} FIGARO draws", posteriors)
        lines += [[f"{size:,}", method, *_band_figures(posteriors, method)] for method in METHODS]
        draw_bands(pair, posteriors, events, BEST_FIT)
        for ax in pair:
            ax.set(yscale="log", ylim=(1e-6, 0.5), xlabel=r"$m_1$ [M$_\odot$]")
    header = ["events", "method", "median width / direct", "share of masses with the truth inside"]
    print_table("The 90 % bands, from 6 to 80 solar masses", header, lines)
    print_table(f"Events from {PEAK[0]} to {PEAK[1]} solar masses", ["events", "data", "FIGARO", "histogram"], in_peak)
    save(figure, args.output / "peak-bands.png")


def _in_peak(events: np.ndarray, figaro: Path, histogram: Reconstruction) -> list[str]:
    """A remap can find no sharper a peak than its draws hold."""
    masses = np.linspace(*PEAK, 200)
    densities = (np.array([draw.pdf(masses) for draw in figaro_draws(figaro)]), histogram.pdf(masses))
    drawn = [describe(interval(events.size * np.trapezoid(density, masses))) for density in densities]
    return [str(np.histogram(events, PEAK)[0][0]), *drawn]


def _posteriors(folder: Path, figaro: Path, histogram: Reconstruction) -> dict[str, remap.Posterior]:
    unweighted = remapped(folder / f"{figaro.stem}-unweighted.h5", figaro, MODEL, "unweighted")
    others = {method: remapped(folder / f"histogram-{method}.h5", histogram, MODEL, method) for method in METHODS[1:]}
    return {"unweighted": unweighted, **others}


def _band_figures(posteriors: dict[str, remap.Posterior], method: str) -> list[str]:
    masses = np.geomspace(6, 80, 200)
    truth = remap.get_model(MODEL).pdf(masses, MASS_BOUNDS, **BEST_FIT)
    band, direct = posteriors[method].band(masses), posteriors["direct"].band(masses)
    ratio = (band.high - band.low) / np.maximum(direct.high - direct.low, 1e-300)
    return [f"{np.median(ratio):.1f}", f"{np.mean((band.low <= truth) & (truth <= band.high)):.2f}"]


if __name__ == "__main__":
    main()
