"""Three overlapping channels of binaries in mass, mass ratio and redshift, from plain NumPy, and catalogues of them."""

import numpy as np
import pandas as pd
from scipy import integrate, special

import flexbin
from runs.common.mock import from_scores, to_scores

BOUNDS = {"mass_1_source": (5.0, 100.0), "mass_ratio": (0.1, 1.0), "redshift": (0.0, 1.0)}
CHANNELS = {  # the mass's peak and its width in ln m; the power of q; the rate's rise with z; the mass's rise with z
    "isolated": (12.0, 0.35, 4.0, 2.7, 0.0),
    "cluster": (22.0, 0.4, 1.0, 1.5, 0.3),
    "homogeneous": (32.0, 0.2, 8.0, 3.5, -0.1),
}
ERRORS = np.array([0.1, 0.12, 0.15])  # in ln m1, q and ln z
_LOW, _HIGH = np.transpose(list(BOUNDS.values()))
_Z = np.linspace(0, 1, 2001)
_SLOWNESS = (0.3065 * (1 + _Z) ** 3 + 0.6935) ** -0.5
_VOLUME = integrate.cumulative_trapezoid(_SLOWNESS, _Z, initial=0) ** 2 * _SLOWNESS / (1 + _Z)


def sources(name: str, size: int, rng: np.random.Generator, shift: float = 1.0, nearer: float = 0.0) -> np.ndarray:
    """(size, 3) within the bounds. `shift` multiplies the mass's peak, and z^`nearer` divides the density."""
    peak, width, power, _, growth = CHANNELS[name]
    below = integrate.cumulative_trapezoid(_rate(name, _Z) * _VOLUME / np.maximum(_Z, 1e-9) ** nearer, _Z, initial=0)
    z = np.interp(rng.random(size) * below[-1], below, _Z)
    centre = np.log(shift * peak) + growth * z
    low, high = (special.ndtr((np.log(end) - centre) / width) for end in BOUNDS["mass_1_source"])
    mass = np.exp(centre + width * special.ndtri(rng.uniform(low, high)))
    # The secondary is above 4 solar masses: a hard edge that runs slantwise.
    least = np.maximum(4 / mass, 0.1) ** (power + 1)
    return np.column_stack([mass, rng.uniform(least, 1) ** (1 / (power + 1)), z])


def log_density(name: str, points: np.ndarray) -> np.ndarray:
    """Of the `sources`."""
    (peak, width, power, _, growth), (mass, ratio, z) = CHANNELS[name], points.T
    centre, counts = np.log(peak) + growth * z, _rate(name, _Z) * _VOLUME
    low, high = (special.ndtr((np.log(end) - centre) / width) for end in BOUNDS["mass_1_source"])
    masses = np.exp(-0.5 * ((np.log(mass) - centre) / width) ** 2) / (mass * width * np.sqrt(2 * np.pi) * (high - low))
    ratios = (power + 1) * ratio**power / (1 - np.maximum(4 / mass, 0.1) ** (power + 1))
    return np.log(masses * ratios * np.interp(z, _Z, counts) / integrate.trapezoid(counts, _Z))


def simulation(sizes: list[int], rng: np.random.Generator, shifted: str | None = None) -> pd.DataFrame:
    """The weights count sources. They undo a preference for nearby ones, and have a log-normal scatter besides."""
    tables = []
    for name, size in zip(CHANNELS, sizes, strict=True):
        table = pd.DataFrame(sources(name, size, rng, 1.2 if name == shifted else 1.0, 1.0), columns=list(BOUNDS))
        tables.append(table.assign(weight=table.redshift * rng.lognormal(0, 0.5, size), channel=name))
    return pd.concat(tables, ignore_index=True)


def catalogue(
    fractions: np.ndarray, size: int, rng: np.random.Generator, samples: int = 200, found: int = 100_000
) -> tuple[flexbin.Catalogue, np.ndarray]:
    """(the events, each one's channel). The `fractions` are of the rate at z = 0.2. Detection is on measured values."""
    counts = fractions * [_rate(name, _Z) @ _VOLUME / _rate(name, 0.2) for name in CHANNELS]
    measured, origins = np.empty((0, 3)), np.empty(0, int)
    while len(measured) < size:
        own = rng.choice(len(CHANNELS), 20 * size, p=counts / counts.sum())
        true = np.empty((own.size, 3))
        for k, name in enumerate(CHANNELS):
            true[own == k] = sources(name, np.sum(own == k), rng)
        seen, detected = _measure(true, rng)
        measured, origins = np.vstack([measured, seen[detected]]), np.append(origins, own[detected])
    with np.errstate(divide="ignore"):
        low, high = (special.ndtr((to_scores(end) - measured[:size]) / ERRORS)[:, None] for end in (_LOW, _HIGH))
    each = measured[:size, None] + ERRORS * special.ndtri(rng.uniform(low, high, (size, samples, 3)))
    each = np.clip(from_scores(each), _LOW, _HIGH)
    weights = each[..., 0] * each[..., 2]  # the samples' prior is flat in the logarithms
    events = flexbin.Catalogue.from_samples(each, weights, parameters=list(BOUNDS), injections=_injections(found, rng))
    return events, origins[:size]


def _rate(name: str, z: np.ndarray | float) -> np.ndarray:
    return np.power(1 + z, CHANNELS[name][3]) / (1 + np.power((1 + z) / 2.2, 6))


def _injections(found: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """About so many. They favour light, equal and near binaries, as the detections do."""
    size = 3 * found
    mass, ratio = 5 / rng.uniform(0.05**0.5, 1, size) ** 2, rng.uniform(1e-4, 1, size) ** 0.25
    reach = np.minimum(0.45 * (mass / 10) ** 0.8, 1)
    z = np.where(rng.random(size) < 0.9, reach, 1) * np.sqrt(rng.random(size))
    density = 0.5 * 5**0.5 * mass**-1.5 / (1 - 0.05**0.5) * 4 * ratio**3 / 0.9999
    density *= 2 * z * (0.9 * (z < reach) / reach**2 + 0.1)
    seen = _measure(true := np.column_stack([mass, ratio, z]), rng)[1]
    return true[seen], 1 / (size * density[seen])


def _measure(true: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    seen = to_scores(true) + ERRORS * rng.normal(size=true.shape)
    horizon = 0.25 * (np.exp(seen[:, 0]) / 10 * np.clip(seen[:, 1], 0.05, 1) ** 0.5) ** 0.8
    return seen, np.exp(seen[:, 2]) < horizon * (0.4 + rng.random(len(true)))
