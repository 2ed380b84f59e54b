"""Direct inference's reported Monte Carlo error, against fresh samples and injections for the same events."""

from functools import cache
from typing import Any

import numpy as np
from scipy.special import logsumexp, ndtr

import flexbin
import remap
from runs.calibration import RESULTS
from runs.common import campaign, mock
from runs.common.binaries import BOUNDS
from runs.common.showing import judged, print_table

ERROR, SAMPLES, INJECTED = 0.8, 40, 200_000  # of the Gaussian
PRIORS = {"mu": (-1, 1), "sigma": (0.5, 1.5)}
POINTS, FAR_MORE = (300, 300_000), (5000, 4_000_000)  # the binaries' samples of each event, and found injections
REFERENCE = -1  # the index of the set that has far more
FACTOR = "ln Bayes factor"
STREAMS = {"binaries": 1, "gaussian": 2}  # of random numbers, none of which the estimate was tuned on
TITLES = {"gaussian": "A selected Gaussian: 3,000 events of 40 samples", "binaries": "1,000 binaries of 300 samples"}


def detectable(measured: np.ndarray) -> np.ndarray:
    return 0.1 + 0.9 * ndtr(measured)


@cache
def measured(case: str) -> np.ndarray:
    """The events, which every set shares."""
    rng = np.random.default_rng([22, STREAMS[case]])
    if case == "binaries":
        return mock.events(1000, rng)
    every = np.hypot(1, ERROR) * rng.normal(size=10_000)
    return every[rng.random(every.size) < detectable(every)][:3000]


def exact_gaussian() -> dict[str, float]:
    """The posterior means with no samples or injections, and the Bayes factor for a free width against 1."""
    y, sigma = measured("gaussian"), np.linspace(*PRIORS["sigma"], 1001)
    mu, variance = np.linspace(*PRIORS["mu"], 1001)[:, None], sigma**2 + ERROR**2
    log_yield = np.log(detectable(mu / np.sqrt(1 + variance)))
    log_like = -y.size * ((y.var() + (y.mean() - mu) ** 2) / variance / 2 + np.log(variance) / 2 + log_yield)
    p = np.exp(log_like - logsumexp(log_like))
    means = {"mu": mu, "sigma": sigma, "total_rate": np.log(y.size - 0.5) - log_yield}
    factor = logsumexp(log_like) - np.log(sigma.size - 1) - logsumexp(log_like[:, sigma.size // 2])
    return {name: float(np.sum(p * values)) for name, values in means.items()} | {FACTOR: float(factor)}


def one_set(case: str, index: int) -> dict[str, Any]:
    rng = np.random.default_rng([23, STREAMS[case], index + 1])
    options: dict[str, Any] = {"seed": index + 1, "threads": 1, "progress": False}
    if case == "binaries":
        catalogue = mock.catalogue(measured(case), *(FAR_MORE if index == REFERENCE else POINTS), rng)
        return {"analyses": {"direct": _recorded(remap.run(catalogue, "gwtc3", bounds=BOUNDS, **options))}}
    y, injected = measured(case), 3 * rng.normal(size=INJECTED)
    found = injected[rng.random(INJECTED) < detectable(injected + ERROR * rng.normal(size=INJECTED))]
    weights = np.exp(found**2 / 18) * np.sqrt(18 * np.pi) / INJECTED
    samples = y[:, None] + ERROR * rng.normal(size=(y.size, SAMPLES))
    catalogue = flexbin.Catalogue.from_samples(samples, injections=(found, weights))
    models = [remap.get_model("gaussian", PRIORS | own, name=k) for k, own in (("free", {}), ("held", {"sigma": 1}))]
    comparison = remap.compare(catalogue, models, bounds=(-8, 8), **options)
    result, factor = _recorded(comparison.posteriors["free"]), comparison.models[1]["log_bayes_factor"]
    value = factor["value"] * (1 if comparison.models[1]["name"] == "free" else -1)
    result["values"][FACTOR] = [round(value, 3), 1.0, round(factor["error"], 3)]
    return {"analyses": {"direct": result}}


def _recorded(posterior: remap.Posterior) -> dict[str, Any]:
    """`values` has each parameter's mean, standard deviation and reported error. The rate is in logarithms."""
    assert posterior.rate is not None
    errors, columns = (
        posterior.diagnostics["monte_carlo_error"],
        posterior.samples | {"total_rate": np.log(posterior.rate)},
    )
    return {
        "values": {name: [float(f"{x:.6g}") for x in (v.mean(), v.std(), errors[name])] for name, v in columns.items()},
        "variance": round(posterior.diagnostics["monte_carlo_variance"], 1),
        "warned": any("Monte Carlo error" in text for text in posterior.warnings),
        "converged": posterior.converged,
    }


def main() -> None:
    args = campaign.parser_for(__doc__, RESULTS / "monte_carlo.jsonl", 30).parse_args()
    keys = [("binaries", REFERENCE), *((case, i) for i in range(args.sets) for case in TITLES)]
    rows = campaign.run_and_tally(one_set, keys, args)
    results = {tuple(row["key"]): row["analyses"]["direct"] for row in rows if "analyses" in row}
    answers = {"gaussian": exact_gaussian()}
    if reference := results.pop(("binaries", REFERENCE), None):
        answers["binaries"] = {name: values[0] for name, values in reference["values"].items()}
        print(f"The binaries' reference reports errors of up to {max(v[2] for v in reference['values'].values()):.2f}.")
    for case, answer in answers.items():
        if not (own := [result for key, result in results.items() if key[0] == case]):
            continue
        lines = [_line(name, answer[name], *np.transpose([one["values"][name] for one in own])) for name in answer]
        variance, warned = np.median([one["variance"] for one in own]), sum(one["warned"] for one in own)
        title = f"{TITLES[case]}. {len(own)} sets, {warned} with a warning; variance of ln L {variance:.0f}"
        print_table(title, ["", "bias", "real error", "reported", "over the real one, by set", "2/3 to 3"], lines)


def _line(name: str, answer: float, means: np.ndarray, widths: np.ndarray, reported: np.ndarray) -> list[str]:
    shifts = (means - answer) / widths
    real = np.sqrt(np.mean(shifts**2))
    least, most = reported.min() / real, reported.max() / real
    figures = [f"{figure:.2f}" for figure in (shifts.mean(), real, np.median(reported))]
    return [name, *figures, f"{least:.2f} to {most:.2f}", judged(least >= 2 / 3 and most <= 3)]


if __name__ == "__main__":
    main()
