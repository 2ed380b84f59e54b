"""The built-in models as they are defined: ln of each density, on any scale. Their fast forms are held to these."""

import numpy as np
from scipy.special import exprel, log_ndtr

from flexbin.core.validation import Array
from remap.integration.adaptive import log, log_sum, sparingly

HEAVIEST = 300.0  # where GWTC-4's primary masses end
_GAUSS = np.polynomial.legendre.leggauss(48)


def gaussian(x: Array, mu: float, sigma: float) -> Array:
    return -0.5 * ((x - mu) / sigma) ** 2 - np.log(sigma * np.sqrt(2 * np.pi))


def generalised_gaussian(x: Array, mu: float, a: float, b: float) -> Array:
    return -(np.abs((x - mu) / a) ** b)


def laplace(x: Array, x0: float, scale: float) -> Array:
    return -np.abs(x - x0) / scale


def cauchy(x: Array, x0: float, gamma: float) -> Array:
    return -np.log1p(((x - x0) / gamma) ** 2)


def uniform(x: Array) -> Array:
    return np.zeros(len(x))


def exponential(x: Array, scale: float) -> Array:
    return -x / scale


def lognormal(x: Array, mu: float, sigma: float) -> Array:
    logs = np.log(np.maximum(x, 1e-300))
    return np.where(x > 0, gaussian(logs, mu, sigma) - logs, -np.inf)


def gaussian_mixture(x: Array, weight: float, mu_1: float, sigma_1: float, mu_2: float, sigma_2: float) -> Array:
    return _log_add(log(weight) + gaussian(x, mu_1, sigma_1), log(1 - weight) + gaussian(x, mu_2, sigma_2))


def taper(m: Array, least: float, delta: float) -> Array:
    """S, which rises from 0 at `least` to 1 at `least` + `delta`."""
    result = np.zeros(m.shape)
    low = np.flatnonzero(m < least + delta)
    y = (m.ravel()[low] - least) / (delta or 1)
    with np.errstate(divide="ignore"):
        result.ravel()[low] = np.where(y > 0, -_log_add(0.0, 1 / np.abs(y) - 1 / np.maximum(1 - y, 1e-300)), -np.inf)
    return result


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
    return _log_add(law, np.log(10) * log10_lam + gaussian(m, mu, sigma)) + taper(m, m_min, delta_m)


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
        parts.append(log(share) + gaussian(m, mu, sigma) - log_ndtr((mu - m1_low) / sigma))
    return np.where(m <= HEAVIEST, log_sum(np.array(parts), axis=0) + taper(m, m1_low, delta_m1), -np.inf)


def mass_ratio(q: Array, m1: Array, beta: float, least: float, delta: float) -> Array:
    """q^β S(q m1), normalised over q up to 1 at each m1."""

    def tapered(top: Array) -> Array:
        """ln ∫ (m / top)^β S(m) / S(top) dm / top, up to each `top` within the taper."""
        # Low in the taper, all of it lies just below the top.
        reach = np.minimum(top - least, 40 * (top - least) ** 2 / delta)
        m = top[:, None] - np.outer(reach, 1 + _GAUSS[0]) / 2
        logs = beta * np.log(m / top[:, None]) + taper(m, least, delta) - taper(top, least, delta)[:, None]
        return log_sum(logs + np.log(_GAUSS[1] / 2)) + np.log(reach / top)

    end, result = max(least + delta, 1e-100), np.where((q > 0) & (q <= 1), taper(q * m1, least, delta), -np.inf)
    span = np.log(np.maximum(m1 / end, 1))
    slope = 1 + beta or 1e-12
    fall = np.expm1(-slope * span)
    areas = (1 + fall) * (np.exp(tapered(np.array([end]))) if delta else 0.0) - fall / slope
    log_areas, low = np.log(np.maximum(areas, 1e-300)), (m1 < end) & (result > -np.inf)
    if (tops := m1[low]).size:
        log_areas[low] = sparingly(lambda rows: tapered(tops[rows]), tops) + taper(tops, least, delta)
    return result + beta * np.log(np.maximum(q, 1e-300)) - log_areas


def evolution(z: Array, kappa: float) -> Array:
    return kappa * np.log1p(z)


def effective_spin(chi: Array, mu_chi: float, sigma_chi: float) -> Array:
    return np.where(np.abs(chi) <= 1, gaussian(chi, mu_chi, sigma_chi), -np.inf)


def _log_add(a: Array | float, b: Array) -> Array:
    """`np.logaddexp`, which takes five times as long."""
    top = np.maximum(a, b)
    with np.errstate(invalid="ignore"):
        return top + np.log1p(np.exp(np.fmax(np.minimum(a, b) - top, -50)))


def _area(slope: float, span: float) -> float:
    """∫ x^−slope dx from 1 to e^span."""
    return span * exprel((1 - slope) * span)
