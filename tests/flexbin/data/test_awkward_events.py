"""Ties, bounds, blind ranges, Monte Carlo spikes and awkward values."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import flexbin
from flexbin import Catalogue, FlexbinError
from flexbin.data.checked_events import check_events
from flexbin.data.rounding import infer_resolution
from flexbin.grid.smoothing import cell_weights
from oracles import exact_bin_count, quick_fit, total_variation


def normal(size, seed=1):
    return np.random.default_rng(seed).normal(size=size)


@given(st.sampled_from([0.02, 0.1, 0.25, 1.0]), st.sampled_from([0.0, -40.0, 1e4]), st.integers(0, 1000))
def test_resolution_is_the_rounding_step(step, offset, seed):
    assert infer_resolution(offset + step * np.round(normal(500, seed) / step))[0] == pytest.approx(step, rel=1e-5)


@pytest.mark.slow
def test_rounded_values_give_the_unrounded_histogram():
    x = normal(1000)
    with pytest.warns(flexbin.FlexbinWarning, match="resolution of 0.1"):
        rounded = quick_fit(np.round(x, 1), (-4, 4))
    assert abs(rounded.n_bins.mean() - quick_fit(x, (-4, 4)).n_bins.mean()) < 1.5
    assert rounded.band(np.linspace(-4, 4, 801)).median.max() < 0.5
    assert not quick_fit(np.round(x, 1), (-4, 4), resolution=0.1).warnings


def test_fine_rounding_of_many_values_matches_the_exact_recursion():
    x = normal(3000)
    fit = quick_fit(np.round(x, 3), (-5, 5), draws=6000)
    assert fit.settings["resolution"] == pytest.approx(1e-3)
    assert total_variation(fit.n_bins, exact_bin_count(x, (-5, 5), 6000)) < 0.05


@pytest.mark.parametrize(
    "values, bounds, options, message",
    [
        ([], None, {}, "no events"),
        ([1.0], None, {}, "single value"),
        ([2.0] * 50, (0, 5), {}, "All 50 values equal"),
        (1 + 1e-15 * np.arange(5), None, {}, "floating-point"),
        (1 + 1e-15 * np.arange(500), None, {}, "floating-point"),
        ([1, np.inf], None, {}, "infinite"),
        ([1, np.nan], None, {}, "NaN"),
        ([1, 2, 9], (0, 5), {}, "1 of 3 events lie wholly outside"),
        ([8, 9], (0, 5), {"outside": "drop"}, "2 of 2 events"),
        ([1, 2], (5, 0), {}, "low below high"),
        ([1, 2], (0, np.inf), {}, "finite"),
        ([1, 2], (0, 5), {"scale": "log"}, "positive"),
        ([1, 2], (0, 5), {"draws": 10**9}, "1,000,000"),
        ([1, 2], (0, 5), {"draws": 0}, "draws"),
        ([1, 2], (0, 5), {"max_bins": 10**7}, "5,000"),
        ([1, 2], (0, 5), {"max_count": -1}, "max_count"),
        ([1, 2], (0, 5), {"seed": -1}, "seed"),
        (Catalogue.from_samples({"a": [1, 2], "b": [7, 8]}), (0, 5), {}, "event b"),
        (Catalogue.from_samples([[1, 9]], [[0, 1]]), (0, 5), {}, "wholly outside"),
        (Catalogue([1, 4], p_det=lambda x: x < 3), (0, 5), {}, "no sensitivity from 3"),
        (Catalogue([1, 2], p_det=([0, 3], [1, 1])), (0, 5), {}, "covers 0 to 3"),
        (Catalogue([1, 2], p_det=lambda x: x - 1), (0, 5), {}, "negative"),
    ],
)
def test_refusals_name_their_cause(values, bounds, options, message):
    with pytest.raises(FlexbinError, match=message):
        quick_fit(values, bounds, **options)


def test_dropped_events_and_chosen_bounds_are_reported():
    dropped = check_events([1.0, 2.0, 9.0], (0, 5), outside="drop")
    assert dropped.catalogue.n_events == 2 and "1 of 3" in dropped.warnings[0]
    chosen = check_events(normal(100))
    assert chosen.axis.low < normal(100).min() and "No bounds were given" in chosen.notes[0]
    assert check_events(np.random.default_rng(1).exponential(size=5)).axis.low >= 0


def test_bounds_past_the_injections_warn_and_bounds_at_their_limit_do_not():
    injections = np.random.default_rng(1).uniform(0, 5, 5000), np.full(5000, 1e-3)
    catalogue = Catalogue([1.0, 2.0], injections=injections)
    assert "no sensitivity from" in check_events(catalogue, (0, 8)).warnings[0]
    assert not check_events(catalogue, (0, 5)).warnings


def test_one_event_has_its_exact_posterior():
    fit = quick_fit([0.3], (0, 1), draws=8000)
    assert total_variation(fit.n_bins, exact_bin_count([0.3], (0, 1), 2, cells=600)) < 0.03


def test_nearly_all_equal_puts_the_mass_within_one_rounding_step():
    with pytest.warns(flexbin.FlexbinWarning, match="narrower than the resolution"):
        fit = quick_fit([5.0] * 200 + [4.0, 6.0, 7.0])
    assert fit.settings["resolution"] == 1
    assert fit.pdf(np.linspace(4.5, 5.5, 2000)).mean() == pytest.approx(200 / 203, abs=0.03)


def test_a_bound_through_a_rounding_interval_warns():
    magnitudes = np.round(3.95 + np.random.default_rng(3).exponential(0.43, 3000), 1)
    assert "half a step, 0.05" in check_events(Catalogue(magnitudes, resolution=0.1), (4, 9)).warnings[0]
    assert not check_events(Catalogue(magnitudes, resolution=0.1), (3.95, 9)).warnings
    assert check_events(Catalogue([0, 0, 0, 1, 1, 2], resolution=1)).axis.low == -0.5


def test_a_rate_extrapolated_into_a_nearly_blind_range_warns():
    x, p_det = normal(2000), stats.norm(0, 0.4).sf
    seen = x[np.random.default_rng(2).random(2000) < p_det(x)]
    with pytest.warns(flexbin.FlexbinWarning, match="extrapolation"):
        quick_fit(Catalogue(seen, p_det=p_det), (-5, 5))
    assert not quick_fit(Catalogue(seen[seen < 0.5], p_det=p_det), (-5, 0.5)).warnings


def test_values_a_rounding_error_apart_count_as_ties():
    x = np.round(normal(400), 1) + 1e-15 * np.random.default_rng(2).integers(-2, 3, 400)
    assert infer_resolution(x)[0] == pytest.approx(0.1)
    assert quick_fit(1e-15 * normal(300)).band([0.0]).median[0] == pytest.approx(0.37e15, rel=0.25)


def test_a_far_outlier_leaves_the_bulk_resolved():
    fit = quick_fit(np.append(normal(1000), 1e6))
    assert fit.converged
    assert fit.band([0.0, 1e3]).median == pytest.approx([0.37, 0], abs=0.06)


def test_a_large_offset_changes_nothing():
    near, far = (quick_fit(offset + normal(500), (offset - 5, offset + 5), draws=6000) for offset in (0, 1e9))
    assert total_variation(far.n_bins, np.bincount(near.n_bins)[1:] / len(near)) < 0.05


def test_flat_data_get_no_false_edges_at_the_ends():
    assert quick_fit(np.random.default_rng(1).random(3000)).bin_count_posterior()[1] > 0.9


@given(st.integers(0, 1000), st.integers(3, 400))
def test_smoothing_keeps_the_total_weight(seed, size):
    rng = np.random.default_rng(seed)
    x, w = np.round(rng.standard_cauchy(size), 2), rng.exponential(size=size) ** 3
    masses = cell_weights(x, w, np.linspace(x.min(), x.max() + 1, 50), smooth=True)
    assert masses.min() >= 0 and masses.sum() == pytest.approx(w.sum())


def test_smoothing_removes_noise_without_widening_or_bridging_modes():
    nodes = np.linspace(-5, 5, 1001)
    centres, truth = nodes[:-1] + 0.005, np.diff(stats.norm.cdf(nodes))
    raw, smooth = (cell_weights(normal(2000), np.full(2000, 5e-4), nodes, smooth=s) for s in (False, True))
    assert np.abs(smooth - truth).sum() < 0.25 * np.abs(raw - truth).sum()
    assert smooth @ centres**2 == pytest.approx(raw @ centres**2, rel=0.02)
    two = np.concatenate([-3 + 0.2 * normal(700), 3 + 0.2 * normal(1300, 2)])
    assert cell_weights(two, np.full(2000, 5e-4), nodes, smooth=True)[np.abs(centres) < 2].sum() < 0.01
