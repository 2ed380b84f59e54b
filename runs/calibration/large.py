"""Measures joint fits of 1,000 and 10,000 blurred, selected binaries, and `gwtc3` fitted from them."""

from itertools import combinations

import numpy as np

import flexbin
import remap
from runs.calibration import RESULTS
from runs.common import campaign, mock
from runs.common.binaries import BOUNDS, SCALE
from runs.common.campaign import Row
from runs.common.rows import column, coverage, relative_width, select, shifts, trouble
from runs.common.showing import judged, print_table
from runs.common.study import Result, Study, short

# Events: samples of each, found injections, and proposals. Those are about a tenth of a default fit's.
SIZES = {1000: (300, 300_000, 7_000_000), 10_000: (100, 2_000_000, 25_000_000)}
_PEAK = 27, 41  # two widths on either side of it
_INDEPENDENT = [*combinations(BOUNDS, 2)][1:]


def large_set(size: int, index: int) -> Result:
    study, (samples, found, proposals) = Study("large", size, index), SIZES[size]
    catalogue = mock.catalogue(mock.events(size, study.rng), samples, found, study.rng)
    fit = flexbin.fit(catalogue, BOUNDS, scale=SCALE, draws=2000, max_proposals=proposals, **study.options)
    bands = {name: _held(fit, name, *ends) for name, ends in BOUNDS.items()}
    study.results["bands"] = short(bands | {"peak": _held(fit, "mass_1_source", *_PEAK)})
    variance, error = (fit.diagnostics[f"monte_carlo_{what}"] for what in ("variance", "error"))
    records = {"dependence": [*fit.dependence.values()], "variance": variance, "noise": [*error.values()]}
    study.results["fit"] = short(records | {"ess": min(fit.diagnostics["ess"].values())})
    for method, options in ("nearest", {}), ("direct", {"ess": 200}):
        posterior = study.remap(method, fit, remap.get_model("gwtc3"), method, mock.TRUTH, **options)
        if posterior is not None and method == "direct":
            samples_of, errors = posterior.samples, posterior.diagnostics["monte_carlo_error"]
            misses = [(samples_of[name].mean() - true) / samples_of[name].std() for name, true in mock.TRUTH.items()]
            study.results[method] |= short({"miss": misses, "noise": [errors[name] for name in mock.TRUTH]})
    study.results["nearest"].pop("converged", None)  # it repeats the shortened fit's
    return {"analyses": study.results}


def _held(fit: flexbin.JointReconstruction, name: str, low: float, high: float) -> float:
    """The true probability, within this range, of the points where the 90 % band holds the true marginal."""
    x, true = mock.marginal(name)
    x, true = x[(x > low) & (x < high)], true[(x > low) & (x < high)]
    least, most = np.quantile(fit.marginal(name).pdf(x), [0.05, 0.95], axis=0)
    return true @ ((least <= true) & (true <= most)) / true.sum()


def main() -> None:
    parser = campaign.parser_for(__doc__, RESULTS / "large.jsonl", sets=40)
    parser.add_argument("--largest", type=int, default=5, help="data sets of 10,000 events")
    args = parser.parse_args()
    keys = [(size, i) for size, count in zip(SIZES, (args.sets, args.largest), strict=True) for i in range(count)]
    rows = campaign.run_and_tally(large_set, keys, args)
    for size in SIZES:
        if own := select(rows, size):
            _bands(size, own)
            _parameters(own, size == min(SIZES))


def _bands(size: int, rows: list[Row]) -> None:
    held = {name: np.nan_to_num(column(rows, "bands", name)) for name in [*BOUNDS, "peak"]}
    lines = [[name, f"{own.mean():.2f}", f"{own.min():.2f}", judged(own.mean() >= 0.85)] for name, own in held.items()]
    print_table(f"{size:,} events, {len(rows)} sets: the bands", ["", "hold", "at least", "target"], lines)
    dependence = np.array([column(rows, "fit", "dependence", p) for p in range(1 + len(_INDEPENDENT))])
    false = np.mean(~(dependence[1:] <= 0.9))
    print(f"Dependence above 0.9: the masses' in {np.mean(dependence[0] > 0.9):.0%} of the sets,", end=" ")
    print(f"a false one in {false:.1%} of the pairs ({judged(false < 0.05)})")
    errors = [np.nanmedian(column(rows, "fit", "noise", a)) for a in range(len(BOUNDS))]
    print(f"Median variance {np.nanmedian(column(rows, 'fit', 'variance')):.0f}; bands' errors {np.round(errors, 2)}")


def _parameters(rows: list[Row], by_coverage: bool) -> None:
    """Where the Monte Carlo error is large, `direct` is judged by whether it misses by as much as it says."""
    lines = []
    for i, name in enumerate(mock.TRUTH):
        direct, nearest = (100 * coverage(rows, method, i) for method in ("direct", "nearest"))
        misses, noise = (column(rows, "direct", what, i) for what in ("miss", "noise"))
        figures = np.sqrt(np.nanmean(misses**2)), np.sqrt(1 + np.nanmean(noise**2)), relative_width(rows, "nearest", i)
        own = [f"{figure:.2f}" for figure in (*figures, np.nanmean(shifts(rows, "nearest", i)))]
        met = 80 <= direct <= 97 if by_coverage else figures[0] < 1.5 * figures[1]
        lines.append([name, f"{direct:.0f}", *own[:2], judged(met), f"{nearest:.0f}", *own[2:]])
    header = ["", "direct, %", "rms miss, σ", "expected", "target", "nearest, %", "width / direct", "mean shift, σ"]
    print_table(f"gwtc3. Direct: {trouble(rows, 'direct')}", header, lines)


if __name__ == "__main__":
    main()
