"""Simulate Power-law+Peak events, fit them, remap the fit and plot it."""

from pathlib import Path

import flexbin
import remap
from paper import MASS_BOUNDS, mass_events

OUTPUT = Path("output/demo")
# Enough events in the peak to measure its width, and at the cut-off to locate it, well within the default priors.
TRUTH = {"log10_lam": -1.0, "mu": 34.0, "sigma": 4.0, "gamma": 2.5, "m_min": 5.0, "m_max": 70.0, "delta_m": 5.0}


def main() -> None:
    events = flexbin.Catalogue(mass_events(truth=TRUTH), name="primary mass")
    reconstruction = flexbin.fit(events, MASS_BOUNDS, seed=1)
    posterior = remap.run(reconstruction, "powerlaw-peak", seed=1)
    reconstruction.save(OUTPUT / "reconstruction.h5", overwrite=True)
    posterior.save(OUTPUT / "posterior.h5", overwrite=True)
    figures = {
        "reconstruction": flexbin.plot.band(reconstruction),
        "remap": remap.plot.band(posterior),
        "corner": remap.plot.corner(posterior, truths=TRUTH),
    }
    for name, figure in figures.items():
        figure.savefig(OUTPUT / f"{name}.png", dpi=110)
    truth = ", ".join(f"{name} {value:.3g}" for name, value in TRUTH.items())
    print(reconstruction, posterior, f"Simulated with {truth}", f"Results and figures are in {OUTPUT}", sep="\n")


if __name__ == "__main__":
    main()
