"""Measures the band of linked heights, and the nearest remap, against their targets on simulated catalogues."""

import numpy as np

from runs.calibration import RESULTS
from runs.calibration.linked_sets import linked_set
from runs.calibration.shapes import KINDS
from runs.common import campaign
from runs.common.campaign import Row
from runs.common.populations import BEST_FIT, STANDARD
from runs.common.rows import column, coverage, relative_width, select, trouble
from runs.common.showing import judged, print_table

NAMES = {"gaussian": "Gaussian", "peak": "Power-law+Peak", "claw": "claw", "step": "step", "skewed": "skewed"}
SIZES = (100, 3_000)
SHARP = ("peak", "claw", "step")  # with a cliff or a narrow peak
CASES = [(name, size, kind) for kind in ("exact", "selection") for size in SIZES for name in NAMES]
CASES += [(name, 100, "errors") for name in ("gaussian", "peak")]


def main() -> None:
    args = campaign.parser_for(__doc__, RESULTS / "linked.jsonl").parse_args()
    rows = campaign.run_and_tally(linked_set, [(*case, i) for i in range(args.sets) for case in CASES], args)
    _bands(rows)
    _distances(rows)
    for name, parameters in ("gaussian", STANDARD), ("peak", BEST_FIT):
        _remaps(rows, name, list(parameters))


def _bands(rows: list[Row]) -> None:
    lines = []
    for analysis, kind in ("linked", "exact"), ("linked", "selection"), ("independent", "exact"):
        for size in SIZES:
            shares = [np.nan_to_num(column(select(rows, n, size, kind), analysis, "covered")).mean() for n in NAMES]
            met = judged(np.mean(shares) >= 0.85 and min(shares) >= 0.75) if analysis == "linked" else "none"
            lines.append([analysis, f"{size:,}, {KINDS[kind]}", *(f"{s:.2f}" for s in (*shares, np.mean(shares))), met])
    header = ["heights", "events", *NAMES.values(), "mean", "target"]
    print_table("True mass inside the 90 % band. Target: 0.85 on average, 0.75 for each shape", header, lines)


def _distances(rows: list[Row]) -> None:
    lines, analyses = [], ("linked", "independent", "blocks", "kde")
    for name, title in NAMES.items():
        for size in SIZES:
            own, *rivals = (column(select(rows, name, size, "exact"), a, "distance").mean() for a in analyses)
            to_beat = rivals[:2] * (name != "step") + rivals[2:] * (name in SHARP)
            lines.append([title, f"{size:,}", *(f"{d:.3f}" for d in (own, *rivals)), judged(own < min(to_beat))])
    header = ["shape", "events", "linked", "independent", "Bayesian blocks", "KDE", "target"]
    print_table("Mean Hellinger distance of the median curve from the truth", header, lines)


def _remaps(rows: list[Row], name: str, parameters: list[str]) -> None:
    lines = []
    for _, size, kind in sorted((case for case in CASES if case[0] == name), key=lambda case: case[1]):
        own, indices = select(rows, name, size, kind), range(len(parameters))
        covered, direct = ([100 * coverage(own, method, i) for i in indices] for method in ("nearest", "direct"))
        widths = [relative_width(own, "nearest", i) for i in indices]
        cells = [f"{c:.0f} ({d:.0f}), {w:.2f}" for c, d, w in zip(covered, direct, widths, strict=True)]
        met = min(covered) >= 80 and max(covered) <= 97 and max(widths) <= 1.3
        lines.append([f"{size:,}, {KINDS[kind]}", *cells, trouble(own, "direct"), judged(met)])
    title = f"Nearest, {NAMES[name]}: coverage in % (direct's), and width over direct's. Target: 80 to 97, and 1.3"
    print_table(title, ["events", *parameters, "direct runs", "target"], lines)


if __name__ == "__main__":
    main()
