"""GWTC-3's four parameters, and a model of them that a user would write."""

from typing import Any

import numpy as np

import remap

# The injections stop at 100 solar masses, and next to none lie beyond the other bounds.
BOUNDS = {"mass_1_source": (5, 100), "mass_ratio": (0.1, 1), "redshift": (0, 1.5), "chi_eff": (-0.8, 0.8)}
STAND_IN_BOUNDS = dict(zip(BOUNDS, [(3, 300), (0.05, 1), (0, 1.9), (-0.9, 0.9)], strict=True))
SCALE = {"mass_1_source": "log", "redshift": "comoving"}
EVENTS, INJECTIONS = "events_spin.csv.gz", "injections_spin.csv.gz"


def tilted_spin(chi_eff: np.ndarray, mass_ratio: np.ndarray, mu_chi: Any, sigma_chi: Any, slope: Any) -> np.ndarray:
    return np.exp(-0.5 * ((chi_eff - mu_chi - slope * (mass_ratio - 1)) / sigma_chi) ** 2)


def slope_model() -> remap.Model:
    """gwtc3, with a mean of χeff that is linear in the mass ratio, and is mu_chi at equal masses."""
    gwtc3: Any = remap.get_model("gwtc3")
    spin = remap.Factor(tilted_spin, "chi_eff", given="mass_ratio", priors={"slope": (-2.5, 1)})
    return gwtc3.replacing(spin, name="gwtc3 with a slope")
