"""`fit(heights="linked")` as a user meets it."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import flexbin
from flexbin import FlexbinError
from flexbin.cli.main import main
from flexbin.grid.cosmology import as_cosmology
from oracles import QUICK, SOURCES, linked_fit, quick_fit, resumed, selected_catalogue

X = np.random.default_rng(1).normal(size=400)


def covered(fit, density, x):
    band, true = fit.band(x), density(x)
    return np.average((band.low <= true) & (true <= band.high), weights=true)


def test_the_default_run_converges_and_its_band_holds_the_truth():
    fit = flexbin.fit(X, (-5, 5), heights="linked", **QUICK)
    assert fit.converged and not fit.warnings and len(fit) == 4000 and fit.heights == "linked"
    assert covered(fit, stats.norm.pdf, np.linspace(-4, 4, 400)) > 0.8
    assert stats.kstest(fit.total_rate[::4], stats.gamma(400).cdf).pvalue > 1e-3
    assert np.ptp(np.log(fit.rate(X)).sum(axis=1) - fit.total_rate - fit.log_likelihood) < 1e-8


@pytest.mark.slow
def test_errors_and_strong_selection_are_undone():
    fit = linked_fit(selected_catalogue(), (-3, 4))
    x = np.linspace(-0.5, 3, 50)
    low, _, high = fit.band(x, "rate")
    assert np.mean((low < SOURCES * stats.norm.pdf(x)) & (SOURCES * stats.norm.pdf(x) < high)) > 0.75
    assert "monte_carlo_variance" in fit.diagnostics


@pytest.mark.parametrize("text, scale", [("%.0f", "linear"), ("%.1f", "log"), ("%.1g", "log")])
def test_rounded_values_give_the_masses_of_their_intervals(text, scale):
    true = stats.lognorm(0.5, scale=6)
    values = np.array([float(text % x) for x in true.rvs(2000, random_state=2)])
    fit = linked_fit(values, (0.55, 55), scale=scale)
    x = np.linspace(3.5, 8.5, 2001)
    assert np.median(np.trapezoid(fit.pdf(x), x)) == pytest.approx(np.mean((values > 3.5) & (values < 8.5)), abs=0.015)
    assert np.ptp(np.log(fit.band(np.linspace(4, 6, 200)).median)) < 0.6  # no comb
    assert not any("lattice" in warning for warning in fit.warnings)


def test_a_comoving_rate_is_per_volume():
    volume, z = as_cosmology().volume_factor, np.linspace(0, 1.5, 3001)
    cumulative = integrate.cumulative_trapezoid(volume(z) * (1 + z) ** 2, z, initial=0)
    values = np.interp(np.random.default_rng(3).random(2000), cumulative / cumulative[-1], z)
    for fit in linked_fit(values, (0, 1.5), scale="comoving"), quick_fit(values, (0, 1.5), scale="comoving"):
        assert np.median(fit.rate([0.9]) * cumulative[-1] / 2000) == pytest.approx(1.9**2, rel=0.25)
        assert np.trapezoid(fit.pdf(z), z) == pytest.approx(1, abs=2e-3)


def test_resuming_and_threads_change_nothing(monkeypatch, tmp_path):
    samples = X[:40, None] + np.random.default_rng(1).normal(0, 0.3, (40, 50))
    compute = partial(
        linked_fit, flexbin.Catalogue.from_samples(samples, p_det=stats.norm(-1, 2).cdf), (-5, 5), 600_000
    )
    whole = compute(threads=1, temperatures=2)
    again = resumed(monkeypatch, 200, partial(compute, threads=2, temperatures=2), tmp_path / "state")
    assert np.array_equal(again.rate(X), whole.rate(X)) and again.summary() == whole.summary()


@pytest.mark.parametrize(
    "values, options, phrase",
    [
        (X, {"max_bins": 4}, "Raise max_bins"),
        (X, {"lattice": 6}, "Raise lattice"),
        (np.random.default_rng(1).normal(np.linspace(-4, 4, 30), 1e-7, (8, 30)).ravel(), {}, "Raise lattice"),
        (X, {"proposals": 3000}, "not converged"),
    ],
)
def test_a_limit_that_shapes_the_result_is_named(values, options, phrase):
    assert any(phrase in warning for warning in linked_fit(values, (-5, 5), **options).warnings)


def test_a_blind_range_is_flagged_and_does_not_run_off():
    fit = linked_fit(flexbin.Catalogue(X[X < 2], p_det=lambda x: 1.0 * (x < 2)), (-5, 5))
    assert any("no sensitivity" in warning for warning in fit.warnings)
    assert np.array_equal(*fit.rate([1.9999, 4.9]).T) and fit.total_rate.max() < 2000


@pytest.mark.parametrize("values", [[0.5], [0.1, 0.1, 0.1, 0.3], [0.0, 1.0]])
def test_a_handful_of_events_will_do(values):
    fit = linked_fit(values, (0, 1), 300_000)
    assert np.mean(fit.total_rate) == pytest.approx(len(values), rel=0.2)


@pytest.mark.parametrize(
    "options, phrase",
    [
        ({"heights": "linked", "max_count": 10}, "max_count belongs"),
        ({"lattice": 100}, "--heights linked"),
        ({"heights": "linked", "max_variance": 2}, "several parameters"),
        ({"heights": "smooth"}, "independent, linked"),
        ({"cosmology": (70, 0.3)}, "comoving"),
        ({"scale": "comoving"}, "is a redshift"),
    ],
)
def test_an_option_that_reaches_nothing_is_refused(options, phrase):
    with pytest.raises(FlexbinError, match=phrase):
        flexbin.fit(X, (-5, 5), **options)


def test_only_a_fit_with_few_bins_points_to_linked_heights(gaussian_fit):
    assert any("--heights linked" in note for note in quick_fit(X[:60], (-5, 5)).notes)
    assert not gaussian_fit.notes and gaussian_fit.heights == "independent"


def test_the_command_fits_plots_and_exports(tmp_path, capsys):
    import arviz_stats

    pd.DataFrame({"mass": np.exp(X), "other": X}).to_csv(tmp_path / "events.csv", index=False)
    output, options = str(tmp_path / "rec.h5"), "--heights linked --lattice 64 --draws 2000 --seed 1 --json"
    assert (
        main(["fit", str(tmp_path / "events.csv"), "--axis", "mass=0.01:100:log", "-o", output, *options.split()]) == 0
    )
    fit = flexbin.load(output)
    assert json.loads(capsys.readouterr().out)["n_bins"] == fit.summary()["n_bins"] and fit._draws.lattice.size == 65
    assert fit.settings["scale"] == "log" and fit.parameters == ("mass",)
    assert main(["plot", output, "-o", str(tmp_path)]) == 0 and (tmp_path / "band.png").exists()
    theirs = arviz_stats.rhat(fit.to_arviz(), var_names=["step_scale"])["step_scale"]
    assert float(theirs) == pytest.approx(fit.diagnostics["r_hat"]["step scale"], abs=1e-5)
