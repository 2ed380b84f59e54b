"""A simulation's pile-ups stay where they are, and its other repeats are smoothed."""

import numpy as np
import pytest
from scipy import stats

import flexbin
import remap
from remap.analysis.sample_noise import tally
from remap.integration.grid import Cells
from remap.models.model import definition_of

QUICK = {"seed": 1, "progress": False, "threads": 1}
SMOOTH = np.random.default_rng(1).uniform(5, 40, 6000)


@pytest.mark.parametrize("unit", [1, 2e30])
@pytest.mark.parametrize("piles", [[45.0], [3.0], [60.0], [20.0], [44.0, 48.0]])
def test_a_pile_up_keeps_its_place_and_weight(piles, unit):
    samples = np.r_[SMOOTH, np.repeat(piles, 500)]
    weights = np.where(np.isin(samples, piles), 2.0, 1.0)
    model = remap.Model.from_samples(samples * unit, weights)
    drawn = model.simulate(40_000, (3 * unit, 60 * unit), seed=1) / unit
    for pile in piles:
        assert np.mean(abs(drawn - pile) < 0.01) == pytest.approx(1000 / weights.sum(), abs=0.006)


def test_a_pile_up_among_rounded_values():
    drawn = remap.Model.from_samples(np.r_[SMOOTH.round(1), [40.5] * 1500]).simulate(40_000, (3, 60), seed=1)
    assert np.mean(abs(drawn - 40.5) < 0.01) == pytest.approx(0.2, abs=0.008)


def test_rounded_and_resampled_values_are_no_pile_ups():
    rng, cells = np.random.default_rng(2), Cells.line(np.linspace(0, 45, 400))
    for samples in SMOOTH.round(), rng.exponential(1.5, 50_000).round(), np.repeat(SMOOTH, rng.geometric(0.25, 6000)):
        found = definition_of(remap.Model.from_samples(samples)).shape.masses(cells, {}, 1)[0]
        assert found.max() < 0.5 * np.histogram(samples, np.arange(0, 45, 0.5))[0].max()


@pytest.mark.parametrize("step", [0.1, 1])
def test_rounding_keeps_a_peak(step):
    rng = np.random.default_rng(3)
    x = np.where(rng.random(100_000) < 0.2, rng.normal(35, 1.5, 100_000), rng.uniform(5, 100, 100_000))
    found = remap.Model.from_samples(np.round(x / step) * step).pdf([28, 35], (5, 100))
    assert found == pytest.approx(0.2 * stats.norm.pdf([28, 35], 35, 1.5) + 0.8 / 95, rel=0.1)


@pytest.mark.slow
def test_blurred_events_find_a_pile_up_on_a_bound():
    rng, grid = np.random.default_rng(4), np.linspace(0, 1, 2001)
    a, b = np.where(rng.random(20_000) < 0.8, 0, rng.random(20_000)), rng.beta(2, 4, 20_000)
    measured = rng.normal(np.r_[a[-50:], b[-50:]], 0.1)[:, None]
    laws = stats.truncnorm(-measured / 0.1, (1 - measured) / 0.1, measured, 0.1)
    events = flexbin.Catalogue.from_samples(laws.ppf((np.arange(500) + 0.5) / 500), name="spin")
    model = remap.Mixture.from_table({"spin": np.r_[a, b], "channel": ["a"] * 20_000 + ["b"] * 20_000})
    posterior = remap.run(events, model, bounds=(0, 1), evidence=True, **QUICK)
    each = 0.8 * laws.pdf(grid)[:, 0] + 0.2, np.trapezoid(laws.pdf(grid) * stats.beta.pdf(grid, 2, 4), grid)
    likelihood = np.prod(np.outer(grid, each[0]) + np.outer(1 - grid, each[1]), axis=1)
    assert posterior.samples["fraction_a"].mean() == pytest.approx(np.average(grid, weights=likelihood), abs=0.02)
    assert posterior.log_evidence["value"] == pytest.approx(np.log(likelihood.mean()), abs=1.5)
    assert remap.check(events, model, bounds=(0, 1), replicates=60, **QUICK).p_value > 0.05


def test_only_the_samples_within_the_bounds_count():
    rng = np.random.default_rng(5)
    events, x = rng.normal(30, 3, 100), np.r_[rng.normal(1.4, 0.1, 100_000), rng.normal(30, 3, 300)]
    posterior = remap.run(events, remap.Model.from_samples(x), bounds=(4, 100), **QUICK)
    assert 250 < posterior.diagnostics["simulation"]["effective_samples"] < 330
    far = remap.Model.from_samples(x + 200, name="far")
    with pytest.raises(flexbin.FlexbinError, match="far has no samples within the bounds.*Check the units"):
        remap.run(events, remap.Mixture({"a": far, "b": "gaussian"}), bounds=(4, 100), **QUICK)
    assert [*remap.compare(events, [far, "gaussian"], bounds=(4, 100), ess=100, **QUICK).posteriors] == ["gaussian"]


@pytest.mark.parametrize("pile", [3.0, 20.0, 20.5, 45.0, 60.0])
def test_the_checks_replicates_have_a_pile_up_in_the_cell_where_events_would_be(pile):
    samples, nodes = np.r_[SMOOTH, [pile] * 1000], np.arange(3.0, 61)
    assert tally(samples, np.ones(samples.size), nodes)[0] == pytest.approx(np.histogram(samples, nodes)[0], abs=3)
