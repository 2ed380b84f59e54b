"""The nearest remap, against SciPy's minimiser and against direct inference."""

from functools import partial

import numpy as np
import pytest
from scipy import optimize, stats

import flexbin
import remap
from flexbin import FlexbinError
from flexbin.grid.cosmology import as_cosmology
from oracles import QUICK, SOURCES, linked_fit, resumed, selected_catalogue
from remap.results.posterior import columns_of
from runs.common.populations import MASS_BOUNDS, mass_events

X = np.random.default_rng(1).normal(size=500)
GRID = np.linspace(-5, 5, 1001)


@pytest.fixture(scope="module")
def fit():
    return linked_fit(X, (-5, 5), 4_000_000)


def nearest(data, model, **options):
    return remap.run(data, model, "nearest", **{"draws": 300, **QUICK, **options})


def assert_like_direct(posterior, direct, shift=0.75):
    """Medians within `shift` standard deviations, and widths within 35 %."""
    for name, own in columns_of(posterior).items():
        if name in columns_of(direct) and np.ptp(theirs := columns_of(direct)[name]):
            assert abs(np.median(own) - np.median(theirs)) < shift * theirs.std(), name
            assert stats.iqr(own, rng=(5, 95)) == pytest.approx(stats.iqr(theirs, rng=(5, 95)), rel=0.35), name


def test_foreign_draws_get_scipys_minimiser_and_its_distance():
    densities = [stats.t(freedom, shift).pdf(GRID) for freedom, shift in ((3, 0), (5, 0.4), (20, -1))]
    posterior = nearest((GRID, np.array(densities)), "gaussian", bins=400)
    for i, density in enumerate(densities):

        def distance(p, density=density):
            model = stats.norm.pdf(GRID, *p)
            return np.sqrt(1 - np.sqrt(model * density / model.sum() / density.sum()).sum())

        best = optimize.minimize(distance, [0, 1], method="Nelder-Mead", options={"xatol": 1e-6})
        assert [posterior.samples["mu"][i], posterior.samples["sigma"][i]] == pytest.approx(best.x, abs=3e-3)
        assert posterior.distance[i] == pytest.approx(best.fun, rel=0.02)
    assert posterior.rate is None and posterior.beta is None


def test_it_finds_the_nearer_of_several_optima_and_a_needle():
    heavier = np.array([0.3, 0.7, 0.4, 0.6])[:, None]
    densities = heavier * stats.norm.pdf(GRID, 3, 0.2) + (1 - heavier) * stats.norm.pdf(GRID, -3, 0.2)
    found = nearest((GRID, densities), "gaussian", priors={"sigma": (0.1, 0.5)})
    assert found.samples["mu"] == pytest.approx([-3, 3, -3, 3], abs=0.01)
    needles = [stats.norm(mu, 0.01) for mu in (1.39, 1.4, 1.41)]
    found = nearest(remap.Draws.from_functions(needles, (0, 100)), "gaussian")
    assert found.samples["mu"] == pytest.approx([1.39, 1.4, 1.41], abs=2e-4)
    assert found.samples["sigma"] == pytest.approx(0.01, rel=0.02)


def test_foreign_rates_p_det_and_two_dimensions():
    rates = np.outer([10, 20], stats.norm.pdf(GRID, 0.5) * stats.norm.cdf(GRID))
    found = nearest(remap.Draws.from_grid(GRID, rates, is_rate=True), "gaussian", p_det=stats.norm.cdf)
    assert found.rate == pytest.approx([10, 20], rel=2e-3) and found.samples["mu"] == pytest.approx(0.5, abs=2e-3)
    blobs = [stats.multivariate_normal([0, 0], [[1, rho], [rho, 1]]) for rho in (0.2, 0.6)]
    model = remap.Model(
        lambda x, rho: np.exp((2 * rho * x[:, 0] * x[:, 1] - (x**2).sum(1)) / (2 - 2 * rho**2)), {"rho": (-0.9, 0.9)}
    )
    assert nearest(blobs, model, bounds=[(-5, 5)] * 2).samples["rho"] == pytest.approx([0.2, 0.6], abs=0.01)


def test_it_is_the_default_on_linked_draws_and_agrees_with_direct(fit, tmp_path):
    posterior = remap.run(fit, "gaussian", **QUICK)
    assert posterior.method == "nearest" and len(posterior) == 1000 and posterior.converged and not posterior.warnings
    assert_like_direct(posterior, remap.run(fit, "gaussian", "direct", **QUICK))
    assert posterior.rate == pytest.approx(fit.total_rate[posterior.draw_index])
    posterior.save(tmp_path / "post.h5")
    assert np.array_equal(remap.load(tmp_path / "post.h5").distance, posterior.distance)


@pytest.mark.parametrize("kind", ["selected", "rounded", "log"])
@pytest.mark.slow
def test_it_agrees_with_direct_on_every_kind_of_fit(kind):
    data, bounds, options, model = {
        "selected": (selected_catalogue(), (-3, 4), {"proposals": 3_000_000}, "gaussian"),
        "rounded": (np.round(X), (-5.5, 5.5), {}, "gaussian"),
        "log": (np.exp(X), (0.01, 100), {"scale": "log"}, "lognormal"),
    }[kind]
    fit = linked_fit(data, bounds, **options)
    posterior = nearest(fit, model)
    assert_like_direct(posterior, remap.run(fit, model, "direct", ess=300, **QUICK), 1.0)
    assert kind != "selected" or np.quantile(posterior.rate, 0.01) < SOURCES < np.quantile(posterior.rate, 0.99)


def test_a_parameter_that_the_data_ignore_follows_its_prior(fit):
    prior = stats.gamma(2)
    model = remap.Model(lambda x, mu, idle: np.exp(-((x - mu) ** 2) / 2), {"mu": (-1, 1), "idle": prior})
    assert stats.kstest(nearest(fit, model).samples["idle"], prior.cdf).pvalue > 1e-3


def test_a_prior_that_cuts_the_posterior_is_reported(fit):
    warnings = nearest(fit, "gaussian", priors={"mu": (0.5, 2)}).warnings
    assert any("prior limit for mu (at 0.5)" in warning for warning in warnings)
    with pytest.raises(FlexbinError, match="no mass where the draws"):
        nearest(fit, "powerlaw", priors={"m_min": (6, 8)})


def test_a_cut_off_does_not_fall_short_of_the_events():
    events = mass_events(100)
    posterior = nearest(linked_fit(events, MASS_BOUNDS, scale="log"), "powerlaw")
    assert np.quantile(posterior.samples["m_max"], 0.05) > 0.9 * events.max()
    assert any("has a cut-off" in warning for warning in posterior.warnings)


def test_resuming_and_threads_change_nothing(fit, monkeypatch, tmp_path):
    compute = partial(nearest, fit, "generalised-gaussian")
    whole, again = compute(threads=2), resumed(monkeypatch, 2, partial(compute, threads=1), tmp_path / "state")
    assert np.array_equal(whole.samples["b"], again.samples["b"])


@pytest.mark.parametrize("method", ["flexible", "unweighted", "poisson", "counts"])
def test_the_other_remaps_refuse_linked_draws(fit, method):
    with pytest.raises(FlexbinError, match='"nearest"'):
        remap.run(fit, "gaussian", method)


def test_it_warns_on_independent_heights(gaussian_fit):
    assert any("linked heights only" in warning for warning in nearest(gaussian_fit, "gaussian").warnings)


def test_the_check_uses_the_events_alone(fit, monkeypatch):
    monkeypatch.setattr("remap.methods.sampled.rough_remap", lambda _: None)  # a start changes only the random draws
    own, plain = (remap.check(data, "gaussian", bounds=(-5, 5), replicates=40, **QUICK) for data in (fit, X))
    assert own.p_value == plain.p_value and own.log10_beta == plain.log10_beta


def test_compare_ranks_by_distance_and_discounts_idle_parameters(fit, tmp_path):
    comparison = remap.compare(fit, ["cauchy", "uniform", "generalised-gaussian", "gaussian"], draws=200, **QUICK)
    assert [row["name"] for row in comparison.models] == ["generalised-gaussian", "gaussian", "cauchy", "uniform"]
    leads = [warning for warning in comparison.warnings if "lead" in warning]
    assert len(leads) == 1 and "over gaussian is no more than its 1 more parameter can buy" in leads[0]
    assert remap.compare(fit, list(comparison.posteriors.values())[::-1]).models[0]["name"] == "generalised-gaussian"
    comparison.report(tmp_path / "report.html")
    assert "ranked by distance" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("blurred", [False, True])
@pytest.mark.slow
def test_a_joint_fit_and_its_marginals_agree_with_direct(blurred):
    rng = np.random.default_rng(2)
    values = rng.multivariate_normal([0.3, 0], [[1, 0.5], [0.5, 1]], 400)
    catalogue = flexbin.Catalogue(values, parameters=["a", "b"])
    if blurred:
        measured = values + 0.3 * rng.normal(size=values.shape)
        samples = measured[measured[:, 0] + rng.normal(size=400) > 0, None]
        samples = samples + 0.3 * rng.normal(size=(len(samples), 150, 2))
        catalogue = flexbin.Catalogue.from_samples(
            samples, parameters=["a", "b"], p_det=lambda x: stats.norm.cdf(x[:, 0] / 1.044)
        )
    fit = linked_fit(catalogue, dict.fromkeys("ab", (-4.5, 4.5)), 2_000_000, max_variance=5)

    def density(x, mu, rho):
        a, b = x[:, 0] - mu, x[:, 1]
        return np.exp(-(a * a - 2 * rho * a * b + b * b) / (2 - 2 * rho**2))

    model = remap.Model(density, {"mu": (-2, 2), "rho": (-0.9, 0.9)})
    posterior = remap.run(fit, model, draws=150, **QUICK)
    direct = remap.run(fit, model, "direct", ess=200, max_variance=5, **QUICK)
    assert posterior.method == "nearest" and not any("finer grid" in warning for warning in posterior.warnings)
    assert any("a standard deviation off" in warning for warning in posterior.warnings) == blurred
    for name in "mu", "rho":
        own, theirs = posterior.samples[name], direct.samples[name]
        assert abs(np.median(own) - np.median(theirs)) < 1.5 * theirs.std() and 0.5 < own.std() / theirs.std() < 2
    assert np.median(posterior.rate) == pytest.approx(np.median(direct.rate), rel=0.1)
    assert np.median(nearest(fit.marginal("a"), "gaussian").samples["mu"]) == pytest.approx(0.3, abs=0.3)
    upper = fit.conditional("a", b=(1, 4))
    assert np.median(nearest(upper, "gaussian").samples["mu"]) == pytest.approx(0.3 + 0.5 * 1.525, abs=0.35)
    assert (
        any(
            "too sure of itself" in text
            for text in remap.run(fit.marginal("a"), "gaussian", "direct", ess=100, **QUICK).warnings
        )
        == blurred
    )
    for refused in partial(remap.run, upper, "gaussian", "direct"), partial(remap.run, fit, model, "flexible"):
        with pytest.raises(FlexbinError, match="nearest"):
            refused()


def correlated(x, rho):
    return np.exp(-((x**2).sum(axis=1) - 2 * rho * x[:, 0] * x[:, 1]) / (2 - 2 * rho**2))


@pytest.fixture(scope="module")
def tight():
    values = np.random.default_rng(3).multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 1500)
    return linked_fit(flexbin.Catalogue(values, parameters=["a", "b"]), dict.fromkeys("ab", (-5, 5)), 3_000_000)


def test_a_correlation_is_mostly_recovered_and_the_rest_is_warned_of(tight):
    model = remap.Model(correlated, {"rho": (-0.95, 0.95)})
    posterior = nearest(tight, model, draws=200)
    direct = remap.run(tight, model, "direct", ess=200, **QUICK)
    assert np.median(posterior.samples["rho"]) == pytest.approx(np.median(direct.samples["rho"]), rel=0.05)
    assert any("fits a dependence of a and b" in warning for warning in posterior.warnings)
    assert remap.compare(tight, [posterior], draws=200).models[0]["distance"] == posterior.summary()["distance"]


@pytest.mark.slow
def test_a_fitted_dependence_is_warned_of_even_where_the_histogram_sees_none():
    bounds = {"mass_1_source": (5, 100), "mass_ratio": (0.1, 1), "chi_eff": (-1, 1)}
    fixed = {"log10_lam": -1.4, "mu": 34, "sigma": 3.6, "m_max": 87, "gamma": 3, "beta_q": 1, "sigma_chi": 0.2}
    gwtc3 = remap.get_model("gwtc3", fixed)
    fit = linked_fit(gwtc3.simulate(100, bounds, seed=1, m_min=5, delta_m=4, mu_chi=0), bounds, 300_000)
    assert max(fit.dependence["mass_ratio", "chi_eff"], fit.dependence["mass_1_source", "chi_eff"]) < 0.9

    def spin(chi_eff, mass_ratio, mu_chi, slope):
        return stats.norm.pdf(chi_eff, mu_chi + slope * mass_ratio, 0.2)

    def warned(slope):
        priors = {"slope": slope}
        model = gwtc3.replacing(remap.Factor(spin, "chi_eff", given="mass_ratio", priors=priors))
        found = nearest(fit, model, draws=16).warnings
        return [text.split("dependence of ")[1].split(",")[0] for text in found if "fits a dependence" in text]

    assert warned((-1, 1)) == ["mass_ratio and chi_eff"] and warned(0.0) == []


def test_a_conditional_is_not_pulled_by_events_outside_it(tight):
    narrow = tight.conditional("a", b=(-0.3, 0.3))
    posterior, (a, b) = nearest(narrow, "gaussian"), tight.catalogue.values.T
    assert np.median(posterior.samples["sigma"]) == pytest.approx(a[np.abs(b) < 0.3].std(), rel=0.08)
    assert "b from -0.3 to 0.3" in posterior.notes[0]
    assert nearest(tight.conditional("a", b=2.5), "gaussian").diagnostics["n_events"] < 300


def test_p_det_reaches_a_joint_remap_and_its_columns_are_never_guessed(tight):
    # Detection in proportion to exp(a) moves a Gaussian by its covariances with a.
    model = remap.Model(lambda x, mu: correlated(x - [mu, 0.7 * mu], 0.7), {"mu": (-3, 3)})
    assert np.median(
        nearest(tight, model, draws=50, p_det=lambda x: np.exp(x[:, 0] - 5)).samples["mu"]
    ) == pytest.approx(-1, abs=0.1)
    with pytest.raises(FlexbinError, match="another order"):
        table = dict(zip("ab", tight.catalogue.values.T, strict=True))
        remap.run(table, model, bounds=dict.fromkeys("ba", (-5, 5)), p_det=lambda x: np.exp(x[:, 0] - 5))


@pytest.mark.slow
def test_a_model_is_per_volume_on_a_comoving_marginal_as_on_the_joint_fit():
    z, rng = np.linspace(0, 1, 2001), np.random.default_rng(4)
    below = np.cumsum(as_cosmology().volume_factor(z) * (1 + z) ** 2)
    events = {"z": np.interp(rng.random(1500), below / below[-1], z), "w": rng.random(1500)}
    fit = linked_fit(events, {"z": (0, 1), "w": (0, 1)}, scale={"z": "comoving"})
    plain = remap.Model(lambda x, kappa: (1 + (x[:, 0] if x.ndim == 2 else x)) ** kappa, {"kappa": (-5, 9)})
    joint = remap.run(fit, plain, "direct", ess=100, **QUICK).samples["kappa"]
    for model, method in (plain, "nearest"), ("gwtc3", "nearest"), (plain, "direct"):
        own = remap.run(fit.marginal("z"), model, method, **{"draws": 100} if method == "nearest" else {}, **QUICK)
        assert np.median(own.samples["kappa"]) == pytest.approx(np.median(joint), abs=1.5 * joint.std())


def test_a_far_outlier_that_is_left_aside_draws_a_warning(fit):
    far = linked_fit(np.append(X[:200], 18), (-5, 20), 1_000_000)
    assert any("left them aside" in text for text in nearest(far, "gaussian").warnings)
    for data, model in (far, "cauchy"), (fit, "gaussian"):
        assert not any("left them aside" in text for text in nearest(data, model).warnings)
