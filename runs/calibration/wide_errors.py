"""The size and power of the check in one parameter, where the errors are about as wide as the population."""

import zlib
from typing import Any

import numpy as np
from scipy.special import ndtr

import flexbin
import remap
from runs.calibration import RESULTS
from runs.common import campaign
from runs.common.rows import select
from runs.common.showing import print_table

DATA = {"few": (70, 1.0), "half": (1000, 0.6), "equal": (1000, 1.0)}  # events, error
TRUTHS = ("Gaussian", "two peaks", "skewed")
SAMPLES, BOUNDS = 200, (-8, 8)


def catalogue(data: str, truth: str, rng: np.random.Generator) -> flexbin.Catalogue:
    """Every truth has unit variance. An event is detected if its measured value is above −1."""
    size, error = DATA[data]
    sources = rng.normal(size=3 * size)
    if truth == "two peaks":
        sources = 0.3 * sources + 0.91**0.5 * rng.choice([-1, 1], sources.size)
    elif truth == "skewed":
        sources = np.minimum(rng.exponential(size=sources.size) - 1, 7)
    seen = sources + error * rng.normal(size=sources.size)
    samples = seen[seen > -1][:size, None] + error * rng.normal(size=(size, SAMPLES))
    return flexbin.Catalogue.from_samples(samples, p_det=lambda x: ndtr((x + 1) / error))


def one_set(data: str, truth: str, index: int) -> dict[str, Any]:
    events = catalogue(data, truth, np.random.default_rng([zlib.crc32(f"{data} {truth}".encode()), index]))
    options: dict[str, Any] = {"ess": 100, "grid": 256, "replicates": 100, "threads": 1, "progress": False}
    verdict = remap.check(
        events, "gaussian", priors={"mu": (-2, 2), "sigma": (0.3, 3)}, bounds=BOUNDS, seed=index, **options
    )
    found = {"p": round(verdict.p_value, 4), "weak": bool(verdict.weak_along), "converged": verdict.converged}
    return {"analyses": {"check": found}}


def main() -> None:
    args = campaign.parser_for(__doc__, RESULTS / "wide_errors.jsonl", 40).parse_args()
    keys = [
        (data, t, i) for i in range(args.sets) for data in DATA for t in TRUTHS if t == "Gaussian" or 4 * i < args.sets
    ]
    rows, lines = campaign.run_and_tally(one_set, keys, args), []
    for data, (size, error) in DATA.items():
        line = [f"{size:,}, errors of {error:g} σ"]
        for truth in TRUTHS:
            found = [row["analyses"]["check"] for row in select(rows, data, truth) if "analyses" in row]
            line.append(
                f"{sum(one['p'] < 0.05 for one in found)} ({sum(one['weak'] for one in found)}) of {len(found)}"
            )
        lines.append(line)
    print_table("A Gaussian's rejections at 5 % (and passes that are called weak)", ["events", *TRUTHS], lines)


if __name__ == "__main__":
    main()
