"""Inputs on which a fast path fails. Each must give the value that plain arithmetic does, or say that it cannot."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp, ndtr

import flexbin
import remap
from oracles import QUICK, linked_fit, quick_fit

SHORT = {"ess": 100, **QUICK}
FLAT = remap.Factor(np.ones_like, "y")


def assert_matches(posterior, name, grid, log_likelihood):
    weights = np.exp(log_likelihood - logsumexp(log_likelihood))
    mean = weights @ grid
    sigma = np.sqrt(weights @ (grid - mean) ** 2)
    assert posterior.samples[name].mean() == pytest.approx(mean, abs=0.25 * sigma)
    assert posterior.samples[name].std() == pytest.approx(sigma, rel=0.2)
    assert posterior.converged and not posterior.warnings


@pytest.mark.parametrize("unit, scale", [(1, 1), (1e40, 1e-90)])
def test_samples_on_many_decades_meet_no_false_cap(unit, scale):
    rng, names, top = np.random.default_rng(1), list("abc"), 1e7
    samples = np.exp(0.2 + rng.exponential(size=(30, 1, 3)) + 0.03 * rng.normal(size=(30, 40, 3)))
    catalogue = flexbin.Catalogue.from_samples(list(unit * samples), parameters=names)
    model = remap.FactorModel([remap.Factor(lambda x, k: scale * (x / unit) ** -k, n) for n in names], {"k": (1.1, 4)})
    posterior = remap.run(catalogue, model, bounds=dict.fromkeys(names, (unit, top * unit)), scale="log", **SHORT)
    k = np.linspace(1.1, 4, 300)
    sums = logsumexp(-k[:, None, None] * np.log(samples).sum(axis=2), axis=2).sum(axis=1)
    assert_matches(posterior, "k", k, sums - 90 * np.log((1 - top ** (1 - k)) / (k - 1)))


@pytest.mark.parametrize("prior", [(0.5, 4), (0.9, 1.25)], ids=["a wall", "no support"])
@pytest.mark.slow
def test_an_outlier_below_a_tables_floor(prior):
    rng = np.random.default_rng(1)
    x, y = np.append(rng.normal(size=999), 16), rng.random(1000)
    model = remap.FactorModel([remap.Factor(lambda x, s: np.exp(-((x / s) ** 2) / 2), "x"), FLAT], {"s": prior})
    posterior = remap.run({"x": x, "y": y}, model, bounds={"x": (-25, 25), "y": (0, 1)}, **SHORT)
    s = np.linspace(*prior, 2000)
    assert_matches(posterior, "s", s, -1000 * np.log(s) - x @ x / (2 * s**2))
    assert posterior.diagnostics["refinements"] > 0


@pytest.mark.slow
def test_an_outlier_beyond_double_precision():
    x, s = np.append(np.random.default_rng(1).normal(size=2999), 70), np.linspace(1, 3, 2000)
    options = {"bounds": (-100, 100), **SHORT}
    built_in = remap.run(x, "gaussian", priors={"mu": 0, "sigma": (1, 3)}, **options)
    assert_matches(built_in, "sigma", s, -3000 * np.log(s) - x @ x / (2 * s**2))
    # A user's own function has rounded to zero before we see it.
    own = remap.run(x, lambda x, s: np.exp(-((x / s) ** 2) / 2), priors={"s": (1, 3)}, **options)
    assert not own.converged and any("about to round to zero" in text for text in own.warnings)


def test_a_tables_constant_error_stays_out_of_the_evidence_and_the_likelihood():
    rng, k = np.random.default_rng(1), np.linspace(-2, 2, 2000)
    x = rng.random(500)
    y = rng.normal(x, 0.02)
    ridge = remap.Factor(lambda y, x: np.exp(-(((y - x) / 0.02) ** 2) / 2), "y", given="x")
    model = remap.FactorModel([remap.Factor(lambda x, k: np.exp(k * x), "x"), ridge], {"k": (-2, 2)})
    posterior = remap.run({"x": x, "y": y}, model, bounds={"x": (0, 1), "y": (-0.2, 1.2)}, evidence=True, **SHORT)
    exact = k * x.sum() - 500 * np.log(np.expm1(k) / k) + stats.norm.logpdf(y, x, 0.02).sum()
    found = posterior.log_evidence
    assert found["value"] == pytest.approx(logsumexp(exact) - np.log(k.size), abs=3 * found["error"])
    assert found["error"] < 0.2
    assert np.mean(posterior.log_likelihood - np.interp(posterior.samples["k"], k, exact)) == pytest.approx(0, abs=0.15)


def correlated(rho, names, count=200):
    law = stats.multivariate_normal(np.zeros(len(names)), rho + (1 - rho) * np.eye(len(names)))
    values = {f"{kind}_{name}": value for kind, value in (("mu", 0), ("sigma", 1)) for name in names}
    values |= {f"rho_{a}_{b}": rho for i, a in enumerate(names) for b in names[i + 1 :]}
    return law, law.rvs(count, random_state=1), {"priors": values, "bounds": dict.fromkeys(names, (-6, 6)), **SHORT}


def test_the_rate_and_the_band_of_a_correlated_population_with_injections():
    law, x, options = correlated(0.9, "abcde")
    rng = np.random.default_rng(2)
    found = np.vstack([law.rvs(54_000, random_state=rng), rng.uniform(-6, 6, (6000, 5))])
    weights = 1 / (54_000 * law.pdf(found) + 6000 / 12**5)
    catalogue = flexbin.Catalogue(x, parameters=list("abcde"), injections=(found, weights))
    posterior = remap.run(catalogue, "multivariate-gaussian", **options)
    assert posterior.rate.mean() == pytest.approx(200 / (weights @ law.pdf(found)), rel=0.015)
    assert posterior.band([-1, 0, 2], axis="c").median == pytest.approx(stats.norm.pdf([-1, 0, 2]), rel=0.05)


@pytest.mark.parametrize("rate", ["marginalised", "fitted"])
def test_the_detections_of_a_ridge_under_a_p_det(rate):
    law, x, options = correlated(0.999, "gri")
    catalogue = flexbin.Catalogue(x, parameters=list("gri"), p_det=lambda v: ndtr(v[:, 0]))
    posterior = remap.run(catalogue, "multivariate-gaussian", rate=rate, **options)
    assert posterior.rate.mean() == pytest.approx(400, rel=0.02) and not posterior.warnings
    if rate == "marginalised":
        assert posterior.log_likelihood[0] == pytest.approx(law.logpdf(x).sum() + 200 * np.log(2), abs=0.3)


def test_a_function_that_normalises_itself_over_its_points():
    def pdf(x, s):
        heights = np.exp(-((x / s) ** 2) / 2)
        return heights / heights.sum()

    x, s = np.random.default_rng(1).normal(size=200), np.linspace(0.5, 2, 1000)
    posterior = remap.run(x, pdf, priors={"s": (0.5, 2)}, bounds=(-12, 12), **SHORT)
    assert_matches(posterior, "s", s, -200 * np.log(s) - x @ x / (2 * s**2))
    assert posterior.diagnostics["refinements"] == 0


def test_a_rounded_value_has_its_intervals_probability_on_a_log_scale_too():
    values = np.maximum(np.round(np.random.default_rng(1).exponential(3, 500) + 0.5), 1)
    catalogue = flexbin.Catalogue(values, resolution=1)
    posterior = remap.run(catalogue, "exponential", priors={"scale": 3}, bounds=(0.5, 80), scale="log", **SHORT)
    law = stats.expon(0.5, 3)
    assert posterior.log_likelihood[0] == pytest.approx(np.log(law.sf(values - 0.5) - law.sf(values + 0.5)).sum())
    assert posterior.diagnostics["refinements"] == 0


@pytest.fixture(scope="module")
def large_fit():
    return quick_fit(np.random.default_rng(1).normal(size=30_000), (-6, 6), draws=500)


@pytest.mark.parametrize("method", ["flexible", "counts"])
@pytest.mark.slow
def test_a_grid_that_is_too_coarse_is_refined(large_fit, method):
    coarse, fine = (remap.run(large_fit, "gaussian", method, grid=grid, draws=50, **SHORT) for grid in (32, 4096))
    assert coarse.diagnostics["refinements"] > 0 == fine.diagnostics["refinements"]
    spread = fine.samples["sigma"].std()
    assert coarse.samples["sigma"].mean() == pytest.approx(fine.samples["sigma"].mean(), abs=0.3 * spread)


@pytest.mark.slow
def test_nearest_takes_finer_tables_for_a_narrow_conditional():
    rng = np.random.default_rng(1)
    events = {"x": rng.normal(size=300), "y": rng.normal(0.2, 0.01, 300)}
    fit = linked_fit(events, {"x": (-5, 5), "y": (-20, 20)}, 100_000, draws=200)

    def bell(y, mu, s):
        return np.exp(-(((y - mu) / s) ** 2) / 2)

    priors, first = {"mu": (0.1, 0.3), "s": (0.003, 0.1)}, remap.Factor(lambda x: bell(x, 0, 1), "x")
    alone, given = (
        remap.run(fit, remap.FactorModel([first, second], priors), draws=32, bins=1000, **QUICK)
        for second in (remap.Factor(bell, "y"), remap.Factor(lambda y, x, mu, s: bell(y, mu, s), "y", given="x"))
    )
    assert np.median(given.samples["s"]) == pytest.approx(np.median(alone.samples["s"]), rel=0.02)
    assert np.median(given.rate) == pytest.approx(300, rel=0.05)


@pytest.mark.parametrize("low, high", [(0.5, 1e3), (1e42, 1e50)])
@pytest.mark.parametrize("by_factors", [True, False])
def test_pdf_and_simulate_on_wide_bounds(low, high, by_factors):
    model = remap.Model(lambda x, a: x[:, 0] ** -a, {"a": 2})
    if by_factors:
        model = remap.FactorModel([remap.Factor(lambda x, a: x**-a, "L"), FLAT], {"a": 2})
    bounds, law = {"L": (low, high), "y": (0, 1)}, stats.truncpareto(1, high / low, scale=low)
    assert stats.kstest(model.simulate(2000, bounds, seed=1)[:, 0], law.cdf).pvalue > 1e-3
    x = np.array([[1.1 * low, 0.5], [high / 2, 0.1]])
    assert model.pdf(x, bounds) / law.pdf(x[:, 0]) == pytest.approx(1, rel=1e-3)


def test_a_gaussian_whose_mean_is_far_outside_the_bounds():
    law, model = stats.truncnorm(50, 60, -50), remap.get_model("gaussian", {"mu": -50, "sigma": 1})
    assert model.pdf([0.01, 0.1], (0, 10)) == pytest.approx(law.pdf([0.01, 0.1]))
    assert stats.kstest(model.simulate(1000, (0, 10), seed=1), law.cdf).pvalue > 1e-3


def test_pdf_takes_a_value_that_a_factor_fixes():
    model = remap.FactorModel([remap.Factor(lambda x, k: x**k, "x", priors={"k": 2}), FLAT])
    assert model.pdf([[0.5, 0.3]], {"x": (0, 1), "y": (0, 1)}) == pytest.approx(0.75)
