"""The check in several dimensions. runs/calibration/joint_check.py measures its size and power."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.special import ndtr

import remap
from oracles import QUICK
from remap.analysis.departures import against_replicates, against_resamples, p_values
from runs.calibration.joint_check import BOUNDS, catalogue, model

OPTIONS = {"bounds": BOUNDS, "ess": 100, "grid": 256, "replicates": 100, "max_variance": np.inf, **QUICK}


@pytest.mark.parametrize(
    "data, truth, along",
    [("exact", "the model", ()), ("exact", "y bimodal", ("y",)), ("errors", "x, z correlated", ("x,z",))],
)
def test_the_verdict_says_where_a_model_fails(data, truth, along):
    # By chance these bimodal events have p ≈ 0.08 along y,z, which a hundred replicates cannot tell from 0.05.
    options = OPTIONS | ({"replicates": 2000} if truth == "y bimodal" else {})
    verdict = remap.check(catalogue(data, truth, np.random.default_rng(1)), model(), **options)
    assert verdict.fails_along == along and verdict.summary()["fails_along"] == list(along)
    assert verdict.p_value == min(verdict.p_values.values()) and len(verdict.p_values) == 6
    assert ("rejected at 5 %, along" in repr(verdict)) == bool(along)
    if truth == "y bimodal":
        assert verdict.quantity == "y" and (verdict.observed.sum(axis=1) == 300).all()
        plt.close(remap.plot.residuals(verdict))


def test_a_model_without_parameters_is_rejected_for_events_that_it_cannot_make():
    events = np.random.default_rng(1).uniform(size=(60, 2)) * [1, 0.9]
    events[:2, 1] = 0.97
    box = remap.Model(lambda x: 1.0 * (x[:, 1] < 0.9))
    assert remap.check(events, box, bounds={"a": (0, 1), "b": (0, 1)}, replicates=100, **QUICK).fails_along == ("b",)


@pytest.mark.parametrize("known", [1, 0.5])
def test_the_p_value_is_nearly_uniform_however_much_was_averaged_over(known):
    """The data fix the share `known` of each statistic's variance, and the rest varies over the posterior."""
    rng, p = np.random.default_rng(1), []
    for _ in range(400):
        data = known**0.5 * rng.normal(size=(3, 1, 10)) + (1 - known) ** 0.5 * rng.normal(size=(3, 400, 10))
        p.append(min(p_values([against_replicates(one, rng.normal(size=(400, 10)), 0) for one in data])))
    assert 0.01 < np.mean(np.array(p) < 0.05) < 0.08


def test_the_bootstrap_allows_for_a_fitted_mean():
    """Events are unit normals about a fitted mean. The statistics count those below three fixed points."""
    rng, points, found = np.random.default_rng(1), np.array([-1, 0, 0.5]), []
    for _ in range(300):
        x = rng.normal(size=100)
        means, below = rng.normal(x.mean(), 0.1, (400, 1)), 1.0 * (x[:, None] < points)
        shares = ndtr(points - means)
        data, null = below.sum(axis=0) - 100 * shares, rng.binomial(100, shares) - 100 * shares
        found.append(against_resamples(data, null, below, -((x - means) ** 2) / 2, 0, 1)[0])
    assert np.std(found, axis=0) == pytest.approx(1, abs=0.13)  # without the fit's pull it would be 0.6 to 0.75
