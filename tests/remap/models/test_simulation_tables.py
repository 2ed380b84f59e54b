"""Simulations in several parameters, and their channels, against exact densities and plain arithmetic."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import flexbin
import remap
from flexbin import FlexbinError
from flexbin.grid.cosmology import as_cosmology
from flexbin.shared.grid import Axis, Domain
from remap.cli import main
from remap.models.model import definition_of
from remap.models.shapes import Setting
from runs.common import channels

QUICK = {"seed": 1, "progress": False, "threads": 1}
BOX = {"x": (-6, 6), "y": (-6, 6)}
LAWS = {"a": stats.multivariate_normal([-1, 0], [[1, 0.6], [0.6, 1]]), "b": stats.multivariate_normal([1, 0.5], 0.5)}


def two_channels(size, seed=1):
    tables = [pd.DataFrame(law.rvs(size, seed + k), columns=["x", "y"]) for k, law in enumerate(LAWS.values())]
    return pd.concat([table.assign(channel=name) for table, name in zip(tables, LAWS, strict=True)], ignore_index=True)


def fitted(model, bounds, scale="linear"):
    """Its density, without the quadrature by which `pdf` normalises it again."""
    domain = Domain(tuple(bounds), tuple(Axis(*ends, scale) for ends in bounds.values()))
    shape = definition_of(model).for_data(domain.names, np.ones_like).shape.within(Setting(domain, None, None, None))
    return lambda points: shape.densities(np.asarray(points, float), {}, 1)[0]


@pytest.fixture(scope="module")
def events():
    return flexbin.Catalogue(np.vstack([LAWS["a"].rvs(140, 5), LAWS["b"].rvs(60, 6)]), parameters=["x", "y"])


@pytest.mark.parametrize("unit, rho", [(1, 0.5), (2e30, 0.999), (1e-20, -0.9)])
def test_a_weighted_correlated_gaussian_in_any_unit(unit, rho):
    truth, wide = (stats.multivariate_normal([0, 0], k * np.array([[1, rho], [rho, 1]])) for k in (1, 2))
    x, fresh = wide.rvs(20_000, 1), truth.rvs(5000, 2)
    model = remap.Model.from_samples(
        {"y": x[:, 1], "other": x[:, 0] * np.nan, "x": unit * x[:, 0]}, truth.pdf(x) / wide.pdf(x)
    )
    found = fitted(model, {"x": (-1000 * unit, 1000 * unit), "y": (-8, 8)})(fresh * [unit, 1]) * unit
    assert -0.005 < np.mean(truth.logpdf(fresh) - np.log(found)) < 0.02


def test_five_parameters_over_decades_with_an_outlier():
    truth = stats.multivariate_normal(np.zeros(5), 4 * (0.5 + 0.5 * np.eye(5)))
    table = pd.DataFrame(np.exp(np.vstack([truth.rvs(10_000, 1), np.full(5, 25)])), columns=list("abcde"))
    fresh = truth.rvs(4000, 2)
    found = fitted(remap.Model.from_samples(table), dict.fromkeys("abcde", (1e-6, 1e12)), "log")(np.exp(fresh))
    assert 0 < np.mean(truth.logpdf(fresh) - fresh.sum(axis=1) - np.log(found)) < 0.06


def test_hard_edges_narrow_peaks_pile_ups_and_voids():
    rng = np.random.default_rng(1)
    mass = np.concatenate([rng.uniform(5, 40, 14_000), rng.normal(20, 0.02, 2000), np.full(4000, 45.0)])
    model = remap.Model.from_samples({"m": mass, "q": np.where(mass == 45, 1, np.sqrt(rng.random(mass.size)))})
    bounds = {"m": (0, 100), "q": (0, 1.5)}
    m, q = model.simulate(20_000, bounds, seed=1).T
    assert np.mean(q > 1) < 5e-4 and np.mean(abs(m - 20) < 0.06) == pytest.approx(0.1024, abs=0.01)
    assert np.mean((m >= 44) & (m <= 45) & (q >= 0.985)) == pytest.approx(0.2, abs=0.02)
    density = fitted(model, bounds)
    assert density([[10, 0.96], [30, 0.5]]) == pytest.approx(0.02 * 2 * np.array([0.96, 0.5]), rel=0.25)
    assert 0 < density([[99, 1.4]])[0] < 1e-6


def test_a_column_of_one_value_and_a_rounded_one():
    x = np.random.default_rng(1).normal(size=20_000).round(1)
    density = fitted(remap.Model.from_samples({"x": x, "spin": 0 * x}), {"x": (-5, 5), "spin": (-1, 1)})
    assert density([[0.03, 0], [1.05, 0.005]]) * 0.02 == pytest.approx(stats.norm.pdf([0.03, 1.05]), rel=0.15)


@pytest.mark.parametrize("kind", ["sources", "rate", "grid"])
def test_the_weights_along_a_redshift(kind):
    """R ∝ (1 + z)³ each time. On the uneven grid, every source is repeated at each step, as COMPAS has them."""
    rng, grid, volume = np.random.default_rng(1), np.linspace(0, 1, 1001), as_cosmology().volume_factor
    x, z = rng.normal(size=30_000), rng.random(30_000)
    if kind == "grid":
        x, z = np.repeat(x[:1000], 30), np.tile(np.linspace(0, 1, 30) ** 1.5, 1000)
    weights = (1 + z) ** 3 * (volume(z) if kind == "sources" else 1)
    table = {"x": x, "redshift": z, "weight": weights}
    model = remap.Model.from_samples(table, weights_are="sources" if kind == "sources" else "rate")
    sources = (1 + grid) ** 3 * volume(grid)
    seen = np.interp(rng.random(100), np.cumsum(sources) / sources.sum(), grid)
    bounds = {"x": (-5, 5), "redshift": (0, 1)}
    posterior = remap.run({"x": rng.normal(size=100), "redshift": seen}, model, bounds=bounds, **QUICK)
    assert posterior.rate.mean() == pytest.approx(100 * 1.2**3 / np.trapezoid(sources, grid), rel=0.05)
    rate = posterior.band([0.1, 0.9], axis="redshift").median
    assert rate[1] / rate[0] == pytest.approx((1.9 / 1.1) ** 3, rel=0.1)
    drawn = model.simulate(20_000, bounds, seed=1)[:, 1]
    assert drawn.mean() == pytest.approx(np.average(grid, weights=sources), abs=0.008)
    if kind == "grid":
        assert posterior.diagnostics["simulation"]["effective_samples"] < 1500
    for scale in "comoving", "linear":
        alone = remap.run({"redshift": seen}, model, bounds={"redshift": (0, 1)}, scale=scale, **QUICK).event_table()
        true = np.log(np.interp(seen, grid, sources) / np.trapezoid(sources, grid))
        assert abs(np.mean(alone.log_predictive - true)) < 0.03


@pytest.mark.parametrize("kind", ["3 figures", "4 figures", "resampled", "sources on a grid"])
def test_repeated_redshifts(kind):
    """R ∝ (1 + z)³ each time."""
    rng, volume, meaning = np.random.default_rng(2), as_cosmology().volume_factor, "rate"
    z, weights = (1 + 80 * rng.random(100_000)) ** 0.25 - 1, np.ones(100_000)
    if kind == "sources on a grid":
        z, meaning = np.tile(np.arange(0.05, 2, 0.1), 5000), "sources"
        weights = (1 + z) ** 3 * np.mean([volume(z + step) for step in np.linspace(-0.045, 0.045, 10)], axis=0)
    else:
        z = z[rng.integers(15_000, size=z.size)] if kind == "resampled" else np.char.mod(f"%.{kind[0]}g", z)
    table = {"x": rng.normal(size=100_000), "redshift": z.astype(float), "weight": weights}
    model, grid = remap.Model.from_samples(table, weights_are=meaning), np.linspace(0, 2, 1001)
    events = {"x": rng.normal(size=100), "redshift": rng.uniform(1, 1.9, 100)}
    posterior = remap.run(events, model, bounds={"x": (-5, 5), "redshift": (0, 2)}, **QUICK)
    true = 100 * 1.2**3 / np.trapezoid((1 + grid) ** 3 * volume(grid), grid)
    assert posterior.rate.mean() == pytest.approx(true, rel=0.1)


@pytest.mark.parametrize("step", [0.1, 0.5])
def test_a_coarse_grid_draws_a_warning(step):
    rng, z = np.random.default_rng(4), np.tile(np.arange(0, 2.01, step), 500)
    model = remap.Model.from_samples({"x": rng.normal(size=z.size), "redshift": z}, weights_are="rate")
    posterior = remap.run({"redshift": rng.uniform(1, 2, 20)}, model, bounds={"redshift": (0, 2)}, **QUICK)
    assert any("finer grid" in text for text in posterior.warnings) == (step > 0.1)


def test_a_pile_up_beyond_the_bounds_stays_out():
    rng = np.random.default_rng(3)
    table = {"m": np.where(rng.random(5000) < 0.7, 1.4, rng.uniform(5, 50, 5000)), "s": rng.normal(0, 0.2, 5000)}
    assert np.mean(remap.Model.from_samples(table).simulate(5000, {"m": (2, 100), "s": (-1, 1)}, 1)[:, 0] < 5) < 0.002


@pytest.mark.slow
def test_without_a_selection_a_thin_ridge_is_detected_as_often_as_it_occurs():
    laws = stats.multivariate_normal(np.zeros(4), 0.99 + 0.01 * np.eye(4)), stats.multivariate_normal(np.ones(4))
    rows = pd.DataFrame(np.vstack([law.rvs(2000, 1) for law in laws]), columns=[*"wxyz"])
    model = remap.Mixture.from_table(rows.assign(channel=np.repeat(["a", "b"], 2000)))
    found = remap.run(rows[1930:2030], model, bounds=dict.fromkeys("wxyz", (-7, 8)), ess=100, **QUICK).samples
    assert found["detected_fraction_a"] == pytest.approx(found["fraction_a"], abs=0.01)


def test_a_redshift_that_is_summed_over_counts_the_sources():
    rng = np.random.default_rng(1)
    z = rng.random(20_000)
    model = remap.Model.from_samples({"x": z + rng.normal(size=z.size), "redshift": z}, weights_are="rate")
    drawn = model.simulate(50_000, {"x": (-5, 6)}, seed=1)
    assert drawn.mean() == pytest.approx(np.average(z, weights=as_cosmology().volume_factor(z)), abs=0.03)
    repeated = {"x": np.repeat(rng.normal(size=500), 20), "redshift": np.tile(np.linspace(0, 1, 20), 500)}
    posterior = remap.run(rng.normal(size=30), remap.Model.from_samples(repeated, weights_are="rate"), **QUICK)
    assert posterior.diagnostics["simulation"]["effective_samples"] == pytest.approx(500, rel=0.3)


@pytest.mark.parametrize("names", [["x", "y"], ["x"]])
def test_fractions_evidence_and_membership_against_the_exact_laws(events, names):
    points = events.values[:, : len(names)]
    data, bounds = flexbin.Catalogue(points, parameters=names), {name: BOX[name] for name in names}
    model = remap.Mixture.from_table(two_channels(20_000))
    posterior = remap.run(data, model, bounds=bounds, evidence=True, **QUICK)
    d = len(names)
    a, b = (stats.multivariate_normal(law.mean[:d], law.cov[:d, :d]).pdf(points) for law in LAWS.values())
    f = np.linspace(0, 1, 1001)[:, None]
    logs = np.log(f * a + (1 - f) * b).sum(axis=1)
    odds = np.exp(logs - logs.max())
    assert posterior.samples["fraction_a"].mean() == pytest.approx(np.average(f[:, 0], weights=odds), abs=0.012)
    assert posterior.log_evidence["value"] == pytest.approx(logs.max() + np.log(odds.mean()), abs=3)
    table, exact = posterior.event_table(), np.average(f * a / (f * a + (1 - f) * b), axis=0, weights=odds)
    assert np.abs(table.p_a - exact).mean() < 0.015 and np.allclose(table.p_a + table.p_b, 1)
    assert not posterior.warnings and remap.check(data, model, bounds=bounds, replicates=40, **QUICK).p_value > 0.05


@pytest.mark.slow
def test_a_channel_mixes_with_a_parametric_part(events):
    simulated = remap.Model.from_samples(two_channels(10_000).query("channel == 'a'"))
    free = remap.Model(lambda x, mu: np.exp(-((x[:, 0] - mu) ** 2 + (x[:, 1] - 0.5) ** 2)), {"mu": (-2, 3)})
    samples = remap.run(events, remap.Mixture({"a": simulated, "b": free}), bounds=BOX, ess=100, **QUICK).samples
    assert abs(samples["b_mu"].mean() - 1) < 0.3 and abs(samples["fraction_a"].mean() - 0.7) < 0.1


def test_the_check_names_the_axis_and_forgives_a_small_simulation():
    events = flexbin.Catalogue(LAWS["a"].rvs(2000, 3), parameters=["x", "y"])
    options = {"bounds": BOX, "replicates": 100, **QUICK}
    small = [pd.DataFrame(LAWS["a"].rvs(300, seed), columns=["x", "y"]) for seed in range(10, 20)]
    verdicts = [remap.check(events, remap.Model.from_samples(table), **options) for table in small]
    assert sum(verdict.p_value < 0.05 for verdict in verdicts) <= 2 and "fewer than the events" in verdicts[0].notes[-1]
    shifted = pd.DataFrame(LAWS["a"].rvs(10_000, 4) + [0, 0.3], columns=["x", "y"])
    assert remap.check(events, remap.Model.from_samples(shifted), **options).fails_along[0] == "y"
    posterior = remap.run(events, remap.Model.from_samples(small[0]), bounds=BOX, evidence=True, **QUICK)
    assert posterior.diagnostics["simulation"]["effective_samples"] == pytest.approx(300, rel=0.2)
    assert all(any(text in own for own in posterior.warnings) for text in ("Simulate more, above", "do not reach"))


@pytest.mark.slow
def test_channels_with_errors_and_selection():
    rng = np.random.default_rng(1)
    events, origins = channels.catalogue(np.array([0.6, 0.3, 0.1]), 500, rng, 200, 50_000)
    model = remap.Mixture.from_table(channels.simulation([20_000] * 3, rng), weights_are="sources")
    posterior = remap.run(events, model, bounds=channels.BOUNDS, **QUICK)
    for k, (name, true) in enumerate(zip(channels.CHANNELS, [0.6, 0.3, 0.1], strict=True)):
        assert abs((own := posterior.samples[f"fraction_{name}"]).mean() - true) < 3 * own.std()
        assert posterior.event_table()[f"p_{name}"].mean() == pytest.approx(np.mean(origins == k), abs=0.08)


def test_the_commands(events, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    events.save("events.h5")
    two_channels(3000).rename(columns={"channel": "Route", "x": "X"}).assign(w=2.0).to_csv("both.csv", index=False)
    two_channels(3000).query("channel == 'a'").assign(w=1.0).to_csv("one.csv.gz", index=False)
    common = "events.h5 --axis x=-6:6 --axis y=-6:6 --seed 1 --threads 1 --quiet --json --ess 100"

    def run(text):
        assert main(shlex.split(f"{text} {common}")) == 0
        return json.loads(capsys.readouterr().out)

    found = run("run --simulation both.csv --channel route --simulation-weight w -o post.h5")
    assert found["model"] == "both" and abs(found["parameters"]["fraction_a"]["median"] - 0.7) < 0.1
    assert "column w" in found["notes"][0] and "p_b" in remap.load("post.h5").event_table()
    assert run("check --simulation one.csv.gz --replicates 40")["p_value"] < 0.05
    rows = run("compare --simulation one.csv.gz --channel '' --simulation both.csv --channel route -o out")["models"]
    assert [row["name"] for row in rows] == ["both", "one"] and rows[1]["log_bayes_factor"]["error"] > 1
    assert main(f"run --model gaussian --channel route -o no.h5 {common}".split()) == 1
    assert "goes with --simulation" in capsys.readouterr().err
    with pytest.raises(SystemExit, match="2"):
        main(f"check {common}".split())


def test_refusals(events):
    table = two_channels(100)

    def run(model):
        return remap.run(events, model, bounds=BOX, **QUICK)

    for attempt, words in [
        (lambda: remap.Model.from_samples(table.assign(Redshift=0.1)), "Say what the weights mean"),
        (lambda: remap.Model.from_samples(table, weights_are="volume"), "Unknown weights_are"),
        (lambda: run(remap.Model.from_samples(table, weights_are="rate")), "it has no redshift"),
        (lambda: run(remap.Model.from_samples(table[["x", "channel"]])), "no column for y.*use data with fewer"),
        (lambda: run(remap.Model.from_samples(table.x)), "no column for x, y"),
        (lambda: run(remap.Model.from_samples(table.assign(y=1e3 + table.y))), "Its y runs from.*units"),
        (lambda: run(remap.Model.from_samples(table.assign(y=table.y.where(table.index != 7)))), "row 7"),
        (lambda: remap.Model.from_samples(table[["x", "y"]].to_numpy()), "Name the simulation's columns"),
        (lambda: remap.Model.from_samples(table.assign(weight=-1.0)), "weights"),
        (lambda: remap.Mixture.from_table(table, "route"), "no column 'route'"),
        (lambda: remap.Mixture.from_table(table, "x"), "2 to 32 channels"),
        (lambda: remap.Mixture.from_table(table.assign(channel=table.channel.where(table.index != 3))), "row 3"),
    ]:
        with pytest.raises(FlexbinError, match=words):
            attempt()


def test_declared_units_must_agree():
    table = pytest.importorskip("astropy.table").Table
    rng = np.random.default_rng(1)

    def simulation(unit):
        return remap.Model.from_samples(table({"radius": rng.normal(size=500)}, units={"radius": unit}))

    events = flexbin.Catalogue.read(table({"radius": rng.normal(size=50)}, units={"radius": "km"}))
    remap.run(events, simulation("km"), "direct", bounds=(-5, 5), **QUICK)
    for model in simulation("m"), remap.Mixture({"a": simulation("km"), "b": simulation("m")}):
        with pytest.raises(FlexbinError, match="in km and the simulation's radius in m"):
            remap.run(events, model, "direct", bounds=(-5, 5), **QUICK)
