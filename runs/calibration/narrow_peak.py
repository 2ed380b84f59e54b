"""Fits the same events with few points, again and again, and once with many: what does noise do to a joint fit?"""

import numpy as np
from scipy import stats

import flexbin
from runs.calibration import RESULTS
from runs.common import campaign
from runs.common.rows import column, select
from runs.common.showing import print_table
from runs.common.study import Result, Study, short

POINTS = {"few": (60, 80_000), "many": (600, 800_000)}  # samples of each event, and injections made
_EVENTS, _ERROR, _BOUNDS = 1000, 0.3, dict.fromkeys("xy", (-4, 4))
_PLACE, _WIDTH, _SHARE = 0.5, 0.1, 0.3  # of the peak in x
_PROBES = {"x": [-0.8, 0.5, 1.3], "y": [-1.2, 0, 1.2]}  # near those at which the error is reported


def peak_set(points: str, index: int) -> Result:
    study, rng = Study("narrow peak", points, index), np.random.default_rng(1)
    true = rng.normal(size=(4 * _EVENTS, 2))
    true[:, 0] = np.where(rng.random(len(true)) < _SHARE, _PLACE + _WIDTH * true[:, 0], true[:, 0])
    measured = rng.normal(true, _ERROR)
    measured = measured[_is_detected(measured, rng)][:_EVENTS]
    (samples, made), rng = POINTS[points], study.rng
    sources = rng.normal(0, 1.4, (made, 2))
    found = sources[_is_detected(rng.normal(sources, _ERROR), rng)]
    catalogue = flexbin.Catalogue.from_samples(
        rng.normal(measured[:, None], _ERROR, (_EVENTS, samples, 2)),
        parameters=list(_BOUNDS),
        injections=(found, 1 / (made * stats.norm.pdf(found, 0, 1.4).prod(axis=1))),
    )
    fit = flexbin.fit(catalogue, _BOUNDS, draws=2000, max_proposals=6_000_000, **study.options)
    logs = {name: np.log(fit.marginal(name).pdf(x)) for name, x in _PROBES.items()}
    results = {name: {"mean": [*own.mean(axis=0)], "spread": [*own.std(axis=0)]} for name, own in logs.items()}
    results["error"] = fit.diagnostics["monte_carlo_error"] | {"variance": fit.diagnostics["monte_carlo_variance"]}
    for widths in 1, 4:
        x = _PLACE + widths * _WIDTH * np.linspace(-0.99, 0.99, 100)
        shares = fit.marginal("x").pdf(x).mean(axis=1) * 2 * widths * _WIDTH
        low, median, high = np.quantile(shares, [0.05, 0.5, 0.95])
        results[f"within {widths}"] = {"low": low, "median": median, "high": high}
    return {"analyses": short(results)}


def _is_detected(measured: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return rng.logistic(size=len(measured)) < measured[:, 0] + 0.5


def main() -> None:
    args = campaign.parser_for(__doc__, RESULTS / "narrow_peak.jsonl", sets=12).parse_args()
    rows = campaign.run_and_tally(peak_set, [("many", 0), *(("few", i) for i in range(args.sets))], args)
    lines = []
    for points in POINTS:
        own = select(rows, points)
        shares = [[column(own, f"within {k}", end).mean() for end in ("median", "low", "high")] for k in (1, 4)]
        variance = f"{column(own, 'error', 'variance').mean():.0f}"
        lines.append([points, variance, *("{:.2f} [{:.2f}, {:.2f}]".format(*one) for one in shares)])
    print_table("The share of the sources near the peak", ["points", "variance", "one width", "four widths"], lines)
    few, many = (select(rows, points) for points in POINTS)
    for name in _PROBES:
        means, best, spreads = (
            np.array([column(own, name, what, i) for i in range(3)])
            for own, what in ((few, "mean"), (many, "mean"), (few, "spread"))
        )
        real, reported = (np.sqrt(np.mean(own**2)) for own in ((means - best) / spreads, column(few, "error", name)))
        print(f"The band of {name} moves by {real:.2f} σ, and reports {reported:.2f}")


if __name__ == "__main__":
    main()
