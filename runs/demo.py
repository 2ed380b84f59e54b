"""Simulate Power-law+Peak events, fit them, remap the fit and plot it."""

from functools import partial
from pathlib import Path

import flexbin
import remap
from flexbin.drawing import save_figures
from paper import BEST_FIT, MASS_BOUNDS, mass_events

OUTPUT = Path("output/demo")


def main() -> None:
    reconstruction = flexbin.fit(flexbin.Catalogue(mass_events(), name="primary mass"), MASS_BOUNDS, seed=1)
    posterior = remap.run(reconstruction, "powerlaw-peak", seed=1)
    reconstruction.save(OUTPUT / "reconstruction.h5", overwrite=True)
    posterior.save(OUTPUT / "posterior.h5", overwrite=True)
    figures = {
        "reconstruction": partial(flexbin.plot.band, reconstruction),
        "remap": partial(remap.plot.band, posterior),
        "corner": partial(remap.plot.corner, posterior, truths=BEST_FIT),
    }
    truth = ", ".join(f"{name} {value:.3g}" for name, value in BEST_FIT.items())
    print(reconstruction, posterior, f"Simulated with {truth}", *save_figures(OUTPUT, figures), sep="\n")


if __name__ == "__main__":
    main()
