"""The results of examples/gwtc3_masses.py, beside those of independent heights and LVK's published fit."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import flexbin
import remap
from runs.common.showing import describe, interval, print_table, save

# The injections' weights hold the volume and the time, which the fit cannot know.
LABELS = {"rate_density": r"$\mathrm{d}R/\mathrm{d}m_1\,(z = 0)$ [Gpc$^{-3}$ yr$^{-1}$ M$_\odot^{-1}$]"}
# LVK's Power-law+Peak fit (arXiv:2111.03634), which also frees spins, mass ratio and redshift.
PUBLISHED = {
    "slope": "3.40 [2.91, 3.99]",
    "peak (Msun)": "33.7 [29.9, 36.0]",
    "rate at z = 0 (/Gpc3/yr)": "17.3 [10.6, 27.6]",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=Path("output/gwtc3_masses"), help="the example's")
    out = parser.parse_args().folder
    warnings.simplefilter("ignore", flexbin.FlexbinWarning)  # each result prints its own
    linked: Any = flexbin.load(out / "rec.h5")
    fits = {"independent": flexbin.fit(linked.catalogue, linked.bounds, seed=1), "linked": linked}
    posteriors = {"flexible": remap.run(fits["independent"], "powerlaw-peak", "flexible", seed=1)}
    posteriors |= {method: remap.load(out / f"{method}.h5") for method in ("nearest", "direct")}
    print(*fits.values(), *posteriors.values(), sep="\n\n")

    figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")
    for ax, (name, fit) in zip(axes, fits.items(), strict=True):
        flexbin.plot.band(fit, quantity="rate", log=True, labels=LABELS, ax=ax)
        ax.set(title=f"{name} heights", xscale="log", ylim=(1e-4, 30))
        ax.label_outer()
    save(figure, out / "gwtc3.png")

    columns = [_headlines(posterior, fits["independent"]) for posterior in posteriors.values()]
    lines = zip(PUBLISHED, *columns, PUBLISHED.values(), strict=True)
    print_table("Rates count masses from 6 to 100 Msun; flexible's is the histogram's", ["", *posteriors, "LVK"], lines)
    low, high = peak_shares(linked)
    print(f"\nLinked draws with the peak at 10 Msun: {low:.1%}; with that at 34 Msun: {high:.1%}")


def peak_shares(fit: flexbin.Reconstruction) -> tuple[float, float]:
    """Of the draws whose mean rate over 9–11 is thrice that over 13–16; and over 31–37 above that over 22–27."""

    def mean(low: float, high: float) -> np.ndarray:
        return fit.rate(np.linspace(low, high, 50)).mean(axis=1)

    return float(np.mean(mean(9, 11) > 3 * mean(13, 16))), float(np.mean(mean(31, 37) > mean(22, 27)))


def _headlines(posterior: remap.Posterior, reconstruction: flexbin.Reconstruction) -> list[str]:
    rate = reconstruction.total_rate if posterior.rate is None else posterior.rate
    return [describe(interval(values)) for values in (posterior.samples["gamma"], posterior.samples["mu"], rate)]


if __name__ == "__main__":
    main()
