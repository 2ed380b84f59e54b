"""Three simulated channels against catalogues with errors and selection: the fractions' coverage, and the check."""

from typing import Any

import numpy as np

import remap
from runs.calibration import RESULTS
from runs.common import campaign, channels
from runs.common.showing import print_table

CATALOGUES = {70: (300, 20_000), 1000: (200, 200_000)}  # events: samples of each, and injections
NAMES = list(channels.CHANNELS)
RATES = np.array([8, 2.3, 1])  # at which the channels are detected about equally often


def one_set(index: int) -> dict[str, Any]:
    """New fractions, a new simulation, and a catalogue of each size. The channels take turns to be shifted."""
    rng, shifted = np.random.default_rng([24, index]), NAMES[index % 3]
    rates, sizes = RATES * rng.dirichlet([3, 3, 3]), (10 ** rng.uniform(4, 5, 3)).astype(int).tolist()
    fractions = rates / rates.sum()
    true, wrong = (
        remap.Mixture.from_table(channels.simulation(sizes, rng, which), weights_are="sources")
        for which in (None, shifted)
    )
    models, analyses = {"true": true, "shifted": remap.Mixture(true.parts | {shifted: wrong.parts[shifted]})}, {}
    options: dict[str, Any] = {
        "bounds": channels.BOUNDS,
        "replicates": 100,
        "ess": 400,
        "threads": 1,
        "progress": False,
    }
    for size, (samples, found) in CATALOGUES.items():
        events = channels.catalogue(fractions, size, rng, samples, found)[0]
        for kind, model in [*models.items()][: 2 if size > 100 else 1]:
            verdict = remap.check(events, model, seed=index, **options)  # which fits the fractions, as direct does
            intervals = [verdict.parameters[f"fraction_{name}"] for name in NAMES]
            covers = [bool(own["low"] < share < own["high"]) for own, share in zip(intervals, fractions, strict=True)]
            analyses[f"{size} {kind}"] = {
                "p": round(verdict.p_value, 4),
                "fails_along": verdict.fails_along,
                "converged": verdict.converged,
                **({"covers": covers} if kind == "true" else {}),
            }
    return {"shifted": shifted, "analyses": analyses}


def main() -> None:
    args = campaign.parser_for(__doc__, RESULTS / "simulations.jsonl", 54).parse_args()
    rows = [row for row in campaign.run_and_tally(one_set, [(i,) for i in range(args.sets)], args) if "analyses" in row]
    lines = []
    for size in CATALOGUES:
        true = [row["analyses"][f"{size} true"] for row in rows]
        covered = [f"{share:.0%}" for share in np.mean([one["covers"] for one in true], axis=0)]
        lines.append([f"{size:,}", *covered, _rejected(true)])
    print_table("90 % intervals that hold the fraction; rejections at 5 %", ["events", *NAMES, "rejected"], lines)
    shifted = [[row["analyses"]["1000 shifted"] for row in rows if row["shifted"] == name] for name in NAMES]
    print_table("Rejections with this channel's peak shifted, at 1,000 events", NAMES, [[*map(_rejected, shifted)]])


def _rejected(checks: list[dict[str, Any]]) -> str:
    return f"{sum(one['p'] < 0.05 for one in checks)} of {len(checks)}"


if __name__ == "__main__":
    main()
