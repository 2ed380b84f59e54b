"""Measures joint fits, and their nearest remap, against their targets on simulated catalogues."""

from collections.abc import Callable
from typing import Any

import numpy as np

from runs.calibration import RESULTS
from runs.calibration.joint_sets import BINARY_PRIORS, PAIR, binary_set, pair_set, weak_set
from runs.calibration.shapes import KINDS
from runs.common import campaign
from runs.common.campaign import Row
from runs.common.rows import column, coverage, relative_width, select, shifts, trouble
from runs.common.showing import judged, print_table

# With the share of --sets that each takes.
CASES: dict[tuple, float] = {
    ("pair", 0.0, 500, "exact"): 1,
    ("pair", 0.0, 500, "selection"): 0.5,
    ("pair", 0.5, 500, "exact"): 0.5,
    ("pair", 0.5, 500, "selection"): 0.3,
    ("pair", 0.5, 2000, "exact"): 0.2,
    ("pair", 0.5, 2000, "selection"): 0.08,
    ("weak", 0.15, 150): 1,
    ("binaries",): 0.5,
}


def joint_set(*key: Any) -> Row:
    kinds: dict[str, Callable[..., Row]] = {"pair": pair_set, "weak": weak_set, "binaries": binary_set}
    return kinds[key[0]](*key[1:])


def main() -> None:
    args = campaign.parser_for(__doc__, RESULTS / "joint.jsonl").parse_args()
    keys = [(*case, i) for i in range(args.sets) for case, share in CASES.items() if i < share * args.sets]
    rows = campaign.run_and_tally(joint_set, keys, args)
    _pairs(rows)
    if weak := select(rows, "weak"):
        own, direct = (
            f"{100 * coverage(weak, method, 0):.0f} % cover it, and their medians average "
            f"{np.nanmean(column(weak, method, 'median', 0)):.3f}"
            for method in ("nearest", "direct")
        )
        print(f"\nA correlation of 0.15 in 150 exact events. Of nearest's intervals {own}; of direct's, {direct}.")
    if binaries := select(rows, "binaries"):
        _binaries(binaries)


def _pairs(rows: list[Row]) -> None:
    lines = []
    for _, rho, size, kind in (case for case in CASES if case[0] == "pair" and select(rows, *case)):
        own = select(rows, "pair", rho, size, kind)
        bands = [np.nan_to_num(column(own, name, "covered")).mean() for name in PAIR]
        dependence = column(own, "pair", "dependence")
        misses = column(own, "pair", "sample") - column(own, "pair", "data")
        found = np.mean(~(dependence <= 0.9)) if rho == 0 else np.mean(dependence > 0.99)
        met = np.mean(bands) >= 0.85 and min(bands) >= 0.75 and (found > 0.9 if rho else found < 0.05)
        met &= size < 2000 or np.abs(misses).max() < 0.1
        figures = [*(f"{share:.2f}" for share in bands), f"{100 * found:.0f}", f"{misses.mean():+.3f}"]
        figures += [f"{np.abs(misses).max():.3f}", judged(met)]
        lines.append([rho, f"{size:,}, {KINDS[kind]}", len(own), *figures])
    header = ["correlation", "events", "sets", "band, x", "band, y"]
    header += ["% found dependent", "mean miss", "worst", "target"]
    print_table("Two parameters. Found: above 0.9 if independent, and above 0.99 if not", header, lines)


def _binaries(rows: list[Row]) -> None:
    lines = []
    for i, name in enumerate(BINARY_PRIORS):
        own, direct = (100 * coverage(rows, method, i) for method in ("nearest", "direct"))
        figures = f"{own:.0f}", f"{direct:.0f}", f"{relative_width(rows, 'nearest', i):.2f}"
        lines.append([name, *figures, f"{np.nanmean(shifts(rows, 'nearest', i)):+.2f}", judged(80 <= own <= 97)])
    header = ["parameter", "nearest, %", "direct, %", "width / direct", "mean shift, σ", "target"]
    print_table(f"gwtc3 in four dimensions, {len(rows)} sets. Direct: {trouble(rows, 'direct')}", header, lines)
    for name in "mass_1_source", "chi_eff":
        print(f"True mass inside the band of {name}: {np.nan_to_num(column(rows, name, 'covered')).mean():.2f}")
    print(f"Median Monte Carlo variance of the fits: {np.nanmedian(column(rows, 'fit', 'variance')):.2f}")


if __name__ == "__main__":
    main()
