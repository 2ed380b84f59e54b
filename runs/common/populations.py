"""The paper's two populations, and the priors of its five families."""

from typing import Any

import numpy as np

import remap

MASS_BOUNDS = (2.0, 100.0)
BEST_FIT = {
    "log10_lam": float(np.log10(0.019)),
    "mu": 34.5,
    "sigma": 1.9,
    "gamma": 3.5,
    "m_min": 4.8,
    "m_max": 83.1,
    "delta_m": 5.5,
}
SIZES = (100, 3_000, 10_000)

GAUSSIAN_BOUNDS = (-5.0, 5.0)
STANDARD = {"mu": 0.0, "sigma": 1.0}
FAMILIES: dict[str, dict[str, tuple[float, float]]] = {
    "gaussian": {"mu": (-1, 2), "sigma": (0.1, 1.5)},
    "generalised-gaussian": {"mu": (-2, 3), "a": (0.1, 5), "b": (1, 4)},
    "laplace": {"x0": (-3, 2), "scale": (0.1, 5)},
    "cauchy": {"x0": (-3, 2), "gamma": (0.1, 10)},
    "uniform": {},
}


def gaussian_events(size: int = 3_000, seed: Any = 1) -> np.ndarray:
    x = np.random.default_rng(seed).normal(size=size)
    return x[np.abs(x) < GAUSSIAN_BOUNDS[1]]


def mass_events(size: int = 3_000, seed: Any = 1, truth: dict[str, float] = BEST_FIT) -> np.ndarray:
    return remap.get_model("powerlaw-peak").simulate(size, MASS_BOUNDS, seed=seed, **truth)
