"""A simulation's pile-ups stay where they are, and its other repeats are smoothed."""

import numpy as np
import pytest

import remap
from flexbin.shared.grid import cell_weights
from remap.analysis.sample_noise import tally
from remap.integration.grid import Cells
from remap.models.model import definition_of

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
        assert found == pytest.approx(cell_weights(samples, np.ones(samples.size), cells.nodes, smooth=True), abs=0.01)


@pytest.mark.parametrize("pile", [3.0, 20.0, 20.5, 45.0, 60.0])
def test_the_checks_replicates_have_a_pile_up_in_the_cell_where_events_would_be(pile):
    samples, nodes = np.r_[SMOOTH, [pile] * 1000], np.arange(3.0, 61)
    assert tally(samples, np.ones(samples.size), nodes)[0] == pytest.approx(np.histogram(samples, nodes)[0], abs=3)
