"""Each fast kernel against its plain twin, over extreme inputs."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import gammaln, xlogy

from flexbin.grid.axis import Axis
from flexbin.grid.histograms import Histograms
from remap.integration.grid import Cells
from remap.likelihoods.binned_draws import lay_out
from remap.likelihoods.dirichlet import DirichletTerms
from remap.likelihoods.kernels import binned, hierarchical
from remap.likelihoods.kernels.median import median_of
from remap.models.library.kernels import peak_masses
from runs.benchmarks import baselines

CELLS = Cells.line(np.linspace(0, 1, 65) ** 1.3)
seeds = st.integers(0, 10**6)


def random_draws(count, rng):
    n_bins = rng.integers(1, 12, count)
    lower = np.concatenate([np.append(0, np.sort(rng.random(k - 1) ** rng.choice([1, 4]))) for k in n_bins])
    counts = rng.exponential(size=lower.size) ** 3
    return Histograms(Axis(0.0, 1.0), n_bins, lower, counts, counts, np.round(counts), np.zeros(count))


def hostile_masses(rng):
    """Steep tails, deep valleys, and stretches of zero or denormal mass."""
    masses = np.exp(np.cumsum(rng.normal(size=64) * rng.choice([0.1, 8])))
    masses /= masses.sum()
    start = rng.choice([0, 20, 44])
    masses[start : start + 20] = rng.choice([0.0, 1e-310, 1e-40, masses[start]])
    return masses / masses.sum() if masses.sum() > 1e-100 else np.full(64, 1 / 64)


def plain_probabilities(draws, masses):
    overlap = np.minimum(draws.upper[:, None], CELLS.nodes[1:]) - np.maximum(draws.lower[:, None], CELLS.nodes[:-1])
    return (np.maximum(overlap, 0) / CELLS.volumes * masses).sum(axis=1)


@given(seeds, st.sampled_from([1, 2, 7, 8, 401, 1500]), st.sampled_from([1e-3, 0.1, 1, 100, 1e5, 1e8]))
def test_dirichlet_terms_and_their_median(seed, count, beta):
    rng = np.random.default_rng(seed)
    draws, masses = random_draws(count, rng), hostile_masses(rng)
    k, p, log_q = draws.n_bins, plain_probabilities(draws, masses), np.log(draws.shares(draws.detections))
    alpha = beta * np.repeat(k, k)
    with np.errstate(divide="ignore"):
        log_gamma = gammaln(alpha * p + 1) - np.log(alpha) - np.log(p)  # gammaln itself overflows on denormals
    plain = gammaln(beta * k) + draws.total((alpha * p - 1) * log_q - log_gamma) - (k - 1) * np.log(k)
    terms, arguments = DirichletTerms(draws, draws.detections, CELLS), (masses[None], np.array([float(beta)]))
    # Terms of size α ln α cancel, so rounding grows with β in either code; a denormal has few digits.
    tolerance = 1e-8 + 1e-10 * beta + (1e-4 if np.any((p > 0) & (p < 1e-305)) else 0)
    np.testing.assert_allclose(terms.each(*arguments)[0], plain, rtol=1e-12, atol=tolerance)
    np.testing.assert_allclose(terms.median(*arguments)[0], np.median(plain), rtol=1e-12, atol=tolerance)


@pytest.mark.parametrize("prior", ["peak", "exact"])
def test_likelihood_agrees_with_scipy_dirichlet(gaussian_fit, prior):
    draws, cells = gaussian_fit._draws.take(np.arange(51)), Cells.line(np.linspace(-5, 5, 100_001))
    expected = []
    for i in range(51):
        q, p = gaussian_fit.weights(i), np.diff(stats.norm.cdf(gaussian_fit.edges(i), 0.1, 1.1))
        induced = q.size ** (q.size - 1.0) if prior == "peak" else 1 / (q.size * q.max() ** q.size)
        expected.append(stats.dirichlet.logpdf(q, 80 * q.size * p / p.sum()) - np.log(induced))
    terms = DirichletTerms(draws, draws.rates, cells, prior)
    arguments = np.diff(stats.norm.cdf(cells.nodes, 0.1, 1.1))[None], np.array([80.0])
    assert terms.each(*arguments)[0] == pytest.approx(expected, abs=1e-6)
    assert terms.median(*arguments)[0] == pytest.approx(np.median(expected), abs=1e-6)
    assert terms.mean(*arguments)[0] == pytest.approx(np.log(np.mean(np.exp(expected))), abs=1e-6)


def test_a_model_without_mass_has_zero_likelihood():
    draws = random_draws(5, np.random.default_rng(1))
    assert DirichletTerms(draws, draws.detections, CELLS).median(np.zeros((1, 64)), np.ones(1))[0] == -np.inf


@given(seeds, st.sampled_from([1, 2, 9]))
def test_counts_likelihood(seed, count):
    rng = np.random.default_rng(seed)
    draws, masses = random_draws(count, rng), hostile_masses(rng)
    plain = xlogy(draws.assigned, plain_probabilities(draws, masses)).sum() / count
    bins, _ = lay_out(draws.n_bins, draws.upper, draws.assigned, CELLS)
    assert binned.counts(bins, masses[None])[0] == pytest.approx(plain, rel=1e-8, abs=1e-9)


@given(seeds)
def test_hierarchical_likelihoods(seed):
    rng = np.random.default_rng(seed)
    masses, counts = hostile_masses(rng), rng.poisson(rng.choice([0.05, 3]), 64).astype(float)
    assert hierarchical.exact_events(counts, masses[None])[0] == pytest.approx(xlogy(counts, masses).sum())
    first, weights = rng.integers(0, 40, 5), rng.random((5, 24))
    with np.errstate(divide="ignore"):
        plain = sum(2 * np.log(w @ masses[f : f + 24]) for f, w in zip(first, weights, strict=True))
    fast = hierarchical.uncertain_events(first, 24 * np.arange(6), weights.ravel(), np.full(5, 2.0), masses[None])
    assert fast[0] == pytest.approx(plain)


@given(seeds)
def test_powerlaw_peak_masses(seed):
    theta = np.random.default_rng(seed).uniform(baselines.LOW, baselines.HIGH)[:7]
    cells = Cells.line(np.linspace(2, 100, 513))
    fast = peak_masses(cells.nodes, np.array([[10 ** theta[0], *theta[1:]]]))[0]
    np.testing.assert_allclose(fast, baselines.powerlaw_peak(cells, theta), rtol=1e-9, atol=1e-290)


@numba.njit
def call_median(values):
    return median_of(values, np.empty((2, values.size)))


@given(seeds, st.sampled_from([1, 2, 3, 10, 11, 1280, 1281, 5000]), st.sampled_from([0, 0.3, 0.5, 0.9]))
def test_median_by_selection(seed, size, infinite):
    rng = np.random.default_rng(seed)
    values = np.round(rng.normal(size=size), rng.choice([0, 9]))
    values[:: max(size // 160, 1)] += rng.choice([0, 50])  # misleads the sample that brackets the median
    values[rng.random(size) < infinite] = -np.inf
    assert call_median(values) == np.median(values)
