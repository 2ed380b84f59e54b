"""The reversible-jump sampler against its prior, an exact recursion and brute force."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import gammaln

import flexbin
from flexbin.core.threads import Threads
from flexbin.data.exposure import exposure_of
from flexbin.grid.axis import Axis
from flexbin.inference.independent.targets import ExactTarget, UncertainTarget, log_factors
from oracles import SOURCES, exact_bin_count, quick_fit, total_variation

AXIS = Axis(2.0, 7.0)


def flat_exact(log_price=0.0):
    target = ExactTarget(np.array([3.0]), AXIS, exposure_of(None, AXIS), 2.0)
    no_events = target.data.events._replace(points=np.empty(0), starts=np.zeros_like(target.data.events.starts))
    target.data = target.data._replace(events=no_events, log_factor=np.array([log_price]))
    return target


def flat_uncertain():
    """No event counts, and so small a max_count that e^(−count) is 1. The proposals still follow a guide."""
    nodes = AXIS.grid(20)
    mass = stats.norm.cdf(nodes[:, None], [3.0, 3.5], 0.5)
    exposure = exposure_of(lambda x: x**2, AXIS)
    target = UncertainTarget(nodes, mass - mass[0], np.array([3.0, 3.0]), AXIS, exposure, 1e-9)
    target.data = target.data._replace(multiplicity=np.zeros(2))
    return target


def final_states(target, max_bins):
    """Many independent walkers after a long run under Eryn, from one bin."""
    from flexbin.inference.ensemble import Ensemble

    shape = (2, 600)
    bins = np.zeros((*shape, max_bins, target.ndim))
    bins[..., 0, :] = [AXIS.low, target.max_count / 2][: target.ndim]
    with Threads(1) as threads:
        ensemble = Ensemble(target, bins, np.ones(shape, dtype=np.int64), threads)
        ensemble.random.seed(1)
        *_, (n_bins, bins, _) = ensemble.run(4, 1000)
    return n_bins, bins


@pytest.mark.parametrize("make", [flat_exact, flat_uncertain])
@pytest.mark.parametrize("max_bins", [2, 8])
def test_constant_likelihood_returns_the_prior(make, max_bins):
    target = make()
    n_bins, bins = final_states(target, max_bins)
    assert (n_bins.min(), n_bins.max()) == (1, max_bins)
    assert stats.chisquare(np.bincount(n_bins)[1:]).pvalue > 1e-3
    assert stats.kstest(bins[bins[:, 0] > AXIS.low, 0], stats.uniform(2, 5).cdf).pvalue > 1e-3
    if target.ndim == 2:
        assert stats.kstest(bins[:, 1] / target.max_count, "uniform").pvalue > 1e-3


def test_the_prior_check_notices_a_wrong_target():
    n_bins, _ = final_states(flat_exact(log_price=-0.15), 8)
    assert stats.chisquare(np.bincount(n_bins)[1:]).pvalue < 1e-6


@pytest.mark.parametrize("blurred", [False, True])
def test_each_temperature_keeps_its_own_posterior_through_the_swaps(blurred):
    """With two bins at most, the counts integrate out and the one edge is summed over."""
    from flexbin.inference.ensemble import Ensemble

    cells, top, shape = np.array([9, 6, 3, 2, 2]), 60.0, (2, 3000)
    values, nodes, exposure = np.repeat(np.arange(5) + 2.5, cells), AXIS.grid(5), exposure_of(None, AXIS)
    target = ExactTarget(values, AXIS, exposure, top, 2)
    if blurred:
        target = UncertainTarget(nodes, 1.0 * (nodes[:, None] > values), np.ones(22), AXIS, exposure, top, 2)
    bins, n_bins = target.start(6000, np.random.default_rng(1))
    with Threads(1) as threads:
        ensemble = Ensemble(target, bins.reshape(*shape, 2, -1), n_bins.reshape(shape), threads)
        ensemble.random.seed(1)
        list(ensemble.run(6, 100))
    edge = 2 + (np.arange(500) + 0.5) / 100
    for beta, walkers, sizes in zip((1, 0.75), *ensemble.walkers(), strict=True):
        if blurred:  # an event in the cut cell goes to either side
            left, right = (np.linspace(0.25, top - 0.25, 120).reshape(size) for size in ((-1, 1, 1), (-1, 1)))
            log_l, one = -left - right + 0 * edge, 22 * np.log(left / 5) - left
            for low, events in enumerate(cells, 2):
                share = np.clip(edge - low, 0, 1)
                log_l += events * np.log(share * left / (edge - 2) + (1 - share) * right / (7 - edge))
            odds = np.exp(beta * log_l).mean(axis=(0, 1)) / np.exp(beta * one).mean() / edge.size
        else:
            n = np.searchsorted(values, edge)
            log_l = gammaln(n + 1) - n * np.log(edge - 2) + gammaln(23 - n) - (22 - n) * np.log(7 - edge)
            odds = np.exp(beta * (log_l - np.log(top) - gammaln(23) + 22 * np.log(5))) / edge.size
        expected = np.append(1, odds.reshape(10, -1).sum(axis=1)) / (1 + odds.sum())
        found = np.bincount(np.where(sizes == 1, 0, 1 + 2 * (walkers[:, 1, 0] - 2)).astype(int), minlength=11)
        assert shape[1] * expected.min() > 2  # or it would not be a χ²
        assert stats.chisquare(found, shape[1] * expected).pvalue > 1e-3


def test_gaussian_bin_count_matches_the_exact_recursion(gaussian_events, gaussian_fit):
    exact = exact_bin_count(gaussian_events, (-5, 5), 6000, cells=2500)
    assert exact[8:12] == pytest.approx([0.55, 0.34, 0.09, 0.015], abs=0.03)
    assert total_variation(gaussian_fit.n_bins, exact) < 0.05
    assert gaussian_fit.converged and len(gaussian_fit) == 10_000 and not gaussian_fit.warnings


@pytest.fixture(scope="module")
def skewed():
    return np.random.default_rng(2).gamma(3, size=150) + 1


def test_log_scale_with_selection_matches_the_recursion(skewed):
    fit = quick_fit(flexbin.Catalogue(skewed, p_det=lambda x: x / 20), (1, 20), scale="log", draws=6000, max_count=200)
    exact = exact_bin_count(np.log(skewed), (0, np.log(20)), 200, exposure=lambda u: np.exp(u) / 20)
    assert total_variation(fit.n_bins, exact) < 0.05


@pytest.mark.parametrize("scale", ["linear", "log"])
@pytest.mark.slow
def test_uncertain_events_agree_with_exact_ones_as_errors_vanish(skewed, scale):
    samples = skewed[:, None] + 1e-3 * np.random.default_rng(3).normal(size=(150, 40))
    uncertain = quick_fit(flexbin.Catalogue.from_samples(samples), (1, 20), scale=scale, draws=6000)
    u = np.log if scale == "log" else np.asarray
    assert total_variation(uncertain.n_bins, exact_bin_count(u(skewed), u([1.0, 20.0]), 300)) < 0.05
    exact = quick_fit(skewed, (1, 20), scale=scale, draws=6000)
    a, b = (fit.rate([2.0, 3.5, 6.0, 10.0]) for fit in (uncertain, exact))
    assert np.all(np.abs(a.mean(axis=0) - b.mean(axis=0)) < 0.1 * b.std(axis=0))
    assert uncertain.log_likelihood.mean() == pytest.approx(exact.log_likelihood.mean(), abs=0.3)


def test_wide_errors_with_selection_match_brute_force():
    """Importance sampling from the prior, with the events' Gaussian likelihoods integrated exactly."""
    rng = np.random.default_rng(4)
    centres, size = np.array([1.3, 1.4, 1.5, 1.5, 1.6, 1.7, 2.9, 3.6]), 150_000
    evidence, rates = [], []
    for k in range(1, 5):
        edges = np.sort(np.column_stack([np.ones(size), rng.uniform(1, 4, (size, k - 1)), np.full(size, 4.0)]))
        counts = rng.uniform(0, 16, (size, k))
        heights = counts / np.diff(edges**2 / 8)
        masses = np.diff(stats.norm.cdf(edges[..., None], centres, 0.3), axis=1)
        likelihood = np.exp(-counts.sum(axis=1)) * np.einsum("sk,ske->se", heights, masses).prod(axis=1)
        evidence.append(likelihood.mean())
        rates.append(np.average((heights * np.diff(edges)).sum(axis=1), weights=likelihood))
    exact = np.array(evidence) / np.sum(evidence)
    samples = stats.norm.ppf((np.arange(2000) + 0.5) / 2000, centres[:, None], 0.3)
    fit = quick_fit(flexbin.Catalogue.from_samples(samples, p_det=lambda x: x / 4), (1, 4), max_bins=4, draws=8000)
    assert total_variation(fit.n_bins, exact) < 0.03
    assert fit.total_rate.mean() == pytest.approx(exact @ rates, rel=0.03)
    assert fit._draws.total(fit._draws.assigned) == pytest.approx(8)


def test_errors_and_strong_selection_give_back_the_population_and_rate(selected_fit):
    """Judged where there is sensitivity; below that, no method can know."""
    edges = np.array([-0.5, 0.5, 1.5, 4])
    x = np.linspace(-0.5, 4, 901)
    below = integrate.cumulative_trapezoid(selected_fit.rate(x), x, initial=0)[:, np.searchsorted(x, edges - 1e-9)]
    rates, truth = np.diff(below), SOURCES * np.diff(stats.norm.cdf(edges))
    assert selected_fit.converged
    assert np.all(np.abs(rates.mean(axis=0) - truth) < 3 * rates.std(axis=0))
    assert np.all(rates.std(axis=0) < 0.2 * truth)
    assert selected_fit.catalogue.n_events < 0.5 * truth.sum()


def test_total_rate_under_selection_that_reaches_everywhere():
    rng = np.random.default_rng(5)
    true = np.concatenate([rng.uniform(1, 2, 3000), rng.uniform(2, 4, 600)])
    measured = true + 0.1 * rng.normal(size=true.size)
    measured = measured[rng.random(true.size) < np.exp(measured - 4.6)]
    catalogue = flexbin.Catalogue.from_samples(
        rng.normal(measured[:, None], 0.1, (measured.size, 200)), p_det=lambda x: np.exp(x - 4.6 + 0.1**2 / 2)
    )
    fit = quick_fit(catalogue, (1, 4))
    assert abs(fit.total_rate.mean() - 3600) < 3 * fit.total_rate.std() < 1000
    density = fit.pdf([1.5, 3.0])
    assert np.all(np.abs(density.mean(axis=0) - [3000 / 3600, 300 / 3600]) < 3 * density.std(axis=0))


@pytest.mark.parametrize("max_count", [0.5, 30.0, 5000.0])
def test_bin_factor_is_the_integral_over_its_count(max_count):
    for n in (0, 3, 400, 2000):
        peak = min(max(n, 1e-3), max_count)
        top = n * np.log(peak) - peak
        points = [p for p in (0.9 * peak, 0.99 * peak, 1.2 * peak + 30) if p < max_count]
        area = integrate.quad(lambda c: np.exp(n * np.log(c) - c - top), 0, max_count, points=points)[0]  # noqa: B023
        assert log_factors(2000, max_count)[n] == pytest.approx(top + np.log(area / max_count), abs=1e-5)


def test_one_bin_has_a_truncated_gamma_height():
    fit = quick_fit(np.linspace(0.1, 0.9, 20), (0, 1), max_bins=1, max_count=22)
    law = stats.gamma(21)
    assert stats.kstest(fit.total_rate, lambda c: law.cdf(c) / law.cdf(22)).pvalue > 1e-3
    assert any("max_count" in warning for warning in fit.warnings)


def test_same_seed_same_result_on_any_number_of_threads(gaussian_events):
    one, two, other = (
        quick_fit(gaussian_events, (-5, 5), threads=threads, seed=seed) for threads, seed in ((1, 7), (3, 7), (1, 8))
    )
    assert np.array_equal(one._draws.heights, two._draws.heights)
    assert not np.array_equal(one.n_bins, other.n_bins)


def test_stopping_early_and_a_binding_max_bins_are_announced(gaussian_events):
    with pytest.warns(flexbin.FlexbinWarning, match="not converged"):
        assert not quick_fit(gaussian_events, (-5, 5), max_proposals=5000).converged
    with pytest.warns(flexbin.FlexbinWarning, match="Raise max_bins"):
        quick_fit(gaussian_events[:500], (-5, 5), max_bins=3)
