"""Simulate 80 blurred, selected masses, fit linked heights, and remap them beside direct inference."""

from pathlib import Path

import numpy as np
from scipy.special import ndtr

import flexbin
import remap

OUTPUT = Path("output/demo")
BOUNDS = (4.0, 60.0)
TRUTH = {"weight": 0.7, "mu_1": 10.0, "sigma_1": 1.5, "mu_2": 34.0, "sigma_2": 5.0}
EVENTS, ERROR = 80, 0.08  # the error is in ln m


def p_det(mass: np.ndarray, blur: float = ERROR) -> np.ndarray:
    """Heavy sources are seen more often. Detection goes by the measured mass, so the error blurs the rise."""
    return 0.15 + 0.85 * ndtr(np.log(mass / 22) / np.hypot(0.6, blur))


model, rng = remap.get_model("gaussian-mixture"), np.random.default_rng(1)
measured = model.simulate(10 * EVENTS, BOUNDS, seed=rng, **TRUTH) * rng.lognormal(0, ERROR, 10 * EVENTS)
measured = measured[rng.random(measured.size) < p_det(measured, 0)][:EVENTS]
samples = measured[:, None] * rng.lognormal(0, ERROR, (EVENTS, 2000))
catalogue = flexbin.Catalogue.from_samples(samples, samples, p_det=p_det, name="mass")  # the prior is flat in ln m

rec = flexbin.fit(catalogue, BOUNDS, heights="linked", scale="log", seed=1)
rec.save(OUTPUT / "reconstruction.h5", overwrite=True)
rec.report(OUTPUT / "report.html", overwrite=True)
flexbin.plot.band(rec).savefig(OUTPUT / "reconstruction.png", dpi=110)

posteriors = {"remap": remap.run(rec, model, seed=1), "direct": remap.run(rec, model, "direct", seed=1)}
posteriors["remap"].save(OUTPUT / "posterior.h5", overwrite=True)
remap.plot.corner(posteriors, truths=TRUTH).savefig(OUTPUT / "corner.png", dpi=110)
bands, x = remap.plot.band(posteriors, log=False), np.linspace(*BOUNDS, 500)
bands.axes[0].plot(x, model.pdf(x, BOUNDS, **TRUTH), "k:", label="truth")
bands.axes[0].legend(frameon=False, title="medians and 90 % bands")
bands.savefig(OUTPUT / "remap.png", dpi=110)
print(rec, *posteriors.values(), f"Simulated with {TRUTH}", f"Results and figures are in {OUTPUT}", sep="\n")
