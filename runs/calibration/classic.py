"""Two dips under both priors: the planets' radius valley, and the gap in Old Faithful's waiting times."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import flexbin
from runs.common.showing import print_table, save

# (file, column, the fit's options, ranges of the first peak, the dip and the second peak)
SETS: dict[str, tuple[str, str, dict[str, Any], Any]] = {
    "radius valley": (
        "cks_radii.csv",
        "iso_prad",
        {"bounds": (0.7, 6), "scale": "log", "outside": "drop"},
        ((1.2, 1.5), (1.7, 2.0), (2.2, 2.6)),
    ),
    "Old Faithful": ("faithful.csv", "waiting", {"bounds": (39.5, 99.5)}, ((50, 57), (63, 69), (76, 84))),
}


def fit_of(folder: Path, name: str, heights: str, **more: Any) -> flexbin.Reconstruction:
    file, column, options, _ = SETS[name]
    catalogue = flexbin.Catalogue.read(folder / file, column=column, missing="drop")
    return flexbin.fit(catalogue, heights=heights, seed=1, **options, **more)


def dip_share(fit: flexbin.Reconstruction, name: str) -> float:
    """Of the draws whose dip lies a tenth or more below both peaks, in height on the fit's scale."""
    x = [np.linspace(low, high, 50) for low, high in SETS[name][3]]
    first, dip, second = (np.mean(fit.pdf(own) * (own if fit.settings["scale"] == "log" else 1), axis=1) for own in x)
    return float(np.mean(dip < 0.9 * np.minimum(first, second)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, metavar="DATA_DIR", help="holds cks_radii.csv and faithful.csv")
    parser.add_argument("-o", "--output", type=Path, default=Path("output/classic"))
    args = parser.parse_args()
    warnings.simplefilter("ignore", flexbin.FlexbinWarning)  # each result prints its own
    figure, grid = plt.subplots(2, 2, figsize=(10, 6), sharey="row", layout="constrained")
    lines = []
    for axes, name in zip(grid, SETS, strict=True):
        lines.append([name])
        for ax, heights in zip(axes, ("independent", "linked"), strict=True):
            print(fit := fit_of(args.data, name, heights))
            flexbin.plot.band(fit, log=False, ax=ax)
            ax.set(title=f"{name}, {heights} heights")
            ax.autoscale(axis="y")
            lines[-1].append(f"{dip_share(fit, name):.1%}")
    print_table("Draws with a dip at least 10 % deep", ["", "independent", "linked"], lines)
    save(figure, args.output / "classic.png")


if __name__ == "__main__":
    main()
