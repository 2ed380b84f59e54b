"""The size and power of the check in several dimensions, on small simulated catalogues."""

import zlib
from typing import Any

import numpy as np
from scipy.special import expit

import flexbin
import remap
from runs.calibration import RESULTS
from runs.common import campaign
from runs.common.rows import select
from runs.common.showing import print_table

BOUNDS = {"x": (-6, 6), "y": (-6, 6), "z": (-6, 6)}
DATA = {"exact": (300, 0.0), "few": (70, 0.0), "errors": (150, 0.5), "large errors": (150, 1.0)}  # events, error
TRUTHS = {"the model": None, "y bimodal": "y", "x, z correlated": "x,z"}  # where each departs from the model
SAMPLES, INJECTIONS = 300, 60_000


def model() -> remap.Model:
    """Independent Gaussians."""
    priors = {name: {f"mu_{name}": (-2, 2), f"sigma_{name}": (0.4, 2)} for name in BOUNDS}
    return remap.FactorModel([remap.Factor(_gaussian(name), name, priors=priors[name]) for name in BOUNDS])


def _gaussian(name: str) -> Any:
    return lambda x, **values: np.exp(-0.5 * ((x - values[f"mu_{name}"]) / values[f"sigma_{name}"]) ** 2)


def catalogue(data: str, truth: str, rng: np.random.Generator) -> flexbin.Catalogue:
    """With errors, detection depends on the measured x, and is known through injections."""
    size, error = DATA[data]
    sources = rng.normal(size=(10 * size, 3))
    if truth == "y bimodal":
        sources[:, 1] = 0.4 * sources[:, 1] + rng.choice([-1, 1], len(sources))
    elif truth == "x, z correlated":
        sources[:, 2] = 0.5 * sources[:, 0] + 0.75**0.5 * sources[:, 2]
    if not error:
        return flexbin.Catalogue(sources[:size], parameters=list(BOUNDS))

    def measured(true: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        seen = true + error * rng.normal(size=true.shape)
        return seen, rng.random(len(true)) < expit(seen[:, 0])

    seen, detected = measured(sources)
    samples = [one + error * rng.normal(size=(SAMPLES, 3)) for one in seen[detected][:size]]
    injected = 2 * rng.normal(size=(INJECTIONS, 3))
    found = injected[measured(injected)[1]]
    weights = np.exp((found**2).sum(axis=1) / 8) * (8 * np.pi) ** 1.5 / INJECTIONS
    return flexbin.Catalogue.from_samples(samples, injections=(found, weights), parameters=list(BOUNDS))


def one_set(data: str, truth: str, index: int) -> dict[str, Any]:
    rng = np.random.default_rng([zlib.crc32(f"{data} {truth}".encode()), index])
    options: dict[str, Any] = {"ess": 100, "grid": 256, "max_variance": np.inf, "threads": 1, "progress": False}
    verdict = remap.check(catalogue(data, truth, rng), model(), bounds=BOUNDS, seed=index, **options)
    found = {"p": round(verdict.p_value, 4), "fails_along": verdict.fails_along, "converged": verdict.converged}
    return {"analyses": {"check": found}}


def main() -> None:
    args = campaign.parser_for(__doc__, RESULTS / "joint_check.jsonl", 60).parse_args()
    sets = {truth: args.sets if where is None else -(-args.sets // 3) for truth, where in TRUTHS.items()}
    keys = [(data, truth, i) for i in range(args.sets) for data in DATA for truth in TRUTHS if i < sets[truth]]
    rows, lines = campaign.run_and_tally(one_set, keys, args), []
    for data, (size, error) in DATA.items():
        line = [f"{size}, errors of {error:g} σ, selected" if error else f"{size} exact"]
        for truth, where in TRUTHS.items():
            found = [row["analyses"]["check"] for row in select(rows, data, truth) if "analyses" in row]
            rejected = [one["fails_along"] for one in found if one["p"] < 0.05]
            right = "" if where is None else f" ({sum(along[0] == where for along in rejected)})"
            line.append(f"{len(rejected)}{right} of {len(found)}")
        lines.append(line)
    print_table("Rejections at 5 % (and those that name the right axis or pair first)", ["events", *TRUTHS], lines)


if __name__ == "__main__":
    main()
