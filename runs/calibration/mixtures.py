"""Measures the coverage of mixtures and of the component spins, and how often two parts are found where there is one.

Each set draws its truth from the priors, so 90 % intervals should hold it in 90 % of them. The sources come from SciPy.
"""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import integrate, special, stats

import flexbin
import remap
from runs.calibration import RESULTS
from runs.common import campaign
from runs.common.campaign import Row
from runs.common.rows import column, coverage, select, trouble
from runs.common.showing import judged, print_table

EVENTS, SAMPLES, INJECTED, SOURCES = 100, 400, 80_000, 20_000
OPTIONS: dict[str, Any] = {"ess": 200, "threads": 1, "progress": False}
BOX = {"mass": (5, 60), "chi_eff": (-1, 1), "redshift": (0, 1)}
BOX_ERRORS = np.array([3, 0.12, 0.08])
LOW = {"mu": (8, 20), "sigma": (3, 8), "mu_chi": (-0.2, 0.2), "kappa": 3.0}
HIGH = {"mu": (22, 40), "sigma": (3, 8), "mu_chi": (0, 0.4), "kappa": 0.0}
ONE = {"mu": (8, 40), "sigma": (3, 8), "mu_chi": (-0.2, 0.4), "kappa": 3.0}
SIGMA_CHI = 0.15
SPINS = {"a_1": (0, 1), "a_2": (0, 1), "cos_tilt_1": (-1, 1), "cos_tilt_2": (-1, 1)}
SPIN_ERRORS = np.array([0.15, 0.25, 0.3, 0.5])
SPIN_PRIORS: dict[str, dict] = {
    "gwtc3": {},
    "gwtc4": {"sigma_a": (0.1, 0.5)},
}  # 400 samples cannot resolve a narrower one


def part(priors: dict[str, Any]) -> remap.Model:
    mass = remap.Factor(lambda m, mu, sigma: np.exp(-0.5 * ((m - mu) / sigma) ** 2), "mass")
    factors = [mass, remap.factors.effective_spin(), remap.factors.power_law_redshift()]
    return remap.FactorModel(factors, priors | {"sigma_chi": SIGMA_CHI})


def mixture_set(kind: str, index: int) -> Row:
    rng = np.random.default_rng([zlib.crc32(kind.encode()), index])
    return {"analyses": _two(rng) if kind == "two" else _one(rng) if kind == "one" else _spins(kind, rng)}


def _two(rng: np.random.Generator) -> dict[str, Any]:
    low, high, fraction = _drawn(LOW, rng), _drawn(HIGH, rng), rng.random()
    # The fraction holds at z = 0.2, and the parts evolve differently.
    first, second = fraction * _redshifts(low["kappa"])[1][-1], (1 - fraction) * _redshifts(high["kappa"])[1][-1]
    is_low = rng.random(SOURCES) < first / (first + second)
    sources = np.where(is_low[:, None], _binaries(low, rng), _binaries(high, rng))
    catalogue, seen = _observed(sources, BOX, BOX_ERRORS, _loud, rng)
    truth = {
        f"{name}_{key}": own[key] for name, own in (("low", low), ("high", high)) for key in ("mu", "sigma", "mu_chi")
    }
    truth |= {"fraction_low": fraction, "detected_fraction_low": is_low[seen].mean()}
    model = remap.Mixture({"low": part(LOW), "high": part(HIGH)})
    return {"direct": _result(remap.run(catalogue, model, bounds=BOX, seed=1, **OPTIONS), truth)}


def _one(rng: np.random.Generator) -> dict[str, Any]:
    catalogue = _observed(_binaries(_drawn(ONE, rng), rng), BOX, BOX_ERRORS, _loud, rng)[0]
    two = remap.Mixture({"low": part(ONE), "high": part(ONE)}, {"high_mu": ("low_mu", 40)}, shared=["sigma"])
    runs = (remap.run(catalogue, model, bounds=BOX, evidence=True, seed=1, **OPTIONS) for model in (part(ONE), two))
    return {name: _result(posterior, {}) for name, posterior in zip(("one", "two"), runs, strict=True)}


def _spins(name: str, rng: np.random.Generator) -> dict[str, Any]:
    truth = _drawn({"xi_tilt": (0, 1), "sigma_tilt": (0.1, 4)}, rng)
    if name == "gwtc4":
        truth |= _drawn({"mu_tilt": (-1, 1), "mu_a": (0, 1), **SPIN_PRIORS[name]}, rng)
        sizes = _cut(truth["mu_a"], truth["sigma_a"], 0, 1)
    else:
        shapes = np.zeros(2)
        while shapes.min() <= 1:
            truth |= _drawn({"mu_a": (0, 1), "var_a": (0.005, 0.25)}, rng)
            means = np.array([truth["mu_a"], 1 - truth["mu_a"]])
            shapes = means * (means.prod() / truth["var_a"] - 1)
        sizes = stats.beta(*shapes)
    aligned = _cut(truth.get("mu_tilt", 1), truth["sigma_tilt"], -1, 1).rvs((SOURCES, 2), rng)
    tilts = np.where(rng.random((SOURCES, 1)) < truth["xi_tilt"], aligned, rng.uniform(-1, 1, (SOURCES, 2)))
    catalogue = _observed(np.hstack([sizes.rvs((SOURCES, 2), rng), tilts]), SPINS, SPIN_ERRORS, _aligned, rng)[0]
    posterior = remap.run(catalogue, name, bounds=SPINS, priors=SPIN_PRIORS[name], seed=1, **OPTIONS)
    return {"direct": _result(posterior, truth)}


def _drawn(priors: dict[str, Any], rng: np.random.Generator) -> dict[str, float]:
    return {name: rng.uniform(*prior) if isinstance(prior, tuple) else prior for name, prior in priors.items()}


def _cut(mu: float, sigma: float, low: float, high: float) -> Any:
    return stats.truncnorm((low - mu) / sigma, (high - mu) / sigma, mu, sigma)


def _redshifts(kappa: float) -> tuple[np.ndarray, np.ndarray]:
    """(z, the sources below it), for a rate of 1 at z = 0.2."""
    z = np.linspace(0, 1, 2001)
    slowness = (0.3065 * (1 + z) ** 3 + 0.6935) ** -0.5
    volume = integrate.cumulative_trapezoid(slowness, z, initial=0) ** 2 * slowness / (1 + z)
    return z, integrate.cumulative_trapezoid(volume * ((1 + z) / 1.2) ** kappa, z, initial=0)


def _binaries(values: dict[str, float], rng: np.random.Generator) -> np.ndarray:
    z, below = _redshifts(values["kappa"])
    laws = _cut(values["mu"], values["sigma"], *BOX["mass"]), _cut(values["mu_chi"], SIGMA_CHI, -1, 1)
    return np.column_stack(
        [*(law.rvs(SOURCES, rng) for law in laws), np.interp(rng.random(SOURCES), below / below[-1], z)]
    )


def _loud(measured: np.ndarray) -> np.ndarray:
    return special.expit((0.2 + measured[:, 0] / 80 + 0.1 * measured[:, 1] - measured[:, 2]) / 0.1)


def _aligned(measured: np.ndarray) -> np.ndarray:
    return special.expit(2 * (measured[:, 0] * measured[:, 2] + measured[:, 1] * measured[:, 3]))


def _observed(
    sources: np.ndarray, bounds: dict, errors: np.ndarray, p_det: Callable[..., np.ndarray], rng: np.random.Generator
) -> tuple[flexbin.Catalogue, np.ndarray]:
    """(the catalogue, which of all the sources are detected). Detection is on the measured values."""
    low, high = np.transpose(list(bounds.values()))

    def measure(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        measured = values + errors * rng.normal(size=values.shape)
        return measured, rng.random(len(values)) < p_det(measured)

    measured, seen = measure(sources)
    centres = measured[seen][:EVENTS, None]
    ends = special.ndtr((low - centres) / errors), special.ndtr((high - centres) / errors)
    samples = centres + errors * special.ndtri(rng.uniform(*ends, (EVENTS, SAMPLES, low.size)))
    # Along each axis the injections follow the sources roughly, and a quarter of them are uniform.
    histograms = (np.histogram(x, 12, pair) for x, pair in zip(sources.T, bounds.values(), strict=True))
    laws = [stats.rv_histogram((counts + counts.mean() / 3, edges), density=False) for counts, edges in histograms]
    injected = np.column_stack([law.rvs(size=INJECTED, random_state=rng) for law in laws])
    found = injected[measure(injected)[1]]
    selection = found, 1 / np.prod([law.pdf(x) for law, x in zip(laws, found.T, strict=True)], axis=0) / INJECTED
    return flexbin.Catalogue.from_samples(samples.clip(low, high), parameters=list(bounds), injections=selection), seen


def _result(posterior: remap.Posterior, truth: dict[str, float]) -> dict[str, Any]:
    ranks = {name: round(float(np.mean(posterior.samples[name] < value)), 4) for name, value in truth.items()}
    evidence = {"log_evidence": posterior.log_evidence["value"]} if posterior.log_evidence else {}
    return {"rank": ranks, "converged": posterior.converged, **evidence}


def main() -> None:
    args = campaign.parser_for(__doc__, RESULTS / "mixtures.jsonl").parse_args()
    keys = [(kind, i) for i in range(args.sets) for kind in ("two", "one", *SPIN_PRIORS)]
    keys = [(kind, i) for kind, i in keys if kind != "one" or 2 * i < args.sets]  # these cost the most
    rows = campaign.run_and_tally(mixture_set, keys, args)
    for kind, title in {"two": "Two parts", "gwtc3": "gwtc3's spins", "gwtc4": "gwtc4's spins"}.items():
        own = select(rows, kind)
        names = next((row["analyses"]["direct"]["rank"] for row in own if "analyses" in row), ())
        shares = {name: 100 * coverage(own, "direct", name) for name in names}
        lines = [[name, f"{share:.0f}", judged(80 <= share <= 97)] for name, share in shares.items()]
        print_table(f"{title}, {len(own)} sets: {trouble(own, 'direct')}", ["parameter", "covered, %", "target"], lines)
    if own := select(rows, "one"):
        factors = column(own, "two", "log_evidence") - column(own, "one", "log_evidence")
        wrong = np.mean(~(factors <= 3))
        print(
            f"\nOne population, {len(own)} sets: {trouble(own, 'one', 'two')}. ln B for two parts is above 3 in "
            f"{100 * wrong:.0f} % ({judged(wrong < 0.05)}); its median is {np.nanmedian(factors):.1f}, and its "
            f"greatest {np.nanmax(factors):.1f}."
        )


if __name__ == "__main__":
    main()
