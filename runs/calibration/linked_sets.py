"""What the campaign on linked heights does with one simulated catalogue."""

from typing import Any

import numpy as np

import flexbin
import remap
from runs.calibration.shapes import SHAPES, Shape, power_law_peak
from runs.common.populations import STANDARD
from runs.common.study import Result, Study

# Lighter than the defaults: a few hundred effective draws place a 90 % band well enough.
_PROPOSALS = 2_000_000
_GAUSSIAN = {"mu": (-2, 2), "sigma": (0.1, 3)}


def linked_set(name: str, size: int, kind: str, index: int) -> Result:
    study = Study("linked", name, size, kind, index)
    truth = study.from_prior() if name == "peak" else STANDARD
    shape = power_law_peak(truth) if name == "peak" else SHAPES[name]
    catalogue = shape.catalogue(size, kind, study.rng)
    options: dict[str, Any] = {"scale": shape.scale, "outside": "drop", "draws": 1000, **study.options}
    many_samples = kind != "exact" and size > 1000  # smoothing these would take longer than the fit
    effort: dict[str, Any] = {"max_proposals": _PROPOSALS * (3 if many_samples else 2) // 2, "smooth": not many_samples}
    fit = flexbin.fit(catalogue, shape.bounds, heights="linked", **effort, **options)
    study.results["linked"] = band_scores(fit, shape)
    if kind == "exact":
        today = flexbin.fit(catalogue, shape.bounds, temperatures=1, max_proposals=_PROPOSALS // 5, **options)
        study.results["independent"] = band_scores(today, shape)
        study.results |= {key: {"distance": _distance(f, shape)} for key, f in _rivals(catalogue.values, shape).items()}
    if name in ("gaussian", "peak"):
        model = remap.get_model("gaussian", _GAUSSIAN) if name == "gaussian" else "powerlaw-peak"
        study.nearest_and_direct(fit, model, truth, grid=1024 if kind == "exact" else 384, ess=250)
    return {"analyses": study.results}


def band_scores(fit: flexbin.Reconstruction, shape: Shape) -> Result:
    edges, centres, masses = shape.grid
    band, true = fit.band(centres), masses / np.diff(edges)
    return {
        "covered": round(float(masses[(band.low <= true) & (true <= band.high)].sum()), 4),
        "distance": _distance(band.median, shape),
        "bins": float(np.median(fit.n_bins)),
        "ess": round(min(fit.diagnostics["ess"].values())),
    }


def _distance(density: np.ndarray, shape: Shape) -> float:
    edges, _, masses = shape.grid
    shares = density * np.diff(edges)
    return round(float(np.sqrt(1 - np.sqrt(masses * shares / shares.sum()).sum())), 4)


def _rivals(values: np.ndarray, shape: Shape) -> dict[str, np.ndarray]:
    """Their densities, with their default settings, on the same scale as the fit."""
    from astropy.stats import bayesian_blocks
    from scipy.stats import gaussian_kde

    edges, centres, _ = shape.grid
    u, at, slope = shape.along(values), shape.along(centres), np.diff(shape.along(edges)) / np.diff(edges)
    heights, blocks = np.histogram(u, bayesian_blocks(u), density=True)
    return {
        "blocks": np.pad(heights, 1)[np.searchsorted(blocks, at)] * slope,
        "kde": np.interp(at, at[::4], gaussian_kde(u)(at[::4])) * slope,
    }
