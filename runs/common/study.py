"""The analyses of one simulated data set, seeded by its key and summed up for its row."""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

import flexbin
import remap
from runs.common.populations import MASS_BOUNDS

Result = dict[str, Any]

# Lighter than the defaults, and ample for a rank or a 90 % interval that is averaged over 100 sets.
OPTIONS: dict[str, dict[str, Any]] = {
    "flexible": {"draws": 500, "ess": 400},
    "unweighted": {"draws": 200},
    "counts": {"draws": 100, "ess": 400},
    "nearest": {"draws": 200},
    "direct": {"grid": 1024, "ess": 400},
}


class Study:
    """Gathers a small summary of each analysis. One that is refused is recorded, and the rest go on."""

    def __init__(self, *key: Any) -> None:
        self.seed = zlib.crc32(repr(key).encode())
        self.rng = np.random.default_rng(self.seed)
        self.options: dict[str, Any] = {"seed": self.seed, "progress": False, "threads": 1}
        self.results: dict[str, Result] = {}

    def from_prior(self) -> dict[str, float]:
        return remap.get_model("powerlaw-peak").draw_parameters(MASS_BOUNDS, seed=self.rng)

    def fit(self, data: Any, bounds: tuple[float, float]) -> flexbin.Reconstruction:
        fit = flexbin.fit(data, bounds, draws=2_000, temperatures=1, **self.options)
        self.results["fit"] = {"converged": fit.converged, "n_bins": float(np.median(fit.n_bins))}
        return fit

    def remap(self, name: str, data: Any, model: Any, method: str, truth: dict[str, float], **more: Any) -> Any:
        """Gives the posterior, unless it was refused."""
        posterior = None

        def analyse() -> Result:
            nonlocal posterior
            posterior = remap.run(data, model, method, **self.options, **OPTIONS[method] | more)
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
        return posterior

    def nearest_and_direct(self, fit: Any, model: Any, truth: dict[str, float], **of_direct: Any) -> None:
        self.remap("nearest", fit, model, "nearest", truth)
        self.remap("direct", fit, model, "direct", truth, **of_direct)
        self.results["nearest"].pop("converged", None)  # it repeats the shortened fit's

    def check(self, name: str, data: Any, model: Any, bounds: Any = None, replicates: int = 200) -> None:
        def analyse() -> Result:
            summary = remap.check(data, model, bounds=bounds, replicates=replicates, **self.options).summary()
            return {key: summary[key] for key in ("converged", "p_value", "log10_beta", "expected_log10_beta")}

        self._record(name, analyse)

    def _record(self, name: str, analyse: Callable[[], Result]) -> None:
        try:
            self.results[name] = short(analyse())
        except flexbin.FlexbinError as error:
            self.results[name] = {"error": str(error)[:120]}


def short(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: short(item) for key, item in value.items()}
    if isinstance(value, list):
        return [short(item) for item in value]
    return value if isinstance(value, bool) else round(float(value), 4)
