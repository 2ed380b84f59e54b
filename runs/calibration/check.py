"""Measures the model check and the counts remap against their targets, on simulated catalogues."""

import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import remap
from runs import paper
from runs.calibration import RESULTS
from runs.calibration.check_sets import calibration_set, selected
from runs.common import campaign
from runs.common.campaign import Row
from runs.common.populations import (
    BEST_FIT,
    FAMILIES,
    GAUSSIAN_BOUNDS,
    MASS_BOUNDS,
    SIZES,
    STANDARD,
    gaussian_events,
    mass_events,
)
from runs.common.rows import column, coverage, relative_width, select, shifts, trouble
from runs.common.showing import judged, print_table

KINDS = {
    "gaussian": "Gaussian, 3,000 exact",
    "peak": "Power-law+Peak, 3,000 exact",
    "selection": "Gaussian, 3,000 exact with selection",
    "errors": "Gaussian, 500 with errors and selection",
    "noise": "Gaussian, 5,000 exact",
}
_REMAPPED = ("gaussian", "selection", "errors")
SETS = 100  # that a target is judged on
MOST_FALSE, LEAST_POWER, WIDEST, LEAST_COVERAGE, SLOWEST = 0.10, 0.90, 1.3, 0.84, 30


def main() -> None:
    parser = campaign.parser_for(__doc__, RESULTS / "calibration.jsonl", SETS)
    parser.add_argument("--remaps", type=Path, default=paper.RESULTS / "paper.jsonl", help="rows of peak_campaign")
    args = parser.parse_args()
    rows = campaign.run_and_tally(calibration_set, [(kind, i) for i in range(args.sets) for kind in KINDS], args)
    sets = {kind: own for kind in KINDS if (own := select(rows, kind))}
    prior = [row for row in select(campaign.read_rows(args.remaps), "prior") if row["key"][-1] == "flexbin"]
    if len(prior) < SETS * len(SIZES):
        print(f"INCOMPLETE: {args.remaps.name} has only {len(prior)} prior sets. runs.paper.peak_campaign adds more.")

    _true_models(sets)
    _wrong_models(sets)
    _noise(sets.get("noise", []))
    _counts(sets, prior)
    _bias(sets)
    if not args.plot_only:
        _check_times()


def outcome(met: bool, rows: Sequence[Row]) -> str:
    return judged(met) if len(rows) >= SETS else "too few sets"


def _below(rows: Sequence[Row], check: str, wrong: bool) -> list[int]:
    p = np.nan_to_num(column(rows, check, "p_value"), nan=float(wrong))  # a failure counts against the check
    return [int(np.sum(p < level)) for level in (0.05, 0.1, 0.25, 0.5)]


def _true_models(sets: dict[str, list[Row]]) -> None:
    cases = [(kind, "check true", "true family") for kind in ("gaussian", "peak", "errors")]
    lines = []
    for kind, check, model in [*cases, ("gaussian", "check fixed", "true, no free parameter")]:
        if rows := sets.get(kind):
            below = _below(rows, check, wrong=False)
            met = outcome(below[0] <= MOST_FALSE * len(rows), rows)
            lines.append([KINDS[kind], model, len(rows), *below, _in_range(rows, check), trouble(rows, check), met])
    header = ["events", "model", "sets", "p < 0.05", "< 0.1", "< 0.25", "< 0.5", "β in range", "runs", "target"]
    print_table(f"The check of a true model. Target: p < 0.05 in at most {MOST_FALSE:.0%}", header, lines)


def _wrong_models(sets: dict[str, list[Row]]) -> None:
    check, lines = "check wrong", []
    for kind, model in (("peak", "power law"), ("gaussian", "Laplace"), ("errors", "Laplace")):
        if rows := sets.get(kind):
            rejected = _below(rows, check, wrong=True)[0]
            met = "none" if kind == "errors" else outcome(rejected >= LEAST_POWER * len(rows), rows)
            lines.append([KINDS[kind], model, len(rows), rejected, _in_range(rows, check), trouble(rows, check), met])
    header = ["events", "model", "sets", "p < 0.05", "β in range", "runs", "target"]
    print_table(f"The check of a wrong model. Target: p < 0.05 in at least {LEAST_POWER:.0%}", header, lines)


def _noise(rows: list[Row]) -> None:
    lines = []
    for case in dict.fromkeys(case for row in rows for case in row.get("analyses", {})):
        wrong = case.startswith("wrong")
        below = _below(rows, case, wrong)
        met = "none" if wrong else outcome(below[0] <= MOST_FALSE * len(rows), rows)
        lines.append([case, len(rows), *below, trouble(rows, case), met])
    header = ["known through", "sets", "p < 0.05", "< 0.1", "< 0.25", "< 0.5", "runs", "target"]
    if lines:
        print_table(f"The check against a finite simulation or injections. {KINDS['noise']}", header, lines)


def _in_range(rows: Sequence[Row], check: str) -> int:
    beta = column(rows, check, "log10_beta", "median")
    low, high = (column(rows, check, "expected_log10_beta", end) for end in ("low", "high"))
    return int(np.sum((low <= beta) & (beta <= high)))


def _counts(sets: dict[str, list[Row]], prior: list[Row]) -> None:
    cases = [(f"Power-law+Peak prior, {n:,} exact", select(prior, "prior", n), BEST_FIT, n == 3_000) for n in SIZES]
    cases += [(KINDS[kind], rows, STANDARD, kind == "gaussian") for kind, rows in sets.items() if kind in _REMAPPED]
    print(f"\nThe counts remap. Targets: at most {WIDEST} times as wide as direct; {LEAST_COVERAGE:.0%} coverage")
    for name, rows, parameters, is_target in cases:
        if not rows:
            continue
        widths = [relative_width(rows, "counts", i) for i in range(len(parameters))]
        counts, direct = ([coverage(rows, m, i) for i in range(len(parameters))] for m in ("counts", "direct"))
        met = [outcome(max(widths) <= WIDEST, rows), outcome(min(counts) >= LEAST_COVERAGE, rows)]
        lines = [
            ["median width / direct", *(f"{width:.2f}" for width in widths), met[0]],
            ["90 % coverage", *(f"{100 * share:.0f}" for share in counts), met[1]],
            ["that of direct", *(f"{100 * share:.0f}" for share in direct), ""],
        ]
        title = f"{name}; {len(rows)} sets: {trouble(rows, 'counts', 'direct')}"
        print_table(title, ["", *parameters, "target" if is_target else "by the same bar"], lines)


def _bias(sets: dict[str, list[Row]]) -> None:
    sigma, lines = list(STANDARD).index("sigma"), []
    cases = [("gaussian", "counts, undithered"), *((kind, "counts") for kind in _REMAPPED)]
    for kind, method in cases:
        if len(rows := sets.get(kind, [])) > 1:
            shift = shifts(rows, method, sigma)
            shift = shift[~np.isnan(shift)]
            mean = f"{shift.mean():+.2f} ± {shift.std(ddof=1) / np.sqrt(shift.size):.2f}"
            dithered = "not needed" if kind == "errors" else "yes" if method == "counts" else "no"
            covered = f"{100 * coverage(rows, method, sigma):.0f}"
            lines.append([KINDS[kind], dithered, mean, covered, trouble(rows, method, "direct")])
    header = ["events", "dithered", "mean shift", "90 % coverage of σ", "runs"]
    print_table("The counts remap's σ less direct's, in standard errors of direct", header, lines)


def _check_times() -> None:
    gaussian, lines = remap.get_model("gaussian", FAMILIES["gaussian"]), []
    for kind, data, model, bounds in (
        ("gaussian", gaussian_events(), gaussian, GAUSSIAN_BOUNDS),
        ("peak", mass_events(), "powerlaw-peak", MASS_BOUNDS),
        ("errors", selected(np.random.default_rng(1), errors=True), gaussian, GAUSSIAN_BOUNDS),
    ):
        remap.check(data, model, bounds=bounds, replicates=20, seed=1, progress=False)  # compiles
        began = time.perf_counter()
        remap.check(data, model, bounds=bounds, seed=1, threads=2, progress=False)
        seconds = time.perf_counter() - began
        lines.append([KINDS[kind], f"{seconds:.1f}", judged(seconds <= SLOWEST)])
    print_table(f"One check with the defaults on two threads. Target: {SLOWEST} s", ["events", "s", "target"], lines)


if __name__ == "__main__":
    main()
