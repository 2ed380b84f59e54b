"""GWTC-3 in primary mass, mass ratio, redshift and effective spin. gwtc3_models.py remaps the result."""

import argparse
import warnings
from pathlib import Path

import numpy as np

import flexbin
from paper import reuse
from showing import describe, interval, print_table, save

BOUNDS = {"mass_1_source": (5, 100), "mass_ratio": (0.1, 1), "redshift": (0, 1.5), "chi_eff": (-0.8, 0.8)}
SCALE = {"mass_1_source": "log", "redshift": "comoving"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, metavar="DATA_DIR", help="holds events_spin.csv.gz and its injections")
    parser.add_argument("-o", "--output", type=Path, default=Path("output/gwtc3_joint"))
    args = parser.parse_args()
    warnings.simplefilter("ignore", flexbin.FlexbinWarning)  # the result prints its own

    def make() -> flexbin.JointReconstruction:
        events, injections = (args.data / f"{name}_spin.csv.gz" for name in ("events", "injections"))
        return flexbin.fit(
            flexbin.Catalogue.read(events, injections=injections), BOUNDS, scale=SCALE, outside="drop", seed=1
        )

    print(fit := reuse(args.output / "rec.h5", flexbin.load, make))
    fit.report(args.output / "report.html", overwrite=True)
    save(flexbin.plot.corner(fit), args.output / "gwtc3_joint.png")
    x = np.linspace(*BOUNDS["chi_eff"], 1601)
    below = np.cumsum(fit.marginal("chi_eff").pdf(x), axis=1)
    low, median, high = np.transpose([np.interp([0.16, 0.5, 0.84], own / own[-1], x) for own in below])
    figures = {"rate at z = 0.2": fit.rate_at(0.2), "median χeff": median, "half its 68 % range": (high - low) / 2}
    published = "28.4", "0.06", "0.11"  # LVK's parametric fit, arXiv:2111.03634
    lines = [[name, describe(interval(own)), lvk] for (name, own), lvk in zip(figures.items(), published, strict=True)]
    print_table("Medians and 90 % intervals", ["", "histogram", "LVK"], lines)


if __name__ == "__main__":
    main()
