"""Simulate Power-law+Peak events, fit them, remap the fit and plot it."""

import warnings
from pathlib import Path

import flexbin
import remap
from paper import BEST_FIT, MASS_BOUNDS, mass_events

OUTPUT = Path("output/demo")


def main() -> None:
    warnings.simplefilter("ignore", flexbin.FlexbinWarning)  # each result prints its own
    reconstruction = flexbin.fit(flexbin.Catalogue(mass_events(), name="primary mass"), MASS_BOUNDS, seed=1)
    posterior = remap.run(reconstruction, "powerlaw-peak", seed=1)
    reconstruction.save(OUTPUT / "reconstruction.h5", overwrite=True)
    posterior.save(OUTPUT / "posterior.h5", overwrite=True)
    figures = {
        "reconstruction": flexbin.plot.band(reconstruction),
        "remap": remap.plot.band(posterior),
        "corner": remap.plot.corner(posterior, truths=BEST_FIT),
    }
    for name, figure in figures.items():
        figure.savefig(OUTPUT / f"{name}.png", dpi=110)
    truth = ", ".join(f"{name} {value:.3g}" for name, value in BEST_FIT.items())
    print(reconstruction, posterior, f"Simulated with {truth}", f"Results and figures are in {OUTPUT}", sep="\n")


if __name__ == "__main__":
    main()
