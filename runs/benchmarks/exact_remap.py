"""Direct inference by importance sampling, against a long emcee chain and dynesty on the same likelihood."""

import argparse
import warnings
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.special import logsumexp, ndtr

import flexbin
import remap
from runs.benchmarks.timing import QUIET, cpu_timed
from runs.common.showing import judged, print_table

MOST_CALLS = {"gwtc3": 15_000, "gwtc4": 100_000}
SMALL = ("weak correlation", "on a limit", "two modes")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reconstruction", type=Path, default=Path("output/gwtc3_binaries/rec.h5"), help="of GWTC-3")
    parser.add_argument("--only", nargs="+", choices=[*MOST_CALLS, *SMALL], default=[*MOST_CALLS, *SMALL])
    parser.add_argument("--seeds", type=int, nargs="*", default=[11, 12, 13])
    parser.add_argument("--chain", type=int, default=4000, help="effective samples in the long chain")
    parser.add_argument("-o", "--output", type=Path, default=Path("output/exact_remap"), help="keeps the long chains")
    args = parser.parse_args()
    warnings.simplefilter("ignore", flexbin.FlexbinWarning)
    lines = []
    for name in args.only:
        data, model = (flexbin.load(args.reconstruction), name) if name in MOST_CALLS else _small_case(name)

        def direct(data: Any = data, model: Any = model, **options: Any) -> remap.Posterior:
            return remap.run(data, model, "direct", evidence=True, threads=1, **QUIET | options)

        if not (path := args.output / f"{name.replace(' ', '_')}.h5").exists():
            with patch("remap.methods.sampled.weigh", return_value=(None, 0)):
                direct(ess=args.chain).save(path)
        chain = remap.load(path)
        lines.append(
            [name, "emcee, dynesty", f"{chain.diagnostics['evaluations']:,}", "", "", "", _evidence(chain), ""]
        )
        if name in SMALL[1:]:
            lines.append([name, "quadrature", "", "", "", "", f"{_quadrature(name, data.catalogue.values):.3f}", ""])
        for seed in args.seeds:
            lines.append(_row(name, seed, *cpu_timed(lambda seed=seed: direct(seed=seed)), chain))  # type: ignore[misc]
            print(*lines[-1], sep=" | ", flush=True)
    header = ["", "sampler", "likelihoods", "CPU", "greatest shift", "widths", "ln Z", "targets"]
    print_table("Shifts are of the means, in the chain's σ, and widths are over the chain's", header, lines)


def _row(name: str, seed: int, posterior: remap.Posterior, seconds: float, chain: remap.Posterior) -> list[str]:
    pairs = [(posterior.samples[key], values) for key, values in chain.samples.items() if np.ptp(values)]
    shift = max(abs(ours.mean() - theirs.mean()) / theirs.std() for ours, theirs in pairs)
    widths, calls = [_width(ours) / _width(theirs) for ours, theirs in pairs], posterior.diagnostics["evaluations"]
    ours, theirs = posterior.log_evidence, chain.log_evidence
    assert ours is not None and theirs is not None
    met = {
        "likelihoods": calls <= MOST_CALLS.get(name, np.inf),
        "means": shift < 0.15,
        "widths": 0.9 < min(widths) <= max(widths) < 1.1,
        "ln Z": ours["error"] < 0.1
        and abs(ours["value"] - theirs["value"]) < 3 * np.hypot(ours["error"], theirs["error"]),
    }
    shown = f"{shift:.2f}"
    if name == "two modes":
        shares = [np.mean(one.samples["mu"] > 0.5) for one in (posterior, chain)]
        met["share"], shown = abs(shares[0] - shares[1]) < 0.05, f"{shown}; share {shares[0]:.2f}, for {shares[1]:.2f}"
    missed = ", ".join(key for key, passed in met.items() if not passed)
    row = [f"{posterior.diagnostics['sampler']}, seed {seed}", f"{calls:,}", f"{seconds:.1f} s", shown]
    return [
        name,
        *row,
        f"{min(widths):.2f} to {max(widths):.2f}",
        _evidence(posterior),
        f"{judged(not missed)} {missed}",
    ]


def _width(samples: np.ndarray) -> float:
    """Of the 90 % interval. A standard deviation would hang on the last per cent of a long tail."""
    return float(np.ptp(np.quantile(samples, [0.05, 0.95])))


def _evidence(posterior: remap.Posterior) -> str:
    return "{value:.3f} ± {error:.3f}".format(**posterior.log_evidence or {})


def _quadrature(name: str, x: np.ndarray) -> float:
    """ln Z, by the midpoint rule over the priors."""

    def grid(low: float, high: float, size: int) -> np.ndarray:
        return low + (high - low) * (np.arange(size) + 0.5) / size

    if name == "on a limit":
        mu, sigma = grid(0.1, 1, 900)[:, None], grid(0, 12, 1200)
        inside = ndtr((6 - mu) / sigma) - ndtr((-6 - mu) / sigma)
        logs = -x.size * ((x.var() + (x.mean() - mu) ** 2) / sigma**2 / 2 + np.log(np.sqrt(2 * np.pi) * sigma * inside))
        return float(logsumexp(logs) - np.log(logs.size))
    f, sigma, rows = grid(0, 0.5, 25)[:, None], grid(0.003, 0.1, 97), []
    for mu in grid(0.1, 0.9, 400):
        peak = np.exp(-(((x[:, None] - mu) / sigma) ** 2) / 2) / (np.sqrt(2 * np.pi) * sigma)
        inside = 1 - f + f * (ndtr((1 - mu) / sigma) - ndtr(-mu / sigma))
        rows.append(np.log(1 - f + f * peak[:, None]).sum(axis=0) - x.size * np.log(inside))
    return float(logsumexp(rows) - np.log(np.size(rows)))


def _small_case(name: str) -> tuple[Any, Any]:
    """(a fit, a model)."""
    rng, short = np.random.default_rng(5), {"heights": "linked", "draws": 500, "max_proposals": 500_000, **QUIET}
    if name == "weak correlation":
        x, y = rng.multivariate_normal([0, 0], [[1, 0.15], [0.15, 1]], 500).T
        return flexbin.fit({"x": x, "y": y}, {"x": (-6, 6), "y": (-6, 6)}, **short), "multivariate-gaussian"
    if name == "on a limit":
        return flexbin.fit(rng.normal(size=300), (-6, 6), **short), remap.get_model("gaussian", {"mu": (0.1, 1)})
    x = np.concatenate([rng.random(200), rng.normal(0.3, 0.03, 45), rng.normal(0.7, 0.01, 24)])
    priors = {"f": (0, 0.5), "mu": (0.1, 0.9), "sigma": (0.003, 0.1)}
    one_peak = remap.Model(cdf=lambda x, f, mu, sigma: (1 - f) * x + f * ndtr((x - mu) / sigma), priors=priors)
    return flexbin.fit(x, (0, 1), **short), one_peak


if __name__ == "__main__":
    main()
