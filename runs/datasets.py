"""What is done with one simulated data set. Each function's arguments alone decide its result."""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr

import flexbin
import remap
from paper import (
    BEST_FIT,
    FAMILIES,
    GAUSSIAN_BOUNDS,
    MASS_BOUNDS,
    figaro_mixtures,
    gaussian_events,
    mass_events,
)

Result = dict[str, Any]

STANDARD = {"mu": 0.0, "sigma": 1.0}
ERROR = 0.3  # of each measurement, in the catalogues that have errors
QUIET: dict[str, Any] = {"progress": False, "threads": 1}
# Lighter than the defaults, and ample for a rank or a 90 % interval that is averaged over 100 sets.
OPTIONS: dict[str, dict[str, Any]] = {
    "flexible": {"draws": 500, "ess": 400},
    "unweighted": {"draws": 200},
    "counts": {"draws": 100, "ess": 400},
    "nearest": {"draws": 200},
    "direct": {"grid": 1024, "ess": 400},
}


def paper_set(population: str, size: int, index: int, draws: str) -> Result:
    """A Power-law+Peak set, from the "best fit" or the "prior". `draws` is "flexbin" or "figaro"."""
    study = Study(population, size, index)
    truth = BEST_FIT if population == "best fit" else study.from_prior()
    events = mass_events(size, study.rng, truth)
    fit = study.fit(events, MASS_BOUNDS)
    per_draw = figaro_mixtures(events, MASS_BOUNDS, 200, study.seed) if draws == "figaro" else fit
    for method, data in (("flexible", fit), ("unweighted", per_draw)):
        study.remap(method, data, "powerlaw-peak", method, truth)
        study.remap(f"{method}, no peak", data, "powerlaw", method, {})
    if population == "prior":
        for method in ("direct", "counts"):
            study.remap(method, fit, "powerlaw-peak", method, truth)
    return {"truth": _short(truth), "analyses": study.results}


def evidence_set(size: int, index: int) -> Result:
    """ln Z with and without the peak, for the same events as the prior set of this size and index."""
    study = Study("prior", size, index)
    events = mass_events(size, study.rng, study.from_prior())
    for model in ("powerlaw-peak", "powerlaw"):
        study.remap(model, events, model, "direct", {}, bounds=MASS_BOUNDS, evidence=True, live_points=150)
    return {"analyses": study.results}


def calibration_set(kind: str, index: int) -> Result:
    """The check and the counts remap, on a "gaussian", "peak", "selection", "errors" or "noise" set."""
    study = Study(kind, index)
    if kind == "noise":
        for name, (data, model) in _noisy_cases(study.rng).items():
            study.check(name, data, model, GAUSSIAN_BOUNDS, replicates=100)
        return {"analyses": {k: {key: r[key] for key in r if "beta" not in key} for k, r in study.results.items()}}
    if kind == "peak":
        events = mass_events(3_000, study.rng)
        study.check("check true", events, "powerlaw-peak", MASS_BOUNDS)
        study.check("check wrong", events, "powerlaw", MASS_BOUNDS)
        return {"analyses": study.results}
    data = gaussian_events(3_000, study.rng) if kind == "gaussian" else selected(study.rng, errors=kind == "errors")
    fit = study.fit(data, GAUSSIAN_BOUNDS)
    gaussian, laplace = (remap.get_model(name, FAMILIES[name]) for name in ("gaussian", "laplace"))
    for method in ("direct", "counts"):
        study.remap(method, fit, gaussian, method, STANDARD)
    if kind == "gaussian":
        study.remap("counts, undithered", fit, gaussian, "counts", STANDARD, dither=False)
        study.check("check fixed", fit, remap.get_model("gaussian", STANDARD))
    if kind != "selection":
        study.check("check true", fit, gaussian)
        study.check("check wrong", fit, laplace)
    return {"analyses": study.results}


def _noisy_cases(rng: np.random.Generator) -> dict[str, tuple[Any, Any]]:
    """5,000 exact Gaussian events, against a model or a selection that is known only through samples."""
    events, simulated = gaussian_events(5_000, rng), remap.Model.from_samples
    wide, injected = rng.normal(0, 2, 5_000), rng.uniform(*GAUSSIAN_BOUNDS, 10_000)
    sources, found = gaussian_events(12_000, rng), injected[rng.random(injected.size) < ndtr(injected / 2)]
    seen = sources[rng.random(sources.size) < ndtr(sources / 2)][:5_000]
    return {
        "2,000 samples": (events, simulated(rng.normal(size=2_000))),
        "5,000 samples": (events, simulated(rng.normal(size=5_000))),
        "5,000 weighted from twice the width": (events, simulated(wide, np.exp(-3 * wide**2 / 8))),
        "5,000 with log-normal weights": (events, simulated(rng.normal(size=5_000), rng.lognormal(size=5_000))),
        "5,000 injections": (
            flexbin.Catalogue(seen, injections=(found, np.ones(found.size))),
            remap.get_model("gaussian", STANDARD),
        ),
        "wrong: 2,000 samples, shifted by 0.2": (events, simulated(rng.normal(0.2, 1, 2_000))),
    }


def selected(rng: np.random.Generator, *, errors: bool) -> flexbin.Catalogue:
    """A standard Gaussian, seen when its measurement plus unit noise is positive.

    That makes 3,000 exact events, or 500 with errors and 300 posterior samples each.
    """
    error, size = (ERROR, 500) if errors else (0.0, 3_000)
    measured = gaussian_events(3 * size, rng)
    measured += error * rng.normal(size=measured.size)
    measured = measured[measured + rng.normal(size=measured.size) > 0][:size]

    def p_det(x: np.ndarray) -> np.ndarray:
        return ndtr(x / np.hypot(1, error))

    if not errors:
        return flexbin.Catalogue(measured, p_det=p_det)
    return flexbin.Catalogue.from_samples(rng.normal(measured[:, None], error, (size, 300)), p_det=p_det)


class Study:
    """Gathers a small summary of each analysis. One that is refused is recorded, and the rest go on."""

    def __init__(self, *key: Any) -> None:
        self.seed = zlib.crc32(repr(key).encode())
        self.rng = np.random.default_rng(self.seed)
        self.results: dict[str, Result] = {}

    def from_prior(self) -> dict[str, float]:
        return remap.get_model("powerlaw-peak").draw_parameters(MASS_BOUNDS, seed=self.rng)

    def fit(self, data: Any, bounds: tuple[float, float]) -> flexbin.Reconstruction:
        fit = flexbin.fit(data, bounds, draws=2_000, temperatures=1, seed=self.seed, **QUIET)
        self.results["fit"] = {"converged": fit.converged, "n_bins": float(np.median(fit.n_bins))}
        return fit

    def remap(self, name: str, data: Any, model: Any, method: str, truth: dict[str, float], **more: Any) -> None:
        def analyse() -> Result:
            posterior = remap.run(data, model, method, seed=self.seed, **QUIET, **OPTIONS[method] | more)
            summary, samples = posterior.summary(), posterior.samples
            result: Result = {"converged": posterior.converged}
            result |= {key: summary[key] for key in ("log10_beta", "log_evidence") if summary[key]}
            if truth:  # in the order of `truth`
                intervals = [summary["parameters"][key] for key in truth]
                result["rank"] = [np.mean(samples[key] < value) for key, value in truth.items()]
                result["median"] = [interval["median"] for interval in intervals]
                result["width"] = [interval["high"] - interval["low"] for interval in intervals]
            return result

        self._record(name, analyse)

    def check(self, name: str, data: Any, model: Any, bounds: Any = None, replicates: int = 200) -> None:
        def analyse() -> Result:
            summary = remap.check(data, model, bounds=bounds, replicates=replicates, seed=self.seed, **QUIET).summary()
            return {key: summary[key] for key in ("converged", "p_value", "log10_beta", "expected_log10_beta")}

        self._record(name, analyse)

    def _record(self, name: str, analyse: Callable[[], Result]) -> None:
        try:
            self.results[name] = _short(analyse())
        except flexbin.FlexbinError as error:
            self.results[name] = {"error": str(error)[:120]}


def _short(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _short(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_short(item) for item in value]
    return value if isinstance(value, bool) else round(float(value), 4)
