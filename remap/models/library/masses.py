"""The standard distributions of the primary mass. docs/reference/populations.md gives their equations."""

from typing import Any

import numpy as np
from scipy.special import exprel, log_ndtr

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from remap.integration.adaptive import log, log_sum
from remap.integration.grid import Cells
from remap.models.definition import LOG_SHARE, NOT_NEGATIVE, POSITIVE, PRIMARY, SHARE, Definition
from remap.models.factor import ready_made
from remap.models.library.builtin import log_add, normal
from remap.models.library.kernels import HEAVIEST, peak_masses, two_peak_masses
from remap.models.shapes import Formula
from remap.priors.dependent import Dirichlet
from remap.priors.space import Values


def taper(m: Array, least: float, delta: float) -> Array:
    """S, which rises from 0 at `least` to 1 at `least` + `delta`."""
    result = np.zeros(m.shape)
    low = np.flatnonzero(m < least + delta)
    y = (m.ravel()[low] - least) / (delta or 1)
    with np.errstate(divide="ignore"):
        result.ravel()[low] = np.where(y > 0, -log_add(0.0, 1 / np.abs(y) - 1 / np.maximum(1 - y, 1e-300)), -np.inf)
    return result


def _area(slope: float, span: float) -> float:
    """∫ x^−slope dx from 1 to e^span."""
    return span * exprel((1 - slope) * span)


def power_law_peak(
    m: Array,
    gamma: float,
    m_min: float,
    m_max: float,
    delta_m: float,
    log10_lam: float = -np.inf,
    mu: float = 0.0,
    sigma: float = 1.0,
) -> Array:
    law = np.full(m.size, -np.inf)
    if m_max > m_min:
        inside = -gamma * np.log(np.maximum(m / m_min, 1)) - np.log(m_min * _area(gamma, np.log(m_max / m_min)))
        law = np.where(m <= m_max, log(1 - 10**log10_lam) + inside, law)
    return log_add(law, np.log(10) * log10_lam + normal(m, mu, sigma)) + taper(m, m_min, delta_m)


def _peak_masses(cells: Cells, **values: Array) -> Array:
    table = np.empty((values["gamma"].size, 7))
    table[:, :3] = 0, 0, 1
    table[:, 7 - len(values) :] = np.transpose(list(values.values()))
    if "log10_lam" in values:
        table[:, 0] = 10 ** values["log10_lam"]
    return peak_masses(cells.nodes, table)


class _OfAnyQuantity(Definition):
    @property
    def standard(self) -> dict[str, str]:
        return {name: name for name in self.keywords}


def _of_any_quantity(priors: dict[str, Any]) -> Definition:
    shape = Formula(power_law_peak, _peak_masses)
    return _OfAnyQuantity(shape=shape, required=[*priors], accepted=[*priors], defaults=priors, allowed=_ALLOWED)


LAW_PRIORS = {"gamma": (1.1, 10), "m_min": (2, 10), "m_max": (30, 100), "delta_m": (0.5, 10)}
_PEAK_PRIORS = {"log10_lam": (-4, 0), "mu": (20, 50), "sigma": (1, 10)} | LAW_PRIORS
_ALLOWED = {"log10_lam": LOG_SHARE, "sigma": POSITIVE, "m_min": POSITIVE, "m_max": POSITIVE, "delta_m": NOT_NEGATIVE}
POWER_LAW, POWER_LAW_PEAK = _of_any_quantity(LAW_PRIORS), _of_any_quantity(_PEAK_PRIORS)
ONE_PEAK = ready_made(power_law_peak, PRIMARY, _PEAK_PRIORS, fast=_peak_masses, allowed=_ALLOWED, step="m_max")


def broken_power_law_peaks(
    m: Array,
    alpha_1: float,
    alpha_2: float,
    m_break: float,
    mu_1: float,
    sigma_1: float,
    mu_2: float,
    sigma_2: float,
    lam_0: float,
    lam_1: float,
    m1_low: float,
    delta_m1: float,
) -> Array:
    m_break = min(max(m_break, m1_low), HEAVIEST)
    area = m_break * (_area(alpha_2, np.log(HEAVIEST / m_break)) - _area(alpha_1, np.log(m1_low / m_break)))
    parts = [log(lam_0 / area) - np.where(m < m_break, alpha_1, alpha_2) * np.log(np.maximum(m, m1_low) / m_break)]
    for share, mu, sigma in (lam_1, mu_1, sigma_1), (max(1 - lam_0 - lam_1, 0), mu_2, sigma_2):
        parts.append(log(share) + normal(m, mu, sigma) - log_ndtr((mu - m1_low) / sigma))
    return np.where(m <= HEAVIEST, log_sum(np.array(parts), axis=0) + taper(m, m1_low, delta_m1), -np.inf)


def _two_peak_masses(cells: Cells, **values: Array) -> Array:
    return two_peak_masses(cells.nodes, np.column_stack(list(values.values())))


def _refuse_excess(_: str, values: Values, bounds: Array) -> None:
    if (values["lam_0"] + values["lam_1"] > 1 + 1e-12).any():
        raise FlexbinError(
            "lam_0 and lam_1 are shares, and must not add up to more than 1. Narrow their priors, or give "
            'them one: {("lam_0", "lam_1"): remap.Dirichlet(1, 1, 1)}.'
        )


TWO_PEAKS = ready_made(
    broken_power_law_peaks,
    PRIMARY,
    {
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
    },
    fast=_two_peak_masses,
    allowed=dict.fromkeys(["m_break", "sigma_1", "sigma_2", "m1_low"], POSITIVE)
    | {"lam_0": SHARE, "lam_1": SHARE, "delta_m1": NOT_NEGATIVE},
    check=_refuse_excess,
)
