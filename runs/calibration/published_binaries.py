"""The fit of examples/gwtc3_binaries.py, and the standard models on it, beside LVK's published fits."""

import argparse
import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import flexbin
import remap
from runs.calibration import RESULTS
from runs.common.binaries import BOUNDS, slope_model
from runs.common.showing import describe, interval, print_table, save

SPINS = {"mu_chi": (0.06,), "sigma_chi": (0.11,)}
# (median, 5 %, 95 %), or the median alone. GWTC-3's are of arXiv:2111.03634. GWTC-4's are of the model of
# arXiv:2508.18083, fitted to the GWTC-3 events.
PUBLISHED: dict[str, dict[str, tuple[float, ...]]] = {
    "gwtc3": {
        "gamma": (3.40, 2.91, 3.98),
        "mu": (33.7, 29.9, 36.0),
        "sigma": (3.6,),
        "lam": (0.039,),
        "m_min": (5.08,),
        "m_max": (86.9,),
        "delta_m": (4.8,),
        "beta_q": (1.1, -0.2, 2.9),
        "kappa": (2.9, 1.1, 4.6),
        **SPINS,
        "rate": (28.4,),
    },
    "gwtc4": {
        "alpha_1": (1.5, -2.6, 5.3),
        "alpha_2": (4.2, -1.5, 7.9),
        "m_break": (34, 22, 48),
        "mu_1": (10, 7.9, 11),
        "sigma_1": (0.67, 0.22, 2.2),
        "mu_2": (31, 26, 36),
        "sigma_2": (6.5, 1.6, 9.7),
        "lam_0": (0.25, 0.04, 0.63),
        "lam_1": (0.65, 0.29, 0.85),
        "m1_low": (5.1,),
        "delta_m1": (4.1,),
        "m2_low": (3.5,),
        "delta_m2": (3.9,),
        "beta_q": (1.4, -0.08, 3.6),
        "kappa": (2.6, 0.87, 4.4),
    },
    "gwtc3 with a slope": {"slope": (-0.40,)},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=Path("output/gwtc3_binaries"), help="the example's")
    parser.add_argument("--results", type=Path, default=RESULTS, help="for the table and the figure")
    parser.add_argument("--keep", action="store_true", help="use the posteriors that are in the folder already")
    args = parser.parse_args()
    warnings.simplefilter("ignore", flexbin.FlexbinWarning)  # each result prints its own
    reconstruction = flexbin.load(args.folder / "rec.h5")
    _print_histogram(reconstruction)

    found: dict[str, dict[str, remap.Posterior]] = {}
    for model in remap.get_model("gwtc3"), remap.get_model("gwtc4"), slope_model():
        for method in ("direct",) if "slope" in model.parameters else ("direct", "nearest"):
            path = args.folder / f"{model.name.replace(' ', '_')}_{method}.h5"
            if not (args.keep and path.exists()):
                remap.run(reconstruction, model, method, seed=1).save(path, overwrite=True)
            found.setdefault(model.name, {})[method] = posterior = remap.load(path)
            print(posterior, end="\n\n", flush=True)

    summary = {name: {method: _figures(posterior) for method, posterior in own.items()} for name, own in found.items()}
    # LVK's prior is flat in λ, and ours in its logarithm.
    direct = found["gwtc3"]["direct"]
    summary["gwtc3"]["direct, flat in λ"] = _figures(direct, 10 ** direct.samples["log10_lam"])
    for name, own in summary.items():
        lines = [
            [key, _published(theirs), *(_judged(figures["intervals"][key], theirs) for figures in own.values())]
            for key, theirs in PUBLISHED[name].items()
        ]
        print_table(f"{name}: medians and 90 % intervals", ["", "published", *own], lines)
    print("\n* Our median is outside the published interval; or, where only a median is given, that is outside ours.")
    args.results.mkdir(parents=True, exist_ok=True)
    (args.results / "gwtc3_models.json").write_text(json.dumps(summary, ensure_ascii=False) + "\n", encoding="utf-8")
    shown = [found["gwtc3"]["direct"], found["gwtc3"]["nearest"], found["gwtc4"]["direct"]]
    save(remap.plot.band(shown), args.results / "gwtc3_models.png")


def _print_histogram(fit: Any) -> None:
    x = np.linspace(*BOUNDS["chi_eff"], 1601)
    below = np.cumsum(fit.marginal("chi_eff").pdf(x), axis=1)
    low, median, high = np.transpose([np.interp([0.16, 0.5, 0.84], own / own[-1], x) for own in below])
    lines = [
        [name, describe(interval(own)), _published(PUBLISHED["gwtc3"][key])]
        for name, own, key in (
            ("rate at z = 0.2, per Gpc³ and year", fit.rate_at(0.2), "rate"),
            ("median χeff", median, "mu_chi"),
            ("half its 68 % range", (high - low) / 2, "sigma_chi"),
        )
    ]
    print_table("The histogram: medians and 90 % intervals", ["", "histogram", "LVK's parametric fit"], lines)


def _figures(posterior: remap.Posterior, weights: np.ndarray | None = None) -> dict[str, Any]:
    columns: dict[str, Any] = posterior.samples | {"rate": posterior.rate}
    if "log10_lam" in columns:
        columns["lam"] = 10 ** columns["log10_lam"]
    intervals = {}
    for name, values in columns.items():
        ends = np.quantile(values, [0.05, 0.5, 0.95], weights=weights, method="inverted_cdf")
        intervals[name] = {key: float(f"{end:.4g}") for key, end in zip(("low", "median", "high"), ends, strict=True)}
    return {"intervals": intervals, "converged": posterior.converged, "warnings": list(posterior.warnings)}


def _published(theirs: tuple[float, ...]) -> str:
    return f"{theirs[0]:g}" + (" [{:g}, {:g}]".format(*theirs[1:]) if theirs[1:] else "")


def _judged(ours: dict[str, float], theirs: tuple[float, ...]) -> str:
    agrees = theirs[1] <= ours["median"] <= theirs[2] if theirs[1:] else ours["low"] <= theirs[0] <= ours["high"]
    return describe(ours) + ("" if agrees else " *")


if __name__ == "__main__":
    main()
