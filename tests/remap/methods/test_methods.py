"""Every method of `remap.run`, against quadrature, exact answers and one another."""

import json

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import gammaln, logsumexp, ndtr

import flexbin
import remap
from flexbin import FlexbinError
from oracles import QUICK, SOURCES, quick_fit
from remap.results.posterior import columns_of
from runs.common.populations import BEST_FIT, FAMILIES


def moments(log_density, axes):
    """(mean, standard deviation) along each axis of a density on a grid."""
    weights = np.exp(log_density - log_density.max())
    grids = np.meshgrid(*axes, indexing="ij")
    means = [np.average(grid, weights=weights) for grid in grids]
    return [(m, np.sqrt(np.average((g - m) ** 2, weights=weights))) for m, g in zip(means, grids, strict=True)]


def assert_matches(samples, mean, deviation):
    assert samples.mean() == pytest.approx(mean, abs=0.15 * deviation)
    assert samples.std() == pytest.approx(deviation, rel=0.12)


def test_gaussian_remap_gives_the_reference_figures(gaussian_posterior):
    assert gaussian_posterior.converged and not gaussian_posterior.warnings
    assert_matches(gaussian_posterior.samples["mu"], -0.010, 0.027)
    assert_matches(gaussian_posterior.samples["sigma"], 0.986, 0.019)
    assert_matches(np.log10(gaussian_posterior.beta), 2.30, 0.25)


def test_flexible_posterior_matches_quadrature(gaussian_fit):
    axes = np.linspace(-0.25, 0.25, 41), np.linspace(0.85, 1.2, 41), np.linspace(0.3, 3.3, 31)
    terms = []
    for i in np.arange(21) * len(gaussian_fit) // 21:
        q = gaussian_fit.weights(i)
        p = np.diff(ndtr((gaussian_fit.edges(i) - axes[0][:, None, None]) / axes[1][:, None]))
        a = (p / p.sum(axis=-1, keepdims=True))[:, :, None] * q.size * 10 ** axes[2][:, None]
        terms.append(gammaln(a.sum(-1)) + ((a - 1) * np.log(q) - gammaln(a)).sum(-1) - (q.size - 1) * np.log(q.size))
    for estimator, combine in (("median", np.median), ("mean", logsumexp)):
        posterior = remap.run(gaussian_fit, "gaussian", draws=21, estimator=estimator, ess=3000, **QUICK)
        for samples, expected in zip(
            columns_of(posterior).values(), moments(combine(terms, axis=0), axes), strict=True
        ):
            assert_matches(samples, *expected)
    assert 1 <= posterior.diagnostics["effective_draws"] <= 21 and "mean rests on" in posterior.warnings[0]


def test_a_flat_likelihood_returns_the_priors():
    priors = {"a": (2, 3), "b": remap.LogUniform(1, 100), "c": stats.gamma(2)}
    posterior = remap.run([0.2, 0.7], lambda x, a, b, c: 1 + 0 * x, priors=priors, bounds=(0, 1), grid=32, **QUICK)
    for name, law in {"a": stats.uniform(2, 1), "b": stats.loguniform(1, 100), "c": stats.gamma(2)}.items():
        apart = posterior.samples[name][:: len(posterior) // 320]  # a draw's copies are neighbours
        assert stats.kstest(apart, law.cdf).pvalue > 1e-3


def test_separate_modes_get_their_right_weights(gaussian_events):
    """Mirror-image modes, far apart, that the prior weighs 3 to 1."""
    prior = stats.rv_histogram(([1, 3], [-3, 0, 3]), density=True)()
    model = remap.Model(lambda x, s: np.exp(-((x / s) ** 2) / 2), {"s": prior})
    samples = remap.run(gaussian_events, model, bounds=(-5, 5), grid=256, **QUICK).samples["s"]
    assert np.mean(samples > 0) == pytest.approx(0.75, abs=0.05)


@pytest.mark.parametrize("method", ["flexible", "unweighted"])
def test_dirichlet_methods_rank_the_families_and_agree_with_direct(gaussian_fit, gaussian_events, method):
    options = {"draws": 200} | ({"ess": 300} if method == "flexible" else {})
    models = [remap.get_model(name, priors) for name, priors in reversed(FAMILIES.items())]
    comparison = remap.compare(gaussian_fit, models, method, **options, **QUICK)
    names = [row["name"] for row in comparison.models]
    assert set(names[:2]) == {"gaussian", "generalised-gaussian"} and names[2:] == ["laplace", "cauchy", "uniform"]
    for name, direct in {"mu": gaussian_events.mean(), "sigma": gaussian_events.std()}.items():
        samples = comparison.posteriors["gaussian"].samples[name]
        assert np.quantile(samples, 0.05) < direct < np.quantile(samples, 0.95)
    if method == "flexible":
        assert [row["log10_beta"]["median"] for row in comparison.models[2:]] == pytest.approx(
            [0.9, 0.4, -0.5], abs=0.15
        )


@pytest.mark.parametrize("rate", ["marginalised", "fitted"])
def test_direct_inference_and_its_evidence_match_quadrature(gaussian_events, rate):
    x, axes = gaussian_events[:200], (np.linspace(-0.6, 0.6, 121), np.linspace(0.6, 1.4, 121))
    mu, sigma = axes[0][:, None], axes[1]
    inside = ndtr((3 - mu) / sigma) - ndtr((-3 - mu) / sigma)
    log_like = stats.norm.logpdf(x[:, None, None], mu, sigma).sum(axis=0) - x.size * np.log(inside)
    options = {"priors": FAMILIES["gaussian"], "bounds": (-3, 3), "rate": rate, "evidence": rate == "marginalised"}
    posterior = remap.run(x, "gaussian", "direct", **options, **QUICK)
    for samples, expected in zip(posterior.samples.values(), moments(log_like, axes), strict=True):
        assert_matches(samples, *expected)
    assert_matches(posterior.rate, 200, np.sqrt(200))
    if rate == "marginalised":
        exact = logsumexp(log_like) + np.log(1.2 / 120 * 0.8 / 120 / (3 * 1.4))
        assert abs(posterior.log_evidence["value"] - exact) < 3 * posterior.log_evidence["error"] < 1


def test_evidence_without_parameters_is_the_likelihood(gaussian_events):
    posterior = remap.run(gaussian_events, stats.norm(), bounds=(-5, 5), evidence=True, **QUICK)
    assert posterior.log_evidence["value"] == pytest.approx(stats.norm.logpdf(gaussian_events).sum(), abs=0.1)


def measured_above_zero():
    """A catalogue with errors and selection, and its exact ln L on a grid of (mu, sigma)."""
    rng, axes = np.random.default_rng(3), (np.linspace(-1.5, 1, 126), np.linspace(0.5, 1.7, 121))
    measured = rng.normal(0, np.hypot(1, 0.4), 400)
    measured = measured[measured > 0]
    mu, spread = axes[0][:, None], np.hypot(axes[1], 0.4)
    log_like = stats.norm.logpdf(measured[:, None, None], mu, spread).sum(0) - measured.size * np.log(ndtr(mu / spread))
    samples = stats.norm.ppf((np.arange(400) + 0.5) / 400, measured[:, None], 0.4)
    return flexbin.Catalogue.from_samples(samples, p_det=lambda x: ndtr(x / 0.4)), log_like, axes


def test_direct_inference_with_errors_and_selection_matches_the_closed_form():
    catalogue, log_like, axes = measured_above_zero()
    posterior = remap.run(catalogue, "gaussian", priors={"mu": (-1.5, 1), "sigma": (0.5, 1.7)}, bounds=(-9, 9), **QUICK)
    for values, expected in zip(posterior.samples.values(), moments(log_like, axes), strict=True):
        assert_matches(values, *expected)


def test_direct_inference_from_the_file_alone_recovers_population_and_rate(selected_fit, tmp_path):
    selected_fit.save(tmp_path / "fit.h5")
    posterior = remap.run(tmp_path / "fit.h5", "gaussian", "direct", ess=300, **QUICK)
    for samples, truth in zip(columns_of(posterior).values(), (0, 1, SOURCES), strict=True):
        assert abs(samples.mean() - truth) < 3 * samples.std()


@pytest.mark.slow
def test_monte_carlo_variance_matches_the_scatter_of_the_likelihood():
    def run(seed):
        rng = np.random.default_rng(seed)
        samples = rng.normal(np.linspace(-1, 1, 30)[:, None], 0.6, (30, 40))
        catalogue = flexbin.Catalogue.from_samples(samples, injections=(rng.uniform(-4, 4, 6000), np.ones(6000)))
        posterior = remap.run(catalogue, "gaussian", priors={"mu": 0, "sigma": 0.8}, bounds=(-4, 4), grid=256, **QUICK)
        return posterior.log_likelihood[0], posterior.diagnostics["monte_carlo_variance"]

    values, reported = np.transpose([run(seed) for seed in range(60)])
    # The formula counts the number of injections as random; here it is fixed, which removes N²/6000.
    assert values.var(ddof=1) == pytest.approx(reported.mean() - 30**2 / 6000, rel=0.4)


def test_direct_inference_deconvolves_rounding(gaussian_events):
    samples = remap.run(np.round(gaussian_events), "gaussian", bounds=(-5, 5), ess=300, **QUICK).samples["sigma"]
    assert samples.mean() == pytest.approx(np.sqrt(np.round(gaussian_events).var() - 1 / 12), abs=0.004)


def test_counts_remap_matches_direct_once_dithered(gaussian_fit, gaussian_events):
    dithered, plain = (remap.run(gaussian_fit, "gaussian", "counts", dither=d, **QUICK) for d in (True, False))
    error = gaussian_events.std() / np.sqrt(6000)
    assert_matches(dithered.samples["sigma"], gaussian_events.std(), error)
    assert plain.samples["sigma"].mean() < gaussian_events.std() - error
    assert not dithered.warnings and "not calibrated" in plain.warnings[0]


def test_counts_remap_with_errors_and_selection_matches_the_closed_form():
    catalogue, log_like, axes = measured_above_zero()
    fit = quick_fit(catalogue, (-9, 9), draws=100, max_proposals=100_000)
    posterior = remap.run(fit, "gaussian", "counts", priors={"mu": (-1.5, 1), "sigma": (0.5, 1.7)}, **QUICK)
    for values, expected in zip(posterior.samples.values(), moments(log_like, axes), strict=True):
        assert_matches(values, *expected)


def test_counts_remap_deconvolves_rounding(gaussian_events):
    rounded = np.round(gaussian_events)
    fit = quick_fit(rounded, (-5, 5), draws=100, max_proposals=100_000)
    samples = remap.run(fit, "gaussian", "counts", ess=300, **QUICK).samples["sigma"]
    assert samples.mean() == pytest.approx(np.sqrt(rounded.var() - 1 / 12), abs=0.004)


@pytest.fixture(scope="module")
def exact_selected():
    rng = np.random.default_rng(6)
    x = rng.normal(size=12_000)
    x = x[(rng.random(x.size) < ndtr(x / 2)) & (np.abs(x) < 4)]
    return quick_fit(flexbin.Catalogue(x, p_det=lambda x: ndtr(x / 2)), (-4, 4))


@pytest.mark.parametrize(
    "method, options",
    [
        ("flexible", {}),
        ("flexible", {"population": "intrinsic"}),
        ("counts", {}),
        ("unweighted", {}),
        ("poisson", {"rate": "free"}),
        ("poisson", {"rate": "equal"}),
    ],
)
def test_every_method_undoes_selection(exact_selected, method, options):
    """Ignoring the selection would put mu at 0.36."""
    posterior = remap.run(exact_selected, "gaussian", method, draws=200, **options, **QUICK)
    assert np.median(posterior.samples["mu"]) == pytest.approx(0, abs=0.08)
    assert np.median(posterior.samples["sigma"]) == pytest.approx(1, abs=0.05)
    if method == "poisson":
        assert np.median(posterior.rate) == pytest.approx(12_000, rel=0.05)


@pytest.mark.parametrize("method", ["flexible", "unweighted", "counts", "direct"])
@pytest.mark.slow
def test_powerlaw_peak_is_found_from_the_prior(peak_fit, method):
    options = {"draws": 100} if method == "unweighted" else {"ess": 300}
    posterior = remap.run(peak_fit, "powerlaw-peak", method, **options, **QUICK)
    assert posterior.converged
    assert any("not calibrated" in warning for warning in posterior.warnings) == (method == "unweighted")
    for name, largest in {"gamma": 0.3, "mu": 1.5, "log10_lam": 0.2}.items():
        samples = posterior.samples[name]
        assert abs(np.median(samples) - BEST_FIT[name]) < 3 * samples.std() < 3 * largest


def one_draw():
    return remap.Draws.from_functions([stats.t(30)], (-3, 3), n_events=1000)


@pytest.mark.parametrize("bins", [40, 160])
def test_large_beta_limit(bins):
    from remap.sources.common_grid import common_grid
    from remap.sources.draws import densities_of

    posterior = remap.run(one_draw(), "gaussian", bins=bins, **QUICK)
    grid = common_grid(densities_of(one_draw()), bins)
    edges = np.append(grid.cells.nodes[grid.starts], 3)
    p, q = np.diff(stats.norm.cdf(edges, *np.ravel(list(posterior.samples.values())))), np.diff(stats.t(30).cdf(edges))
    assert posterior.beta[0] > 1000
    assert posterior.beta[0] == pytest.approx((bins - 1) / (2 * bins * stats.entropy(p, q)), rel=0.01)


@pytest.mark.slow
def test_beta_stays_put_while_one_draws_posterior_narrows_with_the_grid(gaussian_fit):
    from dataclasses import replace

    from flexbin.grid.histograms import Histograms

    def posterior(k):
        edges = np.linspace(-5, 5, k + 1)
        q = np.diff(0.8 * ndtr(edges) + 0.2 * ndtr((edges - 0.3) / 1.1))
        draw = Histograms(gaussian_fit._draws.axis, np.array([k]), edges[:-1], q * k, q, q, np.zeros(1))
        return remap.run(replace(gaussian_fit, _draws=draw), "gaussian", grid=2048, **QUICK)

    coarse, fine = posterior(40), posterior(160)
    assert np.median(np.log10(fine.beta)) == pytest.approx(np.median(np.log10(coarse.beta)), abs=0.1)
    assert fine.samples["mu"].std() / coarse.samples["mu"].std() == pytest.approx(0.5, abs=0.1)


def test_poisson_remap_minimises_the_divergence_under_its_prior():
    prior = stats.norm(0.8, 0.02)
    best = optimize.minimize_scalar(
        lambda s: (
            -1000 * stats.t(30).expect(stats.truncnorm(-3 / s, 3 / s, 0, s).logpdf, lb=-3, ub=3, conditional=True)
            - prior.logpdf(s)
        ),
        bounds=(0.7, 1.2),
    ).x
    posterior = remap.run(one_draw(), "gaussian", "poisson", priors={"mu": 0, "sigma": prior}, bins=200, **QUICK)
    assert 0.85 < best < 0.98 and posterior.samples["sigma"][0] == pytest.approx(best, abs=1e-3)


@pytest.mark.slow
def test_unweighted_maxima_are_as_high_as_a_global_optimiser_finds(peak_fit):
    from remap.sources.common_grid import common_grid
    from remap.sources.given import as_source
    from runs.benchmarks import baselines

    draws = as_source(peak_fit).draws("detected", interpolate=True)
    grid = common_grid(draws, None)
    posterior = remap.run(peak_fit, "powerlaw-peak", "unweighted", draws=2, **QUICK)
    for value, masses, usable in zip(
        posterior.log_likelihood, *grid.bin_draws(draws, posterior.draw_index), strict=True
    ):
        objective = baselines.unweighted_objective(grid.cells, grid.starts, masses, usable)
        assert value > baselines.anneal(objective, 1) - 0.1


def test_unweighted_flags_every_draw():
    draws = [stats.norm(), stats.t(5), stats.t(6), lambda x: np.full(len(x), np.nan), stats.cauchy()]
    posterior = remap.run(draws, "gaussian", bounds=(-3, 3), **QUICK)
    assert list(posterior.flags) == ["diverged", "ok", "ok", "failed", "ok"]
    assert list(posterior.draw_index) == [0, 1, 2, 4] and not posterior.converged
    assert all(
        any(word in warning for warning in posterior.warnings) for word in ("upper limit", "1 of 5 draws failed")
    )
    strict = remap.run(draws[1:], "gaussian", bounds=(-3, 3), quality_threshold=1e-6, **QUICK)
    assert list(strict.flags) == ["ok", "ok", "failed", "below threshold"]


def test_warnings_for_limits_and_short_chains(gaussian_fit):
    def warnings(**options):
        return " ".join(remap.run(gaussian_fit, "gaussian", draws=100, ess=300, **options, **QUICK).warnings)

    assert "mu (at 0.01)" in warnings(priors={"mu": (0.01, 1)})
    assert "mu (in its far tail)" in warnings(priors={"mu": stats.norm(1, 0.1)}, beta_range=(100, 1e4))
    assert "β (at 50)" in warnings(beta_range=(1, 50))
    short = remap.run(gaussian_fit, "gaussian", draws=100, max_steps=16, **QUICK)
    assert not short.converged and "not converged" in short.warnings[0]


@pytest.mark.parametrize("method", ["flexible", "unweighted", "counts", "direct"])
@pytest.mark.slow
def test_same_seed_same_posterior_on_any_number_of_threads(gaussian_fit, method):
    options = {"draws": 120} if method == "unweighted" else {"ess": 100}
    one, three = (remap.run(gaussian_fit, "laplace", method, threads=n, **options, **QUICK) for n in (1, 3))
    assert np.array_equal(one.samples["scale"], three.samples["scale"])


@pytest.mark.parametrize(
    "method, options, message",
    [
        ("best", {}, "Choose from: flexible"),
        ("flexible", {"bins": 3}, "has no option bins"),
        ("flexible", {"grid": 10**9}, "100,000"),
        ("flexible", {"bounds": (0, 1)}, "fit again"),
        ("unweighted", {"bins": 10**6}, "5,000"),
        ("direct", {"rate": "free"}, "marginalised, fitted"),
    ],
)
def test_bad_options_are_refused(gaussian_fit, method, options, message):
    with pytest.raises(FlexbinError, match=message):
        remap.run(gaussian_fit, "gaussian", method, **options, **QUICK)


def test_direct_inference_of_a_sharp_edge_matches_the_closed_form():
    x = np.random.default_rng(1).uniform(0, 3, 2000)
    model = remap.Model(cdf=lambda x, top: np.minimum(x, top), priors={"top": (1, 10)})
    top = remap.run(x, model, bounds=(0, 10), grid=512, **QUICK).samples["top"]
    assert_matches(top, x.max() * 1999 / 1998, x.max() / 1998)


@pytest.mark.parametrize("method", ["flexible", "unweighted", "poisson", "counts", "direct"])
def test_a_model_that_the_data_rule_out_is_refused(gaussian_fit, method):
    with pytest.raises(FlexbinError, match="no mass"):
        remap.run(gaussian_fit, stats.uniform(0, 1), method, **({} if method == "direct" else {"draws": 5}), **QUICK)


def test_numpy_options_are_stored_as_plain_data(gaussian_fit):
    posterior = remap.run(gaussian_fit, "uniform", ess=np.int64(100), beta_range=np.array([0.01, 10]), **QUICK)
    assert '"beta_range": [0.01, 10.0]' in json.dumps(posterior.summary())


def test_a_loose_beta_warns_that_the_priors_set_the_tails(gaussian_events):
    with pytest.warns(flexbin.FlexbinWarning, match="pin β down"):
        posterior = remap.run(quick_fit(gaussian_events[:600]), "gaussian", ess=300, **QUICK)
    assert np.quantile(posterior.samples["sigma"], 0.95) > 2
