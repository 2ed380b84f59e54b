"""In one parameter: the smoothing of samples and injections, against the joint fit's unbiased selection term."""

from typing import Any
from unittest.mock import patch

import numpy as np
from scipy import integrate, stats

import flexbin
from flexbin.grid.axis import cell_of
from flexbin.inference.linked import prior
from runs.calibration import RESULTS
from runs.common import campaign, mock
from runs.common.rows import column, select
from runs.common.showing import print_table
from runs.common.study import Result, Study, short

SIZES = {70: (1000, 3000), 1000: (100, 20_000)}  # events: samples of each, and a third of the injections made
_ERROR, _BOUNDS = 0.08, (5.0, 100.0)  # the error is in ln m
_X, _TRUE = mock.marginal("mass_1_source")


def one_set(size: int, index: int) -> Result:
    study, (samples, found) = Study("smoothing", size, index), SIZES[size]
    rng, below = study.rng, integrate.cumulative_trapezoid(_TRUE, _X, initial=0)
    measured = rng.normal(np.log(np.interp(rng.random(100 * size), below, _X)), _ERROR)
    measured = measured[_is_detected(measured, rng)][:size, None]
    each, made = np.exp(rng.normal(measured, _ERROR, (size, samples))), stats.loguniform(*_BOUNDS).rvs(3 * found, rng)
    seen = made[_is_detected(rng.normal(np.log(made), _ERROR), rng)]
    weights = seen * np.log(20) / made.size
    catalogue = flexbin.Catalogue.from_samples(each, each, injections=(seen, weights))
    options = {"heights": "linked", "scale": "log", "draws": 1000, "max_proposals": 3_000_000, **study.options}
    smoothed, plain_table = flexbin.fit(catalogue, _BOUNDS, **options), prior._table
    terms = weights * smoothed.rate(seen).mean(axis=0)

    def with_the_term(checked: Any, nodes: np.ndarray, *more: Any) -> Any:
        """Centred on the smoothed fit."""
        own, cells = weights / seen * 2 / (1 + np.sqrt(1 + 4 * terms)), cell_of(nodes, seen)
        exposure, penalty = (np.bincount(cells, own**power, nodes.size - 1) for power in (1, 2))
        table = plain_table(checked, nodes, *more)
        return table._replace(exposure=np.maximum(exposure, 1e-6 * table.exposure), penalty=penalty)

    with patch.object(prior, "_table", with_the_term):
        unbiased = flexbin.fit(catalogue, _BOUNDS, smooth=False, **options)
    return {"analyses": short({"smoothed": _judged(smoothed), "unbiased": _judged(unbiased)})}


def _is_detected(measured: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return rng.random(measured.size) < (np.exp(measured) / 60) ** 1.5


def _judged(fit: flexbin.Reconstruction) -> dict[str, float]:
    draws = fit.pdf(_X)
    low, high = np.quantile(draws, [0.05, 0.95], axis=0)
    distances = np.sqrt(np.maximum(1 - integrate.trapezoid(np.sqrt(draws * _TRUE), _X), 0))
    return {"held": _TRUE @ ((low <= _TRUE) & (high >= _TRUE)) / _TRUE.sum(), "distance": np.median(distances)}


def main() -> None:
    args = campaign.parser_for(__doc__, RESULTS / "smoothing.jsonl", sets=20).parse_args()
    rows = campaign.run_and_tally(one_set, [(size, i) for i in range(args.sets) for size in SIZES], args)
    lines = [
        [f"{size:,}", way, *(f"{column(select(rows, size), way, what).mean():.3f}" for what in ("held", "distance"))]
        for size in SIZES
        for way in ("smoothed", "unbiased")
    ]
    print_table(
        "The true mass that the band holds, and a draw's Hellinger distance", ["events", "", "held", "distance"], lines
    )


if __name__ == "__main__":
    main()
