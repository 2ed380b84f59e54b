"""GWTC-3's and GWTC-4's models, with their redshifts and spins. docs/reference/populations.md gives the equations."""

from typing import Any

import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from remap.integration.grid import Cells
from remap.models.definition import POSITIVE, REDSHIFT, SPIN
from remap.models.factor import ready_made
from remap.models.library.builtin import normal
from remap.models.library.component_spins import BETA_SPINS, NORMAL_SPINS
from remap.models.library.kernels import spin_masses
from remap.models.library.masses import LAW_PRIORS, ONE_PEAK, TWO_PEAKS
from remap.models.library.pairing import pairing


def evolution(z: Array, kappa: float) -> Array:
    return kappa * np.log1p(z)


def _evolution_masses(cells: Cells, kappa: Array) -> Array:
    if cells.nodes[0] < 0:
        raise FlexbinError(f"The bounds of redshift start at {cells.nodes[0]:g}. They cannot be negative.")
    return np.exp(np.outer(kappa, np.log1p(cells.nodes[:-1] + cells.volumes / 2))) * cells.volumes


EVOLUTION = ready_made(evolution, REDSHIFT, {"kappa": (-10, 10)}, fast=_evolution_masses)


def effective_spin(chi: Array, mu_chi: float, sigma_chi: float) -> Array:
    return np.where(np.abs(chi) <= 1, normal(chi, mu_chi, sigma_chi), -np.inf)


def _spin_masses(cells: Cells, mu_chi: Array, sigma_chi: Array) -> Array:
    return spin_masses(cells.nodes, np.ascontiguousarray(mu_chi), np.ascontiguousarray(sigma_chi))


SPIN_PRIORS: dict[str, Any] = {"mu_chi": (-1, 1), "sigma_chi": (0.02, 1)}
EFFECTIVE_SPIN = ready_made(effective_spin, SPIN, SPIN_PRIORS, fast=_spin_masses, allowed={"sigma_chi": POSITIVE})

_BETA, _SHARED = {"beta_q": (-2, 7)}, ("beta_q", "m_min", "delta_m")
ONE_TAPER = pairing(_SHARED, _BETA, required=_SHARED, defaults={name: LAW_PRIORS[name] for name in _SHARED[1:]})
OWN_TAPER = pairing(("beta_q", "m2_low", "delta_m2"), {"m2_low": (3, "m1_low"), "delta_m2": (0, 10), **_BETA})
GWTC3 = ONE_PEAK, ONE_TAPER, EVOLUTION, EFFECTIVE_SPIN, *BETA_SPINS
GWTC4 = TWO_PEAKS, OWN_TAPER, EVOLUTION, EFFECTIVE_SPIN, *NORMAL_SPINS
