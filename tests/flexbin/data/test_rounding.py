"""Values rounded to significant figures, and the inference of a step."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import flexbin
import remap
from flexbin import Catalogue, FlexbinError
from flexbin.cli.main import main
from flexbin.data.catalogue import rounding_of
from flexbin.data.catalogue_file import catalogue_digest
from flexbin.data.checked_events import check_events
from oracles import quick_fit

BOUNDS = (1e-3, 1e3)


def to_figures(values, figures):
    return np.array([float(f"{value:.{figures}g}") for value in values])


def lognormal(size, seed=1):
    return np.random.default_rng(seed).lognormal(0, 1.5, size)


def inferred(values):
    catalogue = check_events(values).catalogue
    return catalogue.resolution, catalogue.significant_figures


def test_significant_figures_give_the_unrounded_histogram(tmp_path):
    options = {"scale": "log", "max_proposals": 20_000_000}
    exact, rounded = (quick_fit(x, BOUNDS, **options) for x in (lognormal(3000), to_figures(lognormal(3000), 2)))
    assert abs(rounded.n_bins.mean() - exact.n_bins.mean()) < 1.5
    assert rounded.converged and len(rounded.warnings) == 1 and "2 significant figures" in rounded.warnings[0]
    rounded.save(tmp_path / "rec.h5")
    stored = flexbin.load(tmp_path / "rec.h5")
    assert (stored.catalogue.resolution, stored.catalogue.significant_figures) == (None, 2)
    assert stored.settings["significant_figures"] == 2


@given(st.integers(1, 3), st.sampled_from([1e-20, -1.0, 1e30]), st.sampled_from(["f4", "f8"]), st.integers(0, 1000))
def test_the_figures_are_inferred(figures, unit, precision, seed):
    assert inferred(to_figures(unit * lognormal(500, seed), figures).astype(precision)) == (None, figures)


@given(st.sampled_from([0.01, 0.1, 0.25, 1.0, 5.0]), st.integers(0, 1000))
def test_an_even_step_over_several_decades_stays_even(step, seed):
    assert inferred(np.round(step * np.round(3 * lognormal(500, seed) / step), 2)) == (pytest.approx(step), None)


def test_figures_with_a_finest_step():
    assert inferred(np.round(to_figures(10 * lognormal(3000), 2), 1)) == (0.1, 2)


@pytest.mark.parametrize(
    "values, step", [([0] * 70 + [0.056] * 30 + [0.5, 1], 0.056), ([0] * 70 + [0.3] * 30 + [0.7, 1.5], 0.1)]
)
def test_the_step_divides_the_gaps(values, step):
    assert check_events(values).catalogue.resolution == pytest.approx(step)  # the first are eighteenths


@given(st.floats(1e-30, 1e30), st.sampled_from([-1, 1]), st.integers(1, 5), st.booleans())
def test_an_interval_holds_just_what_rounds_to_its_value(size, sign, figures, power_of_ten):
    x = to_figures([sign * (10 ** np.round(np.log10(size)) if power_of_ten else size)], figures)
    (low,), (high,) = rounding_of(Catalogue(x, significant_figures=figures)).ends(x)
    nudge = 1e-3 * (high - low)
    trials = to_figures([low - nudge, low + nudge, high - nudge, high + nudge], figures)
    assert (trials == x).tolist() == [False, True, True, False]


def test_direct_inference_integrates_over_each_interval():
    x = to_figures(np.random.default_rng(2).normal(12, 4, 2000).clip(1.1), 1)
    step = np.where(x < 10, 1, 10)
    low, high = x - np.where(x == 10, 1, step) / 2, x + step / 2

    def cost(theta):
        cdf = stats.norm(*theta).cdf
        return -np.log((cdf(high) - cdf(low)) / (cdf(35) - cdf(0.95))).sum()

    low[x == 1] = 0.95
    best = optimize.minimize(cost, [12, 4], method="Nelder-Mead").x
    catalogue = Catalogue(x, significant_figures=1)
    posterior = remap.run(catalogue, "gaussian", bounds=(0.95, 35), ess=300, seed=1, progress=False)
    assert [np.median(posterior.samples[name]) for name in ("mu", "sigma")] == pytest.approx(best, abs=0.04)


def test_the_option_replaces_a_stored_rounding_and_changes_the_digest(tmp_path):
    two = Catalogue([1.2, 34], significant_figures=2)
    two.save(path := tmp_path / "catalogue.h5")
    assert "2 significant figures" in repr(Catalogue.read(path))
    assert Catalogue.read(path, resolution=0.1).significant_figures is None
    others = [Catalogue.read(path, significant_figures=3), Catalogue(two.values)]
    assert len({catalogue_digest(catalogue) for catalogue in (two, *others)}) == 3
    with pytest.raises(FlexbinError, match="--significant-figures.*posterior samples"):
        quick_fit(Catalogue.from_samples([[1, 2]]), significant_figures=2)
    with pytest.raises(FlexbinError, match="significant_figures must be a whole number"):
        Catalogue([1.0], significant_figures=0)


def test_the_figures_reach_the_command_and_the_default_bounds(tmp_path):
    np.savetxt(tmp_path / "x.txt", [1.2, 1.3, 1.4, 1.5, 1.6, 1.7, 1.8, 1.9, 2.0, 2.1, 2.2, 2.3, 2.4])
    words = ["fit", tmp_path / "x.txt", "-o", tmp_path / "rec.h5", "--significant-figures", 2, "--draws", 200]
    main([str(word) for word in words])
    assert flexbin.load(tmp_path / "rec.h5").catalogue.significant_figures == 2
    assert check_events(Catalogue([90] * 20 + [100] * 20, significant_figures=1)).axis.high == 150
