"""The primary masses of GWTC-3 under both priors: fits, remaps, direct inference, verdicts and the peak's evidence."""

import argparse
import warnings
from importlib.util import find_spec
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import flexbin
import remap
from showing import describe, interval, print_table, save

BOUNDS = (6.0, 100.0)  # the injections stop at 100
# LVK's Power-law+Peak fit (arXiv:2111.03634), which also frees spins, mass ratio and redshift.
PUBLISHED = {
    "slope": "3.40 [2.91, 3.99]",
    "peak (Msun)": "33.7 [29.9, 36.0]",
    "rate at z = 0 (/Gpc3/yr)": "17.3 [10.6, 27.6]",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, metavar="DATA_DIR", help="holds events.csv and injections.csv")
    parser.add_argument("-o", "--output", type=Path, default=Path("output/gwtc3"))
    args = parser.parse_args()
    out = args.output
    warnings.simplefilter("ignore", flexbin.FlexbinWarning)  # each result prints its own

    catalogue = flexbin.Catalogue.read(args.data / "events.csv", injections=args.data / "injections.csv")
    fits = {
        "independent": flexbin.fit(catalogue, BOUNDS, seed=1),
        "linked": flexbin.fit(catalogue, BOUNDS, heights="linked", scale="log", seed=1),
    }
    linked, sources = fits["linked"], {"flexible": "independent", "nearest": "linked", "direct": "linked"}
    posteriors = {method: remap.run(fits[own], "powerlaw-peak", method, seed=1) for method, own in sources.items()}
    for name, result in (fits | posteriors).items():
        result.save(out / f"{name}.h5", overwrite=True)
    evidence = find_spec("dynesty") is not None
    comparison = remap.compare(linked, ["powerlaw-peak", "powerlaw"], check=True, evidence=evidence, seed=1)
    comparison.report(out / "comparison.html", overwrite=True)
    print(*fits.values(), *posteriors.values(), comparison, *comparison.verdicts.values(), sep="\n\n")
    if not evidence:
        print('\nFor the Bayes factor, install dynesty: pip install ".[evidence]"')

    figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")
    for ax, (name, fit) in zip(axes, fits.items(), strict=True):
        flexbin.plot.band(fit, quantity="rate", log=True, ax=ax)
        ax.set(title=f"{name} heights", xscale="log", ylim=(1e-4, 30), ylabel="dR/dm1, per Gpc³, year and Msun")
        ax.label_outer()
    save(figure, out / "gwtc3.png")
    save(remap.plot.corner(posteriors), out / "corner.png")

    columns = [_headlines(posterior, fits[sources[method]]) for method, posterior in posteriors.items()]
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
    try:
        main()
    except flexbin.FlexbinError as error:
        raise SystemExit(f"error: {error}") from None
