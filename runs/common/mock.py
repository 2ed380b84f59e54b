"""Large catalogues of binaries in four parameters, from plain NumPy, so that the truth owes nothing to our models.

The population is `gwtc3`'s. Errors are Gaussian in ln m1, q, ln z and χeff, and detection is on the measured values.
"""

import numpy as np
from scipy import integrate, special, stats

import flexbin
from runs.common.binaries import BOUNDS

TRUTH = {
    "log10_lam": -1.4,
    "mu": 34.0,
    "sigma": 3.6,
    "gamma": 3.4,
    "m_min": 5.1,
    "m_max": 87.0,
    "delta_m": 4.8,
    "beta_q": 1.1,
    "kappa": 2.9,
    "mu_chi": 0.06,
    "sigma_chi": 0.12,
}
ERRORS = np.array([0.08, 0.12, 0.2, 0.1])
_LOW, _HIGH = np.transpose(list(BOUNDS.values()))
_CHUNK = 500_000


def catalogue(measured: np.ndarray, samples: int, found: int, rng: np.random.Generator) -> flexbin.Catalogue:
    """Fresh samples and about `found` fresh injections, for the events that `events` gave."""
    with np.errstate(divide="ignore"):
        ends = [special.ndtr((to_scores(end) - measured) / ERRORS)[:, None] for end in (_LOW, _HIGH)]
    unit = ends[0] + (ends[1] - ends[0]) * rng.random((len(measured), samples, 4))
    each = np.clip(from_scores(measured[:, None] + ERRORS * special.ndtri(unit)), _LOW, _HIGH)
    weights = each[..., 0] * each[..., 2]  # the samples' prior is flat in the logarithms
    return flexbin.Catalogue.from_samples(each, weights, parameters=list(BOUNDS), injections=injections(found, rng))


def events(size: int, rng: np.random.Generator, truth: dict[str, float] = TRUTH) -> np.ndarray:
    """(size, 4): the detected binaries' measured ln m1, q, ln z and χeff."""
    parts: list[np.ndarray] = []
    while sum(map(len, parts)) < size:
        measured = _measured(_sources(min(100 * size, _CHUNK), rng, truth), rng)
        parts.append(measured[is_detected(measured, rng)])
    return np.concatenate(parts)[:size]


def injections(found: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """(values, weights) from a broad power law in mass, which favours the redshifts that can be detected."""
    values, weights, made = list[np.ndarray](), list[np.ndarray](), 0
    while sum(map(len, values)) < found:
        mass, ratio = 5 * 20 ** rng.random(_CHUNK), np.sqrt(0.01 + 0.99 * rng.random(_CHUNK))
        reach = np.minimum(2.5 * horizon(mass, ratio), 1.5)
        z = np.where(rng.random(_CHUNK) < 0.9, reach, 1.5) * np.sqrt(rng.random(_CHUNK))
        spins = stats.truncnorm(-0.8 / 0.25, 0.8 / 0.25, scale=0.25)
        sources = np.column_stack([mass, ratio, z, spins.ppf(rng.random(_CHUNK))])
        density = 1 / (mass * np.log(20)) * 2 * ratio / 0.99 * spins.pdf(sources[:, 3])
        density *= 2 * z * (0.9 * (z < reach) / reach**2 + 0.1 / 1.5**2)
        seen = np.flatnonzero(is_detected(_measured(sources, rng), rng))[: found - sum(map(len, values))]
        values.append(sources[seen])
        weights.append(1 / density[seen])
        made += _CHUNK if sum(map(len, values)) < found else seen[-1] + 1
    return np.concatenate(values), np.concatenate(weights) / made


def marginal(name: str, truth: dict[str, float] = TRUTH) -> tuple[np.ndarray, np.ndarray]:
    """(x, the true density there), for all the sources within the bounds."""
    x = np.linspace(*BOUNDS[name], 4001)
    if name == "mass_ratio":
        mass, density = marginal("mass_1_source", truth)
        x = x[::8]
        density = density @ _ratios(mass, x, truth)
    elif name == "mass_1_source":
        gamma, least, most, share = truth["gamma"], truth["m_min"], truth["m_max"], 10 ** truth["log10_lam"]
        law = x**-gamma * (x < most) * (gamma - 1) / (least ** (1 - gamma) - most ** (1 - gamma))
        density = ((1 - share) * law + share * stats.norm.pdf(x, truth["mu"], truth["sigma"])) * _taper(x, truth)
    elif name == "redshift":
        slowness = (0.3065 * (1 + x) ** 3 + 0.6935) ** -0.5
        density = integrate.cumulative_trapezoid(slowness, x, initial=0) ** 2 * slowness
        density *= (1 + x) ** (truth["kappa"] - 1)
    else:
        density = stats.norm.pdf(x, truth["mu_chi"], truth["sigma_chi"])
    return x, density / integrate.trapezoid(density, x)


def horizon(mass: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    """The redshift out to which half are detected: about 0.2 for 10 + 10 solar masses, and 0.55 for 35 + 35."""
    return 0.2 * (mass / 10 * ratio**0.6 * (2 / (1 + ratio)) ** 0.2) ** 0.8


def is_detected(measured: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    mass, ratio, z, spin = from_scores(measured).T
    return z < horizon(mass, np.clip(ratio, 0.05, 1)) * (1 + 0.3 * spin) * (0.4 + rng.random(z.size))


def _taper(mass: np.ndarray, truth: dict[str, float]) -> np.ndarray:
    y = np.clip((mass - truth["m_min"]) / truth["delta_m"], 1e-9, 1 - 1e-9)
    return special.expit(1 / (1 - y) - 1 / y)


def _ratios(mass: np.ndarray, ratio: np.ndarray, truth: dict[str, float]) -> np.ndarray:
    """p(q | m1), as (masses, ratios)."""
    density = ratio ** truth["beta_q"] * _taper(np.outer(mass, ratio), truth)
    return density / np.maximum(integrate.trapezoid(density, ratio)[:, None], 1e-300)


def _sources(size: int, rng: np.random.Generator, truth: dict[str, float]) -> np.ndarray:
    def drawn(x: np.ndarray, density: np.ndarray, most: np.ndarray | float = np.inf) -> np.ndarray:
        below = integrate.cumulative_trapezoid(density, x, initial=0)
        return np.interp(np.interp(most, x, below) * rng.random(size), below, x)

    mass, z, spin = (drawn(*marginal(name, truth)) for name in ("mass_1_source", "redshift", "chi_eff"))
    # Given m1, the secondary follows one law, cut at m1.
    grid = np.geomspace(truth["m_min"], 100, 20_001)
    secondary = drawn(grid, grid ** truth["beta_q"] * _taper(grid, truth), mass)
    sources = np.column_stack([mass, np.minimum(secondary / mass, 1), z, spin])
    return sources[sources[:, 1] > _LOW[1]]


def _measured(sources: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return to_scores(sources) + ERRORS * rng.normal(size=sources.shape)


def to_scores(values: np.ndarray) -> np.ndarray:
    scores = np.array(values, dtype=float)
    scores[..., ::2] = np.log(scores[..., ::2])
    return scores


def from_scores(scores: np.ndarray) -> np.ndarray:
    values = scores.copy()
    values[..., ::2] = np.exp(values[..., ::2])
    return values
