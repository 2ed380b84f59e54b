"""Many Power-law+Peak data sets: β with and without the peak, PP-plots, and β against the peak's weight.

By default the unweighted remap takes flexbin's own histogram draws, where the paper takes FIGARO's.
FIGARO needs over a second a draw at 3,000 events; --figaro uses it, and keeps its rows in another file.
"""

from collections.abc import Sequence
from importlib.util import find_spec

from runs.common import campaign
from runs.common.populations import SIZES
from runs.common.rows import select
from runs.common.showing import save
from runs.paper import RESULTS, peak_beta, peak_coverage
from runs.paper.sets import paper_set
from runs.paper.studies import study_parser

POPULATIONS = ("best fit", "prior")


def main(argv: Sequence[str] | None = None) -> None:
    parser = study_parser(__doc__)
    campaign.add_options(parser, RESULTS / "paper.jsonl")
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES, help="numbers of events")
    parser.add_argument("--populations", nargs="+", choices=POPULATIONS, default=POPULATIONS)
    parser.add_argument("--figaro", action="store_true", help="give the unweighted remap FIGARO's draws")
    args = parser.parse_args(argv)
    if args.figaro and not args.plot_only and find_spec("figaro") is None:
        raise SystemExit('--figaro needs FIGARO. Install it with: pip install ".[figaro]"')
    draws, source, suffix = ("figaro", "FIGARO", "-figaro") if args.figaro else ("flexbin", "histogram", "")
    args.results = args.results.with_stem(args.results.stem.removesuffix(suffix) + suffix)
    print(f"The unweighted remap uses {'FIGARO' if args.figaro else 'our own histogram draws, not FIGARO'}.")

    keys = [(kind, size, i, draws) for i in range(args.sets) for kind in args.populations for size in args.sizes]
    rows = campaign.run_and_tally(paper_set, keys, args)
    best_fit, prior = (
        {size: own for size in args.sizes if (own := select(rows, population, size))} for population in POPULATIONS
    )
    if best_fit:
        peak_beta.print_preference(best_fit)
        save(peak_beta.with_and_without(best_fit, source), args.output / f"peak-beta{suffix}.png")
    if prior:
        peak_coverage.print_coverage(prior)
        save(peak_coverage.pp_plots(prior, source), args.output / f"pp-plots{suffix}.png")
        peak_beta.print_by_weight(prior)
        save(peak_beta.against_weight(prior, source), args.output / f"peak-weight{suffix}.png")


if __name__ == "__main__":
    main()
