"""The primary masses of GWTC-3: fit, remap, direct inference, verdicts and the Bayes factor of the peak."""

import argparse
import warnings
from importlib.util import find_spec
from pathlib import Path

import flexbin
import remap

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
    reconstruction = flexbin.fit(catalogue, BOUNDS, seed=1)
    reconstruction.save(out / "reconstruction.h5", overwrite=True)
    posteriors = [remap.run(reconstruction, "powerlaw-peak", method, seed=1) for method in ("flexible", "direct")]
    for posterior in posteriors:
        posterior.save(out / f"{posterior.method}.h5", overwrite=True)
    evidence = find_spec("dynesty") is not None
    comparison = remap.compare(reconstruction, ["powerlaw-peak", "powerlaw"], check=True, evidence=evidence, seed=1)
    comparison.report(out / "report.html", overwrite=True)
    figures = {
        "rate": flexbin.plot.band(reconstruction, quantity="rate"),
        "bin_count": flexbin.plot.bin_count(reconstruction),
        "edge_density": flexbin.plot.edge_density(reconstruction),
        "bands": remap.plot.band(posteriors),
        "corner": remap.plot.corner(posteriors),
    }
    for name, figure in figures.items():
        figure.savefig(out / f"{name}.png", dpi=110)

    print(reconstruction, *posteriors, comparison, *comparison.verdicts.values(), sep="\n\n")
    if not evidence:
        print('\nFor the Bayes factor, install dynesty: pip install ".[evidence]"')
    print(f"\n{'':26}{'flexible remap':22}{'direct':22}LVK")
    columns = [_headlines(posterior, reconstruction) for posterior in posteriors]
    for (name, published), flexible, direct in zip(PUBLISHED.items(), *columns, strict=True):
        print(f"{name:26}{flexible:22}{direct:22}{published}")
    print(f"Our rates count masses from 6 to 100 Msun; the remap's is the histogram's own. Figures are in {out}.")


def _headlines(posterior: remap.Posterior, reconstruction: flexbin.Reconstruction) -> list[str]:
    summary = posterior.summary()
    rate = summary["total_rate"] or reconstruction.summary()["total_rate"]
    intervals = summary["parameters"]["gamma"], summary["parameters"]["mu"], rate
    return ["{median:#.3g} [{low:#.3g}, {high:#.3g}]".format(**interval) for interval in intervals]


if __name__ == "__main__":
    try:
        main()
    except flexbin.FlexbinError as error:
        raise SystemExit(f"error: {error}") from None
