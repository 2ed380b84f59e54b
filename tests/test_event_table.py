"""The events' table, against a conjugate Gaussian case, real refits and plain sums."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import flexbin
import remap
from flexbin.core.pareto import smoothed
from flexbin.results import reweighting
from remap.cli import main
from remap.methods import direct
from remap.methods.single_events import table_of_events

QUICK = {"seed": 1, "progress": False, "threads": 1}
ERROR, BOUNDS = 0.6, (-12, 12)
MEAN_ONLY = {"mu": (-5, 5), "sigma": 1.0}


def catalogue_of(measured, error=ERROR, samples=1000, unit=1.0, names=None, **selection):
    """The samples are quantiles, so that they add no noise. They come from a wider prior, which the weights undo."""
    scores = 1.3 * stats.norm.ppf((np.arange(samples) + 0.5) / samples)
    weights = stats.norm.pdf(scores) / stats.norm.pdf(scores, 0, 1.3)
    names = names or [f"e{i}" for i in range(len(measured))]
    each = {name: unit * (x + error * scores) for name, x in zip(names, measured, strict=True)}
    return flexbin.Catalogue.from_samples(each, dict.fromkeys(each, weights), **selection)


def conjugate(measured, error=ERROR):
    """(mean, width, ln predictive) of each event, for a unit Gaussian whose mean has a flat prior."""
    n, total = len(measured), 1 + error**2
    others, pull = (measured.sum() - measured) / (n - 1), error**2 / total
    predictive = stats.norm.logpdf(measured, others, np.sqrt(total * n / (n - 1)))
    return measured + pull * (measured.mean() - measured), np.sqrt(pull + pull**2 * total / n), predictive


@pytest.mark.parametrize("unit", [1.0, 2e30])
def test_a_conjugate_gaussian(unit):
    measured = np.random.default_rng(1).normal(1, np.hypot(1, ERROR), 12)
    priors, bounds = {"mu": (-5 * unit, 5 * unit), "sigma": unit}, np.multiply(BOUNDS, unit)
    table = remap.run(
        catalogue_of(measured, unit=unit), "gaussian", priors=priors, bounds=bounds, **QUICK
    ).event_table()
    mean, width, predictive = conjugate(measured)
    assert list(table) == ["x_median", "x_low", "x_high", "effective_samples", "log_predictive", "pareto_k"]
    for column, score in {"x_median": 0, "x_low": -1.645, "x_high": 1.645}.items():
        assert table[column].to_numpy() / unit == pytest.approx(mean + score * width, abs=0.015)
    assert table.log_predictive.to_numpy() + np.log(unit) == pytest.approx(predictive, abs=0.06)
    assert (table.pareto_k < 0.7).all()
    x = measured[0] + ERROR * 1.3 * stats.norm.ppf((np.arange(1000) + 0.5) / 1000)
    shares = stats.norm.pdf(x, mean[0], width) / stats.norm.pdf(x, measured[0], 1.3 * ERROR)
    assert table.effective_samples.iloc[0] == pytest.approx(shares.sum() ** 2 / (shares**2).sum(), rel=0.02)


@pytest.mark.parametrize("first_pass", [2**24, 1])
def test_a_conjugate_gaussian_in_two_parameters_with_selection(first_pass, monkeypatch):
    """Detection is ∝ exp(y) on y's exact value. With few draws at first, the second pass must make up for them."""
    monkeypatch.setattr(reweighting, "_FIRST_PASS", first_pass)
    rng = np.random.default_rng(2)
    measured, y = rng.normal(1, np.hypot(1, ERROR), 15), rng.normal(1, 1, 15)
    scores = stats.norm.ppf((np.arange(400) + 0.5) / 400)
    samples = [np.column_stack([x + ERROR * scores, np.full(400, own)]) for x, own in zip(measured, y, strict=True)]
    found = np.column_stack(np.reshape(np.meshgrid(*[np.linspace(-7.96, 7.96, 200)] * 2), (2, -1)))
    events = flexbin.Catalogue.from_samples(
        samples, parameters=["x", "y"], injections=(found, 0.08**2 * np.exp(found[:, 1]))
    )
    x_factor = remap.Factor(lambda x, mu: np.exp(-((x - mu) ** 2) / 2), "x", priors={"mu": (-4, 4)})
    y_factor = remap.Factor(lambda y, nu: np.exp(-((y - nu) ** 2) / 2), "y", priors={"nu": (-3, 3)})
    table = remap.run(events, [x_factor, y_factor], bounds={"x": (-8, 8), "y": (-8, 8)}, **QUICK).event_table()
    mean, _, predictive = conjugate(measured)
    assert table.x_median.to_numpy() == pytest.approx(mean, abs=0.04)
    assert table.y_low.to_numpy() == pytest.approx(y)
    # The detected y are a unit Gaussian too, and the table leaves out the sensitivity at the event.
    assert table.log_predictive.to_numpy() + y == pytest.approx(predictive + conjugate(y, 0)[2], abs=0.12)


@pytest.mark.slow
def test_against_real_refits_with_selection():
    rng = np.random.default_rng(3)
    measured = rng.normal(0, np.hypot(1, ERROR), 70)
    measured = np.sort(measured[measured > 0])

    def p_det(x):
        return special.ndtr(x / ERROR)

    def fit(values, seed=1):
        events, priors = catalogue_of(values, samples=200, p_det=p_det), {"mu": (-1, 2), "sigma": (0.3, 3)}
        return remap.run(events, "gaussian", priors=priors, bounds=BOUNDS, **QUICK | {"seed": seed})

    # The last event lies 3 σ out, where k is about 0.7 and one estimate scatters by 0.1.
    found = np.mean([fit(measured, seed).event_table().log_predictive for seed in range(1, 10)], axis=0)
    for i in 0, len(measured) // 2, -2, -1:
        mu, sigma = fit(np.delete(measured, i)).samples.values()
        width = np.hypot(sigma, ERROR)
        expected = np.log(np.mean(stats.norm.pdf(measured[i], mu, width) / special.ndtr(mu / width)))
        assert found[i] == pytest.approx(expected, abs=0.1 if i == -1 else 0.08)


@pytest.mark.slow
def test_a_reconstruction_against_real_refits_and_plain_sums():
    measured = np.sort(np.exp(np.random.default_rng(4).normal(1.5, 0.3, 60)))
    x = np.linspace(1, 12, 1101)

    def fit(values):
        events = catalogue_of(values, 0.3, 200, p_det=lambda x: x / 12)
        return flexbin.fit(events, (1, 12), scale="log", draws=4000, **QUICK)

    whole = fit(measured)
    table = whole.event_table()
    for i in 5, 55:
        likelihood, rates = stats.norm.pdf(x, measured[i], 0.3), fit(np.delete(measured, i)).rate(x)
        expected = np.log(np.mean(rates @ likelihood / (rates @ x / 12)))
        assert table.log_predictive.iloc[i] == pytest.approx(expected, abs=0.06)
        each = whole.rate(x) * likelihood
        below = np.cumsum((each / each.sum(axis=1, keepdims=True)).mean(axis=0))
        assert table.iloc[i, :3].to_numpy() == pytest.approx(np.interp([0.5, 0.05, 0.95], below, x), abs=0.02)


def test_a_planted_outlier_comes_first_and_is_flagged():
    values = np.append(np.random.default_rng(5).normal(size=60), 9.0)
    table = remap.run(values, "gaussian", bounds=BOUNDS, **QUICK).event_table()
    assert table.log_predictive.idxmin() == 60 and list(table.index[table.pareto_k > 0.7]) == [60]
    assert table.x_median.tolist() == values.tolist() and np.isinf(table.effective_samples).all()
    table = flexbin.fit(values, BOUNDS, draws=2000, **QUICK).event_table()
    assert table.log_predictive.idxmin() == 60 or table.pareto_k[60] > 0.7


def test_a_fixed_model_gives_its_own_density_and_rounding_a_range():
    values = np.random.default_rng(6).normal(size=40).round()
    posterior = remap.run(flexbin.Catalogue(values, resolution=1), stats.norm(), bounds=BOUNDS, **QUICK)
    table, low, high = posterior.event_table(), stats.norm.cdf(values - 0.5), stats.norm.cdf(values + 0.5)
    assert table.log_predictive.to_numpy() == pytest.approx(np.log(high - low), abs=0.005)
    assert table.x_median.to_numpy() == pytest.approx(stats.norm.ppf((low + high) / 2), abs=0.01)


def test_the_plain_path_gives_the_same_table(monkeypatch):
    tables = []

    def both_ways(fast, unit, threads):
        few = unit[:100]
        tables.extend(
            table_of_events(one, few, threads).frame()
            for one in (fast, replace(fast, plain=next(fast.references(few))))
        )

    events = catalogue_of(np.random.default_rng(7).normal(size=30), samples=50, p_det=special.expit)
    monkeypatch.setattr(direct, "table_of_events", both_ways)
    remap.run(events, "gaussian", priors=MEAN_ONLY, bounds=BOUNDS, ess=200, **QUICK)
    assert tables[1].iloc[:, :5].to_numpy() == pytest.approx(tables[0].iloc[:, :5].to_numpy(), abs=0.01, rel=0.01)


def test_smoothing_agrees_with_arviz():
    array_stats = pytest.importorskip("arviz_stats.base").array_stats
    logs = np.random.default_rng(8).normal(size=(4, 1000)) * [[0.3], [1], [2], [4]]
    weights, k = smoothed(logs)
    for own, found, shape in zip(logs, weights, k, strict=True):
        theirs, their_k = array_stats.psislw(-own)  # which takes ln L
        assert shape == pytest.approx(their_k, abs=0.03)
        assert found / found.sum() == pytest.approx(np.exp(theirs - special.logsumexp(theirs)), rel=0.15)


def test_names_stay_text_in_the_file_the_csv_and_the_report(tmp_path):
    names = ["007", "1e5", "=1+1", "NA", "<b>$x^$", "é"]
    events = catalogue_of(np.arange(6) / 2, samples=50, names=names)
    comparison = remap.compare(events, [remap.get_model("gaussian", MEAN_ONLY)], bounds=BOUNDS, ess=100, **QUICK)
    posterior = comparison.posteriors["gaussian"]
    posterior.save(tmp_path / "post.h5")
    table = remap.load(tmp_path / "post.h5").event_table()
    pd.testing.assert_frame_equal(table, posterior.event_table())
    assert list(table.index) == names and table.index.name == "event"
    assert main(["export", str(tmp_path / "post.h5"), "--format", "events", "-o", str(tmp_path / "events.csv")]) == 0
    written = pd.read_csv(tmp_path / "events.csv", keep_default_na=False)
    assert [name.removeprefix("'") for name in written.event] == names and written.event[2] == "'=1+1"
    assert written.log_predictive.to_numpy() == pytest.approx(table.log_predictive.to_numpy())
    comparison.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "&lt;b&gt;$x^$" in page and f"{table.log_predictive.min():.2f}" in page


def test_a_remap_has_no_table(gaussian_fit):
    with pytest.raises(flexbin.FlexbinError, match='Use method "direct"'):
        remap.run(gaussian_fit, "gaussian", "poisson", draws=20, **QUICK).event_table()
