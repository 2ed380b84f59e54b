"""What the campaign on the check and the counts remap does with one simulated catalogue."""

from typing import Any

import numpy as np
from scipy.special import ndtr

import flexbin
import remap
from runs.common.populations import (
    FAMILIES,
    GAUSSIAN_BOUNDS,
    MASS_BOUNDS,
    STANDARD,
    gaussian_events,
    mass_events,
)
from runs.common.study import Result, Study

ERROR = 0.3  # of each measurement, in the catalogues that have errors


def calibration_set(kind: str, index: int) -> Result:
    """The check and the counts remap, on a "gaussian", "peak", "selection", "errors" or "noise" set."""
    study = Study(kind, index)
    if kind == "noise":
        for name, (data, model) in _noisy_cases(study.rng).items():
            study.check(name, data, model, GAUSSIAN_BOUNDS, replicates=100)
        return {"analyses": {k: {key: r[key] for key in r if "beta" not in key} for k, r in study.results.items()}}
    if kind == "peak":
        events = mass_events(3_000, study.rng)
        study.check("check true", events, "powerlaw-peak", MASS_BOUNDS)
        study.check("check wrong", events, "powerlaw", MASS_BOUNDS)
        return {"analyses": study.results}
    data = gaussian_events(3_000, study.rng) if kind == "gaussian" else selected(study.rng, errors=kind == "errors")
    fit = study.fit(data, GAUSSIAN_BOUNDS)
    gaussian, laplace = (remap.get_model(name, FAMILIES[name]) for name in ("gaussian", "laplace"))
    for method in ("direct", "counts"):
        study.remap(method, fit, gaussian, method, STANDARD)
    if kind == "gaussian":
        study.remap("counts, undithered", fit, gaussian, "counts", STANDARD, dither=False)
        study.check("check fixed", fit, remap.get_model("gaussian", STANDARD))
    if kind != "selection":
        study.check("check true", fit, gaussian)
        study.check("check wrong", fit, laplace)
    return {"analyses": study.results}


def _noisy_cases(rng: np.random.Generator) -> dict[str, tuple[Any, Any]]:
    """5,000 exact Gaussian events, against a model or a selection that is known only through samples."""
    events, simulated = gaussian_events(5_000, rng), remap.Model.from_samples
    wide, injected = rng.normal(0, 2, 5_000), rng.uniform(*GAUSSIAN_BOUNDS, 10_000)
    sources, found = gaussian_events(12_000, rng), injected[rng.random(injected.size) < ndtr(injected / 2)]
    seen = sources[rng.random(sources.size) < ndtr(sources / 2)][:5_000]
    return {
        "2,000 samples": (events, simulated(rng.normal(size=2_000))),
        "5,000 samples": (events, simulated(rng.normal(size=5_000))),
        "5,000 weighted from twice the width": (events, simulated(wide, np.exp(-3 * wide**2 / 8))),
        "5,000 with log-normal weights": (events, simulated(rng.normal(size=5_000), rng.lognormal(size=5_000))),
        "5,000 injections": (
            flexbin.Catalogue(seen, injections=(found, np.ones(found.size))),
            remap.get_model("gaussian", STANDARD),
        ),
        "wrong: 2,000 samples, shifted by 0.2": (events, simulated(rng.normal(0.2, 1, 2_000))),
    }


def selected(rng: np.random.Generator, *, errors: bool) -> flexbin.Catalogue:
    """A standard Gaussian, seen when its measurement plus unit noise is positive.

    That makes 3,000 exact events, or 500 with errors and 300 posterior samples each.
    """
    error, size = (ERROR, 500) if errors else (0.0, 3_000)
    measured = gaussian_events(3 * size, rng)
    measured += error * rng.normal(size=measured.size)
    measured = measured[measured + rng.normal(size=measured.size) > 0][:size]

    def p_det(x: np.ndarray) -> np.ndarray:
        return ndtr(x / np.hypot(1, error))

    if not errors:
        return flexbin.Catalogue(measured, p_det=p_det)
    return flexbin.Catalogue.from_samples(rng.normal(measured[:, None], error, (size, 300)), p_det=p_det)
