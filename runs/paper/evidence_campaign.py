"""The peak's gain in β against its Bayes factor, on the campaign's first prior sets. Not in the paper."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import spearmanr

from runs.common import campaign
from runs.common.rows import column, trouble
from runs.common.showing import colour, print_table, save
from runs.paper import RESULTS
from runs.paper.peak_beta import REMAPS, gain, pair
from runs.paper.sets import evidence_set
from runs.paper.studies import study_parser

MODELS = ("powerlaw-peak", "powerlaw")
STRONG = 5  # in the natural logarithm of the Bayes factor


def main(argv: Sequence[str] | None = None) -> None:
    parser = study_parser(__doc__)
    campaign.add_options(parser, RESULTS / "evidence.jsonl", sets=30)
    parser.add_argument("--events", type=int, default=3_000)
    parser.add_argument("--remaps", type=Path, default=RESULTS / "paper.jsonl", help="rows of peak_campaign")
    args = parser.parse_args(argv)
    keys = [(args.events, i) for i in range(args.sets)]
    known = {tuple(row["key"]): row for row in campaign.read_rows(args.remaps)}
    if missing := sum(("prior", *key, "flexbin") not in known for key in keys):
        raise SystemExit(f"{args.remaps} lacks {missing} of these data sets. Run peak_campaign, or lower --sets.")
    if not (args.plot_only or find_spec("dynesty")):
        print('Only existing rows are used. For new ones, install dynesty: pip install ".[evidence]"')
        args.plot_only = True

    rows = campaign.run_and_tally(evidence_set, keys, args)
    remaps = [known["prior", *row["key"], "flexbin"] for row in rows]
    values, errors = ([column(rows, model, "log_evidence", part) for model in MODELS] for part in ("value", "error"))
    log_factor, error = values[0] - values[1], np.hypot(*errors)
    print(f"Median error of ln(Bayes factor): {np.nanmedian(error):.2f}")

    figure, ax = plt.subplots(figsize=(7, 4.4), layout="constrained")
    lines = []
    for i, method in enumerate(REMAPS):
        gains, runs = gain(remaps, method), trouble(remaps, *pair(method))
        ax.errorbar(log_factor, gains, xerr=error, fmt="o", ms=4, lw=0.6, color=colour(i), label=f"{method} ({runs})")
        both = ~np.isnan(gains + log_factor)
        rho = f"{spearmanr(log_factor[both], gains[both]).statistic:.2f}" if both.sum() > 2 else ""
        groups = [gains[both & chosen] for chosen in (log_factor < 0, log_factor > STRONG)]
        lines.append([method, rho, *(f"{np.sum(group > 0)} of {group.size}" for group in groups), runs])
    header = ["method", "rank correlation", "β prefers the peak where ln B < 0", f"where ln B > {STRONG}", "runs"]
    print_table("The difference in log10 β against the Bayes factor B of the peak", header, lines)
    ax.set_xscale("symlog", linthresh=STRONG)
    ax.axhline(0, color="k", linewidth=0.8)
    ax.axvline(0, color="k", linewidth=0.8)
    ax.set(
        xlabel=f"ln Bayes factor of the peak (linear within ±{STRONG})", ylabel="log10 β with the peak, less without"
    )
    ax.set_title(f"{len(rows)} sets of {args.events:,} events; evidence: {trouble(rows, *MODELS)}", fontsize=10)
    ax.legend(title="remaps of histogram draws", fontsize=8)
    save(figure, args.output / "bayes-factor.png")


if __name__ == "__main__":
    main()
