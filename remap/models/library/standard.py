"""The standard models of binary black holes, GWTC-3's and GWTC-4's. docs/populations.md gives their equations."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from remap.integration.grid import Cells
from remap.models.factor import PRIMARY, REDSHIFT, SPIN, Factor
from remap.models.factor_model import FactorModel
from remap.models.library import formulas
from remap.models.library.binary_kernels import spin_masses, two_peak_masses
from remap.models.library.builtin import PEAK_PRIORS, POWER_LAW_PRIORS, PowerLaw
from remap.models.library.pairing import Pairing
from remap.models.model import Model
from remap.models.shapes import Shape, Values
from remap.priors.dependent import Dirichlet

_TWO_PEAKS = {
    "alpha_1": (-4, 12),
    "alpha_2": (-4, 12),
    "m_break": (20, 50),
    "mu_1": (5, 20),
    "sigma_1": (0, 10),
    "mu_2": (25, 60),
    "sigma_2": (0, 10),
    ("lam_0", "lam_1"): Dirichlet(1, 1, 1),
    "m1_low": (3, 10),
    "delta_m1": (0, 10),
}


class _Shaped(Factor):
    """A built-in factor of one axis. Its shape takes the parameters in the order of `priors`."""

    def __init__(self, of: str, shape: Shape, priors: Mapping[Any, Any], *positive: str) -> None:
        self._declare((of,), None, [], None, priors)
        self._required, self._shape, self._positive = self._accepted, shape, positive

    def _refuse(self, values: Values, bounds: Array) -> None:
        if "lam_0" in values and (values["lam_0"] + values["lam_1"] > 1 + 1e-12).any():
            raise FlexbinError(
                "lam_0 and lam_1 are shares, and must not add up to more than 1. Narrow their priors, or give "
                'them one: {("lam_0", "lam_1"): remap.Dirichlet(1, 1, 1)}.'
            )


class _TwoPeaks(Shape):
    formula = staticmethod(formulas.broken_power_law_peaks)

    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        return two_peak_masses(cells.nodes, np.column_stack(list(values.values())))


class _Evolution(Shape):
    formula = staticmethod(formulas.evolution)

    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        if cells.nodes[0] < 0:
            raise FlexbinError(f"The bounds of redshift start at {cells.nodes[0]:g}. They cannot be negative.")
        logs = np.log1p(cells.nodes[:-1] + cells.volumes / 2)
        return np.exp(np.outer(values["kappa"], logs)) * cells.volumes


class _Spin(Shape):
    formula = staticmethod(formulas.effective_spin)

    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        return spin_masses(cells.nodes, *map(np.ascontiguousarray, values.values()))


def _redshift_and_spin() -> list[Factor]:
    return [
        _Shaped(REDSHIFT, _Evolution(), {"kappa": (-10, 10)}),
        _Shaped(SPIN, _Spin(), {"mu_chi": (-1, 1), "sigma_chi": (0.02, 1)}, "sigma_chi"),
    ]


def gwtc3(name: str) -> Model:
    primary = _Shaped(PRIMARY, PowerLaw(), PEAK_PRIORS | POWER_LAW_PRIORS, "sigma", "m_min", "m_max", "delta_m")
    primary._step = "m_max"
    ratio = Pairing(("beta_q", "m_min", "delta_m"), {"beta_q": (-2, 7)})
    ratio._required = ratio._accepted
    ratio._fallback = {key: primary._priors[key] for key in ("m_min", "delta_m")}
    return FactorModel([primary, ratio, *_redshift_and_spin()], name=name)


def gwtc4(name: str) -> Model:
    positive = ("m_break", "sigma_1", "sigma_2", "lam_0", "lam_1", "m1_low", "delta_m1")
    priors = {"m2_low": (3, "m1_low"), "delta_m2": (0, 10), "beta_q": (-2, 7)}
    ratio = Pairing(("beta_q", "m2_low", "delta_m2"), priors)
    return FactorModel([_Shaped(PRIMARY, _TwoPeaks(), _TWO_PEAKS, *positive), ratio, *_redshift_and_spin()], name=name)
