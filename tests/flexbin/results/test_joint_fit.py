"""A fit in several parameters as a user meets it."""

import json
import re
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.stats import qmc

import flexbin
import remap
from flexbin import FlexbinError
from flexbin.cli.main import main
from flexbin.grid.cosmology import as_cosmology
from oracles import QUICK, linked_fit, resumed

BOUNDS = {"x": (-4, 4), "y": (0.01, 100), "z": (0, 1)}
SCALE = {"y": "log", "z": "comoving"}


def population(size, seed=1):
    """x and ln y are correlated by 0.6. z is independent of both, with a constant rate per volume."""
    rng, grid = np.random.default_rng(seed), np.linspace(0, 1, 2001)
    pair = np.clip(rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], size), -3.9, 3.9)
    below = np.cumsum(as_cosmology().volume_factor(grid))
    return {"x": pair[:, 0], "y": np.exp(pair[:, 1]), "z": np.interp(rng.random(size), below / below[-1], grid)}


@pytest.fixture(scope="module")
def fit():
    return linked_fit(population(1000), BOUNDS, 3_000_000, scale=SCALE)


def test_it_finds_the_dependent_pair_and_the_rate_per_volume(fit):
    assert fit.parameters == ("x", "y", "z") and fit.bounds == BOUNDS
    assert fit.dependence["y", "x"] == 1 and max(fit.dependence["x", "z"], fit.dependence["y", "z"]) < 0.9
    z = np.linspace(0, 1, 1001)
    low, high = np.quantile(fit.rate_at([0.3, 0.8]), [0.01, 0.99], axis=0)
    assert (low < (true := 1000 / np.trapezoid(as_cosmology().volume_factor(z), z))).all() and (true < high).all()
    assert np.array_equal(fit.rate_at(0.3), fit.marginal("z").rate([0.3])[:, 0])
    assert stats.kstest(fit.total_rate[::4], stats.gamma(1000).cdf).pvalue > 1e-3


def test_its_events_are_predicted_by_the_true_density(fit):
    table, (x, y, z) = fit.event_table(), fit.catalogue.values.T
    grid, volume = np.linspace(0, 1, 1001), as_cosmology().volume_factor
    true = stats.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]]).logpdf(np.column_stack([x, np.log(y)]))
    true += np.log(volume(z) / y / np.trapezoid(volume(grid), grid))
    assert table.y_median.tolist() == y.tolist() and -0.1 < np.mean(table.log_predictive - true) < 0
    # Leaving an event out can only lower its figure.
    assert np.mean(table.log_predictive < np.log(fit.pdf(fit.catalogue.values).mean(axis=0))) > 0.95
    with pytest.raises(FlexbinError, match="conditional has no events"):
        fit.conditional("x", y=(1, 10)).event_table()


def box(ranges, size=15):
    """(points, volumes) of a quadrature that is even in x, ln y and z."""
    low, high = np.transpose([*{"x": (-4, 4), "y": np.log([0.01, 100]), "z": (0, 1), **ranges}.values()])
    points = low + (high - low) * qmc.Sobol(3, seed=1).random_base2(size)
    points[:, 1] = np.exp(points[:, 1])
    return points, np.prod((high - low)[high > low]) * points[:, 1] / len(points)


def test_marginals_and_conditionals_are_integrals_of_the_density(fit):
    few = replace(fit, _draws=fit._draws.thinned(5))
    points, volumes = box({})
    assert few.pdf(points) @ volumes == pytest.approx(1, rel=0.01)
    volume = as_cosmology().volume_factor
    for where, ranges in ({}, {}), ({"y": (2, 7)}, {"y": np.log([2, 7])}), ({"z": 0.4}, {"z": (0.4, 0.4)}):
        points, volumes = box({"x": (0.5, 0.5), **ranges})
        expected = few.rate(points) @ (volumes * (1 if "z" in where else volume(points[:, 2])))
        assert few.conditional("x", **where).rate([0.5])[:, 0] == pytest.approx(expected, rel=0.01)
    assert few.marginal("y").total_rate == pytest.approx(few.total_rate)
    assert np.array_equal(few.rate({"z": 0.5, "y": [1, 2], "x": [0, 9]}), few.rate([[0, 1, 0.5], [9, 2, 0.5]]))
    assert not few.pdf([9, 2, 0.5]).any()


def test_samples_follow_the_marginals_and_keep_the_correlation(fit):
    sample = fit.sample(4000, seed=1)
    assert np.array_equal(sample, fit.sample(4000, seed=1)) and fit.sample(1).shape == (1, 3)
    for name, column in zip(fit.parameters, sample.T, strict=True):
        x = fit._draws.domain.axes[fit.parameters.index(name)].grid(3000)
        below = np.cumsum(fit.marginal(name).pdf(x).mean(axis=0) * np.gradient(x))
        assert stats.kstest(np.interp(column, x, below), "uniform").pvalue > 1e-3
    assert np.corrcoef(sample[:, 0], np.log(sample[:, 1]))[0, 1] == pytest.approx(0.6, abs=0.1)


def test_five_parameters_integrate_to_their_total():
    values = np.random.default_rng(2).random((300, 5))
    values[:, 4] = (values[:, 4] + values[:, 0] + values[:, 3]) / 3
    fit = linked_fit(
        pd.DataFrame(values, columns=list("abcde")), dict.fromkeys("abcde", (0, 1)), 200_000, draws=5, lattice=4
    )
    assert fit.dependence["a", "e"] == fit.dependence["d", "e"] == 1
    assert fit.rate(qmc.Sobol(5, seed=1).random_base2(15)).mean(axis=1) == pytest.approx(fit.total_rate, rel=0.01)
    assert fit.total_rate == pytest.approx(300, rel=0.25)


def p_det(points):
    return 0.1 + 0.9 * stats.norm.cdf(points[:, 0] + points[:, 1])


@pytest.mark.parametrize("events, selection", [("exact", "p_det"), ("rounded", "injections"), ("sampled", "p_det")])
def test_a_selection_that_ties_the_parameters_is_undone(events, selection):
    rng, bounds = np.random.default_rng(5), dict.fromkeys("ab", (-4.25, 4.25))
    true = np.clip(rng.normal(size=(700, 2)), -3.9, 3.9)
    seen, injected = true[rng.random(700) < p_det(true)], rng.uniform(-4.25, 4.25, (60_000, 2))
    given = {"p_det": p_det} if selection == "p_det" else {"injections": (injected, p_det(injected) * 8.5**2 / 60_000)}
    if events == "sampled":
        samples = seen[:, None] + 0.05 * (rng.normal(size=(len(seen), 1, 2)) + rng.normal(size=(len(seen), 20, 2)))
        catalogue = flexbin.Catalogue.from_samples(samples, parameters=["a", "b"], **given)
    else:
        catalogue = flexbin.Catalogue(
            np.round(2 * seen) / 2 if events == "rounded" else seen, parameters=["a", "b"], **given
        )
    fit = linked_fit(catalogue, bounds, 600_000, max_variance=30)
    assert np.median(fit.total_rate) == pytest.approx(700, rel=0.2) and fit.dependence["a", "b"] < 0.9
    assert np.abs(fit.sample(5000, seed=1).mean(axis=0)).max() < 0.25 < seen.mean()
    marginal = fit.marginal("a")
    assert np.mean(marginal._draws.total(marginal._draws.detections)) == pytest.approx(len(seen), rel=0.03)


def test_resuming_threads_and_the_file_change_nothing(monkeypatch, tmp_path):
    rng = np.random.default_rng(1)
    catalogue = flexbin.Catalogue.from_samples(
        rng.normal(rng.normal(size=(20, 1, 2)), 0.3, (20, 80, 2)), parameters=["a", "b"], p_det=p_det
    )
    compute = partial(linked_fit, catalogue, None, 100_000, draws=300)
    whole = compute(threads=1)
    resumed(monkeypatch, 300, partial(compute, threads=2), tmp_path / "state").save(tmp_path / "rec.h5")
    again, points = flexbin.load(tmp_path / "rec.h5"), catalogue.values[:50]
    assert np.array_equal(again.rate(points), whole.rate(points)) and again.summary() == whole.summary()
    whole.marginal("b").save(tmp_path / "b.h5")
    assert np.array_equal(flexbin.load(tmp_path / "b.h5").band([0.1]), again.marginal("b").band([0.1]))


@pytest.mark.slow
def test_ranges_without_sensitivity_are_flagged_or_refused():
    rng, bounds = np.random.default_rng(1), {"a": (0, 1), "b": (0, 1)}
    values = rng.random((1200, 2))

    def warnings(seen, kept=None):
        catalogue = flexbin.Catalogue(
            values[(kept or seen)(values)], parameters=["a", "b"], p_det=lambda x: 1.0 * seen(x)
        )
        fit = linked_fit(catalogue, bounds, 200_000)
        assert np.median(fit.total_rate) < 3000
        return " ".join(fit.warnings)

    assert re.search("no sensitivity for a from 0.(7|699)", warnings(lambda x: x[:, 0] < 0.7))
    assert re.search("no sensitivity for b from 0.(4|399)", warnings(lambda x: np.abs(x[:, 1] - 0.5) > 0.1))
    assert "is an extrapolation" in warnings(lambda x: x.min(axis=1) < 0.5)
    assert "sensitivity" not in (clean := warnings(lambda x: x[:, 0] < 2)) and "extrapolation" not in clean
    with pytest.raises(FlexbinError, match="no finite rate explains"):
        warnings(lambda x: x[:, 0] < 0.7, lambda x: x[:, 0] < 0.75)


def test_a_ridge_too_thin_for_the_pair_grid_is_flagged(fit):
    x = np.random.default_rng(1).normal(size=(2, 500))
    thin = linked_fit({"a": x[0], "b": x[0] + 0.05 * x[1]}, None, 500_000)
    assert [any("tightly dependent" in text for text in own.warnings) for own in (thin, fit)] == [True, False]


@pytest.mark.parametrize(
    "options, phrase",
    [
        ({"heights": "independent"}, "for one parameter"),
        ({"max_count": 5}, "max_count"),
        ({"smooth": False}, "max_variance"),
        ({"temperatures": 2}, "one temperature"),
        ({"bounds": (0, 1)}, "by name"),
        ({"scale": {"w": "log"}}, "the parameters are x, y, z"),
        ({"scale": "comoving"}, "Only a redshift"),
        ({"scale": {"x": "log"}}, "In x: .*positive"),
        ({"bounds": {"x": (0, 1), "y": (0, 100)}}, "outside"),
        ({"draws": 10**6}, "fewer draws"),
    ],
)
def test_bad_options_are_refused(options, phrase):
    with pytest.raises(FlexbinError, match=phrase):
        flexbin.fit(population(50), **options)


@pytest.mark.slow
def test_a_binding_cap_does_not_lower_the_rate():
    rng = np.random.default_rng(1)
    found = rng.random((8000, 2))
    catalogue = flexbin.Catalogue(
        rng.beta(4, 4, (60, 2)), parameters=["x", "y"], injections=(found, np.full(8000, 1 / 8000))
    )
    fit = flexbin.fit(
        catalogue, dict.fromkeys("xy", (0, 1)), max_variance=1, max_proposals=1_000_000, draws=400, **QUICK
    )
    assert fit.monte_carlo_variance.max() <= 1 + 1e-9
    assert any("cap on the Monte Carlo variance" in text for text in fit.warnings)
    detections = fit.rate(found).mean(axis=1)
    assert (detections.mean(), detections.std()) == pytest.approx((60, 60**0.5), abs=1.5)  # Gamma(events)
    comparison = remap.compare(fit, ["multivariate-gaussian"], check=True, max_variance=0.01, draws=16, **QUICK)
    assert "see warnings" in repr(comparison) and "ruled out" not in repr(comparison)


def test_a_cap_that_cannot_be_met_is_refused():
    rng = np.random.default_rng(1)
    few = flexbin.Catalogue(rng.random((50, 2)), parameters=["a", "b"], injections=(rng.random((400, 2)), np.ones(400)))
    noisy = flexbin.Catalogue.from_samples(rng.random((50, 5, 2)), rng.lognormal(0, 2, (50, 5)), parameters=["a", "b"])
    for catalogue in few, noisy:
        with pytest.raises(FlexbinError, match="--max-variance"):
            linked_fit(catalogue, {"a": (0, 1), "b": (0, 1)})


def test_bad_questions_are_refused(fit):
    for ask, phrase in (
        (lambda: fit.marginal("w"), "Choose from: x, y, z"),
        (lambda: fit.conditional("x", x=(0, 1)), "itself"),
        (lambda: fit.conditional("x", z=(2, 3)), "outside"),
        (lambda: fit.conditional("x", z=-1), "outside"),
        (lambda: fit.rate_at(2), "from 0 to 1"),
        (lambda: fit.pdf(np.zeros((4, 2))), r"shape \(n, 3\)"),
        (lambda: fit.pdf({"x": [0]}), "no y, z"),
        (lambda: flexbin.plot.band(fit), "marginal"),
    ):
        with pytest.raises(FlexbinError, match=phrase):
            ask()


def test_exports_hold_the_marginals_and_the_pairs(fit, tmp_path):
    from popsummary.popresult import PopulationResult

    fit.export(tmp_path / "pop.h5", "popsummary")
    stored = PopulationResult(str(tmp_path / "pop.h5"), verbose=False)
    x, rates = stored.get_rates_on_grids("y")
    assert np.array_equal(rates, fit.conditional("y", z=0.2).rate(x[0]))
    points, rates = stored.get_rates_on_grids("x_and_y")
    assert rates[:, 1000] == pytest.approx(fit.rate([[*points[:, 1000], 0.2]])[::5, 0])
    points, rates = stored.get_rates_on_grids("x_and_z")
    x, z = points[:, 1000]
    assert rates[:, 1000] == pytest.approx(fit.conditional("x", z=z).rate([x])[::5, 0])
    fit.export(tmp_path / "bins.csv", "csv")
    totals = pd.read_csv(tmp_path / "bins.csv", low_memory=False).groupby(["parameter", "draw"]).rate.sum()
    assert totals["z"].to_numpy() == pytest.approx(fit.total_rate[totals["z"].index])
    assert fit.to_arviz().posterior["bin_count_of_x"].shape == (4, 250)


def test_the_command_fits_and_plots(tmp_path, capsys):
    pd.DataFrame(population(100)).to_csv(tmp_path / "events.csv", index=False)
    output = str(tmp_path / "rec.h5")
    command = [
        "fit",
        str(tmp_path / "events.csv"),
        "-o",
        output,
        "--axis",
        "z=0:1:comoving",
        "--axis",
        "y=0.01:100:log",
    ]
    assert main([*command, "--bounds", "0", "1"]) != 0 and "--axis sets" in capsys.readouterr().err
    main([*command, *["--cosmology", "70,0.3", "--max-proposals", "200000", "--draws", "200", "--seed", "1", "--json"]])
    summary = json.loads(capsys.readouterr().out)
    assert summary["parameters"] == ["z", "y"] and list(summary["dependence"]) == ["z,y"]
    assert summary["monte_carlo_variance"] == 0 and "70" in summary["settings"]["cosmology"]
    main(["plot", output, "-o", str(tmp_path)])
    assert (tmp_path / "corner.png").exists()


def test_a_pairs_coarse_cells_leave_no_teeth_in_a_marginal(fit):
    cuts = fit._draws.cuts[0][[1, -2]]  # the outermost steps are the largest
    below, above = (fit.marginal("x").band(cuts + side).median for side in (-1e-6, 1e-6))
    step = np.diff(fit._draws.lattice(0)).max()
    assert (np.abs(np.log(above / below)) < 0.05 + np.abs(cuts) * step).all()
